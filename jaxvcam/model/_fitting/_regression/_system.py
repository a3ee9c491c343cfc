"""Generalised least squares with the absorbed constants projected out (Frisch, Waugh and Lovell)."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ._mean import Columns

_RIDGE = 1e-10  # two absorbed columns share a constant, which makes their matrix singular
_MOST_NUMBERS = 2_000_000  # in a dense piece of the design matrix


def indicators(codes: np.ndarray) -> sparse.csr_array:
    """(rows, levels), from (columns, rows) codes that each count from 0."""
    ends = np.cumsum([0, *(codes.max(1) + 1)])
    places = (codes + ends[:-1, None]).T.ravel()
    parts = np.ones(len(places)), places, len(codes) * np.arange(codes.shape[1] + 1)
    return sparse.csr_array(parts, (codes.shape[1], ends[-1]))


class Weighting:
    """`root` T has T'T = V⁻¹, and `levels` D are the absorbed indicators."""

    def __init__(self, root: Any, levels: sparse.csr_array) -> None:
        self.root, self.levels, self.white = root, levels, (root @ levels).tocsr()
        self._gram = (self.white.T @ self.white).tocsc()
        ridge = sparse.diags_array(_RIDGE * self._gram.diagonal() + np.finfo(float).tiny ** 0.5)
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0}
        self._factors = splu((self._gram + ridge).tocsc(), **options) if levels.nnz else None

    def solve(self, sums: np.ndarray) -> np.ndarray:
        """(D'V⁻¹D)⁻ times these. A second pass takes out what the ridge did."""
        if self._factors is None:
            return sums
        first = self._factors.solve(sums)
        return first + self._factors.solve(sums - self._gram @ first)

    def constants(self, values: np.ndarray) -> np.ndarray:
        """Those that fit the values best."""
        return self.solve(self.white.T @ (self.root @ values))

    def left(self, values: np.ndarray) -> np.ndarray:
        """What they leave, whitened."""
        return self.root @ (values - self.levels @ self.constants(values))


class System:
    """X̃ = T(X − DΓ), where Γ holds the constants of each column of X."""

    def __init__(self, columns: Columns, weighting: Weighting) -> None:
        self.columns, self.weighting, basis = columns, weighting, columns.basis
        self._white = (weighting.root @ columns.rows).tocsr()
        self.unabsorbed = basis.T @ ((self._white.T @ self._white) @ basis)
        across = (weighting.white.T @ self._white) @ basis
        self._constants = weighting.solve(across)
        self.information = self.unabsorbed - across.T @ self._constants

    def score(self, left: np.ndarray) -> np.ndarray:
        """X̃' times a result of `Weighting.left`."""
        return (left @ self._white) @ self.columns.basis

    def scores(self, units: "Units", left: np.ndarray, absorbed: bool = True) -> np.ndarray:
        """Each unit's part of `score`."""
        own = units.members.multiply(left).tocsr()
        whole = (own @ self._white) @ self.columns.basis
        return whole - (own @ self.weighting.white) @ self._constants if absorbed else whole

    def dense(self, rows: np.ndarray, whitened: bool = True) -> np.ndarray:
        """X̃ at an array of rows."""
        pair = (self._white, self.weighting.white)
        own, levels = pair if whitened else (self.columns.rows, self.weighting.levels)
        found = own[rows.ravel()] @ self.columns.basis - levels[rows.ravel()] @ self._constants
        return found.reshape(*rows.shape, -1)


class Units:
    """The rows of each subject or cluster."""

    def __init__(self, codes: np.ndarray) -> None:
        self.codes, self.sizes = codes, np.bincount(codes)

    @cached_property
    def members(self) -> sparse.csr_array:
        return indicators(self.codes[None]).T.tocsr()

    def pieces(self, columns: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some units of one size, and their rows as (units, size)."""
        for size in np.unique(self.sizes):
            alike = np.flatnonzero(self.sizes == size)
            count = min(-(-len(alike) * size * columns // _MOST_NUMBERS), len(alike))
            for units in np.array_split(alike, count):
                yield (
                    units,
                    self.members.indices[self.members.indptr[units, None] + np.arange(size)],
                )


def changes_without(
    system: System, units: Units, left: np.ndarray, half: np.ndarray, power: float
) -> np.ndarray:
    """−A⁻¹ X̃_i' (I − H_ii)^−power r_i for each unit i, where A⁻¹ = `half` `half`'.

    With the power 1 that is the change from leaving the unit out. With ½ it is Bell and McCaffrey's
    residual, whose squares add up to an unbiased variance if V is right.
    """

    def inflation(leverage: np.ndarray) -> np.ndarray:
        """What one unit alone decides leaves no residual."""
        return np.where(leverage < 1 - 1e-7, np.maximum(1 - leverage, 1e-7) ** -power, 0)[..., None]

    def inflated(gram: np.ndarray, values: np.ndarray) -> np.ndarray:
        leverage, turn = np.linalg.eigh(gram)
        return turn @ (inflation(leverage) * (turn.mT @ values))

    found = np.empty((len(units.sizes), half.shape[1]))
    for which, rows in units.pieces(len(half)):
        own, residual = system.dense(rows) @ half, left[rows, None]
        if rows.shape[1] < half.shape[1]:
            found[which] = (own.mT @ inflated(own @ own.mT, residual))[..., 0]
        else:
            found[which] = inflated(own.mT @ own, own.mT @ residual)[..., 0]
    return -found @ half.T


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """L with L L' the inverse, on the directions that the matrix determines."""
    scale = 1 / np.sqrt(np.maximum(np.diag(matrix), np.finfo(float).tiny ** 0.5))
    sizes, turn = np.linalg.eigh(matrix * scale * scale[:, None])
    kept = sizes > 1e-12 * sizes.max(initial=0)
    return scale[:, None] * turn[:, kept] / np.sqrt(sizes[kept])
