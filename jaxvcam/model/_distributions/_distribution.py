"""The fitted distribution that users hold."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ... import report
from ..._atomic import write_file
from ..._printing import Printable, for_printing
from ...report import Spread
from ...tables import DataError, Reading, has, warn
from .. import _options
from .._describe import labeller, outline
from .._model import Model
from .._results import NewRows, new_table
from .._saving import from_file
from . import _charts
from ._archive import beside, to_bytes
from ._calibration import FOLDS, calibration_table, left_out_centiles
from ._ladder import Ladder
from ._levels import CHART, Centiles, Levels
from ._shapes import Shapes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEW = (0.1, 0.5, 0.9)
_CELLS = 1 << 18  # rows times points, at once


class Distribution:
    """The result of `jaxvcam.fit_centiles` and `jaxvcam.fit_densities`.

    A level `p` lies between 0 and 1, and may be a list. Values are on the scale of the formula's
    response, as a `Model`'s are. Results for a table keep its order, with NaN where an input is
    missing.
    """

    def __init__(self, levels: Levels, ladder: Ladder, notes: list[str]) -> None:
        self._levels, self._state, self._ladder, self._notes = levels, levels.base, ladder, notes

    def __repr__(self) -> str:
        count = len(self._state.visits)
        size = f"{self._levels.kind} of {count:,} subjects"
        return for_printing(f"<Distribution {self.formula!r}: {size}>")

    @property
    def formula(self) -> str:
        """The formula, with its operators expanded."""
        return self._state.design.formula.written()

    @property
    def notes(self) -> list[str]:
        """What to know before trusting the fit. The summary prints these."""
        return list(map(Printable, self._notes))

    def summary(self) -> str:
        """The data, the method, the usual quantiles at a few times, and the notes."""
        return report.Text(report.summarise_spread(self._described()))

    def quantiles(self, data: Any, p: ArrayLike = CHART) -> np.ndarray:
        """An array (rows, levels). They never cross."""
        levels = _levels(p)
        return self._each(NewRows(self._state, data), len(levels), lambda s, _: s.quantiles(levels))

    def density(self, data: Any, at: ArrayLike) -> np.ndarray:
        """An array (rows, points), at these values of the response. Each integrates to 1."""
        points = _numbers("at", at, "a finite number")[None]
        return self._each(NewRows(self._state, data), points.size, lambda s, _: s.densities(points))

    def centile(self, data: Any) -> np.ndarray:
        """Where each row's response falls in that row's distribution, from 0 to 1."""
        rows, y = _charts.observed(self._state, data)
        known = np.nan_to_num(y[rows.complete, None])
        found = self._each(rows, 1, lambda shapes, own: shapes.centiles(known[own]))
        return np.where(np.isnan(y), np.nan, found[:, 0])

    def curves(
        self,
        p: ArrayLike = _FEW,
        at: Mapping[str, ArrayLike] | None = None,
        level: float = 0.95,
        **options: Any,
    ) -> pd.DataFrame:
        """`Model.curves` of the fit at each level, with a column `p`. It takes the same options."""
        return self._by_level(p, lambda model: model.curves(at, level, **options))

    def contrast(
        self,
        a: Mapping[str, Any],
        b: Mapping[str, Any],
        p: ArrayLike = _FEW,
        at: ArrayLike | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """`Model.contrast` of the fit at each level, with a column `p`. It takes the same options.

        That is the difference in the quantile, averaged over the other covariates. Each level's
        band holds for that level alone.
        """
        return self._by_level(p, lambda model: model.contrast(a, b, at, **options))

    def calibration(self, p: ArrayLike = CHART) -> pd.DataFrame:
        """The share of rows `below` each centile `p`, in charts that were fitted without them.

        The subjects, or clusters, are left out in five folds, so the first call takes five times
        as long as the fit. The other columns are `se`, and the number of `rows` in each `part`:
        "all", thirds of time and of each smooth covariate, and each category's levels.
        """
        levels = _levels(p)
        return calibration_table(self._state, self._left_out, levels)

    def plot(
        self,
        subjects: Any = None,
        *,
        data: Any = None,
        by: str | Sequence[str] | Mapping[str, Any] | None = None,
        p: ArrayLike | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> "Figure":
        """A chart of quantiles over time. Densities are drawn as such, unless one is asked for.

        Args:
            subjects: labels of those to draw, each over the chart for its own covariates.
            data: rows with the response, to draw in place of the fitted ones.
            by: the groups, as in `Model.means`. Quantiles are averaged over the other covariates.
            p: the chart's levels. By default the centiles 3, 10, 25, 50, 75, 90 and 97.
            labels: as in `Model.plot`.
        """
        state, ladder = self._state, self._ladder
        names, levels = (
            (outline(state), labeller(state, labels)),
            _levels(CHART if p is None else p),
        )
        if hasattr(subjects, "columns"):
            raise DataError("subjects takes their labels. To draw a table's rows, pass it as data.")
        if subjects is not None or data is not None:
            if by is not None:
                raise DataError("Subjects are drawn at their own covariates. Leave out by.")
            charts = _charts.subject_charts(self._levels, ladder, subjects, data, np.unique(levels))
            return report.plot_charts(*names, charts)
        if p is None and not isinstance(self._levels, Centiles):
            return report.plot_densities(*names, list(_charts.density_panels(state, ladder, by)))
        return report.plot_charts(
            *names, _charts.group_charts(state, ladder, by, np.unique(levels))
        )

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        calibration: bool = True,
        level: float = 0.95,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        """Write one self-contained web page: the densities, the charts and the curves.

        `calibration=False` leaves out that check of a chart, which takes most of the time.
        """
        write_file(path, distribution_page(self, calibration, level, labels))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it for `jaxvcam.load`. The file holds the fitted rows and subjects' labels."""
        write_file(path, distribution_bytes(self))

    @cached_property
    def _left_out(self) -> np.ndarray:
        if not isinstance(self._levels, Centiles):
            raise DataError(
                "calibration() is for fit_centiles. A Wasserstein mean is the typical subject's "
                "distribution, which all the subjects' values together need not follow."
            )
        with self._state.engine.waiting("Leaving out subjects"):
            return left_out_centiles(self._levels, self._ladder)

    def _described(self) -> Spread:
        return _charts.described(self._levels, self._ladder, self.notes, np.array(CHART))

    def _each(
        self, rows: NewRows, points: int, answer: Callable[[Shapes, Any], np.ndarray]
    ) -> np.ndarray:
        """`answer` takes the distributions of some of the complete rows, and which those are."""
        found, step = np.empty((len(rows.offset), points)), max(_CELLS // max(points, 64), 1)
        for start in range(0, len(found), step):
            own: Any = slice(start, start + step)
            fitted = self._ladder.fitted(rows.inputs.only(own), rows.offset[own])
            found[own] = answer(self._ladder.shapes(fitted), own)
        return rows.placed(found.T).T

    def _by_level(self, p: Any, table: Callable[[Model], pd.DataFrame]) -> pd.DataFrame:
        each = [
            table(Model(self._levels.at(level))).assign(p=level) for level in _levels(p).tolist()
        ]
        return pd.concat(each, ignore_index=True)


def _numbers(name: str, given: Any, kind: str) -> np.ndarray:
    try:
        values = np.atleast_1d(given)
    except ValueError:
        values = np.zeros(0)
    if (
        values.ndim > 1
        or values.dtype.kind not in "iuf"
        or not values.size
        or not np.isfinite(values).all()
    ):
        raise DataError(f"{name} must be {kind}, or a flat list of them.")
    return values.astype(float)


def _levels(p: Any) -> np.ndarray:
    levels = _numbers("p", p, "a number between 0 and 1")
    return np.array([_options.probability("p", level) for level in levels.tolist()])


def load(path: str | os.PathLike[str]) -> Any:
    """Read the `Model` or the `Distribution` that `save` wrote. Nothing in it is run as code."""
    saved = beside(state := from_file(path), path)
    return Model(state) if saved is None else Distribution(*saved)


def distribution_bytes(fit: Distribution) -> bytes:
    """What `Distribution.save` writes."""
    with fit._state.engine.waiting("Saving"):
        return to_bytes(fit._levels, fit._ladder, fit.notes)


def distribution_page(fit: Distribution, calibration: Any, level: Any, labels: Any) -> bytes:
    """What `Distribution.report` writes."""
    state, ladder, centiles = fit._state, fit._ladder, isinstance(fit._levels, Centiles)
    label, bands = labeller(state, labels), _options.bands(level, "jackknife", False, 0, 0)
    _options.one_of("calibration", calibration, (True, False))
    with state.engine.waiting("Drawing the report"):
        return report.spread_page(
            fit._described(),
            label,
            [] if centiles else list(_charts.density_panels(state, ladder, None)),
            _charts.group_charts(state, ladder, None, np.array(CHART)),
            _charts.level_curves(fit._levels, usual_levels(fit), bands),
            bands.level,
            (fit.calibration(), FOLDS) if centiles and calibration else None,
        ).encode()


def usual_levels(fit: Distribution) -> list[float]:
    """The median, and the farthest pair of 0.1 and 0.25 that the rows support."""
    for levels in (_FEW, (0.25, 0.5, 0.75)):
        try:
            return [p for p in levels if fit._levels.at(p)]
        except DataError:
            continue
    return [0.5]


def predictions(fit: Distribution, data: Any, reading: Reading, p: Any) -> tuple[Any, pd.DataFrame]:
    """The table that `data` gives, and each row's quantiles, with any response's centile."""
    table, levels = new_table(fit._state, data, reading), _levels(CHART if p is None else p)
    levels, response = pd.unique(levels), fit._state.design.formula.response
    found = pd.DataFrame(fit.quantiles(table, levels), columns=[f"q{p:.12g}" for p in levels])
    if not response.is_variable:
        warn(f"The quantiles are those of {response.name}.")
    if all(has(table, name) for name in response.columns):
        found["centile"] = fit.centile(table)
    return table, found
