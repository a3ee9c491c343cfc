"""Yes/no and count versions of Example 1, whose population means are known exactly."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PRNGKeyArray

from ._design import Curve, Design
from ._paper import example1

_SPREAD = 0.6  # of a subject's curve, on the log scale


def binary_example(subjects: int, visits: int | tuple[int, int]) -> Design:
    """The logit of the chance that y is 1 is Example 1's mean over 2, less 1.5.

    y is 1 when Example 1's error is among that share of its lowest values, so a subject's responses
    are correlated.
    """
    return replace(_shrunk(subjects, visits, 2, -1.5), response=_below)


def count_example(subjects: int, visits: int | tuple[int, int]) -> Design:
    """The log of y's mean is Example 1's mean over 4.

    y is Poisson, given a factor of mean 1 whose log is 0.6 times the subject's curve, plus 0.3
    times the noise. So the counts are correlated and overdispersed.
    """
    design = _shrunk(subjects, visits, 4, 0)
    own, noise = design.errors
    errors = (own, lambda key, time: noise(key, time) / 2)
    return replace(design, errors=errors, response=_counted)


def _shrunk(subjects: int, visits: int | tuple[int, int], by: float, level: float) -> Design:
    def shrink(curve: Curve, level: float, at: Array) -> Array:
        return level + jnp.asarray(curve(at)) / by

    design = example1(subjects, visits)
    intercept, slope, multiplier = design.alphas
    alphas = (partial(shrink, intercept, level), partial(shrink, slope, 0), multiplier)
    return replace(design, alphas=alphas, betas=(partial(shrink, design.betas[0], 0),))


def _below(key: PRNGKeyArray, link: Array, errors: Array) -> Array:
    return jax.scipy.special.ndtr(errors / 2**0.5) < jax.nn.sigmoid(link)


def _counted(key: PRNGKeyArray, link: Array, errors: Array) -> Array:
    return jax.random.poisson(key, jnp.exp(link + _SPREAD * errors - 1.25 * _SPREAD**2 / 2))
