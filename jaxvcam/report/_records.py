"""What a report is made from."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Overview(NamedTuple):
    formula: str
    subject: str
    visits: np.ndarray  # each subject's number of rows
    harmonic_mean: float
    density: float  # the harmonic mean over n^¼
    regime: str
    estimator: str
    axes: pd.DataFrame | None  # the bandwidths, if the estimator has any
    freedom: pd.DataFrame  # each curve's degrees of freedom, if it has those
    cv_loss: float
    knots: tuple[int, ...] | None  # None if the model needs no pilot
    pilot_penalty: float
    curves: pd.DataFrame  # those that are not constant, as `Model.curves` gives them
    constants: pd.DataFrame
    notes: list[str]


class Panel(NamedTuple):
    title: str
    x_label: str
    y_label: str
    curve: pd.DataFrame  # at, estimate, lower and upper
    data: np.ndarray  # the rows' values along the horizontal axis
    reference: float | None  # where to rule a horizontal line
    doubtful: np.ndarray  # for each stretch between two points, whether it should not be read
    remark: str


class SubjectPanel(NamedTuple):
    title: str
    observed: tuple[np.ndarray, np.ndarray]  # times and responses
    time: np.ndarray
    population: np.ndarray
    own: np.ndarray  # the estimate, se, lower and upper limit at those times
