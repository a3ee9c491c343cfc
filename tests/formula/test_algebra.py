"""Sums, products, nesting, powers and removals: the terms that they give, and the columns."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxvcam import DataError
from jaxvcam.formula import parse

from ..conftest import fit, learned

FROM_R = pd.read_csv(Path(__file__).with_name("r_terms.csv"), keep_default_na=False)
VALUES = {"a": "pq", "b": "pqr", "c": "pq", "x": [1, 2], "w": [1, 2]}
CELLS = pd.DataFrame(itertools.product(*VALUES.values()), columns=list(VALUES))
CELLS = CELLS.assign(id=CELLS.index // 4, t=CELLS.index % 5, y=np.sin(CELLS.index))


def terms_of(right):
    """Each term's factors, and whether it is constant."""
    terms = parse(f"y ~ {right}").terms[1:]
    return {(frozenset(factor.name for factor in term.factors), term.constant) for term in terms}


def columns_of(right):
    """Each column, by its term's constancy and its name with the factors in order."""
    design, sample = learned(parse(f"y ~ {right}"), CELLS)
    names = [
        (design.formula.terms[curve.term].constant, *sorted(curve.name.split(":")))
        for curve in design.curves
    ]
    return dict(zip(names, [np.ones(len(CELLS)), *sample.inputs.z.T], strict=True))


def every_cell(terms):
    """A column for each cell of each term, with none left out."""
    columns = [np.ones(len(CELLS))]
    for term in terms:
        numbers = CELLS[[name for name in term if name in "xw"]].prod(axis=1)
        cell = CELLS[[name for name in term if name in "abc"]].sum(axis=1)
        columns += [numbers * (cell == one) for one in cell.unique()]
    return columns


def rank(columns):
    return np.linalg.matrix_rank(np.array(list(columns), float))


def test_the_terms_are_rs_inside_and_outside_const():
    for right, labels in zip(FROM_R["right"], FROM_R["terms"], strict=True):
        expected = {frozenset(label.split(":")) for label in labels.split()}
        assert terms_of(right) == {(term, False) for term in expected}, right
        assert terms_of(f"const({right})") == {(term, True) for term in expected}, right


def test_the_columns_span_every_cell_once_and_all_that_rs_do():
    """R drops a margin that is part of any earlier term, though `a:x` does not span `a`."""
    fewer = 0
    for right, labels, theirs in FROM_R.itertuples(index=False):
        terms = [label.split(":") for label in labels.split()]
        ours, whole = list(columns_of(right).values()), every_cell(terms)
        assert len(ours) == rank(ours) == rank(whole) == rank(ours + whole) >= theirs, right
        fewer += theirs < len(ours)
    assert fewer < 0.1 * len(FROM_R)


def test_the_order_of_terms_and_factors_changes_no_column():
    rng = np.random.default_rng(0)
    every = [term for size in (1, 2, 3) for term in itertools.combinations("abcx", size)]

    def written(terms):
        texts = ((":".join(rng.permutation(term)), held) for term, held in terms)
        return " + ".join(rng.permutation([f"const({t})" if held else t for t, held in texts]))

    for _ in range(80):
        terms = [(every[k], rng.integers(2)) for k in rng.choice(len(every), 4, replace=False)]
        first, second = columns_of(written(terms)), columns_of(written(terms))
        assert first.keys() == second.keys(), terms
        assert all(np.array_equal(first[name], second[name]) for name in first)
        assert len(first) == rank(first.values()) == rank(every_cell(term for term, _ in terms))


def test_a_margin_that_two_terms_share_may_vary_if_either_may():
    for right in ("const(a:b) + a:c", "c:a + const(b:a)"):
        free = [column for (held, *_), column in columns_of(right).items() if not held]
        assert rank(free) == rank(free + every_cell(["ac"])) == 4


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("const(a * b) - a:b", "const(a + b)"),
        ("const((a + b + c)^2) - b:a - c", "const(a + b + a:c + b:c)"),
        ("a * b - const(b)", "a + a:b"),
        ("const(a) + a * b - a", "const(a) + b + a:b"),
        ("const(a) * b - const(a:b)", "const(a) + b"),
        ("b + const(a - b)", "b + const(a)"),
        ("const(a)/b", "const(a + a:b)"),
        ("s(x) + const(a + s(w)) - s(w)", "s(x) + const(a)"),
        ("0 + a + 1", "a"),
    ],
)
def test_removals_reach_into_const(typed, meant):
    assert terms_of(typed) == terms_of(meant)


@pytest.mark.parametrize("right", ["a - 1", "0 + a", "const(a - 1)", "const(0 + a)", "b + (a - 1)"])
def test_removing_the_intercept_is_refused_wherever_it_is_written(right):
    with pytest.raises(DataError, match="intercept curve cannot be removed"):
        parse(f"y ~ {right}")


@pytest.mark.parametrize("right", ["a + const(a)", "a:b + const(b:a)", "a + C(a)", "a:C(a)"])
def test_a_term_or_a_factor_that_is_given_twice_is_refused(right):
    with pytest.raises(DataError, match=r"Two terms|twice"):
        columns_of(right)


@pytest.mark.filterwarnings("ignore:The residuals still trend")
@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_fits_in_either_order_predict_the_same(table, method):
    rng = np.random.default_rng(0)
    table = table.assign(**{name: rng.choice(["p", "q"], len(table)) for name in "abc"})
    for first, second in [("const(a:b:c + a:b)", "const(a:b + a:b:c)"), ("a:b + a:c", "c:a + a:b")]:
        pair = (
            fit(table, f"y ~ {right}", method=method).predict(table) for right in (first, second)
        )
        np.testing.assert_allclose(*pair, atol=1e-6)


def test_a_term_that_is_nested_in_nothing():
    with pytest.raises(DataError, match="nests a term in nothing"):
        parse("y ~ x + (a - a) / b")
