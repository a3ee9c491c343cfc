"""The text of a formula, parsed into terms."""

import ast
import re
from dataclasses import replace
from typing import Any

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from .._terms import BY_SUBJECT, FUNCTIONS, KINDS, Factor, Formula, Term
from ..tables import DataError, filtered
from ._foreign import TEXT, refuse_foreign

_TOKEN = re.compile(
    r"`(?P<quoted>[^`]+)`|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))"
    rf"|,\s*ref\s*=\s*(?P<ref>{TEXT}|[-+]?[\w.]+(?:(?<=\d[eE])[-+]\d+)?)(?=\s*\))"
    r"|(?P<name>\w[\w.]*)(?P<call>\s*\()?|(?P<other>[^-+*/^:()~\s])"
)
_CALLS = ("const", "offset", "C", *BY_SUBJECT, *FUNCTIONS)
_MARK = "held"  # const(a) is parsed as the interaction of a with this
_LONGEST = 2000
_MOST_PRODUCTS = 10_000


def parse(text: str, time: Any = None) -> Formula:
    """Parse "y ~ z + s(x) + const(w)". formulaic expands the operators + - * / : and ^.

    The name of the `time` column serves only to word a refusal.
    """
    example = "Write it like 'y ~ z + s(x)'."
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise DataError(f"The formula must be text of at most {_LONGEST} characters. {example}")
    refuse_foreign(text, time)
    aliased, names, refs = _alias(text)
    if aliased.count("~") != 1:
        raise DataError(f"The formula {text!r} needs one '~'. {example}")
    left, right = aliased.split("~")
    _check_expansion(_mark_constants(right))
    try:
        response = _factor(ast.parse(left.replace("^", "**").strip(), mode="eval").body, names)
        parsed: Any = DefaultFormulaParser().get_terms(_mark_constants(right))
        products = [[factor.expr for factor in term.factors] for term in parsed.root]
        offsets = [_offset(product, names) for product in products]
        terms = [_term(p, names, refs) for p, o in zip(products, offsets, strict=True) if not o]
    except (FormulaicError, SyntaxError, RecursionError, MemoryError):
        raise DataError(f"Cannot parse the formula {text!r}. {example}") from None
    if not right.strip() or response.forced:
        raise DataError(
            f"The formula {text!r} needs a numeric response and a right side. {example}"
        )
    if len(written := re.findall(r"\boffset\(", right)) > sum(map(bool, offsets)):
        raise DataError(
            f"The formula writes {len(written)} offset(), but subtracts or repeats one. Put any "
            "sign or factor inside it, as in offset(-x)."
        )
    if Term() not in terms:
        raise DataError(
            "The intercept curve cannot be removed. Write const(1) to hold it constant."
        )
    intercept = Term(constant=Term(constant=True) in terms)
    others = sorted((term for term in terms if term.factors), key=lambda term: term.role)
    return Formula(response, (intercept, *others), tuple(filter(None, offsets)))


def _alias(text: str) -> tuple[str, tuple[str, ...], list[Any]]:
    """Replace each column's name, whatever it holds, by v0, v1, ..., and each level by r0, ..."""
    names: dict[str, int] = {}
    refs: dict[Any, int] = {}

    def alias(match: re.Match[str]) -> str:
        if match["other"]:
            raise DataError(
                f"The formula cannot hold {match['other']!r} there. Functions take one argument, "
                "but for C(g, ref='a'), and an unusual name goes in back quotes: `my name`."
            )
        if match["number"]:
            return match["number"]
        if match["ref"]:
            return f", r{refs.setdefault(_level(match['ref']), len(refs))}"
        if match["call"]:
            if match["name"] not in (calls := (*KINDS, *_CALLS)):
                raise DataError(
                    f"The formula calls {match['name']}(), but may use only {', '.join(calls)}. "
                    "Add anything else to the table as a column."
                )
            return match["name"] + "("
        return f" v{names.setdefault(match['quoted'] or match['name'], len(names))} "

    return _TOKEN.sub(alias, text), tuple(names), list(refs)


def _level(text: str) -> Any:
    """Quoted text, a number, or a bare word, as is left when a shell has taken the quotes."""
    try:
        # Python warns of a backslash that escapes nothing, in a class that varies by version.
        with filtered("ignore", SyntaxWarning), filtered("ignore", DeprecationWarning):
            level = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text[1:-1] if text[0] in "'\"" else text
    finite = level not in (np.inf, -np.inf)
    return level if isinstance(level, str | int | float) and finite else text


