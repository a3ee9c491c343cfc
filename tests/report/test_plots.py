"""The panels of a fit's plot, and their axes."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxvcam
from jaxvcam import DataWarning
from jaxvcam.report._style import mark_dates

from ..conftest import fit


def test_plots_have_a_panel_for_each_curve_and_keep_labels_as_text(model):
    figure = model.plot(labels={"t": r"$\oops$ years", "y": "cost in $ or $_"})
    figure.canvas.draw()
    assert [axes.get_title("left") for axes in figure.axes] == [
        "α: Intercept",
        "α: z",
        "α: x",
        "β: x",
    ]
    assert figure.axes[0].get_xlabel() == r"$\oops$ years"
    drawn = figure.axes[3].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, model.curves().query("kind == 'beta'")["estimate"])
    noise = model.plot_covariance().axes[1].lines[1].get_ydata()
    np.testing.assert_array_equal(noise, model.covariance().noise)
    assert noise.mean() == pytest.approx(1, abs=0.3)


def test_an_outlier_does_not_set_the_plots_scale(table):
    panel = fit(table.assign(x=table["x"].mask(table.index == 5, 1e4))).plot().axes[3]
    assert panel.get_xlim()[1] < 5
    assert "1 off the scale, to 1e+04" in panel.get_xlabel()


def test_a_weak_term_is_warned_about_and_plotted_as_its_product(table):
    table["y"] = np.random.default_rng(0).normal(size=600)
    with pytest.warns(DataWarning, match=r"s\(x\) is too weak to split"):
        model = fit(table)
    (axes,) = model.plot().axes[2:]
    assert axes.get_title("left") == "α·β: x, too weak to split"
    times = [float(text.get_text()) for text in axes.get_legend().get_texts()]
    np.testing.assert_allclose(times, [0.1, 0.5, 0.9], atol=0.05)
    for time, line in zip(times, axes.lines[:3], strict=True):
        rows = pd.DataFrame({"t": time, "x": line.get_xdata(), "z": 0})
        terms = model.predict_terms(rows).query("term == 'x'")
        np.testing.assert_allclose(line.get_ydata(), terms["estimate"], atol=0.02)
    assert np.ptp(axes.get_ylim()) < 20
    assert [line.split()[1] for line in model.summary().splitlines() if line[:4] == "  x "][1:] == [
        "beta"
    ]


@pytest.mark.parametrize("formula", ["s(x)", "z + s(x)", "z + s(x) + s(w)", "z + v + s(x) + s(w)"])
def test_a_terms_two_curves_are_side_by_side(table, formula):
    w, v = np.random.default_rng(5).uniform(-1, 1, (2, 600))
    table = table.assign(w=w, v=v, y=table["y"] + 3 * w)
    figure = jaxvcam.fit(f"y ~ {formula}", table, time="t", subject="id").plot()
    cells = {axes.get_title("left"): axes.get_subplotspec() for axes in figure.axes}
    for name in (name for name in "xw" if f"s({name})" in formula):
        alpha, beta = cells[f"α: {name}"], cells[f"β: {name}"]
        assert (beta.rowspan, beta.colspan.start) == (alpha.rowspan, alpha.colspan.stop)


@pytest.mark.filterwarnings("error")
def test_an_axis_of_a_thousand_days_finds_its_ticks():
    axes = Figure().add_subplot(xlim=(18000, 19000))
    mark_dates(axes.xaxis, SimpleNamespace(dates=True, zone=None))
    assert len(axes.get_xticks()) >= 3


def test_durations_are_plotted_in_a_unit_that_suits_them(table):
    axes = fit(table.assign(t=pd.to_timedelta(np.round(90 * table["t"]), "min"))).plot().axes[0]
    assert axes.get_xlabel() == "t (minutes)"
    assert axes.lines[0].get_xdata()[-1] == pytest.approx(90)
