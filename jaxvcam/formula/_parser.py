"""The text of a formula, parsed into terms."""

import ast
import re
from dataclasses import replace
from typing import Any

import numpy as np
from formulaic.errors import FormulaicError

from .._terms import BY_SUBJECT, FUNCTIONS, KINDS, Factor, Formula, Term
from ..tables import DataError, filtered
from ._algebra import Product, expand
from ._foreign import REACH, TEXT, refuse_foreign

_TOKEN = re.compile(
    r"`(?P<quoted>[^`]+)`|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))"
    rf"|,\s*ref\s*=\s*(?P<ref>{TEXT}|[-+]?[\w.]+(?:(?<=\d[eE])[-+]\d+)?)(?=\s*\))"
    rf"|(?P<by>,\s*by\s*=)|{REACH}(?=\s*\))"
    r"|(?P<name>\w[\w.]*)(?P<call>\s*\()?|(?P<other>[^-+*/^:()~\s])"
)
_CALLS = ("const", "offset", "C", *BY_SUBJECT, *FUNCTIONS)
_PUT_BACK = re.compile(r"\+\s*1\s*(\+|$)")  # the intercept, as in 0 + x + 1
_LONGEST = 2000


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
    try:
        products, removed = expand(right)
        response = _factor(ast.parse(left.replace("^", "**").strip(), mode="eval").body, names)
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
    if Term() not in terms or (Product((), False) in removed and not _PUT_BACK.search(right)):
        raise DataError(
            "The intercept curve cannot be removed. Write const(1) to hold it constant."
        )
    intercept = Term(constant=Term(constant=True) in terms)
    terms += _level_terms(terms, removed)
    others = sorted((term for term in terms if term.factors), key=lambda term: term.role)
    return Formula(response, (intercept, *others), tuple(filter(None, offsets)))


def _level_terms(terms: list[Term], removed: list[Product]) -> list[Term]:
    """Each level's β is centred, so s(x, by=g) brings in g, unless that is already a term."""
    alone = {term.factors[0].code for term in terms if len(term.factors) == 1 and not term.call}
    added: dict[str, Term] = {}
    for term in sorted(terms, key=lambda term: term.constant):
        if term.by is None or (code := term.by.code) in alone:
            continue
        if {(code,), (f"C({code})",)} & {product.codes for product in removed}:
            raise DataError(
                f"{term.by.name} cannot be removed: each β of {term.written()} is centred, so the "
                f"levels need means of their own. Write const({term.by.written()}) to hold their "
                "differences constant."
            )
        added.setdefault(code, Term((term.by,), term.constant))
    return list(added.values())


def _alias(text: str) -> tuple[str, tuple[str, ...], list[Any]]:
    """Replace each column's name, whatever it holds, by v0, v1, ..., and each level by r0, ..."""
    names: dict[str, int] = {}
    refs: dict[Any, int] = {}

    def alias(match: re.Match[str]) -> str:
        if match["other"]:
            raise DataError(
                f"The formula cannot hold {match['other']!r} there. A second argument goes only "
                "where C(g, ref='a'), s(x, by=g), lag(x, 2) and baseline(x, 0) have one, and an "
                "unusual name goes in back quotes: `my name`."
            )
        if match["number"]:
            return match["number"]
        if match["ref"]:
            return f", r{refs.setdefault(_level(match['ref']), len(refs))}"
        if match["by"]:
            return ", by="
        if match["reach"]:
            return f", {match['unit'] + '=' if match['unit'] else ''}{_reach(match['reach'])!r}"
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


def _reach(text: str) -> Any:
    """A number, or a date or duration. As part of a factor's code, it must not read as more."""
    value = _level(text)
    if isinstance(value, str) and not re.fullmatch(r"(?!.*\bv\d)[-+:./\w ]+", value):
        raise DataError(f"{text} in the formula is no time. Write 2, '2020-01-31' or '7 days'.")
    return value


def _offset(product: Product, names: tuple[str, ...]) -> Factor | None:
    for code in product.codes:
        if inner := _argument(ast.parse(code, mode="eval").body, "offset"):
            factor = _factor(inner, names)
            if len(product.codes) > 1 or product.constant or factor.forced:
                raise DataError(
                    f"offset({factor.name}) must be a number and stand alone: it has no "
                    "coefficient to hold constant or to cross with another term."
                )
            return factor
    return None


def _term(product: Product, names: tuple[str, ...], refs: list[Any]) -> Term:
    trees = [ast.parse(code, mode="eval").body for code in product.codes]
    for tree in trees:
        match tree:
            case ast.Call(func=ast.Name(id=call), args=[inner], keywords=named) if call in KINDS:
                factor, kind = _factor(inner, names), KINDS[call]
                if len(named) > 1:
                    raise DataError(f"{call}({factor.name}) takes one by=. Join them in a column.")
                by = [_referred(keyword.value, names, refs) for keyword in named]
                if len(trees) > 1 or factor.forced or factor.code in [one.code for one in by]:
                    each = f" For a curve in each level of g, write {call}({factor.name}, by=g)."
                    raise DataError(
                        f"{call}({factor.name}) must be a number and stand alone: a smooth term "
                        "cannot be a category or part of an interaction." + each * bool(kind.shape)
                    )
                return kind((factor, *by), product.constant)
    return Term(tuple(_referred(tree, names, refs) for tree in trees), product.constant)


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
