"""The test that an effect is a product α·β."""

import numpy as np
import pytest
from scipy import optimize, stats

from jaxvcam import core, inference
from jaxvcam._runtime import random_key
from jaxvcam.inference._tests import _product

from ..conftest import directly, drawn


@directly
def test_a_blocks_score_is_its_distance_from_the_nearest_product():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(60, 16)) + rng.normal(size=(60, 1))
    y = design[:, :12] @ np.outer([1, -1, 2], [1, 0, 2, 1]).ravel() + rng.normal(size=60)
    inverse = np.linalg.inv(design.T @ design)
    whole = inverse @ design.T @ y
    block = _product._block(whole, inverse, np.arange(12).reshape(3, 4))

    def residuals(v):
        return y - design @ np.r_[np.outer(v[:3], v[3:7]).ravel(), v[7:]]

    rise = 2 * optimize.least_squares(residuals, np.ones(11)).cost - sum((y - design @ whole) ** 2)
    assert sum((block.directions @ design.T @ y) ** 2) == pytest.approx(rise, rel=1e-5)


@directly
@pytest.mark.parametrize("strength", [0, 30])
def test_the_rest_of_a_normal_matrix_becomes_a_chi_square(strength):
    """With 4,000 draws a share of 5% has error 0.0035. Uncorrected, it is 0.002 with no effect."""
    matrices = np.random.default_rng(0).normal(size=(4000, 2, 3))
    matrices[:, 0, 0] += strength
    explained, left = np.linalg.svd(matrices, compute_uv=False).T ** 2
    found = _product._given_strength(left, explained, np.full(4000, 2.0), np.ones(4000))
    assert 0.035 < np.mean(found > stats.chi2.isf(0.05, 2)) < 0.08


@directly
@pytest.mark.parametrize("shape", ["α changes sign", "no effect of x"])
def test_p_values_are_uniform_under_a_product(shape):
    """The mean of 50 has error 0.04."""

    def p_value(seed):
        table = drawn(shape, seed, subjects=64)
        data = core.pack(*(table[k].to_numpy() for k in ("t", "y", "id")), z=table.z, x=table.x)[0]
        return inference.series_test(random_key(seed), data, "product", terms=(), draws=99).p_value

    assert np.mean([p_value(seed) for seed in range(50)]) == pytest.approx(0.5, abs=0.14)
