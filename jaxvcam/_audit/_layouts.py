"""CDISC's and NONMEM's layouts, whose columns say which rows are one outcome's measurements."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._design import ModelSpec, absent
from ..tables import DataError, find, folded, has
from ._stacked import OUTCOME, VALUE, is_crossed, one_at_a_time

_DEPENDENT = r"(ln|li|log|o)?_?dv|conc(entration)?"
_DOSES = r"amt|amount|dose"
_IMPUTED = r"[lwb]ocf|[wb]o?c|lov|mi|imput.*|interp.*|extrap.*|phantom"


def observations(table: pd.DataFrame, spec: ModelSpec) -> tuple[pd.DataFrame, list[str]]:
    """The table with no response in NONMEM's dose rows, and a warning if they had one.

    The rows stay, so that baseline() can read a dose from them.
    """
    name, *more = spec.formula.response.columns
    flags, dependent = _columns(table, "evid|mdv"), re.fullmatch(_DEPENDENT, folded(name))
    if more or not (own := _columns(table, re.escape(folded(name)))):
        return table, []
    response, marks = own[0], {}
    doses = [dose for dose in _columns(table, _DOSES) if dependent or dose.name == "AMT"]
    for flag in flags or doses:
        rows = (_numbers(flag) > 0) & ~absent(response)
        # Unless both names are NONMEM's, the sign is that these rows hold only a filler.
        if rows.any() and (
            (flags and dependent) or _is_filler(response, rows, bool(flags or dependent))
        ):
            marks[flag.name] = rows
    other = np.any([np.zeros(len(table), bool), *marks.values()], axis=0)
    if not other.any() or (other | absent(response)).all():
        return table, []
    table = table.copy(deep=False)
    table[response.name] = response.mask(other)
    return table, [
        f"Column {response.name!r} was read as missing in the {other.sum():,} rows where "
        f"{' or '.join(map(repr, marks))} is not 0. In NONMEM's layout those are doses or other "
        "events, and not observations."
    ]


def _is_filler(response: pd.Series, rows: np.ndarray, likely: bool) -> bool:
    """Whether these rows hold one value that is no measurement: 0, a code or a dot.

    Unless the names make that `likely`, the other rows must show a quantity that is seldom 0.
    """
    if len(fillers := response[rows].unique()) > 1:
        return False
    filler, others = _numbers(pd.Series(fillers))[0], _numbers(response[~rows])
    others = others[~np.isnan(others)]
    measured = 2 * len(np.unique(others[others > 0])) > max(min(len(others), 200), 20)
    return bool(filler == 0 and likely) or (measured and not filler > 0)


def mixed_records(table: pd.DataFrame, spec: ModelSpec) -> list[str]:
    """A warning of several outcomes and of derived records, with one line that removes both."""
    name, visit = spec.formula.response.columns[0], [spec.time, *spec.units.subject]
    if not has(table, name):
        _refuse_level(table, name)
    if not all(has(table, one) for one in (name, *visit)):
        return []
    response, keys = find(table, name), _keys(table, name)
    if not keys and not _columns(table, "dtype|anl01fl"):
        return []
    kept, said, tests = ~absent(response), list[str](), list[str]()
    for key in [] if any(is_crossed(spec, key.name) for key in keys) else keys:
        counts = key[kept & ~absent(key)].astype(object).value_counts(sort=False)
        if len(levels := counts.index.tolist()) > 1:
            level = levels[counts.to_numpy().argmax()]
            said = said or [one_at_a_time(response.name, key.name, levels)]
            tests.append(f"data[{key.name!r}] == {level!r}")
            kept = kept & key.isin([level]).to_numpy(bool)
    parts = [*(find(table, one) for one in visit), *keys]
    visits = pd.DataFrame({place: part.array for place, part in enumerate(parts)})
    for reason, test in _derived(table, visits, kept):
        said.append(reason)
        tests.append(test)
    if not tests:
        return list(_original_units(table, response, kept))
    chosen = tests[0] if len(tests) == 1 else " & ".join(f"({test})" for test in tests)
    return [f"{' '.join(said)} In pandas: data = data[{chosen}]"]


def _keys(table: pd.DataFrame, response: str) -> list[pd.Series]:
    """The columns that say what was measured, the most telling first."""
    names = ["paramcd", "[a-z]{2}testcd", "dvid", "ytype"]
    if re.fullmatch(r"avalc?|p?chg|r2base", folded(response)):
        names.append("param")
    if finding := re.fullmatch(r"([a-z]{2})(stres[nc]|orres)", folded(response)):
        names += [finding[1] + end for end in ("test", "spec", "cat")]
    if re.fullmatch(_DEPENDENT, folded(response)):
        names.append("cmt")
    return [column for name in names for column in _columns(table, name)]


def _derived(
    table: pd.DataFrame, visits: pd.DataFrame, kept: np.ndarray
) -> Iterator[tuple[str, str]]:
    """ADaM's records that repeat a visit or make one up, with the test that keeps the others."""
    for flag in _columns(table, "anl01fl"):
        chosen = kept & flag.isin(["Y"]).to_numpy(bool)
        if chosen.any() and visits[chosen].duplicated().sum() < visits[kept].duplicated().sum():
            reason = f"Some visits have several records, and {flag.name!r} marks the ones to use."
            yield reason, f"data[{flag.name!r}] == 'Y'"
            kept = chosen
    for kind in _columns(table, "dtype") if _columns(table, "param(cd)?|aval") else ():
        beside = set(kind[kept][visits[kept].duplicated(keep=False).to_numpy()].dropna())
        kinds = [k for k in kind[kept].dropna().unique().tolist() if str(k).strip()]
        kinds = [k for k in kinds if re.fullmatch(_IMPUTED, folded(k)) or k in beside]
        if 0 < (count := kind[kept].isin(kinds).sum()) < kept.sum():
            reason = (
                f"{kind.name!r} marks {count:,} rows as derived from others, as by {kinds[0]!r}. "
                "They are no new measurements, and the fit needs no visit filled in."
            )
            yield reason, f"~data[{kind.name!r}].isin({kinds!r})"


