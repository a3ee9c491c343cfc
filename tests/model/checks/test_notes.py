"""Notes are few, each kind is said once, and doubts come before information."""

import numpy as np
import pandas as pd
import pytest

from ...conftest import fit, noted

pytestmark = pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")


def rows(subjects=100, seed=0):
    rng, who = np.random.default_rng(seed), np.repeat(np.arange(subjects), 6)
    t, level = np.tile(np.arange(6), subjects), rng.normal(size=subjects)[who]
    return pd.DataFrame({"id": who, "t": t, "y": level + rng.normal(size=len(who))}), rng


def test_many_small_levels_get_one_note_with_the_worst_first():
    table, _ = rows(143)
    site = np.minimum(table["id"] // 3, 47)
    (note,) = [n for n in fit(table.assign(site=site), "y ~ const(C(site))").notes if "Only" in n]
    assert note.startswith("Only 2 subjects have site = 47, 3 have site = 0")
    assert "and 45 more" in note


def test_wild_values_in_several_columns_get_one_note():
    table, rng = rows()
    for name, wild in {"a": 60, "b": 900, "c": 200}.items():
        table[name] = np.r_[wild, rng.uniform(size=599)]
    (note,) = [n for n in fit(table, "y ~ s(a) + s(b) + s(c)").notes if "far from" in n]
    assert note.startswith("b has a heavy tail")
    assert "So have c and a." in note
    assert "No rows have a from" in note


def test_information_follows_the_doubts_and_does_not_crowd_them_out():
    table, rng = rows(30)
    table = table.assign(x=np.r_[80, np.nan, rng.normal(size=178)], g=table["id"] < 3)
    table["y"] = rng.poisson(np.exp(table["y"] / 1.5))
    model = fit(table.assign(u=rng.normal(size=180)), "y ~ g + s(x) + s(u)")
    assert len(model.notes) <= 5
    doubts, information = " ".join(model.summary().split()).split("For information")
    for words in ("Only 3 subjects", "gross outlier", "looks like a count"):
        assert words in doubts
    for words in ("Dropped 1 of 180", "too weak to split", "widened"):
        assert words in information
        assert noted(model, words)
    table.loc[::5, "x"] = np.nan
    assert fit(table, "y ~ x").notes[0].startswith("Dropped 37")


@pytest.mark.parametrize(
    ("draw", "count"),
    [
        (lambda rng, u: rng.poisson(np.exp(1 + u / 8)), True),
        (lambda rng, u: rng.poisson(np.exp(u)), True),
        (lambda rng, u: rng.negative_binomial(2, 1 / (1 + np.exp(u / 2))), True),
        (
            lambda rng, u: rng.binomial(63, 1 / (1 + np.exp(1.4 - u * 0.7))),
            False,
        ),
        (lambda rng, u: rng.binomial(27, 1 / (1 + np.exp(1 - u * 0.8))), False),
        (lambda rng, u: np.clip(np.round(1.2 + u), 0, 4), False),
        (lambda rng, u: np.clip(np.round(30 + 20 * u), 0, 100), False),
    ],
)
def test_a_count_is_told_from_a_questionnaires_score(draw, count):
    table, rng = rows()
    table["y"] = draw(rng, table["y"] - 0.3 * table["t"] + 0.75)
    assert noted(fit(table, "y ~ 1"), "looks like a count") == count
