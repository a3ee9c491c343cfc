"""Whole distributions: a model's curves at many levels, joined into quantile functions."""

from ._distribution import (
    Distribution,
    distribution_bytes,
    distribution_page,
    load,
    predictions,
    usual_levels,
)
from ._fit import fit_centiles, fit_densities
from ._visits import visit_table