def _original_units(table: pd.DataFrame, response: pd.Series, kept: np.ndarray) -> Iterator[str]:
    """SDTM's result as it was collected, in each laboratory's own units."""
    if found := re.fullmatch(r"([a-z]{2})orres", folded(response.name)):
        for units in _columns(table, f"{found[1]}orresu"):
            standard = _columns(table, f"{found[1]}stresn")
            if standard and units[kept & ~absent(units)].nunique() > 1:
                yield (
                    f"Column {response.name!r} is in several units, which {units.name!r} names. "
                    f"Write {standard[0].name} as the response, which is in one."
                )


def _refuse_level(table: pd.DataFrame, name: str) -> None:
    """The formula names an outcome that is a level of one column, and not a column."""
    for values in _columns(table, VALUE)[:1]:
        for key in _columns(table, OUTCOME):
            for level in key.dropna().astype(str).unique().tolist():
                if folded(level) == folded(name):
                    raise DataError(
                        f"The table has no column {name!r}, but stacks its outcomes, and "
                        f"{key.name!r} names that one. In pandas: data = data[data[{key.name!r}] "
                        f"== {level!r}].rename(columns={ {values.name: name} })"
                    )


def _columns(table: pd.DataFrame, pattern: str) -> list[pd.Series]:
    names: Any = table.columns[~table.columns.duplicated(keep=False)]
    return [table[n] for n in names if isinstance(n, str) and re.fullmatch(pattern, folded(n))]


def _numbers(column: pd.Series) -> np.ndarray:
    column = column.astype(object) if column.dtype.kind == "O" else column
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
