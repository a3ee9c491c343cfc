"""Families in the core: their formulas, the equations that a fit solves, and JAX's transforms."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxvcam import core, inference, simulate
from jaxvcam.core._shared import bin_rows

from ..conftest import directly
from ..draws import panel

TABLE = panel(subjects=30, visits=8)


@dataclass(frozen=True)
class Tweedie(core.Family):
    power: float

    def link(self, mean):
        return jnp.log(mean)

    def mean(self, link):
        return jnp.exp(link)

    def variance(self, mean):
        return mean**self.power

    def deviance(self, y, mean):
        return (y - mean) ** 2 / mean**self.power


def data_of(response, **more):
    columns = {name: TABLE[column].to_numpy() for name, column in more.items()}
    return core.pack(TABLE["t"], 1.0 * TABLE[response], TABLE["id"], z=TABLE["z"], **columns)[0]


@pytest.mark.parametrize(
    ("family", "log_density"),
    [
        (core.Binomial, lambda y, mean: stats.binom.logpmf(10 * y, 10, mean) / 10),
        (core.Poisson, stats.poisson.logpmf),
        (core.NegativeBinomial, lambda y, mean: stats.nbinom.logpmf(y, 3, 3 / (3 + mean))),
        (core.Gamma, lambda y, mean: stats.gamma.logpdf(y, 1, scale=mean)),
        (core.Student, lambda y, mean: stats.t.logpdf(y - mean, 10) * 10 / 11),
    ],
)
@directly
def test_the_deviance_and_the_score_are_those_of_the_likelihood(family, log_density):
    y = {core.Binomial: [0, 0.3, 1], core.Gamma: [0.1, 1, 7]}.get(family, [0, 1, 7])
    family, y, link = family(), np.array(y, float), np.array([-1, 0.5, 2])
    mean = family.mean(link)
    np.testing.assert_allclose(family.link(mean), link)
    expected = 2 * (log_density(y, y) - log_density(y, mean))
    np.testing.assert_allclose(family.deviance(y, mean), expected)
    rise = np.diff([log_density(y, family.mean(link + h)) for h in (-1e-6, 1e-6)], axis=0)[0]
    np.testing.assert_allclose(np.prod(family.working(y, link), 0), rise / 2e-6, rtol=1e-6)


@directly
def test_a_fit_solves_the_gee_under_the_covariance_that_it_learned():
    """With whole matrices. The rows' covariance on the link's scale is γ + σ² / weight."""
    table, settings = TABLE.assign(offset=np.log(TABLE["weeks"])), core.Settings(constant=(0, 1))
    columns = {"z": table["z"], "offset": table["offset"], "weights": table["w"]}
    data = core.pack(table["t"], 1.0 * table["count"], table["id"], **columns)[0]
    fit = core.efficient_fit(bin_rows(data, settings), family=core.Poisson())
    design = np.c_[np.ones(len(table)), table["z"]]
    mean = np.exp(design @ fit.curves.alpha[:, 0] + table["offset"].to_numpy())
    factor = core.interpolate(fit.curves.time, fit.errors.factor.T, table["t"].to_numpy())
    own = factor.T @ factor * np.equal.outer(*2 * [table["id"].to_numpy()])
    noise = fit.errors.noise[0] * fit._response.typical / mean
    weighted = np.linalg.solve(own + np.diag(noise), design).T * table["w"].to_numpy()
    step = np.linalg.solve(weighted @ design, weighted @ (table["count"] / mean - 1))
    assert np.abs(step).max() < 1e-3
    assert np.diag(own).mean() > noise.mean() / 4


@pytest.mark.usefixtures("x64")
def test_a_family_of_one_s_own_works_under_jit_vmap_and_grad():
    settings = core.Settings(grid=16, constant=(0, 1))
    binned = directly(bin_rows)(data_of("cost", offset="x"), settings)

    def effect(family):
        fit = core.efficient_fit(binned, family=family, correlation="independent", own_functions=1)
        return fit.curves.alpha[1, 0]

    powers = jnp.array([1, 2, 1.49, 1.5, 1.51])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(effect)))(Tweedie(powers))
    expected = [directly(effect)(family()) for family in (core.Poisson, core.Gamma)]
    np.testing.assert_allclose(values[:2], expected, atol=1e-3)
    np.testing.assert_allclose(slopes.power[3], (values[4] - values[2]) / 0.02, rtol=0.15)


@pytest.mark.parametrize("family", [core.NegativeBinomial, core.Student])
def test_single_precision_stays_so_while_parameters_are_learned(family):
    def analyse(data):
        fit = core.efficient_fit(binned := bin_rows(data, core.Settings()), family=family())
        jack = inference.efficient_jackknife(binned, fit)
        means = inference.marginal_means(fit.curves, jack, data, data.time[:3], fit.family)
        return fit.family, means.estimate, core.working_data(data, fit.curves, fit.family).y

    data = data_of("count", offset="x", weights="w")
    data = jax.tree.map(lambda a: a.astype(np.float32) if a.dtype.kind == "f" else a, data)
    with jax.enable_x64(True):
        shapes = jax.tree.leaves(jax.eval_shape(analyse, data))
    assert {shape.dtype for shape in shapes} == {np.dtype(np.float32)}


def test_make_data_and_pack_agree_on_weights():
    weights = TABLE["w"].to_numpy() * (TABLE.index != 5)
    rows = [TABLE[name].to_numpy() for name in ("t", "y", "id")]
    made = core.make_data(*rows, n_subjects=30, weights=weights)
    packed, position = core.pack(*rows, weights=weights)
    assert made.weight.sum() == pytest.approx(30)
    np.testing.assert_allclose(made.weights, packed.weights[position], rtol=1e-5)
    np.testing.assert_allclose(made.weight[8:], packed.weight[position][8:], rtol=0.02)
    assert np.isnan(core.make_data(*rows, n_subjects=30, weights=-weights).weight).any()


@pytest.mark.parametrize(
    ("example", "family"),
    [(simulate.binary_example, core.Binomial), (simulate.count_example, core.Poisson)],
)
def test_the_discrete_designs_have_their_mean_and_are_correlated(example, family):
    design = replace(example(20_000, 2), time=lambda key, shape: jnp.full(shape, 0.4))
    data, link = jax.jit(lambda key: (d := design(key), design.mean(d)))(jax.random.key(0))
    left = np.asarray(data.y - family().mean(link)).reshape(-1, 2)
    assert abs(left.mean()) < 4 * left.mean(1).std() / len(left) ** 0.5
    assert np.corrcoef(left.T)[0, 1] > 0.2
