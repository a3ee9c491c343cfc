"""The operators + - * / : and ^, which formulaic expands, with const() carried through them."""

import re
from typing import Any, NamedTuple

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet

from ..tables import DataError

_MARK = "held"  # const(a) is parsed as the interaction of a with this
_MOST_PRODUCTS = 10_000


class Product(NamedTuple):
    codes: tuple[str, ...]  # of its factors. The intercept has none.
    constant: bool


def expand(text: str) -> tuple[list[Product], list[Product]]:
    """The products of a right side, and those that a minus sign names."""
    _check_expansion(marked := _mark_constants(text))
    resolver = _Resolver()
    try:
        parsed: Any = DefaultFormulaParser(operator_resolver=resolver).get_terms(marked)
    except TypeError:  # formulaic's, for (a - a) / b
        raise DataError("The formula nests a term in nothing. Put a term before the /.") from None
    return list(map(_product, parsed.root)), resolver.removed


def _product(term: Any) -> Product:
    codes = [factor.expr for factor in term.factors]
    return Product(tuple(code for code in codes if code not in (_MARK, "1")), _MARK in codes)


class _Resolver(DefaultOperatorResolver):
    """A minus sign reaches into const(), unless the term is also there just as it is written."""

    def __init__(self) -> None:
        super().__init__()
        self.removed: list[Product] = []

    @property
    def operators(self) -> list[Operator]:
        binary = Operator("-", arity=2, precedence=100, associativity="left", to_terms=self._less)
        unary = Operator(
            "-",
            arity=1,
            precedence=100,
            associativity="right",
            fixity="prefix",
            to_terms=lambda terms: self._less(OrderedSet(), terms),
        )
        return [*(other for other in super().operators if other.symbol != "-"), binary, unary]

    def _less(self, left: Any, right: Any) -> Any:
        self.removed += map(_product, right)
        unmatched = {frozenset(_product(term).codes) for term in right - left} - {frozenset()}
        return OrderedSet(t for t in left - right if frozenset(_product(t).codes) not in unmatched)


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
