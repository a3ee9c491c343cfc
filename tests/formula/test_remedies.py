"""What a refusal offers in place of a term can be fitted."""

import re

import numpy as np
import pytest

from jaxvcam import DataError
from jaxvcam._audit import check_sample
from jaxvcam.formula import parse

from ..conftest import learned

OFFERED = {
    "s(x, by=g, k=5)": ["s(x, by=g)"],
    "s(x, by=factor(k))": ["C(k)"],
    "s(x, by=factor(k), bs='cr')": ["s(x, by=C(k))"],
    "te(t, x, by=g)": ["surface(x, by=g)"],
    "te(x, w, by=g)": ["s(x, by=g) + s(w, by=g)"],
    "s(x, g, bs='sz')": ["s(x, by=g)"],
    "s(t, by=g)": ["g"],
    "s(t, g, bs='sz')": ["g"],
    "s(x) * g": ["s(x, by=g)"],
    "s(x, by=interaction(g, k))": ["s(x, by=g)"],
    "s(x, by=w)": ["s(x) + w + x:w"],
    "s(few, by=g)": ["s(few)"],
    "const(surface(x, by=g))": ["const(s(x, by=g))"],
    "s(x, by=g) - g": ["const(g)"],
    "dplyr::lag(x, n = 2)": ["lag(x, 2)", "lag(x, time=2)"],
    "lag(x, k=1)": ["lag(x)", "lag(x, time=1)"],
    "lag(x, -2)": ["lead(x, 2)"],
    "lag(x, 0)": ["x"],
    "lag(x, 1:2)": ["lag(x)"],
    "lead(x, 1.5)": ["lead(x)"],
    "shift(x, -1)": ["lead(x)"],
    "shift(x, 2, type='lead')": ["lead(x, 2)"],
    "l(x, 3)": ["lag(x, 3)", "lag(x, time=3)"],
    "f(x)": ["lead(x)"],
    "baseline(x, 0, 1)": ["baseline(x)", "baseline(x, 0)"],
    "first(x)": ["baseline(x)"],
    "diff(x)": ["I(x - lag(x))"],
    "mean(x)": ["between(x)", "within(x)"],
    "within(x, id)": ["within(x)"],
    "poly(x, 2)": ["s(x)"],
    "te(t, x)": ["surface(x)", "s(x)"],
    "te(x, w)": ["s(x) + s(w)"],
    "relevel(g, 'b')": ["C(g, ref='b')"],
    "as.numeric(k)": ["k"],
    "strata(g)": ["C(g)"],
    "scale(x)": ["x", "I((x - 50) / 10)"],
    "square(x)": ["I(x^2)"],
    "x^2": ["I(x^2)"],
    "ln(w)": ["log(w)"],
    "log(w, 2)": ["log(w)", "log2(w)", "log10(w)"],
    "x - offset(w)": ["offset(-x)"],
    "Q('w')": ["`w`"],
}


@pytest.mark.parametrize("typed", OFFERED)
def test_the_offered_term_runs(table, typed):
    rng, g = np.random.default_rng(0), np.array(list("abc"))[table["id"] % 3]
    table = table.assign(g=g, k=table["id"] % 4, w=rng.uniform(1, 2, len(g)))
    table = table.assign(few=table["x"] * (g != "c"), t=table.groupby("id").cumcount())

    def run(terms):
        check_sample(*learned(parse(f"y ~ {terms}", "t"), table))

    with pytest.raises(DataError) as refusal:
        run(typed)
    for terms in OFFERED[typed]:
        assert re.search(rf" {re.escape(terms)}(?![\w(])", str(refusal.value).partition(" ")[2])
        run(terms)
