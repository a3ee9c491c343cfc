"""Which groups the summary and the report compare, and the table by visit."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from jaxvcam import DataError

from ..conftest import fit
from ..model.results.test_questions import visits


def trial(**options):
    table = visits(**options)
    table = table.assign(arm=np.take(["a<b>", "c"], table.g), drug=1 * (table.id % 3 == 0))
    return table.assign(age=table.id % 17, y=0.05 * table.t * table.g + table.drug + table.e)


@pytest.fixture(scope="module")
def model():
    table = trial(times=[0, 2, 4, 8]).query("t < 8 or id >= 10")
    return fit(table, "y ~ arm + const(drug) + const(age)")


def by_visit(model, path, **options):
    model.report(path / "page.html", verdict=False, **options)
    part = (path / "page.html").read_text("utf-8").split("<h2>By visit")[1].split("</table>")[0]
    rows = [re.findall(r'">([^<]*)</t', row) for row in part.split("<tr>")[1:]]
    head, *body = ([html.unescape(cell) for cell in row] for row in rows)
    return pd.DataFrame(body, columns=head)


def test_adjusters_get_no_sentences_unless_they_are_named(model):
    def compared(model, **options):
        text = " ".join(model.summary(**options).split())
        return re.findall(r"(?:With|between) (\w+) = ", text)

    assert compared(model) == ["arm"]
    assert compared(model, compare=["drug", "arm"]) == ["drug", "arm"]
    assert compared(model, compare={"age": [2, 12]}) == ["age"]
    assert compared(model, compare=[]) == []
    assert compared(fit(trial(), "y ~ const(arm) + const(drug)")) == ["arm"]
    for compare, message in [
        ("arn", "Did you mean"),
        ({"arm": "c"}, "two or more"),
        (3, "For none"),
    ]:
        with pytest.raises(DataError, match=message):
            model.summary(compare=compare)


def test_the_level_reaches_the_sentences_and_the_constants(model):
    band = model.contrast({"arm": "c"}, {"arm": "a<b>"}, level=0.5)
    text = " ".join(model.summary(level=0.5).split())
    assert f"higher for t from {band['at'][band['lower'] > 0].min():.3g} to" in text
    assert f"{model.constants(0.5)['lower'][0]:.4g}" in text
    assert "95%" not in text


def test_the_table_has_the_numbers_of_means_and_contrast(model, tmp_path):
    table, pair = by_visit(model, tmp_path, level=0.9), ({"arm": "c"}, {"arm": "a<b>"})
    assert table["t"].tolist() == ["0", "2", "4", "8", "average"]
    assert table["a<b>: seen"].tolist() == ["40", "40", "40", "35", "40"]
    asked = ({"at": [0, 2, 4, 8]}, {"over": (0, 8)})
    apart = pd.concat([model.contrast(*pair, level=0.9, simultaneous=False, **o) for o in asked])
    means = pd.concat([model.means(pair[0], **options) for options in asked])
    for cells, expected in [
        (table["c: mean (se)"].str.extract(r"(.*) \((.*)\)"), means[["estimate", "se"]]),
        (table["90% interval"].str.split(" to ", expand=True), apart[["lower", "upper"]]),
        (table[["difference", "corrected"]], apart[["estimate", "corrected"]]),
        (table["p-value"].replace("<0.001", "0.0005"), apart["p_value"]),
    ]:
        np.testing.assert_allclose(cells.astype(float), expected, atol=5.1e-4)


@pytest.mark.parametrize(
    ("options", "times", "seen"),
    [
        ({"times": [0, 10, 20, 40], "scatter": 1}, [0.5, 10.5, 20.5, 40.5], 40),
        ({"times": range(46)}, range(0, 46, 5), 40),
        ({"times": range(20), "scatter": 1}, [0, *range(2, 20, 2)], 40),
    ],
)
def test_many_times_give_a_short_table(options, times, seen, tmp_path):
    table = by_visit(fit(trial(**options), "y ~ arm", bandwidth={"t": 12}), tmp_path)[:-1]
    np.testing.assert_allclose(table["t"].astype(float), times, atol=0.11)
    assert (table["c: seen"] == str(seen)).all()


def test_plot_picks_terms_and_draws_each_band_s_centre(model):
    (axes,) = model.plot(terms="arm").axes
    curve = model.curves().query("term == 'arm[c]'")
    np.testing.assert_allclose(curve["corrected"], (curve["lower"] + curve["upper"]) / 2)
    np.testing.assert_allclose(axes.collections[1].get_segments()[0], curve[["at", "corrected"]])
    assert len(model.plot(terms=["Intercept", "arm[c]"]).axes) == 2
    with pytest.raises(DataError, match="Did you mean 'arm'"):
        model.plot(terms="arn")


def test_a_plot_of_a_ratio_is_marked_where_it_excludes_1():
    table = jaxvcam.datasets.simulated_trial()
    model = jaxvcam.fit("score ~ arm", table, time="week", subject="patient")
    pair, options = ({"arm": "high dose"}, {"arm": "placebo"}), {"scale": "ratio", "since": 0}
    band, (axes,) = model.contrast(*pair, **options), model.plot_contrast(*pair, **options).axes
    marks = [patch.get_x() for patch in axes.patches if hasattr(patch, "get_width")]
    assert marks[0] == band["at"][band["upper"] < 1].min()
    assert axes.get_title("left") == "arm: high dose / placebo"
    assert "change since 0" in axes.get_ylabel().replace("\n", " ")
