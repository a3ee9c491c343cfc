"""Generalised least squares with the absorbed constants projected out."""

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


def unshrunk(
    system: System, units: Units, left: np.ndarray, half: np.ndarray, power: float
) -> np.ndarray:
    """(I − H_ii)^−power r_i for each unit i, where H = X̃ `half` `half`' X̃'.

    With the power 1 those are the residuals under the fit without the unit. With ½ they are Bell
    and McCaffrey's, whose squares are unbiased if V is right.
    """
    found = left.copy()
    for _, rows in units.pieces(len(half)):
        own, residual = system.dense(rows) @ half, left[rows, None]
        tall = rows.shape[1] > half.shape[1]
        leverage, turn = np.linalg.eigh(own.mT @ own if tall else own @ own.mT)
        leverage = np.clip(leverage, 1e-12, 1 - 1e-8)
        turn = own @ turn / leverage[:, None] ** 0.5 if tall else turn
        # What one unit alone decides leaves no residual.
        growth = np.where(leverage < 1 - 1e-7, (1 - leverage) ** -power, 0) - 1
        found[rows] += (turn @ (growth[..., None] * (turn.mT @ residual)))[..., 0]
    return found


def changes_without(
    system: System, units: Units, left: np.ndarray, half: np.ndarray, power: float
) -> np.ndarray:
    """How each unit's `unshrunk` residuals pull on the coefficients, with the sign turned."""
    return -system.scores(units, unshrunk(system, units, left, half, power)) @ half @ half.T


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """L with L L' the inverse, on the directions that the matrix determines."""
    scale = np.where(np.diag(matrix) > 0, np.diag(matrix), np.inf) ** -0.5
    sizes, turn = np.linalg.eigh(matrix * scale * scale[:, None])
    kept = sizes > 1e-12 * sizes.max(initial=0)
    return scale[:, None] * turn[:, kept] / np.sqrt(sizes[kept])
