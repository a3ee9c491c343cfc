"""From the tests to a verdict, and from the verdict to a fit with constants."""

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from jaxvcam.formula import parse
from jaxvcam.model._results import _specification, decide
from jaxvcam.model._results._findings import MODELS

from ... import draws
from ...conftest import learned


def test_cd4_kernel_tests_agree_with_the_paper():
    data = jaxvcam.datasets.load_cd4()
    model = jaxvcam.fit("cd4 ~ smoke + s(age) + s(precd4)", data, time="time", subject="id")
    constant, linear = (model.test(n, statistic="kernel", draws=99) for n in ("constant", "linear"))
    assert constant.p_value == 0.01
    assert constant.asymptotic_p_value < 0.001
    assert min(linear.p_value, linear.asymptotic_p_value) > 0.1
    assert linear.table["term"].tolist() == ["age", "precd4"]
    assert constant.table.set_index("term")["p_value"].idxmin() == "Intercept"


def test_the_verdict_finds_the_term_that_varies(table):
    rng = np.random.default_rng(0)
    mean = 2 * np.cos(6 * table["t"]) * table["z"] + 4 * table["x"] ** 2
    table["y"] = mean + rng.normal(size=60)[table["id"]] + rng.normal(0, 0.5, len(table))
    verdict = jaxvcam.fit("y ~ z + s(x)", table, time="t", subject="id").verdict(0.005)
    assert (verdict.model, verdict.formula) == ("mixture", "y ~ z + const(s(x))")
    assert verdict.tests["constant"].table["term"].tolist() == ["Intercept", "z", "x"]
    assert "p = 0.001" in str(verdict.tests["linear"])


def test_constants_are_near_the_truth_with_honest_errors():
    scores = []
    for seed in range(60):
        draw = draws.dgp1(np.random.default_rng(seed), 25, 8, theta=0)
        formula = "y ~ const(1) + const(z + s(x))"
        model = jaxvcam.fit(formula, draw.table(), time="t", subject="id", bandwidth={"x": 0.6})
        constants = model.constants()
        scores.append(
            (constants["estimate"] - draw.truth(np.zeros(1), 0)[0][:2, 0]) / constants["se"]
        )
    np.testing.assert_allclose(np.mean(scores, 0), 0, atol=0.4)
    np.testing.assert_allclose(np.std(scores, 0), 1, atol=0.3)
    assert constants["term"].tolist() == ["Intercept", "z"]
    assert "Only 25 subjects" in model.summary()
    assert len(model.plot().axes) == 3
    with pytest.raises(jaxvcam.DataError, match="already constant"):
        model.test("constant")
    with pytest.raises(jaxvcam.DataError, match=r"const\(\) terms"):
        model.curves(interval="unified")


class Scripted:
    """Stands in for the tests. Each list holds the overall p-value, then each term's."""

    separated = False

    def __init__(self, constant, linear, joint, product=(1, 1), zero=(0, 0, 0)):
        self.p_values = {"constant": constant, "linear": linear, "product": product, "zero": zero}
        self.joint = joint

    def by_term(self, null):
        overall, *terms = self.p_values[null]
        table = pd.DataFrame({"term": list("abc"[: len(terms)]), "p_value": terms})
        return jaxvcam.SpecificationTest(null, "series", 999, 0, 0, overall, None, table)

    def jointly(self, null, places):
        return self.joint


