"""Reference levels, the functions of a subject's rows, and formulas typed for other packages."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from jaxvcam import DataError, DataWarning
from jaxvcam._audit import check_sample, feedback
from jaxvcam.formula import parse
from jaxvcam.model._saving._design import design_from_json, design_to_json

from .. import conftest


@pytest.fixture
def table(table):
    g, b = np.array(["low", "placebo", "high"])[table["id"] % 3], table["id"] % 2
    return table.assign(g=g, b=b, k=table["id"] % 4 - 1).sample(frac=1, random_state=0)


def learned(formula, table, subject=("id",)):
    design, sample = conftest.learned(parse(formula, "t"), table, subject)
    check_sample(design, sample)
    return design, sample


def columns(formula, table, subject=("id",)):
    design, sample = learned(formula, table, subject)
    names = [curve.name for curve in design.curves[1:]]
    return pd.DataFrame(np.hstack(sample.inputs[1:]), sample.row_names, names)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ('C(g, ref="placebo")', "g[high] g[low]"),
        ("C(g, ref=placebo)", "g[high] g[low]"),
        ("C(k, ref=1)", "k[-1] k[0] k[2]"),
        ("C(k, ref='2')", "k[-1] k[0] k[1]"),
        ("C(k, ref = -1.0)", "k[0] k[1] k[2]"),
        ("const(C(baseline(k), ref=0))", "baseline(k)[-1] baseline(k)[1] baseline(k)[2]"),
        ("C(g, ref='low') + x + g:x", "g[high] g[placebo] x g[high]:x g[placebo]:x"),
        (
            "C(b):g",
            "b[0]:g[low] b[0]:g[placebo] b[1]:g[high] b[1]:g[low] b[1]:g[placebo]",
        ),
        (
            "C(g, ref='low') + C(b):g",
            "g[high] g[placebo] b[1]:g[low] b[1]:g[high] b[1]:g[placebo]",
        ),
    ],
)
def test_reference_levels(table, terms, names):
    found = columns(f"y ~ {terms}", table)
    assert list(found) == names.split()
    for name in found:
        factors = re.findall(r"(\w)\)?(?:\[(.+?)\])?(?::|$)", name)
        values = [
            table[key].astype(str) == level if level else table[key] for key, level in factors
        ]
        np.testing.assert_allclose(found[name][table.index], np.prod(values, axis=0))


def test_the_functions_follow_time_and_see_rows_that_are_dropped(table):
    table = table.assign(y=table["y"].mask(table.index % 7 == 0), w=np.exp(table["x"]))
    table = table.assign(x=table["x"].mask(table.index % 31 == 3), v=table["w"] ** 2)
    formula = "y ~ s(within(x)) + between(x) + baseline(log(w)):z + const(sqrt(lag(v))) + lag(y)"
    by = table.sort_values("t").groupby("id")
    expected = {
        "within(x)": table["x"] - by["x"].transform("mean"),
        "between(x)": by["x"].transform("mean"),
        "baseline(log(w)):z": np.log(by["w"].transform("first")) * table["z"],
        "sqrt(lag(v))": np.sqrt(by["v"].shift()),
        "lag(y)": by["y"].shift(),
    }
    expected = pd.DataFrame(expected)[table["y"].sort_index().notna()].dropna()
    split = table.assign(site=table["id"] // 10, id=table["id"] % 10)
    for found in (columns(formula, table), columns(formula, split, ("site", "id"))):
        pd.testing.assert_frame_equal(found, expected, check_like=True, check_index_type=False)


def test_rows_at_one_time_are_one_visit_and_a_missing_baseline_stays_missing():
    rows = {"id": [1] * 4 + [2] * 2, "t": [2, 0, 0, 1, 0, 1], "x": [9, 1, 2, 5, None, 7]}
    table = pd.DataFrame(rows).assign(y=1.0, g=list("abcbab"))

    def values(term):
        sample = conftest.learned(parse(f"y ~ {term}"), table)[1]
        return dict(zip(sample.row_names, sample.inputs.z[:, 0], strict=True))

    assert values("lag(x)") == {0: 5, 3: 1.5}
    assert values("lag(lag(x))") == {0: 1.5}
    assert values("baseline(x)") == dict.fromkeys(range(4), 1.5)
    with pytest.raises(DataError, match=r"baseline\(g\) has no one value.*'b' in row 2"):
        values("baseline(g)")


def test_times_and_responses_may_use_them(table):
    days = np.round(1000 * table["t"])
    dated = table.assign(t=pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"))
    dated = dated.drop_duplicates(["id", "t"]).sort_values("t")
    design, sample = learned("I(y - baseline(y)) ~ I(t - lag(t)) + baseline(y)", dated)
    gaps = dated.groupby("id")["t"].diff().dropna().dt.days
    np.testing.assert_allclose(sample.inputs.z[:, 0], gaps)
    np.testing.assert_allclose(sample.y + sample.inputs.z[:, 1], dated["y"][gaps.index])
    assert not list(feedback(design))
    assert "correlation='independent'" in next(feedback(learned("y ~ s(lag(y))", table)[0]))


def test_a_fit_predicts_with_them_and_is_saved(table, tmp_path):
    table["g"] = table["g"].where(table["t"] == table.groupby("id")["t"].transform("min"))
    formula = "y ~ C(baseline(g), ref='placebo') + lag(x) + s(within(x))"
    with pytest.warns(DataWarning, match=r"Dropped 60 of 600 rows .*60 in 'lag\(x\)'"):
        model = jaxvcam.fit(formula, table, time="t", subject="id")
    model.save(tmp_path / "model.npz")
    model, fitted = jaxvcam.load(tmp_path / "model.npz"), model.residuals()["fitted"]
    assert model.formula == formula
    new = table[table["id"] < 2].drop(columns="y").sort_index()
    found = pd.Series(model.predict(new), new.index).dropna()
    assert len(found) == 18
    np.testing.assert_allclose(found, fitted[found.index], atol=1e-8)
    with pytest.raises(DataError, match=r"baseline\(g\) .* needs the column 'id'"):
        model.predict(new.drop(columns="id"))


def test_a_saved_design_keeps_a_numeric_reference(table):
    design = learned("y ~ C(k, ref=2)", table)[0]
    assert design_from_json(json.loads(json.dumps(design_to_json(design)))) == design
    assert list(design.levels.values()) == [(2, -1, 0, 1)]


REFUSED = {
    "C(g, ref='plcebo')": "Choose from 'high', 'low', 'placebo'",
    "C(g, ref='low') + C(g, ref='high'):x": "two reference levels",
    "log(x, ref=1)": "Write log(x)",
    "sqrt(x, ref=1)": "ref= goes in C()",
    "s(C(k, ref=1))": "ref= goes in C()",
    "within(g)": "'g' holds categories",
    "within(k)": "is 0 in every complete row",
    "between(y)": "made from the responses",
    "lag(s(x))": "Cannot use",
    "x + lag(2)": "uses no column",
    "s(lag(x)) + exp(lag(x))": "already any function of lag(x)",
    **dict.fromkeys(
        ["(1|id)", "(1 + t || id)", "x | id", 's(id, bs="re")', "s(t, id, bs='fs')", "Error(id)"],
        "subject= already allows for each subject's own curve",
    ),
    **dict.fromkeys(["s(id)", "id", "C(id):x"], "subject= already allows"),
    "(1|site/id)": "cluster=",
    "s(t, by=z)": "Write z:",
    "s(t, by=factor(k), k=4)": "Write C(k):",
    **dict.fromkeys(["s(x, k=5)", "poly(x, 2)", "splines::ns(x, df=3)", "s(x, 4)"], "Write s(x)"),
    **dict.fromkeys(["te(t, x)", "ti(x, t, k=c(3, 4))", "s(t, x)"], "Write surface(x)"),
    "te(x, k)": "s(x) + s(k)",
    "s(t, bs='cc')": "period=",
    "s(t, k=20)": "intercept is already",
    "as.factor(z)": "Write C(z)",
    "C(z, Treatment(1))": "C(z, ref=1)",
    "C(g, Treatment(reference='low'))": "C(g, ref='low')",
    'relevel(factor(g), ref = "low")': 'C(g, ref="low")',
    "s(np.log(x))": "Write log(x)",
    "scale(x)": "Write x",
    "sqrt(x, 2)": "Cannot use",
    "baseline(x, 'v0')": "is no time",
    "sqrt(x, by=g)": "Cannot use",
    "Q('a b')": "`a b`",
    ".": "Name each column",
    "I(x > 0)": "as a column",
    "i.g##c.x": "a * b",
    "d$x": "name alone",
    "cbind(a, b) ~ x": "holds a + b, write a on the left, and pass family='binomial', trials=",
    "cbind(a, n - a) ~ x": "trials='n'",
    "a | trials(n) ~ x": "trials='n'",
    "np.log(y) ~ x": "Write log(y)",
}


@pytest.mark.parametrize("typed", REFUSED)
def test_refusals_say_what_to_write(table, typed):
    with pytest.raises(DataError, match=re.escape(REFUSED[typed])):
        learned(typed if "~" in typed else f"y ~ z + {typed}", table)


def test_a_column_may_be_named_like_foreign_syntax(table):
    names = ["(1|id)", "te(t, x)", "lag"]
    table[names] = np.random.default_rng(0).normal(size=(600, 3))
    assert list(columns("y ~ `(1|id)` + `te(t, x)` + lag", table)) == names
