"""NumPy's operations against JAX's, which say what they must do."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxvcam
from jaxvcam import core
from jaxvcam._runtime import _numpy, direct, random_key
from jaxvcam.core._shared import _jax_ops, ops, xp

pytestmark = pytest.mark.usefixtures("x64")
PACKAGE = Path(jaxvcam.__file__).parent
SOURCE = "".join(
    path.read_text("utf-8")
    for part in ("core", "inference")
    for path in (PACKAGE / part).rglob("*.py")
)


def agree(function, *arguments, tolerance=1e-11):
    ours, theirs = direct(function, *arguments), jax.jit(function)(*arguments)
    assert jax.tree.structure(ours) == jax.tree.structure(theirs)
    for one, other in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        assert isinstance(one, np.ndarray | np.generic)
        assert one.shape == other.shape
        np.testing.assert_allclose(one, other, rtol=tolerance, atol=tolerance)


def test_both_have_all_that_the_numerics_use():
    for prefix, modules in [("ops", (_numpy, _jax_ops)), ("xp", (np, jax.numpy))]:
        names = set(re.findall(rf"\b{prefix}\.(\w+)", SOURCE))
        names -= {"at_once", "fold_in", "randint"}  # for a caller's own code, and the bootstrap
        names -= {"on_any_mesh"}  # around what JAX compiles
        assert len(names) > 20
        assert not [name for name in names for module in modules if not hasattr(module, name)]


@pytest.mark.parametrize("seed", [0, 7, 2**32 + 5, 2**63 - 1])
def test_a_seed_gives_the_same_draws(seed):
    np.testing.assert_array_equal(random_key(seed), jax.random.key_data(jax.random.key(seed)))
    agree(draws_of, random_key(seed), tolerance=1e-13)


def draws_of(key):
    return ops.signs(key, np.int32([0, 3, 999_999]), 70), ops.normal(key, (40, 9), float)


def test_every_product_in_the_source():
    rng, sizes = np.random.default_rng(0), {}
    for subscripts in set(re.findall(r'ops\.einsum\(\s*"([^"]+)"', SOURCE)):
        terms = subscripts.replace("...", "YZ").split("->")[0].split(",")
        shapes = [[sizes.setdefault(axis, 2 + len(sizes) % 3) for axis in term] for term in terms]
        for units in [(1, 1), (1, 1 + 2j), (1 - 3j, 1), (1j, 1 + 1j)]:
            operands = [u * rng.normal(size=shape) for u, shape in zip(units, shapes, strict=True)]
            expected = np.einsum(subscripts, *operands)
            np.testing.assert_allclose(_numpy.einsum(subscripts, *operands), expected, atol=1e-12)
    assert len(sizes) > 15


@pytest.mark.parametrize("rows", [30, 3000])
def test_gathers_and_scatters_with_few_rows_and_many(rows):
    rng = np.random.default_rng(0)

    def work(cell, share, values, table):
        sides = (1 - share, share)
        return (
            ops.deposit(9, cell, values, sides),
            ops.deposit(9, cell, values[0, 0]),
            ops.deposit(9, cell, values[:0], sides),
            ops.mix_rows(table, cell, sides),
            ops.take(table.T, cell),
            ops.take(table.T[:2], xp.stack([cell, cell + 1])),
        )

    arrays = [rng.uniform(size=shape) for shape in (rows, (2, 3, rows), (9, 5))]
    agree(work, rng.integers(8, size=rows), *arrays)


@pytest.mark.parametrize("size", [1, 4, 16])
def test_solves_and_their_derivatives(size):
    rng = np.random.default_rng(size)

    def solve(factor, right):
        return ops.solve_many(ops.einsum("iks,jks->ijs", factor, factor), right)

    points, tangents = ([rng.normal(size=(size, n, 6)) for n in (3 * size, 2)] for _ in range(2))
    agree(lambda *both: ops.jvp(solve, *both), points, tangents, tolerance=1e-9)


@pytest.mark.parametrize("size", [2, 9, 10])
def test_systems_picked_from_a_table_and_their_derivatives(size):
    rng, place = np.random.default_rng(size), np.arange(size * (size + 1)).reshape(size, -1)
    left, right = ((part, 0 * part) for part in np.split(place, [size], axis=1))

    def solve(factor):
        table = ops.einsum("ikfg,jkfg->ijfg", factor[:size], factor).reshape(place.size, 3, 1, 4)
        return ops.solve_picked(table, left, right)

    points, tangents = ([rng.normal(size=(size + 1, 3 * size, 3, 4))] for _ in range(2))
    agree(lambda *both: ops.jvp(solve, *both), points, tangents, tolerance=1e-9)
    columns = points[0][..., 0, 0].T
    fitted = np.linalg.lstsq(columns[:, :-1], columns[:, -1])[0]
    np.testing.assert_allclose(direct(solve, *points)[:, 0, 0, 0], fitted)


def test_factors_and_sorts_have_the_derivatives_of_their_differences():
    def work(matrix):
        sizes, turn = ops.right_vectors(matrix)
        return sizes, turn**2, ops.inverse_factor(matrix.T @ matrix), ops.sort(matrix[:, 0])

    matrix, move = np.random.default_rng(0).normal(size=(2, 9, 4))
    above, below = (direct(work, matrix + side * move) for side in (1e-6, -1e-6))
    for found, *sides in zip(jax.jvp(work, [matrix], [move])[1], above, below, strict=True):
        np.testing.assert_allclose(found, np.subtract(*sides) / 2e-6, atol=1e-7)


def test_a_matrix_that_is_not_positive_gives_nan_in_both():
    matrix = np.array([[1.0, 2], [2, 1]])
    for backend in (_numpy, _jax_ops):
        assert np.isnan(backend.inverse_factor(matrix)[1]).all()


def test_mapping_over_nothing_keeps_the_shapes():
    agree(lambda a, b: ops.vmap(xp.outer, (1, None), 2)(a, b), np.ones((3, 0)), np.ones(4))


def test_a_direct_call_changes_no_input_and_leaves_the_core_on_jax(draw):
    data = draw.data()
    for leaf in jax.tree.leaves(data):
        leaf.flags.writeable = False
    assert direct(core.fit, data).finite
    assert isinstance(core.interpolate(np.arange(2.0), np.ones(2), np.zeros(1)), jax.Array)


def test_the_core_still_offers_what_a_jitted_function_does():
    points = np.linspace(0, 1, 5)
    assert isinstance(core.bspline_basis, jax.stages.Wrapped)
    assert core.bspline_basis.eval_shape(points, points[::4], degree=2).shape == (5, 3)
    compiled = core.bspline_basis.lower(points, points[::4]).compile()
    np.testing.assert_allclose(compiled(points, points[::4]).sum(1), 1)
