"""What a report is made from.

Every table of limits has a column `covered`. Where it is false, nothing is claimed.
Its column `corrected` is what the limits surround.
"""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._design import DesignInfo, Sample


class Tuning(NamedTuple):
    """What an estimator chose. It leaves out what it does not have."""

    description: str
    converged: bool
    bandwidth: Sequence[float] = ()  # for each axis
    chosen_by: Sequence[str] = ()
    search_path: pd.DataFrame | None = None
    pilot: Sequence[float] = ()  # its knots in time and in each covariate, and its penalty
    freedom: Sequence[float] = ()  # of each α, then of each β
    widths: np.ndarray | None = None  # of the same at each node, if bandwidths are adaptive


class Outline(NamedTuple):
    """A fit's terms and rows, and where its curves cannot be trusted."""

    design: DesignInfo
    sample: Sample
    nodes: list[np.ndarray]  # for each axis
    gaps: list[np.ndarray]  # for each axis, the (start, end) of each long stretch with no rows
    isolated: np.ndarray  # (axes, nodes)
    unsupported: np.ndarray  # (α curves, nodes)


class Change(NamedTuple):
    """What is shown of a mean, if not the mean itself."""

    since: float | None = None
    derivative: int = 0


class Means(NamedTuple):
    lines: list[tuple[dict[str, Any], pd.DataFrame]]  # each group's values, and its curve
    level: float
    simultaneous: bool
    change: Change = Change()


class Contrast(NamedTuple):
    first: dict[str, Any]
    second: dict[str, Any]
    table: pd.DataFrame  # of the first less the second
    scale: str
    level: float
    simultaneous: bool
    change: Change = Change()
    versus: Sequence[dict[str, Any]] = ()  # the pair whose contrast is taken from it

    @property
    def null(self) -> int:
        return int(self.scale == "ratio")


class Comparison(NamedTuple):
    """The groups of one category."""

    means: Means
    contrasts: list[Contrast]
    left_out: int  # levels, of very many
    doubts: list[str]


class ByVisit(NamedTuple):
    """Two groups, or the population. A row for each time is followed by one for their average."""

    times: np.ndarray
    exact: bool  # whether the subjects are seen at those times, and not only near them
    lines: list[tuple[dict[str, Any], pd.DataFrame]]  # as in `Means`
    seen: list[np.ndarray | None]  # the subjects of each group, if it is a category's
    everyone: Any  # the same for all the subjects
    difference: pd.DataFrame | None  # the first less the second
    level: float


class Overview(NamedTuple):
    """What the summary shows."""

    outline: Outline
    tuning: Tuning
    cv_loss: float
    curves: pd.DataFrame  # as `Model.curves` gives them, with `covered`
    constants: pd.DataFrame
    weak: list[str]  # the terms that are too weak to split
    surfaces: dict[str, tuple[float, float]]  # the least and greatest effect at the rows
    notes: tuple[list[str], list[str]]  # what may make the answer wrong, and information
    parameters: dict[str, float]  # of the family
    comparisons: list[Comparison]
    place: str  # where the fit ran, if that is known
    level: float  # of the constants and the comparisons

    @property
    def formula(self) -> str:
        return self.outline.design.formula.written()


class Effect(NamedTuple):
    """A term's effect over time and its covariate."""

    values: np.ndarray  # the covariate at the rows
    slices: pd.DataFrame  # at a few times, as `Model.surface` gives them
    time: np.ndarray
    whole: np.ndarray  # at those times, and the slices' x


class Drawn(NamedTuple):
    """The curves to plot, with their limits."""

    curves: pd.DataFrame
    weak: list[str]  # the terms that are too weak to split
    effects: dict[str, Effect]  # of the surfaces, and of weak terms if they can be sliced
    derivative: int
    level: float
    interval: str  # "" if there are no limits
    simultaneous: bool
    widths: pd.DataFrame | None  # as `Model.bandwidths` gives them, if they are adaptive


