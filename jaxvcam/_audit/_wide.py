"""Tables with a row for each subject and a column for each visit."""

import re
from typing import Any, NamedTuple

import pandas as pd

from .._design import Units
from .._terms import Formula
from ..tables import DataError, find, folded, has, is_time, listing
from ._stacked import OUTCOME

_UNIT = r"(?:t|time|v|visit|w|wk|week|wave|d|day|m|mo|month|y|yr|year|h|hr|hour|fu)?"
_NUMBER = r"(?P<time>\d+(?:\.\d+)?|baseline|base|bl|pre|post)"
_GAP = r"[\s_.-]*"
_YEAR = re.compile(r"(19|20)\d\d")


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
        shown, line, aside = wide[stem], _lengthen(table, wide, time), ""
    elif not has(table, time) and (shown := _bare(table, once)):
        if has(table, response):
            if find(table, response).name not in [visit.column for visit in shown]:
                return
            stem = _unused(table, "value")
        line, aside = _melt(table, shown, stem, time, units.subject * named)
    else:
        return
    if any(table.index.names):
        line = line.replace("data", "data.reset_index()", 1)
    if not named and len(units.subject) == 1:
        line = line.replace("data", f"data.assign(**{{{units.name!r}: range(len(data))}})", 1)
    raise DataError(
        f"The table is wide: it has a column for each visit ({listing(v.column for v in shown)}), "
        f"and a fit needs a row for each, with the columns {time!r} and {stem!r}. "
        f"{aside}In pandas: data = {line}"
    )


def _wide_columns(table: pd.DataFrame, stem: str) -> list[_Visit]:
    """The columns such as y_0, y.week4 or t2_y, if there are several."""
    own = re.escape(folded(stem))
    for form in (f"{own}{_GAP}{_UNIT}{_GAP}{_NUMBER}{_UNIT}", f"{_UNIT}{_GAP}{_NUMBER}{_GAP}{own}"):
        matches = [(name, re.fullmatch(form, folded(name))) for name in table.columns]
        if len(found := [_Visit(name, match["time"]) for name, match in matches if match]) > 1:
            return found
    return []


def _bare(table: pd.DataFrame, once: bool) -> list[_Visit]:
    """The longest run of columns such as week_4, 2020-01-22 or 1990 [YR1990], which name a time.

    Unless each subject has its row `once`, only dates and years are sign enough.
    """
    runs: dict[str, list[_Visit]] = {}
    for name in table.columns:
        if is_time(str(name).partition(" [")[0]):
            runs.setdefault("dates", []).append(_Visit(name, ""))
        elif match := re.fullmatch(r"(\D*)(\d+(?:\.\d+)?)(\D*)(?:\2\D*)?", str(name)):
            runs.setdefault(f"{match[1]}#{match[3]}", []).append(_Visit(name, match[2]))
    longest = max(runs.values(), key=len, default=[])
    dated = all(not visit.time or _YEAR.fullmatch(visit.time) for visit in longest)
    return longest if len(longest) > 2 - dated and (once or dated) else []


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


def _melt(
    table: pd.DataFrame, visits: list[_Visit], response: str, time: str, subject: tuple[str, ...]
) -> tuple[str, str]:
    """The line, and a sentence if it keeps one of several series, as the World Bank's have."""
    melted = {visit.column for visit in visits}
    kept = [*filter(None, table.index.names), *(n for n in table.columns if n not in melted)]
    labels = [n for n in (find(table, name).name for name in subject) if n in table.columns]
    source, aside = "data", ""
    if len(table) and table.iloc[-1].count() < 2:  # the lines at an export's foot
        source += ".dropna(thresh=2)"
    keys = [n for n in table.columns if re.fullmatch(OUTCOME, folded(n)) and n not in labels]
    levels = {key: table[key].dropna().unique().tolist() for key in keys}
    naming = next((key for key in keys if response in levels[key]), None)
    several = naming is None and labels and table[labels].dropna().duplicated().any()
    if several and (key := next((k for k in keys if len(levels[k]) > 1), None)):
        source += f".loc[lambda d: d[{key!r}] == {levels[key][0]!r}]"
        aside = f"It stacks the outcomes {listing(levels[key])}, so fit one at a time. "
    line = f"{source}.melt({kept!r}, var_name={time!r}, value_name={response!r})"
    if table[list(melted)].isin([".."]).any(axis=None):
        numbers = f"pd.to_numeric(d[{response!r}].mask(d[{response!r}] == '..'))"
        line += f".assign(**{{{response!r}: lambda d: {numbers}}})"
    if naming is not None:  # each series becomes a column
        index = [*(n for n in kept if n not in keys), time]
        line += f".pivot(index={index!r}, columns={naming!r}, values={response!r}).reset_index()"
    if visits[0].time:
        number = f"d[{time!r}].astype(str).str.extract('([0-9]+[.]?[0-9]*)')[0].astype(float)"
        line += f".assign(**{{{time!r}: lambda d: {number}}})"
    elif " [" in str(visits[0].column):  # as in 2000Q1 [YR2000Q1]
        line += f".assign(**{{{time!r}: lambda d: d[{time!r}].str.partition(' [')[0]}})"
    return line, aside


def _unused(table: pd.DataFrame, name: str) -> str:
    return _unused(table, f"{name}_") if has(table, name) else name
