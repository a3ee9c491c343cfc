"""A new family, or a new kind of term, is one class and one line that lists it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import ndtr

import jaxvcam
from jaxvcam import DataError, core
from jaxvcam._terms import KINDS, Splines, Surface, Term
from jaxvcam.core._families import FAMILIES, LogLink
from jaxvcam.core._shared import ops, xp

from .conftest import fit


@dataclass(frozen=True)
class InverseGaussian(LogLink):
    name = "inverse_gaussian"

    def variance(self, mean):
        return mean**3

    def deviance(self, y, mean):
        return (y - mean) ** 2 / (y * mean**2)

    @classmethod
    def impossible(cls, y):
        return y <= 0, "A waiting time is positive."


@dataclass(frozen=True)
class Probit(core.Family):
    """With a link that no listed family has."""

    name, link_name, discrete, proportion = "probit", "probit", True, True
    variance, deviance, cdf = core.Binomial.variance, core.Binomial.deviance, core.Binomial.cdf

    def link(self, mean):
        return ops.ndtri(mean)

    def mean(self, link):
        return ops.ndtr(link)

    def linearised(self, link):
        return self.mean(link), xp.exp(-(link**2) / 2) / np.sqrt(2 * np.pi)


class Wave(Term):
    """Fixed columns."""

    call, parts = "wave", ("sin", "cos")
    pictures = ("heat map", "slices")

    def column(self, values, picks, basis):
        return (np.sin, np.cos)[picks[0]](values[0])

    def in_words(self, name, levels):
        return f"one wave, {name}"


class Hinge(Term):
    """One fixed column, which stands beside the covariate itself."""

    call, parts = "hinge", ("above 0",)

    def column(self, values, picks, basis):
        return np.maximum(values[0], 0)


class Stiff(Surface):
    """A basis and a penalty of its own."""

    call = "stiff"

    def basis(self, splines):
        return Splines(splines.nodes, splines.values[:, :4], np.array([0.0, 1, 1, 1]))


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    for family in (InverseGaussian, Probit):
        monkeypatch.setitem(FAMILIES, family.name, family)
    for kind in (Wave, Hinge, Stiff):
        monkeypatch.setitem(KINDS, kind.call, kind)


def panel():
    rng, who = np.random.default_rng(0), np.repeat(np.arange(120), 6)
    t, x = rng.uniform(size=len(who)), rng.uniform(-2, 2, len(who))
    table = pd.DataFrame({"id": who, "t": t, "x": x, "arm": np.array(["a", "b"])[who % 2]})
    table["link"] = 0.6 * t * (who % 2) + 0.3 * x
    table["wait"] = rng.wald(np.exp(table["link"]), 10)
    table["yes"] = 1 * (rng.uniform(size=len(who)) < ndtr(table["link"]))
    return table.assign(noise=rng.normal(0, 0.2, 120)[who] + rng.normal(0, 0.2, len(who)))


TABLE = panel()


def reported_and_saved(model, table, folder):
    """The report's page, once the loaded model has been found to be the same."""
    model.report(folder / "page.html", verdict=model.verdict(draws=39))
    model.save(folder / "model")
    loaded = jaxvcam.load(folder / "model")
    assert (loaded.formula, loaded.summary()) == (model.formula, model.summary())
    pd.testing.assert_frame_equal(loaded.predict_interval(table), model.predict_interval(table))
    pd.testing.assert_frame_equal(loaded.means({"x": 1}), model.means({"x": 1}))
    return (folder / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("family", "response", "peer", "words"),
    [
        ("inverse_gaussian", "wait", sm.families.InverseGaussian(sm.families.links.Log()), "log"),
        ("probit", "yes", sm.families.Binomial(sm.families.links.Probit()), "probit of"),
    ],
)
def test_a_family(family, response, peer, words, tmp_path):
    options = {"family": family, "correlation": "independent"}
    line = fit(TABLE, f"{response} ~ const(1) + const(x)", **options)
    theirs = sm.GLM(TABLE[response], sm.add_constant(TABLE["x"]), peer).fit(tol=1e-12)
    np.testing.assert_allclose(line.constants()["estimate"], theirs.params, atol=1e-4)
    np.testing.assert_allclose(line.predict(TABLE), theirs.mu, rtol=1e-3)

    model = fit(TABLE, f"{response} ~ arm + const(x)", family=family)
    assert np.mean((model.predict(TABLE, "link") - TABLE["link"]) ** 2) < 0.2 * TABLE["link"].var()
    assert model.residuals()["quantile"].std() == pytest.approx(1, abs=0.1)
    assert jaxvcam.compare(line, model)["difference"].tolist()[1] == 0
    page = reported_and_saved(model, TABLE, tmp_path)
    assert family.replace("_", " ") in page
    assert f"{words} mean {response}" in page


def test_a_family_checks_its_own_response():
    with pytest.raises(DataError, match="A waiting time is positive"):
        fit(TABLE, "link ~ arm", family="inverse_gaussian")


@pytest.mark.parametrize(
    ("terms", "name", "effect", "method", "words"),
    [
        ("wave(x)", "wave(x)", np.sin, "peblle", "one wave, wave(x)"),
        ("x + hinge(x)", "hinge(x)", np.abs, "efficient", "hinge(x)[above 0]"),
        ("stiff(x)", "x", np.tanh, None, "a surface in time and x"),
    ],
)
def test_a_kind_of_term(terms, name, effect, method, words, tmp_path):
    def truth(rows):
        return (1 + rows["t"]) * effect(rows["x"])

    table = TABLE.assign(y=truth(TABLE) + TABLE["noise"])
    model = fit(table, f"y ~ arm + {terms}", method=method)
    assert model.formula == f"y ~ arm + {terms}"
    assert np.mean((model.predict(table) - truth(table)) ** 2) < 0.01
    gap = model.contrast({"x": 1.5}, {"x": -0.5}, at=[0.5])["estimate"].item()
    assert gap == pytest.approx(1.5 * (effect(1.5) - effect(-0.5)), abs=0.15)
    assert model.test("zero", name, draws=39).p_value < 0.05
    assert words in reported_and_saved(model, table, tmp_path)


def test_a_term_brings_its_own_basis_and_pictures():
    table = TABLE.assign(y=np.sin(TABLE["x"]) + TABLE["noise"])
    assert len(fit(table, "y ~ stiff(x)")._state.design.curves) == 1 + 4
    titles = {
        axes.get_title(side)
        for axes in fit(table, "y ~ wave(x)").plot().axes
        for side in ("left", "center")
    }
    assert {"Surface: wave(x)", "Slices: wave(x)"} <= titles


def test_a_file_names_what_is_not_listed(tmp_path, monkeypatch):
    fit(TABLE, "wait ~ const(hinge(x))", family="inverse_gaussian").save(tmp_path / "model")
    monkeypatch.delitem(FAMILIES, "inverse_gaussian")
    with pytest.raises(DataError, match="not 'inverse_gaussian'"):
        jaxvcam.load(tmp_path / "model")
    monkeypatch.delitem(KINDS, "hinge")
    with pytest.raises(DataError, match=r"a term hinge\(\)"):
        jaxvcam.load(tmp_path / "model")
