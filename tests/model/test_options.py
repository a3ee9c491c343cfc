"""No option of `fit` is ignored, by either method. And PEBLLE's kernels and adaptive bandwidths."""

import inspect
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxvcam
from experiments.common import uneven
from jaxvcam import DataError, DataWarning, core

from .. import draws
from ..conftest import fit

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(draws.example1(RNG, 60, 10).table())
TABLE = TABLE.assign(u=RNG.uniform(size=600), w=1 + TABLE["id"] % 3, site=TABLE["id"] // 2)
TABLE["y"] = TABLE["y"] + 4 * np.exp(-(((TABLE["t"] - 0.5) / 0.05) ** 2)) + np.sin(9 * TABLE["u"])
TABLE.loc[0, "y"] = 3.0
OPTIONS = [
    ("family", "student"),
    ("family", core.Quantile(0.7)),
    ("quantile", 0.3),
    ("trials", "w"),
    ("weights", "w"),
    ("cluster", "site"),
    ("period", 1),
    ("bandwidth", {"t": 0.3}),
    ("bandwidth", "adaptive"),
    ("knots", (0, 2)),
    ("pilot_penalty", 0),
    ("correlation", "learned"),
    ("correlation", "independent"),
    ("grid", 20),
    ("shared_bandwidth", True),
    ("missing", [3.0]),
    ("kernel", "tricube"),
    ("smooth", False),
    ("absorb", "site"),
    ("event", 1),
]


def answers(method, **options):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        model = fit(TABLE, "y ~ z + s(x) + s(u)", method=method, **options)
    numbers = np.append(
        model.predict_interval(TABLE.drop(columns="site")), model.test("linear", draws=19).statistic
    )
    return numbers, " ".join(str(one.message) for one in heard)


@pytest.fixture(scope="module")
def usual():
    return {method: answers(method)[0] for method in (None, "peblle", "efficient")}


def test_every_option_is_tried():
    others = {"formula", "data", "time", "subject", "method", "progress"}
    others.add("device")  # it changes no number, and runtime/test_engines.py tries it
    assert set(inspect.signature(jaxvcam.fit).parameters) == others | dict(OPTIONS).keys()


@pytest.mark.parametrize("method", [None, "peblle", "efficient"])
@pytest.mark.parametrize(("name", "value"), OPTIONS, ids=lambda value: str(value)[:12])
def test_an_option_changes_the_answers_or_is_named(usual, method, name, value):
    try:
        numbers, heard = answers(method, **{name: value})
    except DataError as error:
        numbers, heard = usual[method], str(error)
    default = (method, name, value) == ("efficient", "correlation", "learned")
    assert default or name in heard or not np.allclose(numbers, usual[method], rtol=1e-5)


def test_a_learned_correlation_calls_for_the_efficient_method(usual):
    np.testing.assert_allclose(answers(None, correlation="learned")[0], usual["efficient"])
    with pytest.warns(DataWarning, match="no effect on PEBLLE"):
        assert fit(TABLE, correlation="learned", bandwidth={"t": 0.1}).bandwidth


def test_options_that_cannot_act():
    with pytest.warns(DataWarning, match="only an s.. term has a pilot"):
        fit(TABLE, "y ~ z", knots=(1, 1))
    with pytest.raises(DataError, match="Leave out shared_bandwidth"):
        fit(TABLE, bandwidth="adaptive", shared_bandwidth=True)
    for kernel, words in [("gaussian", "must be one of"), (lambda u: jnp.exp(-u * u), "0 outside")]:
        with pytest.raises(DataError, match=words):
            fit(TABLE, kernel=kernel)


@pytest.mark.parametrize("library", [np, jnp])
def test_a_kernel_by_name_or_as_a_function_is_shown_and_saved(table, library, tmp_path):
    named = fit(table, kernel="tricube")
    own = fit(table, kernel=lambda u: library.maximum(1 - library.abs(u) ** 3, 0) ** 3)
    pd.testing.assert_frame_equal(
        own.curves(interval="unified"), named.curves(interval="unified"), atol=1e-3
    )
    for model, words in [(named, "tricube kernel"), (own, "your own kernel")]:
        model.save(tmp_path / "model")
        loaded = jaxvcam.load(tmp_path / "model")
        assert words in loaded.summary()
        pd.testing.assert_frame_equal(
            loaded.curves(derivative=1), model.curves(derivative=1), check_exact=True
        )


def test_adaptive_bandwidths_are_listed_drawn_and_saved(tmp_path):
    (table,) = uneven.tables("a peak beside a straight β", 0, 1)
    model = fit(table, bandwidth="adaptive")
    widths = model.bandwidths().groupby(["term", "kind"], sort=False)["bandwidth"]
    assert widths.min()["z", "alpha"] > 3 * widths.min()["Intercept", "alpha"]
    assert "CV, adaptive" in model.summary()
    drawn = model.plot_bandwidths().axes[0].lines
    np.testing.assert_allclose([line.get_ydata().max() for line in drawn], widths.max()[:3])
    assert "Bandwidth of each α" in [axes.get_title("left") for axes in model.plot().axes]
    model.report(tmp_path / "page.html", verdict=False)
    model.save(tmp_path / "model")
    loaded = jaxvcam.load(tmp_path / "model")
    assert loaded.summary() == model.summary()
    for options in ({}, {"derivative": 1}, {"interval": "unified"}):
        pd.testing.assert_frame_equal(loaded.curves(**options), model.curves(**options))
    assert jaxvcam.compare(loaded, fit(table))["loss"][0] == pytest.approx(model.cv_loss)
    slopes = model.curves({"t": [0.37, 0.43]}, derivative=1).query("term == 'Intercept'")
    np.testing.assert_allclose(slopes["estimate"], [101, -101], rtol=0.4)


def test_a_value_that_the_family_learns_is_not_overridden_in_silence():
    assert "learns its freedom, so 3 was only" in answers(None, family=core.Student(freedom=3))[1]
    assert "learns" not in answers(None, family=core.Huber(threshold=2.1))[1]
