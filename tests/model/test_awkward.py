"""Data that trip other packages: each fits with finite results, or is refused with its cause."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxvcam
from jaxvcam import DataError, DataWarning
from jaxvcam._design import _sample
from jaxvcam.model._fitting import _memory

from ..conftest import noted

VALUES = ["estimate", "se", "lower", "upper"]
METHODS = ["peblle", "efficient"]


def fit(table, **options):
    return jaxvcam.fit("y ~ z + s(x)", table, time="t", subject="id", **options)


def assert_finite(model, table):
    assert np.isfinite(model.curves()[VALUES]).all(axis=None)
    assert np.isfinite(model.cv_loss)
    assert np.isfinite(model.predict(table.dropna())).all()


def spike(values, value):
    return values.mask(values.index == 5, value)


# Each is a change to the table, and the note to expect. None gets none of those notes.
CASES = {
    "four times": (lambda t: t.assign(t=np.round(3 * t["t"])), None),
    "five times": (lambda t: t.assign(t=np.round(4 * t["t"])), None),
    "tied covariate": (lambda t: t.assign(x=np.round(2 * t["x"]).clip(-1, 1)), None),
    "heavy tail": (lambda t: t.assign(x=np.exp(5 * t["x"])), "such as log(x)"),
    "outlier in x": (lambda t: t.assign(x=spike(t["x"], 1e4)), "use a transform"),
    "outlier in y": (lambda t: t.assign(y=spike(t["y"], 100)), "y has a heavy tail or a gross"),
    "gap": (lambda t: t.assign(t=t["t"] + 2 * (t["t"] > 0.5)), "bridge the gap"),
    "early category": (
        lambda t: t.assign(z=np.where(t["z"] * (t["t"] < 0.4), "b", "a")),
        "no subject with z = 'b' is seen",
    ),
    "near 1e9": (lambda t: t + np.array([0, 1e9, 0, 1e9, 1e9]), None),
    "near 1e-9": (lambda t: t * [1, 1e-9, 1e-9, 1e-9, 1e-9], None),
}


NOTES = [note for _, note in CASES.values() if note]
ROUNDED = pytest.mark.filterwarnings("ignore:The residuals still trend with x")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", [pytest.param(c, marks=[ROUNDED] * ("tied" in c)) for c in CASES])
def test_these_fit(table, draw, case, method):
    change, note = CASES[case]
    model = fit(changed := change(table), method=method)
    assert_finite(model, changed)
    assert np.corrcoef(model.predict(changed), draw.mean())[0, 1] > 0.8
    assert noted(model, note) if note else not any(noted(model, words) for words in NOTES)


@pytest.mark.parametrize("other", ["CAFÉ", "café.", "cafe\u0301"])
def test_a_category_spelt_two_ways_is_warned_of(table, other):
    with pytest.warns(DataWarning, match="differ only in case"):
        model = fit(table.assign(z=np.where(table["z"], "café", other)))
    assert sum("differ only in case" in note for note in model.notes) == 1


@pytest.mark.parametrize(
    ("limit", "message"), [("MOST_ROWS", "600 rows"), ("MOST_SUBJECTS", "60 subjects")]
)
def test_limits(table, monkeypatch, limit, message):
    monkeypatch.setattr(_sample, limit, 50)
    with pytest.raises(DataError, match=f"{message}, and the limit is 50"):
        fit(table)


def test_a_fit_too_large_for_the_memory_is_refused_before_it_starts(monkeypatch):
    monkeypatch.setattr(_memory, "free_memory", lambda: 2e9)
    rng = np.random.default_rng(0)
    table = {
        "id": np.arange(60_000) // 2,
        "z": rng.integers(50, size=60_000).astype(str).astype(object) + "a",
    }
    with pytest.raises(DataError, match=r"needs about \d+ GB of memory, and 2 GB are free"):
        fit(table | dict(zip("txy", rng.normal(size=(3, 60_000)), strict=True)))


SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "heavy": lambda rng, n: rng.standard_cauchy(n) ** 3,
    "three values": lambda rng, n: rng.integers(3, size=n),
    "mostly 0": lambda rng, n: rng.normal(size=n) * (rng.uniform(size=n) < 0.15),
    "two clumps": lambda rng, n: rng.integers(2, size=n) + 1e-7 * rng.normal(size=n),
    "holed": lambda rng, n: np.where(rng.uniform(size=n) < 0.15, np.nan, rng.uniform(size=n)),
    "the row's number": lambda rng, n: np.arange(n),
}


@st.composite
def small_tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    subject = np.repeat(
        np.arange(count := draw(st.integers(4, 20))),
        rng.integers(1, draw(st.integers(2, 12)), count),
    )
    columns = {"id": subject}
    for name in "tzxy":
        values = SHAPES[draw(st.sampled_from(list(SHAPES)))](rng, len(subject))
        values = values[subject] if draw(st.integers(0, 4)) == 4 else values
        columns[name] = draw(st.sampled_from([1, 1e-9, 1e9])) * (
            values + draw(st.sampled_from([0, 1e6]))
        )
    return pd.DataFrame(columns)


def fits_or_is_refused(table, method):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            model = fit(table, method=method)
        except DataError:
            return False
        assert_finite(model, table)
        assert "nan" not in model.summary()
    return True


@pytest.mark.parametrize("method", METHODS)
def test_any_small_table_fits_with_finite_results_or_is_refused(method):
    outcomes = []

    @settings(derandomize=True, database=None, deadline=None, max_examples=60)
    @given(small_tables())
    def check(table):
        outcomes.append(fits_or_is_refused(table, method))

    check()
    assert 10 < sum(outcomes) < len(outcomes)
