"""From a formula to the core, and back to a model."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxvcam
from jaxvcam import DataError, DataWarning, core, inference

from ..conftest import directly, drawn, fit, noted


def prepare(table, formula="y ~ z + s(x)", **options):
    return jaxvcam.prepare(formula, table, time="t", subject="id", **options)


def by_parts(made):
    summaries = core.summarise(made.data, made.settings)
    h = core.select_bandwidth(summaries, **made.options).bandwidth
    curves = core.beta_step(summaries, core.alpha_step(summaries, h), h)
    return curves, inference.jackknife(summaries, h)


def same(ours, theirs, tolerance=1e-6):
    for call in (
        lambda m: m.curves(),
        lambda m: m.contrast({"z": 1}, {"z": 0}),
        lambda m: m.influence(),
    ):
        pd.testing.assert_frame_equal(call(ours), call(theirs), atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ("Example 1", {}),
        ("Example 1", {"kernel": "tricube", "bandwidth": {"x": 0.6}}),
        ("α changes sign", {}),
        ("a narrow peak", {}),
        ("30 clusters", {"cluster": "cluster"}),
        ("cyclic, with rush hours", {"period": 1}),
    ],
)
def test_the_parts_give_the_results_of_fit(shape, options, tmp_path):
    made = prepare(table := drawn(shape), **options)
    assert made.names == ("Intercept", "z", "x")
    model = made.model(*directly(by_parts)(made))
    same(model, fit(table, **options))
    model.save(tmp_path / "model")
    same(loaded := jaxvcam.load(tmp_path / "model"), model, 0)
    assert loaded.summary() == model.summary()


def test_they_do_on_jax_in_single_precision(table, model):
    with jax.enable_x64(False):
        made = prepare(table)
        same(made.model(*by_parts(made)), model, 0.02)


@pytest.mark.parametrize(
    "options", [{"family": "student", "cluster": "cluster"}, {"correlation": "learned"}]
)
def test_the_efficient_method_too(options):
    made = prepare(table := drawn("30 clusters"), "y ~ z + surface(x)", **options)

    @directly
    def parts():
        summaries = core.summarise(made.data, made.settings)
        found = core.efficient_fit(summaries, **made.options)
        return found.curves, inference.efficient_jackknife(summaries, found)

    same(made.model(*parts()), fit(table, "y ~ z + surface(x)", **options))


def test_a_model_of_parts_does_what_it_can_and_names_what_it_cannot(table, model, tmp_path):
    made = prepare(table)
    ours = made.model(*directly(by_parts)(made))
    ours.report(tmp_path / "page.html", verdict=ours.verdict(draws=39))
    assert "your own curves" in (tmp_path / "page.html").read_text("utf-8")
    pd.testing.assert_frame_equal(ours.forecast(table), model.forecast(table))
    assert len(ours.plot().axes) == len(model.plot().axes)
    for call, words in [
        (lambda: ours.curves(derivative=1), "no slopes"),
        (lambda: ours.cv_loss, "no CV loss"),
        (lambda: jaxvcam.compare(ours, model), "no CV loss"),
        (lambda: ours.curves(interval="sparse"), "jackknife"),
        (ours.bandwidths, "no bandwidths"),
    ]:
        with pytest.raises(DataError, match=words):
            call()


def test_curves_alone_give_no_limits(table, model, tmp_path):
    made = prepare(table)
    ours = made.model(directly(by_parts)(made)[0])
    np.testing.assert_allclose(ours.predict(table), model.predict(table), atol=1e-6)
    with pytest.warns(DataWarning, match="no jackknife"):
        assert ours.curves()["lower"].isna().all()
    assert "nan" not in ours.summary().lower()
    assert "no jackknife" in ours.plot().get_supxlabel() + "".join(
        t.get_text() for t in ours.plot().texts
    )
    assert ours.test("linear", draws=39).p_value == model.test("linear", draws=39).p_value
    for call in (
        lambda: ours.contrast({"z": 1}, {"z": 0}),
        lambda: ours.predict_interval(table),
        lambda: ours.save(tmp_path / "model"),
        lambda: ours.report(tmp_path / "page", verdict=False),
    ):
        with pytest.raises(DataError, match="Pass their jackknife"):
            call()
    assert not list(tmp_path.iterdir())


def test_another_grid_is_taken_and_other_rows_are_not(table):
    made, other = prepare(table), prepare(table[table["id"] > 5])
    curves, jack = directly(by_parts)(made)
    coarse = directly(core.fit)(made.data, replace(made.settings, grid=20)).curves
    assert made.model(coarse).predict(table).shape == (600,)
    for arguments, words in [
        ((directly(by_parts)(other)[0],), "not those of this table"),
        ((curves, directly(by_parts)(other)[1]), "does not leave out"),
        ((curves._replace(alpha=curves.alpha[:2]),), "must have the shapes"),
        ((curves._replace(beta=curves.beta * np.nan),), "NaN"),
        ((jack.replicates,), "one fit"),
        ((curves, curves), "must be an inference.Jackknife"),
        ((jack,), "must be core.Curves"),
    ]:
        with pytest.raises(DataError, match=words):
            made.model(*arguments)


def test_it_checks_the_table_and_the_options_as_fit_does(table):
    with pytest.warns(DataWarning, match="Dropped 1"):
        made = prepare(table.assign(y=table["y"].mask(table.index == 3)))
    assert noted(made.model(*directly(by_parts)(made)), "Dropped 1")
    with pytest.raises(DataError, match="prepare has no option 'id'"):
        prepare(table, id="id")
