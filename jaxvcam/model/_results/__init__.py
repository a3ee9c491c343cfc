"""What a `Model` answers, each as a function of its `State`."""

from ._comparisons import by_visit, comparisons
from ._curves import bandwidth_table, constant_table, curve_table, curves_at, on_scale, with_times
from ._derived import derived_table
from ._groups import contrast_of, means_of, means_table, shown
from ._peaks import peak_table
from ._power import power_table
from ._predict import NewRows, new_table
from ._residuals import influence_table, quantiles, residual_table
from ._scenarios import Scenarios
from ._specification import SpecificationTest, Tester
from ._subjects import (
    Subjects,
    covariance,
    fitted_subjects,
    forecast_table,
    require_own_curves,
    trajectory_table,
)
from ._surfaces import Effect, surface_table
from ._verdict import Verdict, as_finding, decide
