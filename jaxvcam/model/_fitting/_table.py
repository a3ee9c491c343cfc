"""From what `fit` was given to a design and its rows, with what is doubtful about them."""

import os
from dataclasses import replace
from typing import Any

import pandas as pd

from ..._audit import examine
from ..._design import DesignInfo, Outcome, Sample, Units, needed_columns
from ...formula import Formula
from ...tables import MISSING, Reading, as_frame, as_missing, check_missing, without_missing


def fit_table(
    data: Any, reading: Reading, formula: Formula, time: str, units: Units, outcome: Outcome
) -> pd.DataFrame:
    """The table to fit. A file is read with the model's columns in mind."""
    wanted = needed_columns(formula, time, units, outcome)
    reading = replace(reading, wanted=wanted, labels=units.columns)
    table = as_frame(data, reading)
    return table if isinstance(data, str | os.PathLike) else without_missing(table, reading)


def read_sample(
    data: Any,
    missing: Any,
    formula: Formula,
    time: str,
    units: Units,
    outcome: Outcome,
    cyclic: bool = False,
) -> tuple[DesignInfo, Sample, list[str]]:
    """The last result holds warnings, which stay among the fit's notes."""
    given = as_missing(missing)
    table = fit_table(data, Reading(missing=given), formula, time, units, outcome)
    check_missing(table, missing)
    # The command line passes a table that it has read with its own --missing.
    blanked = tuple(dict.fromkeys([*table.attrs.get(MISSING, ()), *given]))
    return examine(formula, table, time, units, outcome, blanked, cyclic)
