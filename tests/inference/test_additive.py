"""The additive test's numerics, against dense matrices and true refits."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy import linalg, stats

from jaxvcam import core, inference
from jaxvcam._runtime import direct, random_key
from jaxvcam.inference._tests import _additive, _additive_sets, make_plan

SUBJECTS, VISITS, SIZE = 32, 8, 256  # so each row has a rank's cell of its own
NODES = np.linspace(0, 1, 64)
CURVES = core.Curves(
    NODES,
    np.array([np.sin(3 * NODES), 0.5 + NODES]),
    NODES[None],
    np.array([NODES**2 - 1 / 3]),
)
KEY = random_key(3)


def rows(seed=0, misfit=0.0):
    """Time and x lie at the curves' nodes. The second covariate is not in the model."""
    rng, who = np.random.default_rng(seed), np.repeat(np.arange(SUBJECTS), VISITS)
    t, x = (rng.permutation(np.repeat(NODES, 4)) for _ in range(2))
    other = rng.uniform(size=SIZE)
    error = rng.normal(size=SUBJECTS)[who] + rng.normal(size=SIZE) + misfit * (x - 0.5) * other
    y = np.sin(3 * t) + (0.5 + t) * (x**2 - 1 / 3) + error
    return t, x, other, y, who, error


def run(t, x, other, y, who, key=KEY, **options):
    data = core.Data(t, y, np.zeros((SIZE, 0)), x[:, None], who, np.full(SIZE, 1 / 8), SUBJECTS)
    given = {"covariates": np.column_stack([x, other]), "free": ((0,), (1,)), "draws": 49}
    return inference.additive_test(key, data, CURVES, **given | options)


def polynomials(values):
    """Orthonormal in the rank, up to the degree that 256 rows afford."""
    cell = np.floor((stats.rankdata(values) - 0.5) / SIZE * 256)
    q, r = np.linalg.qr(np.polynomial.chebyshev.chebvander(cell / 128 - 1, 10))
    return q * np.sign(np.diag(r)) * SIZE**0.5


def slow_sums(t, x, other, error, who, inverse, plan):
    own = [polynomials(values) for values in (t, x, other)]
    alpha, beta = (0.5 + t)[:, None], (x**2 - 1 / 3)[:, None]
    across = own[0] @ linalg.null_space(alpha.T @ own[0])
    design = np.hstack([beta * across, alpha * own[1][:, 1:], own[0]])
    step = np.linalg.lstsq(design, error)[0]
    design = np.column_stack([design, (across @ step[:10]) * (own[1][:, 1:] @ step[10:20])])
    hat = design @ np.linalg.solve(design.T @ inverse @ design, design.T @ inverse)
    residual = error - hat @ error
    grown = np.real(linalg.inv(linalg.sqrtm(np.eye(SIZE) - hat * (who[:, None] == who)))) @ residual
    kept = (plan.functions[plan.factors, 0] < 3).all(1)  # those not along the oblique lines
    each = ([own[a][:, k] for a, k in plan.functions[factors]] for factors in plan.factors[kept])
    directions = np.transpose([np.prod(factors, 0) for factors in each])
    left = directions - hat @ directions
    by_subject = (who == np.arange(SUBJECTS)[:, None]) * (inverse @ grown) @ left
    return kept, directions.T @ inverse @ residual, by_subject.T


@pytest.mark.parametrize("whiten", [False, True])
def test_the_scores_are_those_of_dense_matrices(whiten, monkeypatch):
    seen, original = {}, _additive._sums

    def spy(plan, tangent, errors, *rest):
        seen.update(plan=plan, errors=errors, sums=original(plan, tangent, errors, *rest))
        return seen["sums"]

    monkeypatch.setattr(_additive, "_sums", spy)
    t, x, other, y, who, error = rows()
    direct(run, t, x, other, y, who, whiten=whiten)
    factor = seen["errors"].factor[np.searchsorted(NODES, t)]
    assert factor.any() == whiten
    inverse = np.linalg.inv(np.eye(SIZE) + factor @ factor.T * (who[:, None] == who))
    error = error / np.mean(error**2) ** 0.5
    kept, total, by_subject = slow_sums(t, x, other, error, who, inverse, seen["plan"])
    assert kept.sum() > 100
    np.testing.assert_allclose(seen["sums"].total[kept], total, atol=1e-3)
    # The series for the leverage is cut short.
    np.testing.assert_allclose(seen["sums"].by_sign[kept], by_subject, atol=0.05, rtol=0.02)


