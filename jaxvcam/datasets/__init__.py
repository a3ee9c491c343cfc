"""Example data."""

from importlib.resources import files

import pandas as pd

from ._trial import simulated_trial

__all__ = ["load_cd4", "simulated_trial"]


def load_cd4() -> pd.DataFrame:
    """CD4 cell percentages of 283 men after HIV infection, from the Multicenter AIDS Cohort Study.

    The columns are `id`, `time` (years since infection), `smoke` (1 for a smoker), `age` (years
    at infection), `precd4` (the percentage before infection) and `cd4`. The table comes from the
    R package timereg and is under the GPL, version 2 or later: see `cd4.CREDIT` beside it.

    >>> load_cd4().shape
    (1817, 6)
    """
    with (files(__name__) / "cd4.csv").open("rb") as file:
        return pd.read_csv(file)
