"""Designs beyond the paper's, as variants of its Example 1."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxvcam import simulate
from jaxvcam.simulate import example1

__all__ = ["autoregressive", "awkward", "example1", "independent", "three_terms", "wiggly"]


def _by_subject(key, time):
    return jax.random.uniform(key, (len(time), 1), minval=-1)


def _by_visit(key, time):
    return jax.random.uniform(key, time.shape, minval=-1)


def _with_terms(design, *terms):
    """The design with more smooth terms, each as (α, β, x)."""
    alphas, betas, x = zip(*terms, strict=True)
    return replace(
        design, alphas=design.alphas + alphas, betas=design.betas + betas, x=design.x + x
    )


def wiggly(n, m):
    return replace(example1(n, m), betas=[lambda x: 2 * jnp.sin(10 * x)])


def awkward(n, m):
    """t errors whose spread grows, and a second term that is constant within subjects."""

    def noise(key, time):
        return (0.5 + time) * jax.random.t(key, 4, time.shape) / np.sqrt(2)

    design = _with_terms(
        example1(n, m), (lambda t: 0.5 + t, lambda x: 2 * x + 1.5 * x**2, _by_subject)
    )
    return replace(design, errors=[design.errors[0], noise])


def three_terms(n, m):
    """Two more smooth terms: one that changes at each visit, and one that never does."""
    return _with_terms(
        example1(n, m),
        (lambda t: 1 + 0.8 * jnp.sin(2 * np.pi * t), lambda x: 2 * jnp.exp(-6 * x**2), _by_visit),
        (lambda t: jnp.exp(1 - 2 * t), lambda x: jnp.exp(1.2 * x), _by_subject),
    )


def autoregressive(n, m):
    """Errors of correlation exp(-|t - t'| / 0.2), plus noise of sd 0.5."""

    def path(key, time):
        def step(last, visit):
            kept, new = visit
            return 2 * (kept * last + jnp.sqrt(1 - kept**2) * new,)

        kept = jnp.exp(-jnp.diff(time, prepend=-jnp.inf) / 0.2)
        return jax.lax.scan(step, jnp.zeros(n), (kept.T, simulate.normal_noise(key, time).T))[1].T

    return replace(
        example1(n, m),
        time=lambda key, shape: jnp.sort(jax.random.uniform(key, shape)),
        errors=[path, lambda key, time: 0.5 * simulate.normal_noise(key, time)],
    )


def independent(n, m):
    """No subject has a curve of its own."""
    return replace(example1(n, m), errors=[simulate.normal_noise])


def invariant(design, level, noise):
    """The design with x = 1.5 U + N(0, noise²) for each subject, where U is uniform on ±level."""

    def x(key, time):
        first, second = jax.random.split(key)
        return 1.5 * level * _by_subject(first, time) + noise * jax.random.normal(
            second, (len(time), 1)
        )

    return replace(design, x=[x])


def table(data) -> pd.DataFrame:
    """One data set as a table, without its padding."""
    data = jax.device_get(data)
    names = ["x"] if data.x.shape[1] == 1 else [f"x{k + 1}" for k in range(data.x.shape[1])]
    smooth = dict(zip(names, data.x.T, strict=True))
    columns = {"id": data.subject, "t": data.time, "z": data.z[:, 0], **smooth, "y": data.y}
    return pd.DataFrame(columns)[data.weight > 0]