def _mark_constants(text: str) -> str:
    """Rewrite const(...) as (held:(...)), and ^ inside a call as Python's power."""
    closers: list[str] = []
    calls = 0
    parts = []
    for part in re.split(r"(\w*\(|\)|\^)", text):
        if part == "const(" and not calls:
            closers.append("))")
            part = f"({_MARK}:("
        elif part.endswith("("):
            closers.append(")")
            calls += bool(calls) or part != "("
        elif part == ")" and closers:
            part, calls = closers.pop(), max(calls - 1, 0)
        elif part == "^" and calls:
            part = "**"
        parts.append(part)
    return "".join(parts)


def _check_expansion(text: str) -> None:
    """Refuse what would keep formulaic busy for minutes: it expands every product and power."""
    while (flat := re.sub(r"\w\([^()]*\)|(?<!\w)\(([^()]*)\)", _ungroup, text)) != text:
        text = flat
    _count_terms(text)


def _ungroup(match: re.Match[str]) -> str:
    """A call stands for one term, and a group for the most terms that it can give."""
    return f" #{1 if match[1] is None else _count_terms(match[1])} "


def _count_terms(text: str) -> int:
    total = 0
    for summand in re.split(r"[-+]", text.replace("**", "^")):
        count = 1
        for operator, operand in re.findall(r"(^|[*:/])([^*:/]*)", summand):
            base, *powers = operand.split("^")
            size = int(group[1]) if (group := re.search(r"#(\d+)", base)) else 1
            if powers and (size == 1 or not re.fullmatch(r"\s*[1-4]\s*", "^".join(powers))):
                raise DataError(
                    "Outside a function, ^ crosses a sum of terms, up to the power 4: (a + b)^2. "
                    "For arithmetic write I(x^2)."
                )
            size **= int(powers[0]) if powers else 1
            count = count * size + (count + size if operator in ("*", "/") else 0)
        total += count
    if total > _MOST_PRODUCTS:
        raise DataError("The formula expands to too many terms. Write out the ones you need.")
    return total


def _offset(product: list[str], names: tuple[str, ...]) -> Factor | None:
    for code in product:
        if inner := _argument(ast.parse(code, mode="eval").body, "offset"):
            factor = _factor(inner, names)
            if len(product) > 1 or factor.forced:
                raise DataError(
                    f"offset({factor.name}) must be a number and stand alone: it has no "
                    "coefficient to hold constant or to cross with another term."
                )
            return factor
    return None


def _term(product: list[str], names: tuple[str, ...], refs: list[Any]) -> Term:
    trees = [ast.parse(code, mode="eval").body for code in product if code not in (_MARK, "1")]
    for function, kind in KINDS.items():
        if inner := [found for tree in trees if (found := _argument(tree, function))]:
            factor = _factor(inner[0], names)
            if len(trees) > 1 or factor.forced:
                raise DataError(
                    f"{function}({factor.name}) must be a number and stand alone: a smooth term "
                    "cannot be a category or part of an interaction."
                )
            return kind((factor,), _MARK in product)
    return Term(tuple(_referred(tree, names, refs) for tree in trees), constant=_MARK in product)


def _referred(tree: ast.expr, names: tuple[str, ...], refs: list[Any]) -> Factor:
    match tree:
        case ast.Call(func=ast.Name(id="C") as function, args=[category, ast.Name(id=level)]):
            factor = _factor(ast.Call(function, [category], []), names)
            return replace(factor, ref=refs[int(level[1:])])
    return _factor(tree, names)


def _factor(tree: ast.expr, names: tuple[str, ...]) -> Factor:
    if re.search(r", r\d", ast.unparse(tree)):
        raise DataError(
            "ref= goes in C(), around a category that is a plain term or part of an interaction: "
            "C(g, ref='a')."
        )
    category = _argument(tree, "C")
    factor = Factor(ast.unparse(category or tree), names, forced=category is not None)
    try:
        factor.evaluate(lambda _: np.ones(1))
    except (LookupError, OverflowError):
        raise DataError(
            f"Cannot use {factor.name!r} in a formula. {'(), '.join(KINDS)}(), C(), const() and "
            "offset() go outermost, and arithmetic is + - * / and ^ on columns and numbers."
        ) from None
    if not factor.columns:
        raise DataError(f"{factor.name!r} in the formula uses no column. Remove it.")
    for variable in factor.variables:
        if variable.by_subject:
            _factor(ast.parse(variable.call[1].code, mode="eval").body, names)
    return factor


def _argument(tree: ast.expr, function: str) -> ast.expr | None:
    match tree:
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name == function:
            return argument
    return None
