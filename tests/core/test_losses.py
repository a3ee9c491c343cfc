"""Quantiles, Huber's loss, and what a caller's own family may and may not do."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxvcam
from experiments.calibration import losses
from jaxvcam import DataError, core

from ..conftest import directly, fit

TABLE = losses.table(np.random.default_rng(0), "exponential", False)
LINE = "y ~ const(1) + const(x)"


@dataclass(frozen=True)
class Pinball(core.Gaussian):
    p: float = 0.9

    def deviance(self, y, mean):
        return jnp.maximum(self.p * (y - mean), (self.p - 1) * (y - mean))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Cauchy(core.Gaussian):
    width: float = 2.0

    def deviance(self, y, mean):
        return jnp.log1p(((y - mean) / self.width) ** 2)

    def working(self, y, link):
        return (y - link) / (1 + ((y - link) / self.width) ** 2) / 0.6, jnp.ones_like(y)


@dataclass(frozen=True)
class LogNormal(core.Gaussian):
    def link(self, mean):
        return jnp.log(mean)

    def mean(self, link):
        return jnp.exp(link)


@dataclass(frozen=True)
class LogLog(core.Binomial):
    def link(self, mean):
        return jnp.log(-jnp.log1p(-mean))

    def mean(self, link):
        return -jnp.expm1(-jnp.exp(link))


def straight(errors):
    rng, x = np.random.default_rng(1), TABLE["x"]
    return TABLE.assign(y=1 + 2 * x + errors(rng, len(x)))


@pytest.mark.parametrize(
    ("family", "peer"),
    [
        (core.Quantile(0.25), lambda *data: sm.QuantReg(*data).fit(0.25)),
        (core.Quantile(0.9), lambda *data: sm.QuantReg(*data).fit(0.9)),
        (core.Huber(), lambda *data: sm.RLM(*data).fit()),
        (core.Huber(0.7), lambda *data: sm.RLM(*data, M=sm.robust.norms.HuberT(0.7)).fit()),
    ],
)
def test_a_line_is_that_of_statsmodels(family, peer):
    table = straight(lambda rng, rows: rng.gamma(2, size=rows))
    ours = fit(table, LINE, family=family, correlation="independent").constants()
    theirs = peer(table["y"], sm.add_constant(table["x"]))
    assert (np.abs(ours["estimate"] - theirs.params.to_numpy()) < 0.7 * ours["se"]).all()
    np.testing.assert_allclose(ours["se"], theirs.bse, rtol=0.3)


@pytest.mark.parametrize("aim", [0.1, 0.9, "Huber"])
def test_curves_under_a_spread_that_changes(aim):
    rng = np.random.default_rng(0)
    found = pd.DataFrame(
        losses.scores(losses.table(rng, "t with 3", True), "t with 3", aim) for _ in range(6)
    )
    assert found["below"].mean() == pytest.approx(0.5 if aim == "Huber" else aim, abs=0.03)
    assert found["coverage"].mean() > 0.85
    assert found["converged"].all()


def test_levels_batch_in_single_precision_and_have_a_gradient():
    data = core.pack(TABLE["t"], TABLE["y"] - TABLE["centre"], TABLE["id"], block_size=160)[0]
    summaries = directly(core.summarise)(data, core.Settings(grid=16))

    def level(p):
        return core.efficient_fit(summaries, family=core.Quantile(p)).curves.alpha.mean()

    levels = np.array([0.25, 0.75])
    with jax.enable_x64(False):
        found, slopes = jax.jit(jax.vmap(jax.value_and_grad(level)))(levels)
    np.testing.assert_allclose(found, [directly(level)(p) for p in levels], atol=0.01)
    np.testing.assert_allclose(found, np.quantile(data.y[data.weight > 0], levels), atol=0.06)
    np.testing.assert_allclose(slopes, 1 / (1 - levels), rtol=0.25)


def test_a_quantile_in_the_front_is_named_saved_and_compared_with_its_like(tmp_path):
    models = [fit(TABLE, f, family=core.Quantile(0.9)) for f in ("y ~ z + s(x)", "y ~ z")]
    models[0].save(tmp_path / "model")
    loaded = jaxvcam.load(tmp_path / "model")
    assert loaded.family_parameters == {"p": 0.9}
    assert "quantile of y" in loaded.summary()
    pd.testing.assert_frame_equal(loaded.curves(derivative=1), models[0].curves(derivative=1))
    assert (loaded.residuals()["residual"] < 0).mean() == pytest.approx(0.9, abs=0.02)
    assert loaded.test("zero", "x", draws=99).p_value < 0.05
    assert jaxvcam.compare(*models)["loss"][0] == pytest.approx(models[0].cv_loss)
    for other in ("gaussian", core.Quantile(0.5)):
        with pytest.raises(DataError, match="same quantile"):
            jaxvcam.compare(models[1], fit(TABLE, "y ~ z", family=other))
    with pytest.raises(DataError, match="no model of one subject"):
        loaded.trajectories()


@pytest.mark.parametrize(
    ("family", "words"),
    [
        (Pinball(), "not least at the mean"),
        (core.Quantile(1.0), "between 0 and 1"),
        (core.Huber(-1.0), "must be positive"),
    ],
)
def test_a_family_that_would_mislead_is_refused(family, words):
    with pytest.raises(ValueError, match=words):
        core.efficient_fit(None, family=family)
    with pytest.raises(DataError, match=words):
        fit(TABLE, family=family)


def test_a_traced_one_is_flagged():
    assert not jax.jit(Pinball.sound)(Pinball())
    assert all(family.sound() for family in (Cauchy(), LogNormal(), LogLog()))


def test_a_family_that_jax_cannot_trace_is_refused():
    @dataclass(frozen=True)
    class Unfinished(core.Family):
        def link(self, mean):
            return mean

    with pytest.raises(DataError, match="needs link, mean, variance and deviance"):
        fit(TABLE, family=Unfinished())


def test_ones_own_loss_in_the_front(tmp_path):
    table = straight(lambda rng, rows: rng.normal(size=rows) + 30 * (rng.uniform(size=rows) < 0.1))
    model = fit(table, LINE, family=Cauchy())
    np.testing.assert_allclose(model.constants()["estimate"], [1, 2], atol=0.15)
    assert model.family == "Cauchy"
    assert model.constants().equals(fit(table, LINE, family=Cauchy(2.0)).constants())
    assert not model.constants().equals(fit(table, LINE, family=Cauchy(3.0)).constants())
    with pytest.raises(DataError, match="holds no code"):
        model.save(tmp_path / "model")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("family", "peer"),
    [
        (LogNormal(), sm.families.Gaussian(sm.families.links.Log())),
        (LogLog(), sm.families.Binomial(sm.families.links.CLogLog())),
    ],
)
def test_a_subclass_with_another_link(family, peer):
    rng, mean = np.random.default_rng(0), peer.fitted(TABLE["x"].to_numpy())
    noisy = 1.0 * (rng.uniform(size=len(mean)) < mean) if family.discrete else rng.normal(mean, 0.1)
    model = fit(table := TABLE.assign(y=noisy), LINE, family=family, correlation="independent")
    theirs = sm.GLM(table["y"], sm.add_constant(table["x"]), peer).fit(tol=1e-12)
    np.testing.assert_allclose(model.constants()["estimate"], theirs.params, atol=1e-3)
    assert model.means(at=[0.5])["estimate"].item() == pytest.approx(theirs.mu.mean(), abs=1e-3)
    assert "odds" not in model.summary()
