"""PEBLLE, the paper's estimator. Start at `_fit.fit`, which runs these in turn:

    _summaries      `summarise` bins the rows, and does all that no bandwidth affects:
      _moments        the weighted sums over rows that the steps read
      _pilot          step 1, a pilot β from tensor-product splines
      _training       each pilot's sums for step 2, on all subjects and without each
    _search         `select_bandwidth` and `select_adaptive` minimise
      _cv_loss        the error of steps 2 and 3 on the subjects left out
    _estimate       `estimate` runs these two at those bandwidths, and normalises the curves:
      _alpha_step     step 2, a local-linear fit in time on Z and the pilot β
      _beta_step      step 3, a local-linear fit in each x of its partial residual on its α

Equations sum over the rows (T, Z, X, Y), whose weight w is 1/m_i. Z includes the intercept. Each
public step calls its `_fits`, which works on many training sets at once, and on standardised rows.
`plain` counts the columns of Z, `smooth` those of X, and `curves` both, since each has an α.
"""

from ._alpha_step import alpha_step, solve_alpha
from ._beta_step import beta_moments, beta_step, solve_beta
from ._cv_loss import cv_loss, cv_losses
from ._estimate import estimate, leave_subject_out
from ._fit import Diagnostics, Fit, diagnose, fit
from ._search import (
    AdaptiveSearch,
    Search,
    bandwidth_bounds,
    closest_to,
    leaves_out_subjects,
    second_widths,
    select_adaptive,
    select_bandwidth,
)
from ._summaries import Summaries, pilot, summarise, with_pilot, with_responses
