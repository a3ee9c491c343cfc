"""From what `fit` was given to a design and its rows, with what is doubtful about them."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ..formula import Design, Formula, Outcome, Sample, Units, learn_design, needed_columns
from ..tables import Reading, as_frame


def fit_table(
    data: Any, reading: Reading, formula: Formula, time: str, units: Units, outcome: Outcome
) -> pd.DataFrame:
    """The table to fit. A file is read with the model's columns in mind."""
    wanted = needed_columns(formula, time, units, outcome)
    return as_frame(data, replace(reading, wanted=wanted, labels=units.columns))


def read_sample(
    data: Any, missing: Any, formula: Formula, time: str, units: Units, outcome: Outcome
) -> tuple[Design, Sample, list[str]]:
    """The last result holds warnings, which stay among the fit's notes."""
    model = (formula, time, units, outcome)
    table = fit_table(data, Reading(), *model)
    return *learn_design(formula, table, time, units, outcome), []
