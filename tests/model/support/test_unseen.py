"""Nothing is claimed of a group at the times when it has no rows."""

import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from experiments.calibration.unseen import DESIGNS, table
from jaxvcam import DataWarning
from jaxvcam.model._support._stretches import Visits

from ...conftest import fit, noted

A, B = {"g": "a"}, {"g": "b"}


def apart(**design):
    """The last group is far above the rest, so that a claim is made wherever it may be."""
    rows = table(np.random.default_rng(0), **design)
    return rows.assign(y=rows["y"] + 5 * (rows["g"] == rows["g"].max()))


def said(model):
    return " ".join(model.summary().split("When groups differ")[1].split("Notes")[0].split())


def banded(axes):
    """The times that a panel's bands and marks reach."""
    parts = [path.vertices[:, 0] for part in axes.collections for path in part.get_paths()]
    marks = [line.get_xdata() for line in axes.lines if line.get_marker() == "|"]
    return np.concatenate([*parts, *marks])


@pytest.mark.parametrize("method", ["peblle", "efficient"])
@pytest.mark.parametrize(
    ("design", "when"),
    [
        ({"hole": (4, 11)}, "from 0 to 4"),
        ({"hole": (4, 11), "spared": 1}, "from 0 to 4"),
        ({"hole": (-1, 5)}, "from 5 to 10"),
        ({"hole": (3, 7)}, "from 0 to 3 and from 7 to 10"),
    ],
)
def test_words_frames_and_figures_stop_where_a_group_does(method, design, when):
    model, (start, end) = fit(apart(**design), "y ~ g", method=method), design["hole"]
    assert f"higher for t {when}. The data compare them only for t {when}." in said(model)
    assert noted(model, "with g = 'b' is seen for t")
    time = np.arange(11.0)
    hole = (start < time) & (time < end)
    calls = [
        lambda: model.contrast(B, A),
        lambda: model.contrast(A, B, simultaneous=False),
        lambda: model.means(B),
        lambda: model.means(),
        lambda: model.predict_interval({"t": time, **B}),
        lambda: model.predict_terms({"t": time, **B}).query("term != 'Intercept'"),
    ]
    for call in calls:
        with pytest.warns(DataWarning, match="Data are lacking") as caught:
            found = call()
        assert caught[0].filename == __file__
        assert np.isfinite(found["estimate"]).all()
        np.testing.assert_array_equal(found["lower"] == -np.inf, hole)
        np.testing.assert_array_equal(found["upper"] == np.inf, hole)
    own = model.curves().query("term != 'Intercept'")
    np.testing.assert_array_equal(own["lower"] < 0, hole)
    assert (own["upper"][hole] == own["upper"].max()).all()
    assert np.isfinite(model.means(A)["se"]).all()
    assert (model.contrast(B, A, time[~hole])["lower"] > 3).all()
    with pytest.warns(DataWarning, match="Data are lacking"):
        figures = [model.plot_contrast(B, A), model.plot_means(B), model.plot()]
    for figure in figures:
        assert set(banded(figure.axes[-1])) == set(time[~hole])


@pytest.mark.parametrize("codes", [(0, 1), (1, 0), (1, 2), (False, True)])
def test_a_number_as_the_group(codes):
    rows = apart(hole=(4, 11))
    model = fit(rows.assign(g=np.where(rows["g"] == "a", *codes)), "y ~ g")
    assert re.search("(higher|lower) for t from 0 to 4[.]", said(model))
    with pytest.warns(DataWarning, match="Data are lacking"):
        late = model.curves({"t": [8]})
    assert (late["lower"] == -late["upper"]).tolist() == [codes[0] != 0, True]


@pytest.mark.parametrize("method", ["peblle", "efficient"])
@pytest.mark.parametrize(("levels", "ends"), [("ab", [10, 4]), ("ba", [4, 4])])
def test_a_curve_is_drawn_and_doubted_by_the_groups_that_it_needs(method, levels, ends):
    rows = apart(hole=(4, 11))
    model = fit(rows.assign(g=pd.Categorical(rows["g"], list(levels))), "y ~ g", method=method)
    assert [note[:16] for note in model.notes] == ["Data are lacking"]
    for axes, end in zip(model.plot().axes, ends, strict=True):
        lines = [line.get_xydata().T for line in axes.lines if line.get_lw() >= 1]
        assert np.concatenate([t[1:][np.isfinite(np.diff(y))] for t, y in lines]).max() == end
        assert axes.get_xlim()[1] > 10


