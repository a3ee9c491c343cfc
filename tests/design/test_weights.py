"""A sampling weight is the number of rows that a row stands for, at 1 as at any other value."""

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from experiments.tuning import weights as dropout
from jaxvcam import core
from jaxvcam._runtime import direct

from ..conftest import fit
from ..resave import SAVED

pytestmark = pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")


def lopsided():
    """Subjects with many rows lie far above those with few, so their weights decide the curve."""
    rng, sizes = np.random.default_rng(0), np.tile([3, 20], 30)
    who = np.repeat(np.arange(60), sizes)
    y = 4 * (sizes[who] > 3) + rng.normal(size=60)[who] + rng.normal(size=len(who))
    return pd.DataFrame({"id": who, "t": rng.uniform(size=len(who)), "y": y, "w": 1.0})


TABLE = lopsided()


def curve(table, method="peblle", **options):
    options |= {"bandwidth": {"t": 0.5}} if method == "peblle" else {}
    return fit(table, "y ~ 1", method=method, **options).predict({"t": [0.2, 0.5, 0.8]})


@pytest.mark.parametrize("method", ["peblle", "efficient"])
@pytest.mark.parametrize(("first", "most"), [(1, 1e-9), (1.00001, 1e-5), (1.1, 0.01), (2, 0.1)])
def test_one_weight_near_1_hardly_moves_the_fit(method, first, most):
    ones = curve(TABLE, method, weights="w")
    table = TABLE.assign(w=np.r_[first, TABLE["w"][1:]])
    np.testing.assert_allclose(curve(table, method, weights="w"), ones, atol=most)
    np.testing.assert_allclose(curve(TABLE, method), ones, atol=1e-9)


@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_the_curve_has_no_step_as_weights_grow_uneven(method):
    noise = np.random.default_rng(1).normal(size=len(TABLE))
    sizes = np.linspace(0, 0.07, 36)
    tables = (TABLE.assign(w=np.exp(k * noise)) for k in sizes)
    found = np.array([curve(table, method, weights="w")[1] for table in tables])
    assert np.ptp(found) > 1
    assert np.abs(np.diff(found)).max() < np.ptp(found) / 10


def test_a_subject_of_weight_3_counts_as_three_subjects():
    heavy = TABLE["id"] % 4 == 0
    copies = [TABLE[heavy].assign(id=TABLE["id"] + 100 * k) for k in (1, 2)]
    weighted = curve(TABLE.assign(w=1 + 2 * heavy), weights="w")
    np.testing.assert_allclose(weighted, curve(pd.concat([TABLE, *copies])), atol=0.01)
    assert np.abs(weighted - curve(TABLE)).min() > 0.3


def test_the_core_weights_subjects_as_the_front_does():
    table = TABLE.assign(w=1.0 + TABLE["id"] % 5)
    data, position = direct(core.pack, table["t"], table["y"], table["id"], weights=table["w"])
    ours = fit(table, "y ~ 1", weights="w")._state.problem.weight
    np.testing.assert_allclose(data.weight[position], ours)


@pytest.mark.parametrize("stabilised", [False, True])
def test_weights_for_dropout_give_the_mean_of_all_who_started(stabilised):
    drawn = [dropout.table(np.random.default_rng(k), -2.5, 1, stabilised) for k in range(8)]
    assert abs(np.mean([dropout.bias(*one, weights="w") for one in drawn])) < 0.03
    assert abs(np.mean([dropout.bias(*one) for one in drawn])) > 0.05


def test_a_saved_model_keeps_the_weights_and_the_terms_of_its_release(tmp_path):
    """In format 5, its one weight of 1.00001 made every row count alike."""
    jaxvcam.load(SAVED / "model-5-weights.npz").save(tmp_path / "again")
    expected = pd.read_csv(SAVED / "model-5-weights.csv")
    for path in (SAVED / "model-5-weights.npz", tmp_path / "again"):
        model = jaxvcam.load(path)
        assert model.formula == "y ~ surface(x) + const(s(u))"
        pd.testing.assert_frame_equal(
            model.means(at=[0.2, 0.5, 0.8])[list(expected)], expected, rtol=1e-9
        )
