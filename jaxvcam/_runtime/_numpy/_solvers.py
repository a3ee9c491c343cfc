"""Positive definite systems. As in JAX, one that is not gives NaN and no error."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack


def cholesky(matrix: np.ndarray) -> np.ndarray:
    lower, failed = lapack.dpotrf((matrix + matrix.T) / 2, lower=True, overwrite_a=True)
    return lower * np.nan if failed else lower


def invert_lower(lower: np.ndarray) -> np.ndarray:
    inverse, failed = lapack.dtrtri(lower, lower=True)
    return inverse * np.nan if failed else inverse


def inverse_factor(matrix: np.ndarray) -> np.ndarray:
    return invert_lower(cholesky(matrix))


def invert(matrix: np.ndarray) -> np.ndarray:
    lower, failed = lapack.dpotri(cholesky(matrix), lower=True, overwrite_c=True)
    inverse = lower + lower.T
    np.fill_diagonal(inverse, np.diag(lower))
    return inverse * np.nan if failed else inverse


def right_vectors(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.linalg.svd(matrix, full_matrices=False)[1:]


def linear_solve(multiply: Callable[..., Any], right: np.ndarray, solve: Callable[..., Any]) -> Any:
    return solve(multiply, right)


def solve_many(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The imaginary parts of `jvp` are tiny, so the real part's factors serve them too."""
    factors = _factorise(matrix.real)
    solution = _substitute(*factors, right.real)
    if not (np.iscomplexobj(matrix) or np.iscomplexobj(right)):
        return solution
    result = solution.astype(complex)
    moved = right.imag - np.einsum("ijs,jcs->ics", matrix.imag, solution)
    result.imag = _substitute(*factors, moved)
    return result


def solve_picked(table: np.ndarray, left: Any, right: Any) -> np.ndarray:
    matrix, sides = (table[e, :, p].reshape(*e.shape, -1) for e, p in (left, right))
    return solve_many(matrix, sides).reshape(*right[0].shape, *table.shape[1::2])


def invert_many(matrix: np.ndarray) -> np.ndarray:
    return solve_many(matrix, np.broadcast_to(np.eye(len(matrix))[..., None], matrix.shape))


def _factorise(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L and D of L D L', a column at a time for all the systems. L is set below its diagonal."""
    limits, diagonal = np.finfo(matrix.dtype), np.arange(len(matrix))
    lower, pivots = np.empty(matrix.shape), np.abs(matrix[diagonal, diagonal]) * limits.eps
    pivots += limits.tiny  # the least that each may be
    for j in diagonal:
        column = matrix[j:, j]
        if j:
            column = column - np.einsum("iks,ks->is", lower[j:, :j], lower[j, :j] * pivots[:j])
        np.maximum(column[0], pivots[j], out=pivots[j])
        np.divide(column[1:], pivots[j], out=lower[j + 1 :, j])
    return lower, pivots


def _substitute(lower: np.ndarray, pivots: np.ndarray, right: np.ndarray) -> np.ndarray:
    solution = np.array(right, float, order="C")
    for j in range(1, len(lower)):
        solution[j] -= np.einsum("ks,kcs->cs", lower[j, :j], solution[:j])
    solution /= pivots[:, None]
    for j in reversed(range(len(lower) - 1)):
        solution[j] -= np.einsum("ks,kcs->cs", lower[j + 1 :, j], solution[j + 1 :])
    return solution
