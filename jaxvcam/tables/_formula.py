"""Formulas, parsed into terms. Nothing in a formula is ever run as Python."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from ._errors import DataError

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "I": np.positive,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_TOKEN = re.compile(
    r"`(?P<quoted>[^`]+)`|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))"
    r"|(?P<name>\w[\w.]*)(?P<call>\s*\()?|(?P<other>[^-+*/^:()~\s])"
)
_ALIAS = re.compile(r"\bv(\d+)\b")
_MARK = "held"  # const(a) is parsed as the interaction of a with this
_LONGEST = 2000
_MOST_PRODUCTS = 10_000


@dataclass(frozen=True)
class Factor:
    """A column, or arithmetic on columns."""

    code: str  # with v0, v1, ... for the entries of `names`
    names: tuple[str, ...]
    forced: bool = False  # written C(...)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.names[int(index)] for index in _ALIAS.findall(self.code)))

    @property
    def is_column(self) -> bool:
        return _ALIAS.fullmatch(self.code) is not None

    @property
    def name(self) -> str:
        """What results call it."""
        return _ALIAS.sub(lambda match: self.names[int(match[1])], self.code)

    def written(self) -> str:
        """As it would stand in a formula."""

        def quoted(match: re.Match[str]) -> str:
            name = self.names[int(match[1])]
            return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"

        code = f"C({self.code})" if self.forced else self.code
        return _ALIAS.sub(quoted, code)

    def as_plain(self, centre: float = 0) -> "Factor":
        """The factor less `centre`, with I() around arithmetic that a formula would misread."""
        code = (
            f"{self.code} {'-' if centre > 0 else '+'} {abs(centre):.12g}" if centre else self.code
        )
        bare = isinstance(ast.parse(code, mode="eval").body, ast.BinOp | ast.UnaryOp)
        return Factor(f"I({code})" if bare else code, self.names)

    def evaluate(self, column: Callable[[str], np.ndarray]) -> np.ndarray:
        """The values, which are NaN or infinite where the arithmetic fails."""
        with np.errstate(all="ignore"):
            tree = ast.parse(self.code, mode="eval").body
            return _evaluate(tree, lambda alias: column(self.names[int(alias[1:])]))


@dataclass(frozen=True)
class Term:
    """A product of factors. With none it is the intercept."""

    factors: tuple[Factor, ...] = ()
    smooth: bool = False
    constant: bool = False

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors) or "Intercept"

    @property
    def columns(self) -> set[str]:
        return {name for factor in self.factors for name in factor.columns}

    def written(self) -> str:
        text = ":".join(factor.written() for factor in self.factors) or "1"
        text = f"s({text})" if self.smooth else text
        return f"const({text})" if self.constant else text


@dataclass(frozen=True)
class Formula:
    """A response and its terms: the intercept, the plain terms, then the smooth ones."""

    response: Factor
    terms: tuple[Term, ...]

    def written(self) -> str:
        shown = self.terms if self.terms[0].constant or len(self.terms) == 1 else self.terms[1:]
        return f"{self.response.written()} ~ {' + '.join(term.written() for term in shown)}"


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
        terms = [_term(product, names) for product in products]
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
    others = sorted((term for term in terms if term.factors), key=lambda term: term.smooth)
    return Formula(response, (intercept, *others))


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
            if match["name"] not in (known := ["s", "const", "C", *FUNCTIONS]):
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


def _term(product: list[str], names: tuple[str, ...]) -> Term:
    trees = [ast.parse(code, mode="eval").body for code in product if code not in (_MARK, "1")]
    smooth = [inner for tree in trees if (inner := _argument(tree, "s"))]
    term = Term(
        tuple(_factor(tree, names) for tree in smooth or trees), bool(smooth), _MARK in product
    )
    if smooth and (len(trees) > 1 or term.factors[0].forced):
        raise DataError(
            f"s({term.factors[0].name}) must be a number and stand alone: a smooth term cannot be "
            "a category or part of an interaction."
        )
    return term


def _factor(tree: ast.expr, names: tuple[str, ...]) -> Factor:
    category = _argument(tree, "C")
    factor = Factor(ast.unparse(category or tree), names, forced=category is not None)
    try:
        factor.evaluate(lambda _: np.ones(1))
    except (LookupError, OverflowError):
        raise DataError(
            f"Cannot use {factor.name!r} in a formula. s(), C() and const() go outermost, and "
            "arithmetic is + - * / and ^ on columns and numbers."
        ) from None
    if not factor.columns:
        raise DataError(f"{factor.name!r} in the formula uses no column. Remove it.")
    return factor


def _argument(tree: ast.expr, function: str) -> ast.expr | None:
    match tree:
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name == function:
            return argument
    return None


def _evaluate(tree: ast.expr, column: Callable[[str], np.ndarray]) -> Any:
    match tree:
        case ast.Name(id=alias) if _ALIAS.fullmatch(alias):
            return column(alias)
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.UnaryOp(op=operator, operand=operand):
            return _OPERATORS[type(operator)](_evaluate(operand, column))
        case ast.BinOp(left=left, op=operator, right=right):
            return _OPERATORS[type(operator)](_evaluate(left, column), _evaluate(right, column))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            return FUNCTIONS[name](_evaluate(argument, column))
    raise LookupError(ast.dump(tree))