def test_the_statistic_and_p_values_are_those_of_a_loop_over_sets(monkeypatch):
    seen, original = {}, _additive_sets._scores
    monkeypatch.setattr(_additive_sets, "_scores", lambda s: seen.setdefault("s", original(s)))
    found = direct(run, *rows(misfit=7)[:5])
    plan = make_plan((0, 0), ((0,), (1,)))
    scores = np.pad(
        np.column_stack(seen["s"]), ((0, 1), (0, 0))
    )  # the fit does not depend on the second
    sets = [scores[own] for alike in plan.members for own in alike]

    def evidence(own, share):
        products = own[:, 1:].T @ own[:, 1:]
        mean = np.trace(products)
        freedom = mean**2 / np.sum((products - np.diag(np.diag(products))) ** 2)
        spread = 2 / 9 / freedom
        z = max(((own[:, 0] @ own[:, 0] / mean) ** (1 / 3) - 1 + spread) / spread**0.5, -3)
        return z * abs(z) + 2 * np.log(share)

    usable = np.array([own.any() for own in sets])
    shares = plan.share / np.maximum((plan.kind @ (1 * usable)) @ plan.kind, 1)
    each = [evidence(s, w) if s.any() else -np.inf for s, w in zip(sets, shares, strict=True)]
    np.testing.assert_allclose(found.statistic[1:], np.array(each)[plan.sets].max(1), rtol=1e-8)
    exceeded = (found.drawn[:, None] >= found.statistic).sum(0)
    np.testing.assert_allclose(found.p_value, (1 + exceeded) / 50)
    assert found.statistic[0] >= found.statistic[1:].max()


def test_a_sets_variance_is_that_of_every_pattern_of_signs():
    scores = np.random.default_rng(0).normal(size=(2, 12, 8))
    signs = 1 - 2 * (np.arange(256)[:, None] >> np.arange(8) & 1)
    for own in (scores, scores[:, :3]):
        squares = ((own @ signs.T) ** 2).sum(1)
        found = direct(_additive_sets._relative_variance, own)
        np.testing.assert_allclose(found, squares.var(1) / squares.mean(1) ** 2)


def test_it_runs_under_jit_and_vmap_as_in_numpy(x64):
    t, x, other, y, who, _ = rows()
    responses = np.array([y, rows(misfit=7)[3]])
    found = jax.jit(jax.vmap(partial(run, t, x, other, who=who, key=jax.random.key(3))))(responses)
    for k, own in enumerate(responses):
        wanted = direct(run, t, x, other, own, who, chunk=7)
        for name in ("statistic", "p_value", "drawn", "directions", "units"):
            np.testing.assert_allclose(getattr(found, name)[k], getattr(wanted, name), rtol=1e-5)


def test_many_covariates_keep_every_pair_and_a_bounded_number_of_directions():
    plan = make_plan(60 * (0,), ((0,),))
    assert (plan.axes[:, 1] > 0).sum() == 60 * 59 // 2
    assert len(plan.factors) < 6200


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"levels": (0,)}, "levels needs a count"),
        ({"levels": (0, 99)}, "levels needs a count"),
        ({"covariates": np.zeros(SIZE)}, "must be a matrix"),
        ({"free": ((0, 1, 2),)}, "already allows any function"),
        ({"draws": 0}, "at least 1"),
    ],
)
def test_wrong_settings_raise(options, words):
    with pytest.raises(ValueError, match=words):
        direct(run, *rows()[:5], **options)
