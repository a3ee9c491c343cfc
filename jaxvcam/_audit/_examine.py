"""Learn a design, and gather what is doubtful about its table."""

from dataclasses import replace

import pandas as pd

from .._design import (
    DesignInfo,
    Outcome,
    Sample,
    Units,
    learn,
    refuse_nesting_syntax,
    refuse_prefixes,
)
from ..formula import Formula
from ..tables import DataError
from ._baseline import baseline_rows
from ._excerpt import Excerpt
from ._filling import filled_once
from ._identified import check_sample
from ._labels import label_doubts
from ._subjects import subject_doubts
from ._times import time_doubts
from ._values import coded_columns, value_doubts
from ._wide import refuse_wide


def examine(
    formula: Formula,
    table: pd.DataFrame,
    time: str,
    units: Units,
    outcome: Outcome,
    missing: tuple[str, ...] = (),
    cyclic: bool = False,
) -> tuple[DesignInfo, Sample, list[str]]:
    """`learn_design`, with warnings. `missing` holds the values that have been blanked."""
    refuse_nesting_syntax(table, units)
    refuse_prefixes(table, formula)
    refuse_wide(table, formula, time, units)
    cautions = list(filled_once(table, formula, time, units, outcome))
    try:
        design, sample, columns = learn(formula, table, time, units, outcome)
    except DataError as error:
        if not cautions:
            raise
        raise DataError(f"{str(error).split('. ')[0].rstrip('.')}. {cautions[0]}") from None
    rows = Excerpt(table, replace(design, missing=missing), sample, columns)
    coded = coded_columns(rows)
    cautions += [*coded.values(), *value_doubts(rows), *label_doubts(rows)]
    cautions += [*subject_doubts(rows), *time_doubts(rows, cyclic)]
    baselines, caution = baseline_rows(rows)
    if baselines is not None:
        try:
            design, sample, _ = learn(formula, table, time, units, outcome, baselines)
            check_sample(design, sample)
        except DataError as error:
            raise DataError(f"{error} {caution[0]}") from None
    cautions += caution
    suspects = _made_from(design, set(coded))
    return replace(design, missing=missing, suspects=suspects), sample, cautions


def _made_from(design: DesignInfo, columns: set[str]) -> tuple[str, ...]:
    response, terms = design.formula.response, design.formula.terms
    names = [curve.name for curve in design.curves if terms[curve.term].columns & columns]
    return (*[response.name] * bool(columns & set(response.columns)), *names)
