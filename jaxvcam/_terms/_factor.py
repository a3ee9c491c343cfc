"""A column, or arithmetic on columns. None of it is ever run as Python."""

import ast
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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
BY_SUBJECT = ("within", "between", "baseline", "lag")
_ALIAS = re.compile(r"\bv(\d+)\b")


@dataclass(frozen=True)
class Factor:
    code: str  # with v0, v1, ... for the entries of `names`
    names: tuple[str, ...]
    forced: bool = False  # written C(...)
    ref: str | int | float | None = None  # the level that the others are compared with

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.names[int(index)] for index in _ALIAS.findall(self.code)))

    @property
    def is_column(self) -> bool:
        return _ALIAS.fullmatch(self.code) is not None

    @property
    def by_subject(self) -> bool:
        """Whether a row's value depends on the subject's other rows."""
        return any(f"{name}(" in self.code for name in BY_SUBJECT)

    @property
    def variables(self) -> tuple["Factor", ...]:
        """What the arithmetic is done on: columns, and calls such as lag(x)."""
        codes = dict.fromkeys(map(ast.unparse, _variables(self._tree)))
        return tuple(Factor(code, self.names, self.forced and code == self.code) for code in codes)

    @property
    def is_variable(self) -> bool:
        return _is_variable(self._tree)

    @property
    def call(self) -> tuple[str, "Factor"]:
        """The function and the argument of a variable such as lag(x)."""
        function, _, argument = self.code.partition("(")
        return function, Factor(argument[:-1], self.names, self.forced)

    @property
    def _tree(self) -> ast.expr:
        return ast.parse(self.code, mode="eval").body

    def under(self, *functions: str) -> set[str]:
        """The columns that these functions are applied to, at any depth."""
        calls = [variable.call for variable in self.variables if variable.by_subject]
        return {
            name
            for function, argument in calls
            for name in (argument.columns if function in functions else argument.under(*functions))
        }

    @property
    def name(self) -> str:
        """What results call it."""
        return _ALIAS.sub(lambda match: self.names[int(match[1])], self.code)

    def written(self) -> str:
        """As it would stand in a formula."""

        def quoted(match: re.Match[str]) -> str:
            name = self.names[int(match[1])]
            return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"

        text = _ALIAS.sub(quoted, self.code)
        if self.ref is not None:
            return f"C({text}, ref={self.ref!r})"
        return f"C({text})" if self.forced else text

    def as_plain(self, centre: float = 0) -> "Factor":
        """The factor less `centre`, with I() around arithmetic that a formula would misread."""
        code = (
            f"{self.code} {'-' if centre > 0 else '+'} {abs(centre):.12g}" if centre else self.code
        )
        bare = isinstance(ast.parse(code, mode="eval").body, ast.BinOp | ast.UnaryOp)
        return Factor(f"I({code})" if bare else code, self.names)

    def evaluate(self, column: Callable[[str], np.ndarray]) -> np.ndarray:
        """The values, given each variable's by name. NaN or infinite where the arithmetic fails."""
        with np.errstate(all="ignore"):
            return _evaluate(self._tree, lambda code: column(replace(self, code=code).name))


def _is_variable(tree: ast.AST) -> bool:
    match tree:
        case ast.Call(func=ast.Name(id=name)):
            return name in BY_SUBJECT
    return isinstance(tree, ast.Name) and _ALIAS.fullmatch(tree.id) is not None


def _variables(tree: ast.AST) -> Iterator[ast.AST]:
    if _is_variable(tree):
        yield tree
    else:
        for child in ast.iter_child_nodes(tree):
            yield from _variables(child)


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
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in BY_SUBJECT:
            _evaluate(argument, lambda _: np.ones(1))  # fails on anything but arithmetic
            return column(ast.unparse(tree))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            return FUNCTIONS[name](_evaluate(argument, column))
    raise LookupError(ast.dump(tree))