def test_numbers_that_move_together_for_a_time_are_doubted_there():
    rows, rng = apart(), np.random.default_rng(1)
    u, v = rng.normal(size=(2, len(rows)))
    model = fit(rows.assign(u=u, v=np.where(rows["t"] < 5, v, u)), "y ~ u + v")
    (doubt,) = [note for note in model.notes if "next to nothing" in note]
    assert re.findall(r"α for (\w+) \(t \d+ to 10\)", doubt) == ["u", "v"]


def test_only_the_pairs_with_the_unseen_level_are_cut():
    model = fit(apart(hole=(4, 11), levels=6, each=12), "y ~ g")
    assert said(model).count("compare them only") == 1
    assert np.isfinite(model.contrast(B, A)["se"]).all()


def test_a_cell_of_an_interaction():
    rows = apart().assign(sex=lambda rows: rows["id"] % 2)
    model = fit(rows.query("t <= 4 or g == 'a' or sex == 1"), "y ~ g * sex")
    assert np.isfinite(model.contrast(B | {"sex": 1}, A | {"sex": 1})["se"]).all()
    with pytest.warns(DataWarning, match="g = 'b' and sex = 0"):
        found = model.contrast(B, A, [4, 5])
    assert np.isinf(found["se"]).tolist() == [False, True]


def test_a_hole_across_the_end_of_a_cycle():
    rows = apart(hole=(3, 7), visits=21).query("t < 10")
    model = fit(rows.assign(t=(rows["t"] + 5) % 10), "y ~ g", period=10)
    assert "higher for t from 2 to 8." in said(model)
    with pytest.warns(DataWarning, match="between 8 and 2"):
        found = model.contrast(B, A, [1, 2, 8, 9, 11, 15, -1])
    assert np.isinf(found["se"]).tolist() == [True, False, False, True, True, False, True]


def test_a_gap_in_every_group_is_not_claimed():
    model = fit(apart().query("t <= 3 or t >= 8"), "y ~ g")
    assert "at all times" in said(model)  # no node lies in it
    rows = apart(irregular=True).query("t <= 3 or t >= 8")
    times = re.findall(r"from ([\d.]+) to ([\d.]+)", said(fit(rows, "y ~ g")))
    assert times
    assert all(float(end) <= 3 or float(start) >= 8 for start, end in times)


def test_a_constant_keeps_its_interval_and_is_claimed_where_it_is_seen():
    model = fit(apart(hole=(4, 11)), "y ~ const(g)")
    assert "higher for t from 0 to 4." in said(model)
    assert model.constants()["lower"][0] > 4
    assert banded(model.plot_contrast(B, A).axes[0]).max() == 4


def test_a_chance_is_bounded_by_its_range():
    rows = table(np.random.default_rng(0), hole=(4, 11))
    model = fit(
        rows.assign(y=rows["y"] > 2 * np.sin(np.pi * rows["t"] / 5)), "y ~ g", family="binomial"
    )
    with pytest.warns(DataWarning, match="Data are lacking"):
        found = pd.concat([model.means(B, 8), model.contrast(B, A, 8)])
    assert found[["se", "lower", "upper"]].to_numpy().tolist() == [[np.inf, 0, 1], [np.inf, -1, 1]]


def test_an_older_saved_model_keeps_its_numbers_and_claims_nothing(tmp_path):
    fit(apart(hole=(4, 11)), "y ~ g").save(tmp_path / "new")
    with zipfile.ZipFile(tmp_path / "new") as new, zipfile.ZipFile(tmp_path / "old", "w") as old:
        members = {name: new.read(name) for name in new.namelist()}
        description = json.loads(members["model.json"]) | {"format": 4, "adjusted": True}
        for name, content in (members | {"model.json": json.dumps(description)}).items():
            old.writestr(name, content)
    for name, result in {"new": "claim nothing", "old": "do not hold"}.items():
        model = jaxvcam.load(tmp_path / name)
        assert "higher for t from 0 to 4." in said(model)
        with pytest.warns(DataWarning, match=result):
            found, figure = model.contrast(B, A), model.plot_contrast(B, A)
        assert np.isfinite(found["se"]).all() == (name == "old")
        assert banded(figure.axes[0]).max() == 4
        model.report(tmp_path / "page.html", verdict=False)
        assert "higher for t from 0 to 4." in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("name", ["gap", *(n for n in DESIGNS if "hole" not in DESIGNS[n])])
def test_chance_makes_next_to_no_holes_and_a_real_one_is_found(name):
    design, stark = dict(DESIGNS[name]), 0
    period = design.pop("period", None)
    for seed in range(100):
        rows = table(np.random.default_rng(seed), **design)
        visits = Visits(rows["t"].to_numpy(), rows["id"].to_numpy(), period)
        groups = (rows["g"].to_numpy() == level for level in rows["g"].unique())
        stark += any(one.stark for group in groups for one in visits.thin(group))
    assert abs(stark - 100 * ("hole" in design)) <= 2
