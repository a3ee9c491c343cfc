"""A column, or arithmetic on columns. None of it is ever run as Python."""

import ast
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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
BY_SUBJECT = ("within", "between", "baseline", "lag", "lead")
_ALIAS = re.compile(r"\bv(\d+)\b")


class Reach(NamedTuple):
    """Which visit lag(), lead() or baseline() reads."""

    visits: int = 1
    time: float | str | None = None  # how far off it is instead, or for baseline(), when
    stated: bool = False  # by a keyword, which leaves no doubt of what was meant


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
        tree: Any = self._tree
        return tree.func.id, Factor(ast.unparse(tree.args[0]), self.names, self.forced)

    @property
    def reach(self) -> Reach:
        """Of such a variable."""
        return _reach(self._tree)

    def at_time(self, time: float | str) -> "Factor":
        """Such a variable, with this as its `Reach.time`."""
        function, argument = self.call
        keyword = "time=" * (function != "baseline")
        return Factor(f"{function}({argument.code}, {keyword}{time!r})", self.names)

    def calls(self, *functions: str) -> list["Factor"]:
        """The variables that call these functions, at any depth."""
        own = [variable for variable in self.variables if variable.by_subject]
        inner = [call for variable in own for call in variable.call[1].calls(*functions)]
        return [variable for variable in own if variable.call[0] in functions] + inner

    @property
    def _tree(self) -> ast.expr:
        return ast.parse(self.code, mode="eval").body

    def under(self, *functions: str) -> set[str]:
        """The columns that these functions are applied to, at any depth."""
        return {name for call in self.calls(*functions) for name in call.columns}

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


def _reach(call: Any) -> Reach:
    """Raises a `LookupError` unless the function can take the arguments after its first."""
    given = [(None, tree) for tree in call.args[1:]] + [(k.arg, k.value) for k in call.keywords]
    try:
        match call.func.id, [(name, ast.literal_eval(tree)) for name, tree in given]:
            case _, []:
                return Reach()
            case "lag" | "lead", [(None | "visits" as name, int(count))] if count > 0:
                return Reach(count, stated=bool(name))
            case ("lag" | "lead", [("time", time)]) | ("baseline", [(None | "time", time)]):
                return Reach(time=time if isinstance(time, str) else float(time), stated=True)
    except (ValueError, TypeError):
        pass
    raise LookupError(ast.dump(call))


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
        case ast.Call(func=ast.Name(id=name), args=[argument, *_]) if name in BY_SUBJECT:
            _reach(tree)
            _evaluate(argument, lambda _: np.ones(1))  # fails on anything but arithmetic
            return column(ast.unparse(tree))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            return FUNCTIONS[name](_evaluate(argument, column))
    raise LookupError(ast.dump(tree))
