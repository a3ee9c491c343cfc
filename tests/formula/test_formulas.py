"""A parsed formula can be written out, and then parses the same."""

from hypothesis import given, settings
from hypothesis import strategies as st

from jaxvcam import DataError
from jaxvcam.formula import parse


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.text(max_size=8) | st.text("v0`'\"\\~,() ", max_size=8) | st.floats(-1e30, 1e30))
def test_any_level_survives_being_written_out(level):
    formula = parse(f"y ~ const(C(`a b`, ref={level!r})) * z")
    assert formula.factors[0].ref == level
    assert set(parse(formula.written()).terms) == set(formula.terms)


PIECES = [
    "x",
    "z",
    "`a b`",
    "1",
    "0",
    "2.5",
    "s(",
    "const(",
    "log(",
    "C(",
    "I(",
    "(",
    ")",
    *"+-*/:^",
    *["lag(", "baseline(", ", 2)", ", by=z)", ", time='7 days')"],
]
NESTED = st.recursive(
    st.sampled_from(PIECES[:3]),
    lambda inner: (
        st.builds("{}{})".format, st.sampled_from(PIECES[6:12]), inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from("++*:-/"), inner)
    ),
    max_leaves=4,
)


def test_any_formula_is_refused_or_survives_being_written_out():
    sizes = []

    @settings(derandomize=True, database=None, deadline=None, max_examples=400)
    @given(st.lists(st.sampled_from(PIECES), max_size=9) | NESTED.map(lambda text: [text]))
    def check(pieces):
        try:
            formula = parse("y ~ " + " ".join(pieces))
        except DataError:
            return
        terms = {term.written() for term in formula.terms}
        assert {term.written() for term in parse(formula.written()).terms} == terms
        sizes.append(len(terms))

    check()
    assert sum(size > 1 for size in sizes) > 10
