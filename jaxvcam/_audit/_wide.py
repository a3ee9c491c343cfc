"""Tables with a row for each subject and a column for each visit."""

import re
from typing import Any, NamedTuple

import pandas as pd

from .._design import Units
from .._terms import Formula
from ..tables import DataError, find, folded, has, is_time, listing

_UNIT = r"(?:t|time|v|visit|w|wk|week|wave|d|day|m|mo|month|y|yr|year|h|hr|hour|fu)?"
_NUMBER = r"(?P<time>\d+(?:\.\d+)?|baseline|base|bl|pre|post)"
_GAP = r"[\s_.-]*"


class _Visit(NamedTuple):
    column: Any
    time: str


def refuse_wide(table: pd.DataFrame, formula: Formula, time: str, units: Units) -> None:
    """Raise, with the pandas that makes it long, if the model's columns are spread over visits."""
    response = formula.response.columns[0]
    if (has(table, time) and has(table, response)) or not table.columns.is_unique:
        return
    named = all(has(table, name) for name in units.subject)
    subject = pd.DataFrame({n: find(table, n).astype(str).array for n in units.subject * named})
    once = named and not subject.duplicated().any()
    stem = response
    if has(table, response) and not _wide_columns(table, response):  # as in y_0 ~ z
        stem = re.sub(r"[\s_.-]*\d+$", "", response)
    columns = [stem, *(name for f in (*formula.factors, *formula.offsets) for name in f.columns)]
    wide = {name: _wide_columns(table, name) for name in [*columns, time] if not has(table, name)}
    wide = {name: visits for name, visits in wide.items() if visits}
    if stem in wide and (once or not has(table, time)):
        shown, line = wide[stem], _lengthen(table, wide, time)
    elif not has(table, response) and not has(table, time) and once and (shown := _bare(table)):
        line = _melt(table, shown, response, time)
    else:
        return
    if any(table.index.names):
        line = line.replace("data", "data.reset_index()", 1)
    if not named and len(units.subject) == 1:
        line = line.replace("data", f"data.assign(**{{{units.name!r}: range(len(data))}})", 1)
    raise DataError(
        f"The table is wide: it has a column for each visit ({listing(v.column for v in shown)}), "
        f"and a fit needs a row for each, with the columns {time!r} and {stem!r}. "
        f"In pandas: data = {line}"
    )


def _wide_columns(table: pd.DataFrame, stem: str) -> list[_Visit]:
    """The columns such as y_0, y.week4 or t2_y, if there are several."""
    own = re.escape(folded(stem))
    for form in (f"{own}{_GAP}{_UNIT}{_GAP}{_NUMBER}{_UNIT}", f"{_UNIT}{_GAP}{_NUMBER}{_GAP}{own}"):
        matches = [(name, re.fullmatch(form, folded(name))) for name in table.columns]
        if len(found := [_Visit(name, match["time"]) for name, match in matches if match]) > 1:
            return found
    return []


def _bare(table: pd.DataFrame) -> list[_Visit]:
    """The longest run of columns such as 1990, week_4 or 2020-01-22, which name only a time."""
    runs: dict[str, list[_Visit]] = {}
    for name in table.columns:
        if is_time(str(name)):
            runs.setdefault("dates", []).append(_Visit(name, ""))
        elif match := re.fullmatch(r"(\D*)(\d+(?:\.\d+)?)(\D*)", str(name)):
            runs.setdefault(f"{match[1]}#{match[3]}", []).append(_Visit(name, match[2]))
    longest = max(runs.values(), key=len, default=[])
    return longest if len(longest) > 2 else []


def _lengthen(table: pd.DataFrame, wide: dict[str, list[_Visit]], time: str) -> str:
    times = {visit.time for visits in wide.values() for visit in visits}
    numbers = [float(text) for text in times if text[0].isdigit()]
    words = dict.fromkeys(["baseline", "base", "bl", "pre"], min(0, min(numbers, default=1) - 1))
    words["post"] = max(numbers, default=0) + 1
    renamed = {
        visit.column: f"{stem}_{f'{words[visit.time]:g}' if visit.time in words else visit.time}"
        for stem, visits in wide.items()
        for visit in visits
    }
    renamed = {old: new for old, new in renamed.items() if old != new}
    source = f"data.rename(columns={renamed!r})" if renamed else "data"
    visit = _unused(table, "visit") if time in wide or has(table, time) else time
    plain = all(re.fullmatch(r".*_\d+", name) for name in renamed.values())
    suffix = "" if plain and not any("." in text for text in times) else ", suffix='[-0-9.]+'"
    row = _unused(table, "row")
    return (
        f"pd.wide_to_long({source}.reset_index(drop=True).reset_index(names={row!r}), "
        f"{list(wide)!r}, i={row!r}, j={visit!r}, sep='_'{suffix}).reset_index()"
    )


def _melt(table: pd.DataFrame, visits: list[_Visit], response: str, time: str) -> str:
    melted = {visit.column for visit in visits}
    kept = [*filter(None, table.index.names), *(n for n in table.columns if n not in melted)]
    line = f"data.melt({kept!r}, var_name={time!r}, value_name={response!r})"
    if not visits[0].time:
        return line
    number = f"d[{time!r}].astype(str).str.extract('([0-9]+[.]?[0-9]*)')[0].astype(float)"
    return f"{line}.assign(**{{{time!r}: lambda d: {number}}})"


def _unused(table: pd.DataFrame, name: str) -> str:
    return _unused(table, f"{name}_") if has(table, name) else name
