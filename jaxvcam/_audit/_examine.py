"""From what `fit` was given to a design and its rows, with what is doubtful about them."""

import os
import re
from dataclasses import replace
from typing import Any

import pandas as pd

from .._design import DesignInfo, ModelSpec, Sample, known_visits, learn_design
from ..tables import (
    MISSING,
    DataError,
    Reading,
    as_frame,
    as_missing,
    check_missing,
    has,
    without_missing,
)
from ._aggregates import aggregates
from ._baseline import baseline_rows
from ._excerpt import Excerpt
from ._filling import filled_once
from ._identified import check_sample
from ._labels import label_doubts
from ._layouts import mixed_records, observations
from ._offsets import check_offsets, offset_doubts
from ._other_rows import visit_doubts
from ._stacked import stacked_outcomes, still_response
from ._subjects import parting_of_outcomes, subject_doubts
from ._times import time_doubts
from ._values import coded_columns, event_doubts, value_doubts
from ._weighing import check_weights, weight_notes
from ._wide import refuse_wide

_PREFIXES = {"i": "C({})", "c": "{}", "l": "lag({})", "d": "I({0} - lag({0}))"}
_PREFIXES |= {"f": "lead({})", "l2": "lag({}, 2)", "f2": "lead({}, 2)"}


def fit_table(data: Any, reading: Reading, spec: ModelSpec) -> pd.DataFrame:
    """The table to fit. A file is read with the model's columns in mind."""
    reading = replace(reading, wanted=spec.needed_columns, labels=spec.units.columns)
    table = as_frame(data, reading)
    return table if isinstance(data, str | os.PathLike) else without_missing(table, reading)


def examine(
    data: Any, spec: ModelSpec, missing: Any = (), cyclic: bool = False
) -> tuple[DesignInfo, Sample, list[str]]:
    """The last result holds warnings, which stay among the fit's notes."""
    table = fit_table(data, Reading(missing=as_missing(missing)), spec)
    check_missing(table, missing)
    # The command line passes a table that it has read with its own --missing.
    missing = tuple(dict.fromkeys([*table.attrs.get(MISSING, ()), *as_missing(missing)]))
    _refuse_foreign_names(table, spec)
    refuse_wide(table, spec.formula, spec.time, spec.units)
    table, blanked = observations(table, spec)
    mixed = mixed_records(table, spec)
    cautions = mixed or list(filled_once(table, spec))
    try:
        design, sample, columns = learn_design(spec, table, cyclic=cyclic)
    except DataError as error:
        if not cautions:
            raise
        raise DataError(f"{str(error).split('. ')[0].rstrip('.')}. {cautions[0]}") from None
    rows = Excerpt(table, replace(design, missing=missing), sample, columns)
    check_offsets(rows)
    check_weights(rows)
    # The other checks would take such rows for codes, copies or other people's.
    if mixed := mixed or stacked_outcomes(rows, parting_of_outcomes(rows)):
        cautions, coded = mixed, dict.fromkeys(design.formula.response.columns, "")
    else:
        coded = coded_columns(rows)
        cautions += [*coded.values(), *value_doubts(rows), *label_doubts(rows)]
        cautions += [*subject_doubts(rows), *still_response(rows), *visit_doubts(rows)]
    cautions += [*blanked, *time_doubts(rows, cyclic), *event_doubts(rows)]
    cautions += [*offset_doubts(rows), *weight_notes(rows), *aggregates(rows)]
    baselines, caution = baseline_rows(rows)
    if baselines is not None:
        try:
            design, sample, _ = learn_design(spec, table, baselines, cyclic)
            check_sample(design, sample, before_wrapping=cyclic)
        except DataError as error:
            raise DataError(f"{error} {caution[0]}") from None
    cautions += caution
    design = replace(design, visits=known_visits(design, table))
    suspects = _made_from(design, set(coded))
    return replace(design, missing=missing, suspects=suspects), sample, cautions


def _made_from(design: DesignInfo, columns: set[str]) -> tuple[str, ...]:
    response, terms = design.formula.response, design.formula.terms
    names = [curve.name for curve in design.curves if terms[curve.term].columns & columns]
    return (*[response.name] * bool(columns & set(response.columns)), *names)


def _refuse_foreign_names(table: pd.DataFrame, spec: ModelSpec) -> None:
    """Refuse "site/id", "~ 1 | id" and Stata's i.g or L.x, unless a column has that name."""
    units = spec.units
    for name in (name for name in units.columns if not has(table, name)):
        parts = [part.strip("` ") for part in re.split(r"[/:+,*]", re.split(r"[|~]", name)[-1])]
        parts = [part.strip("() ") for part in parts]
        if not all(has(table, part) for part in parts):
            continue
        if len(parts) > 1 and name in units.absorbed:
            raise DataError(
                f"The table has no column {name!r}. To absorb each combination of "
                f"{' and '.join(parts)}, add a column that names it."
            )
        option = "subject" if name in units.subject else "absorb"
        option = "cluster" if name == units.cluster else option
        if len(parts) == 1 or option == "cluster":
            raise DataError(f"{option} takes a column's name alone: pass {option}={parts[0]!r}.")
        raise DataError(
            f"The table has no column {name!r}. If labels start anew in each {parts[0]!r}, pass "
            f"subject={parts!r}, or repeat --subject on the command line. If its subjects are "
            f"alike, as in a site or a school, add cluster={parts[0]!r}."
        )
    for name in spec.formula.response.names:
        prefix, _, column = name.partition(".")
        if prefix.lower() in _PREFIXES and not has(table, name) and has(table, column):
            ours = _PREFIXES[prefix.lower()].format(column)
            raise DataError(f"The table has no column {name!r}. Write {ours}.")
