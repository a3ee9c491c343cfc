"""Files, formulas and checks: from a user's table to arrays."""

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from jaxvcam import DataError
from jaxvcam.formula import parse

from ..conftest import learned


@pytest.fixture
def table(table):
    group = np.array(["b", "a", "c"])[table["id"] % 3]
    return table.assign(g=group, w=1 + table["x"] ** 2, **{"odd name.1": table["x"] ** 3})


def columns(formula, table):
    design, sample = learned(parse(formula), table)
    names = [curve.name for curve in design.curves[1:]]
    return pd.DataFrame(np.hstack([sample.inputs.z, sample.inputs.x]), columns=names)


def test_terms_become_columns(table):
    ours = columns("y ~ s(log(w)) + g * z + I(x / w^2) + const(sqrt(w)) + s(`odd name.1`)", table)
    is_b, is_c = table["g"] == "b", table["g"] == "c"
    expected = {
        "g[b]": is_b,
        "g[c]": is_c,
        "z": table["z"],
        "I(x / w ** 2)": table["x"] / table["w"] ** 2,
        "g[b]:z": is_b * table["z"],
        "g[c]:z": is_c * table["z"],
        "sqrt(w)": np.sqrt(table["w"]),
        "log(w)": np.log(table["w"]),
        "odd name.1": table["odd name.1"],
    }
    pd.testing.assert_frame_equal(ours, pd.DataFrame(expected, dtype=float), check_like=True)


def test_categories(table):
    ordered = table.assign(
        g=pd.Categorical(table["g"], ["c", "unused", "b", "a"]), k=table["id"] % 3
    )
    assert list(columns("y ~ g + C(k)", ordered)) == ["g[b]", "g[a]", "k[1]", "k[2]"]
    assert list(columns("y ~ g:z", table)) == ["g[a]:z", "g[b]:z", "g[c]:z"]
    design = learned(parse("y ~ g"), table)[0]
    with pytest.raises(DataError, match="'d' in row 2, a category that the fit did not see"):
        design.inputs(design.columns(pd.DataFrame({"t": [0, 0], "g": ["a", "d"]})))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ s(xx)", "no column 'xx'. Did you mean 'x'"),
        ("y ~ X + s(x)", "would both be the table's column 'x'"),
        ("y ~ s(I(0 * x))", "in every complete row"),
        ("y ~ s(z)", "only two values"),
        ("y ~ s(g)", "'g' must hold numbers"),
        ("y ~ z + I(2 * z + 1)", "collinear"),
        ("y ~ x + s(x)", "Two terms are named 'x'"),
        ("y ~ log(z)", r"log\(z\) gives -inf in row"),
        ("y ~ s(t)", "depends on time alone"),
        ("y ~ z + const(z:t)", "already any function of t"),
        ("y ~ s(w) + log(w)", "already any function of w"),
        ("y ~ z + z^2", r"write I\(x\^2\)"),
        ("y ~ s(y)", "is the response"),
        ("y ~ I(0 * x)", "in every complete row"),
        ("y ~ C(x)", "600 curves|599 curves"),
        ("y ~ z:s(x)", "stand alone"),
        ("y ~ z - 1", "cannot be removed"),
        ("y ~ s(x, k=5)", r"Write s\(x\)"),
        ("y ~ s(x; z)", "cannot hold ';'"),
        ("y ~ print(x)", r"calls print\(\)"),
        ("y ~ I(x.sum())", r"calls x.sum\(\)"),
        ("y ~ (x + z)^99999999999", "power"),
        ("y ~ " + "*".join("abcdefghijklmnopqrstuvwx"), "too many terms"),
        ("y + x", "needs one '~'"),
        ("y ~ z +", "Cannot parse"),
    ],
)
def test_bad_formulas(table, formula, message):
    with pytest.raises(DataError, match=message):
        jaxvcam.fit(formula, table, time="t", subject="id")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t[:0], "no rows"),
        (lambda t: t.assign(z=np.resize(["0", "1", "0", "1", ".", "NULL"], 600)), "'.' in row 5"),
        (lambda t: t.assign(z=t["w"].astype(str).str.replace(".", ",")), "decimal points"),
        (lambda t: t.assign(id=[[1]] * 600), "holds lists"),
        (lambda t: t.assign(t=t.index % 10, z=t.index % 10 > 4), "follows from 't'"),
        (lambda t: t[t["id"] < 3], "3 subjects"),
        (lambda t: t.assign(x=np.nan), "Every row has a missing value"),
        (lambda t: t.assign(x=t["x"].mask(t.index == 4, np.inf)), "'x' has inf in row 5"),
        (lambda t: t.assign(z=t["w"].astype(str).mask(t.index == 4, "oops")), "'oops' in row 5"),
        (lambda t: t.assign(x=pd.Timestamp(0)), "Convert it first"),
        (lambda t: t.rename(columns={"w": "x"}), "2 columns named 'x'"),
        (lambda t: {"y": [1, 2], "t": [1]}, "one length"),
        (lambda t: t.to_numpy(), "not ndarray"),
    ],
)
def test_bad_tables(table, spoil, message):
    with pytest.raises(DataError, match=message):
        jaxvcam.fit("y ~ z + s(x)", spoil(table), time="t", subject="id")


@pytest.mark.parametrize("subject", [None, "t"])
def test_the_subject_must_be_a_column_of_its_own(table, subject):
    with pytest.raises(DataError, match="must name two columns"):
        jaxvcam.fit("y ~ z", table, time="t", subject=subject)
