"""All text, plots and HTML, made from plain records. Users reach it through `jaxvcam.Model`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from ._drawing import finished
from ._files import as_csv, as_png
from ._groups import contrast_panel, group_legend, group_name, log_unit, means_panel
from ._html import fragment
from ._page import page
from ._panels import band_name, bandwidth_panels, checks, curve_panels, time_scale
from ._records import (
    ByVisit,
    Change,
    Chart,
    Checks,
    Comparison,
    Contrast,
    Densities,
    Drawn,
    Effect,
    Finding,
    Means,
    Outline,
    Overview,
    Scale,
    Spread,
    SubjectPanel,
    Tuning,
)
from ._spread import spread_page, summarise_spread
from ._summary import Text, describe_test, freedom_table, printable, summarise, wrap
from ._wording import density, references

if TYPE_CHECKING:
    from ._plots import plot_covariance, plot_curves, plot_lines
    from ._spread_plots import plot_charts, plot_densities
    from ._study_plots import plot_study
    from ._subject_plots import plot_diagnostics, plot_subjects

__all__: list[str] = []


def __getattr__(name: str) -> Any:
    # matplotlib is slow to import, so it waits for the first plot.
    if not name.startswith("plot_"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "._subject_plots" if name in ("plot_diagnostics", "plot_subjects") else "._plots"
    home = "._study_plots" if name == "plot_study" else home
    home = "._spread_plots" if name in ("plot_charts", "plot_densities") else home
    return finished(getattr(_import_module(home, __name__), name))
