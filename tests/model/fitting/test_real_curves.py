"""Curves unlike the paper's: real ones, peaks, quick onsets and dropout."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from experiments.accuracy import real_curves
from experiments.common import two_groups
from experiments.common.lottery import Design
from experiments.common.populations import POPULATIONS
from jaxvcam import core
from jaxvcam.core._efficient import _fit, _iteration, _penalties

from ...conftest import directly

DENSE = Design(24, 60, "regular", "growth", "spike", "multiples", "normal", 2, 0.8, (0.5, 0.5))


def tables(draw, count):
    return [draw(np.random.default_rng(seed)) for seed in range(count)]


def scores(drawn, method):
    return two_groups.scores(drawn, [two_groups.ours(table, method) for table in drawn]).mean()


@directly
def fitted(table, **options):
    t, z = table["t"].to_numpy(), table[["g"]].to_numpy(float)
    data = core.pack(t, table["y"].to_numpy(), table["id"].to_numpy(), z=z)[0]
    return core.predict(core.efficient_fit(core.summarise(data), **options).curves, t, z, z[:, :0])


def error(drawn, **options):
    return np.mean([np.mean((fitted(table, **options) - table["mean"]) ** 2) for table in drawn])


@pytest.mark.parametrize("method", ["efficient", "peblle"])
@pytest.mark.parametrize("name", POPULATIONS)
def test_a_fit_of_real_curves_is_as_good_as_their_plain_means(name, method):
    drawn = tables(POPULATIONS[name](), 8)
    ours, plain = scores(drawn, method), two_groups.scores(drawn, map(real_curves.plain, drawn))
    assert ours["error"] < 1.08 * plain["error"].mean()
    assert ours["coverage"] > plain["coverage"].mean() - 0.04
    assert ours["length"] < 1.3 * plain["length"].mean()


def test_smoothing_complete_curves_leaves_each_groups_level():
    table = tables(POPULATIONS["electricity"](), 1)[0]
    for legacy in (False, True):
        left = (table["y"] - fitted(table, own_functions=20, legacy=legacy)).groupby(table["g"])
        assert (left.mean().abs().max() < 1e-4) != legacy


@directly
def settles(table):
    return core.efficient_fit(core.summarise(core.pack(**table)[0])).converged


def test_a_weak_product_that_would_swing_for_ever_settles(monkeypatch):
    rng, t = np.random.default_rng(16), np.linspace(0, 1, 20)
    x, walk = rng.normal(size=(40, 1)), rng.normal(size=(40, 20)).cumsum(1)
    y = np.sin(6 * t) + 0.2 * x * np.cos(5 * t) + walk / 3 + rng.normal(size=(40, 20)) / 5
    subject = np.repeat(np.arange(40), 20)
    table = {"time": np.tile(t, 40), "y": y.ravel(), "subject": subject, "x": x[subject]}
    assert settles(table)
    monkeypatch.setattr(_iteration, "_steadied", lambda step, _: step.change)
    assert not settles(table)


def test_a_ridge_keeps_a_narrow_peak(monkeypatch):
    drawn = tables(replace(DENSE, control="flat", subjects="alike", size=1.2), 10)
    with_ridge = error(drawn)
    monkeypatch.setattr(_penalties, "_RELUCTANCE", 50)
    assert with_ridge < 0.92 * error(drawn)


@pytest.mark.parametrize("subjects", ["rough", "alike"])
def test_intervals_leave_free_the_bends_in_which_subjects_differ(monkeypatch, subjects):
    drawn = tables(replace(DENSE, effect="flat", subjects=subjects, spread=0.3), 4)
    usual = scores(drawn, "efficient")
    monkeypatch.setattr(_penalties, "_OWN", np.inf)
    stiffer = scores(drawn, "efficient")
    assert usual["error"] == stiffer["error"]
    assert (usual["length"] > 1.01 * stiffer["length"]) == (subjects == "rough")


def test_the_fit_makes_up_for_those_who_leave_after_a_high_bend(monkeypatch):
    """Subjects whose response at the middle visits is high leave, and that foretells the end."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 8)
    y = rng.normal(size=(1500, 1)) * np.sin(1.5 * np.pi * t) + rng.normal(0, 0.3, (1500, 8))
    kept = (t < 0.5) | (y[:, 2:4].mean(1, keepdims=True) < 0.3)
    who = np.arange(1500)[:, None]
    columns = {"id": who, "t": t, "g": who % 2, "y": y}
    table = pd.DataFrame({k: np.broadcast_to(v, y.shape)[kept] for k, v in columns.items()})
    last = table["t"].to_numpy() == 1
    assert table["y"][last].mean() > 0.5
    assert abs(fitted(table)[last].mean() - y[:, -1].mean()) < 0.06
    monkeypatch.setattr(_fit, "_pulled", lambda _, problem, __, rows: (problem, 0 * rows.y))
    assert abs(fitted(table)[last].mean() - y[:, -1].mean()) > 0.1


def test_peblle_follows_visits_that_crowd_at_the_start():
    design = Design(120, 7, "doubling", "dose", "dose", "lines", "normal", 1, 0.2, (0.1, 0.1))
    drawn = tables(design, 6)
    plain = two_groups.scores(drawn, map(real_curves.plain, drawn))
    assert scores(drawn, "peblle")["error"] < 1.1 * plain["error"].mean()
