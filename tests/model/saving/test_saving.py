"""Saved models."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from jaxvcam import DataError
from jaxvcam.model._fitting import VINTAGE
from jaxvcam.model._saving._archive import FORMAT

from ...conftest import fit_hard
from ...resave import SAVED, limits


@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_a_loaded_model_is_the_same_in_every_result(hard, tmp_path, method):
    model = fit_hard(hard, method=method)
    model.save(tmp_path / "model")
    loaded = jaxvcam.load(tmp_path / "model")
    first = [
        ("curves", {}),
        ("curves", {"simultaneous": True}),
        ("predict_interval", {"data": hard}),
        ("predict_terms", {"data": hard}),
        ("influence", {}),
    ]
    rest = [("curves", {"derivative": 1}), ("residuals", {}), ("forecast", {"data": hard})]
    assert "packed" in vars(model._state.problem)
    for calls in (first, rest):
        assert loaded.summary() == model.summary()
        assert not {"binned", "summaries"} & vars(loaded._state.problem).keys(), (
            "it was fitted again"
        )
        for name, options in calls:
            ours, theirs = (getattr(one, name)(**options) for one in (loaded, model))
            assert ours.notna().any().all()
            pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert (loaded.bandwidth, loaded.formula) == (model.bandwidth, model.formula)
    assert loaded.search_path.equals(model.search_path)
    assert loaded.test("linear").statistic == model.test("linear").statistic
    loaded.save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == (tmp_path / "model").read_bytes()


@pytest.mark.parametrize("method", ["peblle", "efficient"])
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_models_saved_in_each_format_open(version, method):
    model = jaxvcam.load(SAVED / f"model-{version}-{method}.npz")
    expected = jaxvcam.read_table(SAVED / f"model-{version}-{method}.csv")
    found = model.predict_interval(expected)
    pd.testing.assert_frame_equal(found, expected[list(found)], rtol=1e-10)
    assert "Dropped 1 of 120 rows" in model.summary()
    assert model.influence().iloc[:, 0].str.fullmatch(r"\d{3}").all()
    name = "regression" if version == 8 else "efficient"  # that one absorbs a column
    assert (f"Method   {name}" in model.summary()) == (method == "efficient")


@pytest.mark.parametrize("method", ["peblle", "efficient"])
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_each_format_keeps_the_limits_of_its_release_when_saved_again(version, method, tmp_path):
    jaxvcam.load(SAVED / f"model-{version}-{method}.npz").save(tmp_path / "again")
    model = jaxvcam.load(tmp_path / "again")
    assert model._state.problem.vintage == (5 if version == 6 else min(version, VINTAGE))
    expected = pd.read_csv(SAVED / f"model-{version}-{method}-limits.csv")
    np.testing.assert_allclose(limits(model), expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("method", ["peblle", "efficient"])
@pytest.mark.parametrize("version", [5, 6, 7])
def test_saving_again_loses_nothing_of_the_description(version, method, tmp_path):
    model = jaxvcam.load(path := SAVED / f"model-{version}-{method}.npz")
    model.save(tmp_path / "again")
    old, new = (json.loads(np.load(one)["model.json"]) for one in (path, tmp_path / "again"))
    old |= {"format": FORMAT, "written_by": jaxvcam.__version__}
    assert {key: new[key] for key in old} == old


def test_a_model_with_partly_uneven_weights_is_fitted_again_as_it_was():
    state = jaxvcam.load(SAVED / "model-6-efficient.npz")._state
    assert 0.2 < state.problem.apart < 0.8
    np.testing.assert_allclose(state.estimator.work.fit.curves.alpha, state.curves.alpha, atol=1e-6)


def test_a_saved_family_opens_with_its_offset_weights_and_covariates():
    model = jaxvcam.load(SAVED / "model-4-counts.npz")
    expected = jaxvcam.read_table(SAVED / "model-4-counts.csv")
    found = model.means({"arm": ["low", "high"], "weeks": 2}, at=[0.25, 0.75])
    pd.testing.assert_frame_equal(found[list(expected)], expected, rtol=1e-10, check_dtype=False)


@pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")
@pytest.mark.parametrize("name", ["5-student", "7-huber", "7-quantile"])
def test_a_robust_fit_keeps_the_numbers_of_its_release(name):
    """Its rows have heavy ties and an uneven spread, which later releases treat otherwise."""
    model, new = jaxvcam.load(SAVED / f"model-{name}.npz"), pd.read_csv(SAVED / f"model-{name}.csv")
    found = model.predict_interval(new).assign(statistic=model.test("zero", draws=19).statistic)
    if "forecast" in new:
        found["forecast"] = model.forecast(new)["upper"]
    for column in new.columns[3:]:
        np.testing.assert_allclose(found[column], new[column], rtol=1e-7)


def test_an_older_model_gives_means():
    model = jaxvcam.load(SAVED / "model-1-peblle.npz")
    assert "When groups differ" in model.summary()


@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_a_model_of_format_1_is_saved_again_whole(method, tmp_path):
    old = jaxvcam.load(SAVED / f"model-1-{method}.npz")
    old.save(tmp_path / "model.npz")
    new = jaxvcam.load(tmp_path / "model.npz")
    assert new.summary() == old.summary()
    for options in ({}, {"derivative": 1}):
        pd.testing.assert_frame_equal(
            new.curves(**options), old.curves(**options), check_exact=True
        )


def rewritten(path, change):
    with zipfile.ZipFile(SAVED / "model-1-peblle.npz") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    description = json.loads(members["model.json"])
    change(description, members)
    members["model.json"] = json.dumps(description)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def npy(values):
    np.save(content := io.BytesIO(), values)
    return content.getvalue()


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_loading_runs_no_code(tmp_path):
    sprung = tmp_path / "sprung"
    for change in (
        lambda _, members: members.update({"rows.y.npy": npy(np.array([Trap(sprung)]))}),
        lambda description, _: description["design"].update(response=f"open({str(sprung)!r}, 'w')"),
    ):
        with pytest.raises(DataError, match="damaged"):
            jaxvcam.load(rewritten(tmp_path / "model.npz", change))
    assert not sprung.exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda description, _: description.update(format=99, written_by="9.0"), "'9.0'.* Upgrade"),
        (lambda _, members: members.pop("curves.beta.npy"), "damaged"),
        (lambda _, members: members.update({"curves.alpha.npy": npy(np.ones((2, 2)))}), "damaged"),
    ],
)
def test_a_newer_or_inconsistent_file(tmp_path, change, message):
    with pytest.raises(DataError, match=message):
        jaxvcam.load(rewritten(tmp_path / "model.npz", change))


def test_a_cut_or_flipped_file(tmp_path):
    whole, path = (SAVED / "model-1-peblle.npz").read_bytes(), tmp_path / "model.npz"
    middle = whole.index(b"left_out.alpha") + 1000
    for content in (b"", whole[:-100], whole[:middle] + b"\xff\x00\xff" + whole[middle + 3 :]):
        path.write_bytes(content)
        with pytest.raises(DataError, match="damaged"):
            jaxvcam.load(path)
    with pytest.raises(DataError, match="Check the path"):
        jaxvcam.load(tmp_path / "absent.npz")