class Scale(NamedTuple):
    """A horizontal axis. A value is drawn at `offset + factor * value`."""

    label: str
    offset: float = 0
    factor: float = 1
    dates: bool = False  # whether that is a count of days since 1970
    zone: tzinfo | None = None

    def place(self, values: ArrayLike) -> np.ndarray:
        return self.offset + self.factor * np.asarray(values)


class Panel(NamedTuple):
    title: str
    across: Scale
    y_label: str
    curve: pd.DataFrame  # at, estimate, lower and upper
    data: np.ndarray  # the rows' values along the horizontal axis
    reference: float | None  # where to rule a horizontal line
    doubtful: np.ndarray  # for each stretch between two points, whether it should not be read
    unseen: np.ndarray  # for each point, whether other rows are there, but none of a needed group
    remark: str
    twin: "Twin | None"


class Twin(NamedTuple):
    """A second vertical axis, on which a logit or a log is undone."""

    label: str
    link: str


class Slices(NamedTuple):
    """A panel with a term's effect at a few times."""

    title: str
    x_label: str
    y_label: str
    lines: dict[str, pd.DataFrame]  # by their times' labels: x, estimate, lower and upper
    legend: str
    data: np.ndarray
    remark: str
    twin: Twin | None


class HeatMap(NamedTuple):
    title: str
    across: Scale
    y_label: str
    unit: str
    time: np.ndarray
    x: np.ndarray
    effect: np.ndarray  # (time, x), and NaN where no rows are near


class Lines(NamedTuple):
    """A panel of groups' means over time, or of one difference."""

    title: str
    across: Scale
    y_label: str
    lines: dict[str, pd.DataFrame]  # by their groups' labels: at, estimate, lower and upper
    data: np.ndarray
    marked: list[tuple[float, float]] | None  # for a difference, where it excludes `null`
    twin: Twin | None
    null: float = 0


class Widths(NamedTuple):
    """A panel of the bandwidths along one axis."""

    title: str
    across: Scale
    y_label: str
    lines: dict[str, pd.DataFrame]  # by their curves' labels: at and bandwidth


AnyPanel = Panel | Slices | HeatMap | Lines | Widths


class SubjectPanel(NamedTuple):
    title: str
    observed: tuple[np.ndarray, np.ndarray]  # times and responses
    time: np.ndarray
    population: np.ndarray
    own: np.ndarray  # the estimate, se, lower and upper limit at those times


class Checks(NamedTuple):
    """What the diagnostic plots show."""

    time: np.ndarray
    fitted: np.ndarray
    errors: np.ndarray
    influence: pd.DataFrame  # `label` and `influence`, the largest first
    units: str  # "subjects" or "clusters"
    scale: Scale  # of time
    response: str
    unit: str  # what kind of residual `errors` are
    calibration: pd.DataFrame | None  # `fitted`, `observed` and its `se`, for groups of rows
    quantile: float | None  # of the errors, that should be 0 in place of their mean


class Finding(NamedTuple):
    """A verdict and its tests."""

    sentence: str
    formula: str
    tests: list[dict[str, Any]]  # the fields of each `SpecificationTest`


class Chart(NamedTuple):
    """Quantiles over time."""

    group: dict[str, Any]  # the values that everyone is given
    time: np.ndarray
    p: np.ndarray
    values: np.ndarray  # (time, p)
    subjects: dict[str, tuple[np.ndarray, np.ndarray]]  # times, and responses in columns


class Densities(NamedTuple):
    groups: list[dict[str, Any]]  # the values behind each line
    time: float | None  # or None if that is what the lines differ in
    at: np.ndarray
    heights: np.ndarray  # (groups, at)
    ordered: bool


class Spread(NamedTuple):
    """What a distribution's summary shows."""

    outline: Outline
    tuning: Tuning
    place: str
    levels: np.ndarray  # that have curves of their own
    sizes: np.ndarray | None  # of each response, if those are distributions
    binned: bool
    chart: Chart  # at a few times
    notes: list[str]
