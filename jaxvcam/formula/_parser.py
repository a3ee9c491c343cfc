"""The text of a formula, parsed into terms."""

import ast
import re
from typing import Any

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from ..tables import DataError
from ._terms import FUNCTIONS, Factor, Formula, Term

_TOKEN = re.compile(
    r"`(?P<quoted>[^`]+)`|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))"
    r"|(?P<name>\w[\w.]*)(?P<call>\s*\()?|(?P<other>[^-+*/^:()~\s])"
)
_MARK = "held"  # const(a) is parsed as the interaction of a with this
_LONGEST = 2000
_MOST_PRODUCTS = 10_000


def parse(text: str) -> Formula:
    """Parse "y ~ z + s(x) + const(w)". formulaic expands the operators + - * / : and ^."""
    example = "Write it like 'y ~ z + s(x)'."
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise DataError(f"The formula must be text of at most {_LONGEST} characters. {example}")
    aliased, names = _alias(text)
    if aliased.count("~") != 1:
        raise DataError(f"The formula {text!r} needs one '~'. {example}")
    left, right = aliased.split("~")
    _check_expansion(_mark_constants(right))
    try:
        response = _factor(ast.parse(left.replace("^", "**").strip(), mode="eval").body, names)
        parsed: Any = DefaultFormulaParser().get_terms(_mark_constants(right))
        products = [[factor.expr for factor in term.factors] for term in parsed.root]
        offsets = [_offset(product, names) for product in products]
        terms = [_term(p, names) for p, offset in zip(products, offsets, strict=True) if not offset]
    except (FormulaicError, SyntaxError, RecursionError, MemoryError):
        raise DataError(f"Cannot parse the formula {text!r}. {example}") from None
    if not right.strip() or response.forced:
        raise DataError(
            f"The formula {text!r} needs a numeric response and a right side. {example}"
        )
    if Term() not in terms:
        raise DataError(
            "The intercept curve cannot be removed. Write const(1) to hold it constant."
        )
    intercept = Term(constant=Term(constant=True) in terms)
    others = sorted((term for term in terms if term.factors), key=lambda t: (t.smooth, t.surface))
    return Formula(response, (intercept, *others), tuple(filter(None, offsets)))


def _alias(text: str) -> tuple[str, tuple[str, ...]]:
    """Replace each column's name, whatever it holds, by v0, v1, ..."""
    names: dict[str, int] = {}

    def replace(match: re.Match[str]) -> str:
        if match["other"]:
            raise DataError(
                f"The formula cannot hold {match['other']!r} there. Functions take one argument, "
                "and an unusual name goes in back quotes: `my name`."
            )
        if match["number"]:
            return match["number"]
        if match["call"]:
            if match["name"] not in (known := ["s", "surface", "const", "offset", "C", *FUNCTIONS]):
                raise DataError(
                    f"The formula calls {match['name']}(), but may use only {', '.join(known)}. "
                    "Add anything else to the table as a column."
                )
            return match["name"] + "("
        return f" v{names.setdefault(match['quoted'] or match['name'], len(names))} "

    return _TOKEN.sub(replace, text), tuple(names)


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


def _term(product: list[str], names: tuple[str, ...]) -> Term:
    trees = [ast.parse(code, mode="eval").body for code in product if code not in (_MARK, "1")]
    for function in ("s", "surface"):
        if inner := [found for tree in trees if (found := _argument(tree, function))]:
            factor = _factor(inner[0], names)
            if len(trees) > 1 or factor.forced:
                raise DataError(
                    f"{function}({factor.name}) must be a number and stand alone: a smooth term "
                    "cannot be a category or part of an interaction."
                )
            if function == "surface" and _MARK in product:
                raise DataError(
                    f"A surface that is constant in time is a curve: write const(s({factor.name}))."
                )
            return Term((factor,), function == "s", _MARK in product, function == "surface")
    return Term(tuple(_factor(tree, names) for tree in trees), constant=_MARK in product)


def _factor(tree: ast.expr, names: tuple[str, ...]) -> Factor:
    category = _argument(tree, "C")
    factor = Factor(ast.unparse(category or tree), names, forced=category is not None)
    try:
        factor.evaluate(lambda _: np.ones(1))
    except (LookupError, OverflowError):
        raise DataError(
            f"Cannot use {factor.name!r} in a formula. s(), surface(), C(), const() and "
            "offset() go outermost, and arithmetic is + - * / and ^ on columns and numbers."
        ) from None
    if not factor.columns:
        raise DataError(f"{factor.name!r} in the formula uses no column. Remove it.")
    return factor


def _argument(tree: ast.expr, function: str) -> ast.expr | None:
    match tree:
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name == function:
            return argument
    return None
