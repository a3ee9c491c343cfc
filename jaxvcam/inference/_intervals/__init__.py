"""Jackknives, and the intervals and bands of curves and means."""

from ._jackknife import Jackknife, efficient_jackknife, influence, jackknife, split_strength
from ._limits import FEW_UNITS, Adjust, pointwise_intervals, simultaneous_bands
from ._marginal import MeanCurve, contrast, marginal_means, mean_curve, on_link
from ._means import MeanIntervals, mean_intervals
from ._plug_in import Asymptotics, Regime, asymptotics, plug_in_intervals
from ._record import Intervals
