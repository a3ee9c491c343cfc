"""Fitted curves read at the binned rows."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ..core import Curves, Summaries
from ..core._binning import read
from ..core._rows import Rows


def regressors(rows: Rows, curves: Curves) -> Float[Array, "curves rows"]:
    """What each α multiplies: 1, the standardised z, and each β."""
    return jnp.concatenate([rows.z, read(curves.beta, rows.cell[1:], rows.share[1:])])


def factors(summaries: Summaries, rows: Rows, curves: Curves) -> Float[Array, "curves rows"]:
    """`regressors` with z in the data's units."""
    scaling, plain = summaries._scaling, len(rows.z)
    z = rows.z[1:] * scaling.z_scale[:, None] + scaling.z_centre[:, None]
    return regressors(rows, curves).at[1:plain].set(z)


def fitted_terms(summaries: Summaries, rows: Rows, curves: Curves) -> Float[Array, "curves rows"]:
    """Each term's part of the mean, in the data's units."""
    return read(curves.alpha, rows.cell[0], rows.share[0]) * factors(summaries, rows, curves)


def residuals(summaries: Summaries, rows: Rows, curves: Curves) -> Float[Array, " rows"]:
    """y less its fitted mean, in the data's units, and 0 for padding."""
    y = rows.y * summaries._scaling.y_scale + summaries._scaling.y_centre
    return (y - fitted_terms(summaries, rows, curves).sum(0)) * (rows.weight > 0)
