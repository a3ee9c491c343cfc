"""Formulas typed for mgcv, lme4, nlme, brms, patsy, Stata or R, and what to write here."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from .._terms import BY_SUBJECT, FUNCTIONS, KINDS
from ..tables import DataError

TEXT = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
# The second argument of lag(), lead() or baseline(). A shell may have taken a date's quotes.
REACH = rf",\s*(?:(?P<unit>time|visits)\s*=\s*)?(?P<reach>{TEXT}|[-+]?[\d.][-+:.\w ]*?)"

_OWN_CURVE = "subject= already allows for each subject's own curve"
_RANDOM = (
    f"{_OWN_CURVE}, so remove it. For a group that subjects are nested in, such as a site, "
    "use cluster="
)
_TIMES = re.compile(r"t|.*(time|day|week|month|year|hour|date|visit|wave).*", re.IGNORECASE)
_CATEGORIES = ("C", "factor", "as.factor", "relevel", "fct_relevel")
_SPLINES = "poly|polynomial|bs|ns|cr|cs|rcs|pb|ps|lo|gp|pspline|lspline|splines?|bSpline|smooth"
# What to write for a call, by its name. {0} is its first argument.
_CALLS = {
    r"(as[._])?(factor|character)|ordered|Categorical|c": "Write C({0})",
    r"as[._](numeric|integer|double)|float|int|linear": "Write {0}",
    r"scale|cent(er|re)|standardi[sz]e|zscore": (
        "Write {0}, whose units do not change the fit, or give the numbers: I(({0} - 50) / 10)"
    ),
    r"ln": "Write log({0})",
    r"square": "Write I({0}^2)",
    r"power|pow": "Write a power as in I({0}^2)",
    r"diff|D|d": "Write I({0} - lag({0}))",
    r"first": "Write baseline({0})",
    r"mean|ave|demean": "Write between({0}) for each subject's mean, and within({0}) for the rest",
    r"cc|cyclic": "For cyclic time, use period=. For a covariate, write s({0})",
    r"Error|re|random|frailty|id|cluster|ar1?|arma|us|unstr|cor[A-Z]\w*": _RANDOM,
    r"strata": "Write C({0}), which gives each level its own curve",
    r"weights": "Name the column with weights=",
    r"Surv|cens": "Censored responses are not modelled. The response is measured at each visit",
    r"ifelse|where|cut": "Add the result to the table as a column",
}


class _Call(NamedTuple):
    text: str
    name: str
    plain: list[str]
    named: dict[str, str]


def refuse_foreign(formula: str, time: Any) -> None:
    """Raise if a part of the formula is known from another package."""
    masked = re.sub(rf"`[^`]+`|{TEXT}", lambda match: "_" * len(match[0]), formula)
    for call in _calls(formula, masked):
        if call.name in _CATEGORIES and formula.lstrip().startswith(call.text) and "~" in masked:
            raise DataError(
                f"The response cannot be {call.text!r}. Write {call.plain[0]} alone. For yes or "
                "no, pass family='binomial', and name the label that counts as 1 with event=."
            )
        if remedy := _counterpart(call, time):
            raise DataError(f"The formula cannot use {call.text!r}. {_sentence(remedy)}")
    for part, remedy in _operators(formula, masked):
        raise DataError(f"The formula cannot use {part.strip()!r}. {_sentence(remedy)}")


def _sentence(remedy: str) -> str:
    return f"{'Here ' * remedy.startswith('subject=')}{remedy}."


def _calls(formula: str, masked: str) -> Iterator[_Call]:
    """Each call whose bracket closes, the outermost first."""
    for match in re.finditer(r"(?<![\w.])(?:\w+::)?([^\W\d][\w.]*)\s*\(", masked):
        depth, cuts = 0, [match.end() - 1]
        for place in range(match.end(), len(masked)):
            depth += (masked[place] in "([") - (masked[place] in ")]")
            if depth < 0 or (depth == 0 and masked[place] == ","):
                cuts.append(place)
            if depth < 0:
                parts = [formula[a + 1 : b].strip() for a, b in pairwise(cuts)]
                pairs = [re.fullmatch(r"([\w.]+)\s*=(?!=)\s*(.*)", part) for part in parts]
                plain = [part for part, pair in zip(parts, pairs, strict=True) if not pair]
                named = {pair[1]: pair[2] for pair in pairs if pair}
                yield _Call(formula[match.start() : place + 1], match[1], plain or ["x"], named)
                break


def _counterpart(call: _Call, time: Any) -> str | None:
    name, first = re.sub(r"^(np|jnp|numpy|math|pd)\.", "", call.name), call.plain[0]
    more = len(call.plain) > 1 or bool(call.named)
    if name in KINDS:
        return _smooth(call, time) if more and not _is_by_level(call, time) else None
    if name in ("te", "ti", "t2") or re.fullmatch(_SPLINES, name):
        return _smooth(call, time)
    if name in ("relevel", "fct_relevel") or (name == "C" and more):
        return _category(call)
    if name == "cbind" and len(call.plain) == 2:
        return _trials(*call.plain)
    if name == "trials":
        return f"Leave the count alone on the left, and pass family='binomial', trials={first!r}"
    if name == "Q":
        return f"Put the name in back quotes: `{first[1:-1]}`"
    if re.fullmatch(r"[Ll]ag|[Ll]ead|shift|[LlFf]", name):
        return _shifted(call, name)
    if name == "baseline" and more:
        if (own := _reach(call)) and own["unit"] != "visits":
            return None
        return f"Write baseline({first}) for the first visit, or baseline({first}, 0) for time 0"
    if name in BY_SUBJECT and more:
        return f"Write {name}({first}), which follows subject="
    if name == "log" and more:
        return f"Write log({first}), log2({first}) or log10({first})"
    if name in FUNCTIONS and not call.text.startswith(name):
        return f"Write {name}({first})"
    found = (remedy for names, remedy in _CALLS.items() if re.fullmatch(names, name))
    return next((remedy.format(first) for remedy in found), None)


def _reach(call: _Call) -> re.Match[str] | None:
    """The last argument, if there are just two and it is written as ours are."""
    two = len(call.plain) + len(call.named) == 2
    return re.search(rf"{REACH}\s*\)$", call.text) if two else None


def _shifted(call: _Call, name: str) -> str | None:
    """As dplyr, data.table, fixest, plm and pandas write a lag or a lead."""
    first, own = call.plain[0], _reach(call)
    if call.text.startswith(("lag", "lead")) and name in BY_SUBJECT:
        alone = len(call.plain) == 1 and not call.named
        counted = own and re.fullmatch(r"[1-9]\d{0,5}", own["reach"])
        if alone or counted or (own and own["unit"] == "time"):
            return None
    given = [*call.plain[1:], *call.named.values()]
    count = next((int(text) for text in given if re.fullmatch(r"-?\d{1,6}", text)), 1)
    ahead = name.lower() in ("lead", "f") or "lead" in call.named.get("type", "")
    ours, side = ("lead", "later") if ahead != (count < 0) else ("lag", "earlier")
    if not count:
        return f"Write {first}"
    count = abs(count)
    return (
        f"Write {ours}({first}{f', {count}' * (count > 1)}) for {count} visit{'s' * (count > 1)} "
        f"{side}, or {ours}({first}, time={count}) for that much time {side}. Each is one term"
    )


def _is_time(name: str, time: Any) -> bool:
    return bool(_TIMES.fullmatch(name)) if time is None else name.strip("`") == time


def _is_by_level(call: _Call, time: Any) -> bool:
    kind, (first, *others) = KINDS.get(call.name), call.plain
    plain = kind and kind.shape and not others and not _is_time(first, time)
    return bool(plain and set(call.named) == {"by"} and not _is_crossed(call.named["by"]))


def _is_crossed(by: str) -> bool:
    return bool(re.search(r"[:*]|^interaction\(", re.sub(rf"`[^`]+`|{TEXT}", "_", by)))


def _smooth(call: _Call, time: Any) -> str:
    basis = set(re.findall(r"\w+", call.named.get("bs", "")))
    if basis & {"re", "fs"}:
        return _RANDOM
    axes = [part for part in call.plain if not re.fullmatch(r"[\d.]+", part)] or ["x"]
    timed = [a for a in axes if _is_time(a, time)]
    along = timed[0] if timed else axes[0]
    proviso = "" if timed and time is not None else f"If {along} is the time column, "
    others = [axis for axis in axes if axis != along]
    if by := call.named.get("by") or ("sz" in basis and others and others[0]):
        by = re.sub(r"^(?:as\.)?factor\(", "C(", by)
        shapes = [axis for axis in axes if axis not in (by, *timed)]
        if not shapes:
            remedy = f"write {by}: the effect of a plain term is already a curve of time"
        elif _is_crossed(by):
            return f"Add a column g that joins those categories, and write s({shapes[0]}, by=g)"
        else:
            calls = (f"{'surface' if timed else 's'}({shape}, by={by})" for shape in shapes)
            return f"Write {' + '.join(calls)}, which gives each level its own effect"
    elif others:
        remedy = f"write surface({others[0]}), or s({others[0]}) for a product α(t) β({others[0]})"
        if not timed:
            remedy += f". Two covariates cannot share a smooth: write s({along}) + s({others[0]})"
    elif basis & {"cc", "cp"}:
        remedy = f"remove the term and pass period=. For a covariate, write s({along})"
    elif timed and time is not None:
        remedy = "remove it: the intercept is already a smooth curve of time"
        remedy += f". With period=, a trend is const({along}) or const(s({along}))"
    else:
        return f"Write s({along}): its shape and smoothness are found from the data"
    return proviso + remedy if proviso else remedy[0].upper() + remedy[1:]


def _category(call: _Call) -> str | None:
    if call.name == "C" and len(call.plain) == 1 and set(call.named) == {"ref"}:
        return None
    column = re.sub(r"^(?:as\.)?factor\((.*)\)$", r"\1", call.plain[0])
    rest = ", ".join([*call.plain[1:], *call.named.values()])
    level = re.search(rf"{TEXT}|(?<![\w.])-?\d+(\.\d+)?", rest)
    return (
        f"Write C({column}, ref={level[0] if level else repr('a')}), which compares each level "
        "with the one whose value is given"
    )


def _trials(events: str, others: str) -> str:
    options = f"write {events} on the left, and pass family='binomial', trials="
    if total := re.fullmatch(rf"`?([^`]+?)`?\s*-\s*{re.escape(events)}", others):
        return f"For a count out of a total, {options}{total[1]!r}"
    return (
        f"For a count out of a total, add a column n that holds {events} + {others}, {options}'n'. "
        "Several responses need a fit each"
    )


def _operators(formula: str, masked: str) -> Iterator[tuple[str, str]]:
    """The parts that are foreign though they are no calls, each with its remedy."""
    remedies = {
        r"\([^()~]*\|[^()~]*\)|\|[^~]*$": _RANDOM,
        r"(?<=[~+(])\s*\.(?![\w.])": "Name each column, as in y ~ z + s(x)",
        r"%in%": "Write a:b, or for nested subjects, subject=['site', 'id'] and cluster='site'",
        r"(?<![\w.])[\w.]+\s*##?\s*[\w.]+": "Write a * b for ##, a:b for #, and C(g) for i.g",
        r"(?<![\w.])[\w.]+\s*[$\[]\s*\w+\]?": "Write the column's name alone",
        r"\{[^{}]*\}": "Put arithmetic in I(), as in I(x^2)",
        r"(?<![\w.])[\w.]+\s*([<>]=?|[=!]=)\s*-?[\w.]+": "Add it to the table as a column",
    }
    for pattern, remedy in remedies.items():
        if match := re.search(pattern, masked):
            yield formula[match.start() : match.end()], remedy
