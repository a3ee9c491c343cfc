"""The public call against curves computed with no binning and no grid."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxvcam

FOLDER = Path(__file__).parents[1] / "reference"


def example1(**options):
    return jaxvcam.fit(
        "y ~ z + s(x)",
        FOLDER / "example1.csv",
        time="t",
        subject="id",
        bandwidth={"t": 0.2, "x": 0.5},
        knots=(1, 1),
        pilot_penalty=0,
        **options,
    )


def errors(model, name):
    """Each curve's largest error, as a share of its range."""
    expected = pd.read_csv(FOLDER / name)
    time = next(iter(model.bandwidth))
    expected["axis"] = expected["term"].where(expected["kind"] == "beta", time)
    at = {axis: rows["at"].unique() for axis, rows in expected.groupby("axis")}
    both = expected.merge(model.curves(at), on=["term", "kind", "at"], suffixes=("", "_ours"))
    assert len(both) == len(expected)
    return np.array(
        [
            (rows["estimate_ours"] - rows["estimate"]).abs().max() / np.ptp(rows["estimate"])
            for _, rows in both.groupby(["term", "kind"])
        ]
    )


def test_cd4():
    model = jaxvcam.fit(
        "cd4 ~ smoke + s(age) + s(precd4)",
        jaxvcam.datasets.load_cd4(),
        time="time",
        subject="id",
        bandwidth={"time": 1.5, "age": 12, "precd4": 15},
        knots=(0, 0),
        pilot_penalty=0,
    )
    assert errors(model, "cd4_curves.csv").max() < 0.02


def test_example1_and_a_finer_grid():
    default, fine = example1(), example1(grid=256)
    coarse_errors, fine_errors = (errors(m, "example1_curves.csv") for m in (default, fine))
    assert coarse_errors.max() < 0.02
    assert (fine_errors < coarse_errors).all()
    assert fine_errors.max() < coarse_errors.max() / 4
    assert default.cv_loss == pytest.approx(2.4216, rel=1e-3)
    assert fine.cv_loss == pytest.approx(2.4216, rel=1e-4)
