"""Kernels: ours, a table that stands for anyone else's, and the constants of either."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from ._backend import Array, backend, load_jax, ops, xp

Kernel = Callable[[Array], Array]

_STEPS = 4096  # of a table, which then errs by about 10⁻⁷


def epanechnikov(u: Array) -> Array:
    """The kernel ¾ (1 - u²) on [-1, 1]."""
    return xp.where(xp.abs(u) < 1, 0.75 * (1 - u**2), 0)


def tricube(u: Array) -> Array:
    """The kernel 70/81 (1 - |u|³)³ on [-1, 1]. A fit has two derivatives in its bandwidth."""
    size = xp.where(xp.abs(u) < 1, xp.where(xp.real(u) < 0, -u, u), 1)
    return 70 / 81 * (1 - size**3) ** 3


KERNELS: dict[str, Kernel] = {kernel.__name__: kernel for kernel in (epanechnikov, tricube)}


@dataclass(frozen=True)
class Tabulated:
    """A kernel by its values at even steps from -1 to 1. It can be saved, and runs on NumPy."""

    values: tuple[float, ...]

    @classmethod
    def of(cls, kernel: Kernel) -> Self:
        inside = np.nextafter(1, 0) * np.linspace(-1, 1, _STEPS + 1)
        return cls(tuple(_values(kernel, inside).tolist()))

    @cached_property
    def _table(self) -> np.ndarray:
        return np.array(self.values)

    def __call__(self, u: Array) -> Array:
        steps, inside = len(self.values) - 1, xp.abs(u) < 1
        place, table = (xp.where(inside, u, 0) + 1) * (steps / 2), xp.asarray(self._table, u.dtype)
        cell = xp.minimum(xp.real(place).astype(xp.int32), steps - 1)
        share = place - cell.astype(u.dtype)
        return xp.where(inside, (1 - share) * table[cell] + share * table[cell + 1], 0)


@lru_cache(64)
def check_kernel(kernel: Any) -> None:
    if not callable(kernel):
        raise ValueError(f"kernel must be a function of u, such as core.tricube, not {kernel!r}")
    u = np.linspace(-4, 4, 800)
    values = _values(kernel, u)
    if values.shape != u.shape or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("kernel must give a finite number, 0 or more, for each entry of u")
    if values[np.abs(u) > 1].any() or not values.any():
        raise ValueError("kernel must be 0 outside [-1, 1], and not everywhere")


def kernel_constants(kernel: Kernel) -> tuple[float, float]:
    """κ ∫ K and κ₂, by Gauss's quadrature on each side of 0.

    κ = ∫ L² and κ₂ = ∫ u² L, where L is the kernel that a local line amounts to. For a symmetric
    K, that is K / ∫ K.
    """
    nodes, weights = np.polynomial.legendre.leggauss(100)
    u, step = np.r_[nodes - 1, nodes + 1] / 2, np.r_[weights, weights] / 2
    values = _values(kernel, u)
    area, first, second = (step @ (u**power * values) for power in range(3))
    linear = (second - first * u) * values / (area * second - first**2)
    return float(area * step @ linear**2), float(step @ (u**2 * linear))


def _values(kernel: Kernel, u: np.ndarray) -> np.ndarray:
    """In double precision, even while a program is being traced."""
    if kernel in KERNELS.values() or isinstance(kernel, Tabulated):
        with backend(np, ops):
            return np.asarray(kernel(u))  # type: ignore[arg-type]
    return np.asarray(load_jax().ops.at_once(kernel, u), float)