@pytest.mark.parametrize(
    ("formula", "p_values", "name", "simplest"),
    [
        ("z + s(x)", ([1, 0, 1, 0], [1, 1], 1), "linear", "const(1) + const(z) + const(x)"),
        ("z + s(x)", ([1, 1, 1, 1], [0, 0], 1), "PLAM", "const(1) + const(z) + const(s(x))"),
        ("s(x)", ([1, 1, 1], [0, 0], 1), "AM", "const(1) + const(s(x))"),
        ("z + s(x^3)", ([0, 0, 0, 0], [1, 1], 1), "VCM", "z + I(x ** 3)"),
        ("z + s(x)", ([0, 1, 0, 1], [0, 0], 1), "mixture", "z + const(s(x))"),
        ("z + s(x)", ([0, 1, 1, 1], [0, 0], 1), "Semi-VCAM", "z + s(x)"),
        ("z + s(x)", ([0, 0, 1, 1], [0, 0], 1), "mixture", "const(z) + const(s(x))"),
        ("z + s(x)", ([0, 0, 1, 1], [0, 0], 0), "Semi-VCAM", "z + s(x)"),
        ("const(1) + s(w)", ([0, 0], [1, 1], 1), "VCM", "const(1) + I(w - 29.5)"),
        ("z + s(x)", ([0, 0, 1, 1], [1, 1], 1), "PLM", "const(z) + const(x)"),
        ("z + s(x)", ([1, 1, 1, 1], [1, 1], 1, [0, 0]), "surface", "const(z) + surface(x)"),
    ],
)
def test_verdicts(table, formula, p_values, name, simplest):
    table["w"] = table["id"]
    design, sample = learned(parse(f"y ~ {formula}"), table)
    tests = Scripted(*p_values, zero=len(design.formula.terms) * [0])
    verdict = decide(design, sample.inputs, tests, 0.05)
    assert (verdict.model, verdict.formula) == (name, f"y ~ {simplest}")
    sentence = verdict.sentence.replace(
        "no part of the full model (Semi-VCAM) can be dropped safely", MODELS["Semi-VCAM"]
    )
    assert [key for key, words in MODELS.items() if words in sentence] == [name]
    assert parse(verdict.formula).written() == verdict.formula


def test_a_term_has_an_effect_if_its_interaction_has(table):
    design, sample = learned(parse("y ~ z * x"), table)
    for last, idle in [(0, ()), (1, ("z", "z:x"))]:
        tests = Scripted([1, 1], [], 1, zero=[0, 1, 0, last])
        assert decide(design, sample.inputs, tests, 0.05).no_effect == idle


def test_the_verdict_owns_up_to_a_term_that_rejects_alone(table):
    design, sample = learned(parse("y ~ s(x) + s(w)"), table.assign(w=table["id"]))
    tests = Scripted([0, 0, 0, 0], [0.2, 0.03, 0.9], 1, [1, 1, 1])
    sentence = decide(design, sample.inputs, tests, 0.05).sentence
    assert "no curvature in any β overall (p = 0.2, though taken alone a has p = 0.03)" in sentence


def test_terms_that_stand_in_for_each_other_are_not_both_restricted(table):
    table["z"] = table["x"] + 0.02 * table["z"]
    noise = np.random.default_rng(0).normal(size=len(table))
    table["y"] = 2 * np.sin(6 * table["t"]) + 4 * table["t"] * (table["z"] + table["x"]) + noise
    with pytest.warns(jaxvcam.DataWarning, match="z is all but a function of x"):
        verdict = jaxvcam.fit("y ~ z + s(x)", table, time="t", subject="id").verdict(0.005)
    assert (verdict.tests["constant"].table["p_value"] <= 0.005).tolist() == [True, False, False]
    assert verdict.formula == "y ~ z + x"


def test_the_kernel_statistic_refuses_many_rows(model, monkeypatch):
    monkeypatch.setattr(_specification, "_MOST_KERNEL_ROWS", 599)
    with pytest.raises(jaxvcam.DataError, match="has 600: use statistic='series'"):
        model.test("linear", statistic="kernel")


@pytest.mark.parametrize(
    ("constant", "joint", "zero", "said", "unsaid"),
    [
        (
            [0.01, 0.6, 0.49, 0.28],
            1,
            [0, 0, 0],
            "z (alone p = 0.49) and x (alone p = 0.28)",
            "keep",
        ),
        ([0.01, 0.01, 0.49, 0.28], 0.02, [0, 0, 0], "taken together (p = 0.02)", "for Intercept, "),
        ([0.01, 0.6, 0.01, 0.28], 1, [0, 0, 0], "for z; ", "for Intercept"),
        ([0.01, 0.6, 0.01, 0.28], 1, [0, 0.5, 0], "the tests disagree on z", "together"),
        ([1, 1, 1, 1], 0.02, [0, 0.5, 0.5], "though together they do (p = 0.02)", "disagree"),
    ],
)
def test_the_verdict_credits_each_finding_to_its_test(constant, joint, zero, said, unsaid):
    values = np.random.default_rng(0).normal(size=(200, 4))
    table = pd.DataFrame(values, columns=list("tyzx")).assign(id=np.arange(200) // 4)
    design, sample = learned(parse("y ~ z + s(x)"), table)
    tests = Scripted(constant, [1, 1], joint, zero=zero)
    sentence = decide(design, sample.inputs, tests, 0.05).sentence
    assert said in sentence
    assert unsaid not in sentence
