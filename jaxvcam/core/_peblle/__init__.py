"""The paper's estimator: a spline pilot, then local fits at cross-validated bandwidths."""

from ._curves import estimate, leave_subject_out
from ._cv import cv_loss, cv_losses, second_widths
from ._fit import Diagnostics, Fit, diagnose, fit
from ._parts import Part, Parts
from ._refits import ByRow, Shifts, full_fits, in_time, in_x, varying_fit
from ._search import Search, bandwidth_bounds, closest_to, leaves_out_subjects, select_bandwidth
from ._summaries import Summaries, summarise
