"""A data-generating process, built from its component functions."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, PRNGKeyArray

from ..core import Curves, Data, make_data
from ..core._shared import BLOCK_SIZE

Curve = Callable[[Array], ArrayLike]
Points = ArrayLike | Sequence[float]
Process = Callable[[PRNGKeyArray, Float[Array, "subjects visits"]], ArrayLike]


def normal_noise(key: PRNGKeyArray, time: Array) -> Array:
    """Independent standard normal errors."""
    return jax.random.normal(key, time.shape)


@dataclass(frozen=True)
class Design:
    """y = α_0(t) + Σ α_l(t) z_l + Σ α_k(t) β_k(x_k) + errors. Call it with a key to draw `Data`.

    A curve maps an array to an array. A process maps a key and the (subjects, visits) array of
    times to values of that shape, or to a (subjects, 1) array if it is constant within subjects.
    `dataclasses.replace` makes a variant of a design.

    Attributes:
        subjects: how many there are.
        visits: each subject's rows, or the (least, most) to draw that number from evenly.
        alphas: the intercept curve, then one curve for each of `z`, then for each of `x`.
        betas: one curve for each of `x`.
        z, x: a process for each plain and each smooth covariate.
        errors: the processes whose sum is added to the mean.
        time: maps a key and a shape to the times.
        response: if the errors are not simply added, maps a key, the sum of the terms and that of
            the errors to y.
    """

    subjects: int
    visits: int | tuple[int, int]
    alphas: Sequence[Curve]
    betas: Sequence[Curve] = ()
    _: KW_ONLY
    z: Sequence[Process] = ()
    x: Sequence[Process] = ()
    errors: Sequence[Process] = (normal_noise,)
    time: Callable[[PRNGKeyArray, tuple[int, int]], ArrayLike] = jax.random.uniform
    response: Callable[[PRNGKeyArray, Array, Array], ArrayLike] | None = None

    def __post_init__(self) -> None:
        least, most = map(operator.index, np.broadcast_to(self.visits, 2))
        if operator.index(self.subjects) < 1 or not 1 <= least <= most:
            raise ValueError(
                f"a design needs subjects and visits, not {self.subjects} and {self.visits}"
            )
        if len(self.betas) != len(self.x) or len(self.alphas) != 1 + len(self.z) + len(self.x):
            raise ValueError(
                f"with {len(self.z)} z and {len(self.x)} x, a design needs "
                f"{1 + len(self.z) + len(self.x)} alphas and {len(self.x)} betas, "
                f"not {len(self.alphas)} and {len(self.betas)}"
            )
        # Tuples let `jit` hash the design.
        object.__setattr__(self, "visits", (least, most) if np.ndim(self.visits) else most)
        for name in ("alphas", "betas", "z", "x", "errors"):
            object.__setattr__(self, name, tuple(getattr(self, name)))

    def __call__(self, key: PRNGKeyArray) -> Data:
        """One data set, subject by subject. Visits that are not made are padding."""
        least, most = np.broadcast_to(self.visits, 2).tolist()
        shape = (self.subjects, most)
        for_time, for_visits, for_z, for_x, for_errors = jax.random.split(key, 5)
        time = jnp.broadcast_to(self.time(for_time, shape), shape)
        made = np.arange(most) < jax.random.randint(for_visits, (shape[0], 1), least, most + 1)
        blocks = math.ceil(self.subjects / BLOCK_SIZE)
        slots = blocks * math.ceil(self.subjects / blocks)

        def rows(values: ArrayLike) -> Array:
            if jnp.ndim(values) == 1:
                raise ValueError(
                    f"a process gave the shape {jnp.shape(values)}: give {shape}, or "
                    f"{(shape[0], 1)} for one value a subject"
                )
            return jnp.pad(jnp.broadcast_to(values, shape), ((0, slots - shape[0]), (0, 0))).ravel()

        def columns(key: PRNGKeyArray, processes: Sequence[Process]) -> Array:
            drawn = [rows(p(jax.random.fold_in(key, k), time)) for k, p in enumerate(processes)]
            return jnp.column_stack([jnp.zeros((slots * most, 0)), *drawn])

        errors = make_data(
            rows(time),
            columns(for_errors, self.errors).sum(1),
            np.repeat(np.arange(slots, dtype=np.int32), most),
            n_subjects=slots,
            z=columns(for_z, self.z),
            x=columns(for_x, self.x),
            mask=rows(made),
        )
        if self.response is None:
            return replace(errors, y=errors.y + self.mean(errors), n_blocks=blocks)
        y = self.response(jax.random.fold_in(key, 5), self.mean(errors), errors.y)
        y = jnp.where(errors.weight > 0, y, 0).astype(errors.y.dtype)
        return replace(errors, y=y, n_blocks=blocks)

    def mean(self, data: Data) -> Float[Array, " rows"]:
        """The true population mean at each row, on the link's scale, and 0 for padding."""
        factors = [1, *data.z.T, *(beta(x) for beta, x in zip(self.betas, data.x.T, strict=True))]
        terms = (a(data.time) * factor for a, factor in zip(self.alphas, factors, strict=True))
        return jnp.where(data.weight > 0, sum(terms), 0)

    def truth(self, data: Data, time: Points, x: Points = ()) -> Curves:
        """The true α at the points `time` and β at `x`, normalised on these rows as a fit is.

        `x` is one row of points for all the smooth terms, or a row for each.
        """
        time, x = jnp.asarray(time), jnp.asarray(x)
        x = jnp.broadcast_to(x, (len(self.betas), x.shape[-1]))
        alpha = [jnp.broadcast_to(curve(time), time.shape) for curve in self.alphas]
        beta = jnp.zeros(x.shape, data.y.dtype)

        def row_mean(values: ArrayLike) -> Array:
            return jnp.broadcast_to(values, data.y.shape).mean(where=data.weight > 0)

        for k, curve in enumerate(self.betas):
            own = 1 + len(self.z) + k
            centre, scale = row_mean(curve(data.x[:, k])), row_mean(self.alphas[own](data.time))
            alpha[0] += centre * alpha[own]
            alpha[own] /= scale
            beta = beta.at[k].set(scale * (curve(x[k]) - centre))
        return Curves(time, jnp.stack(alpha), x, beta)
