from ._curves import Curves, estimate, leave_subject_out, predict, predict_terms
from ._cv import cv_loss
from ._data import Data, make_data, pack
from ._search import Search, bandwidth_bounds, select_bandwidth
from ._settings import Settings
from ._splines import bspline_basis
from ._summaries import Summaries, summarise
from ._binning import interpolate
