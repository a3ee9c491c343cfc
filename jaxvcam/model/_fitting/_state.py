"""What a fit holds, for the other modules of the front to read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial, wraps
from typing import Any, TypeVar

import numpy as np

from ... import core, inference
from ..._audit import lookalikes
from ..._design import DesignInfo, Sample, or_else
from ..._runtime import Engine, direct
from ...core._shared import Support
from ...report import Tuning
from ...tables import DataError
from ._chunks import in_chunks
from ._estimator import Bandwidths, Estimator
from ._linear import Linear, linearised
from ._problem import Problem

_T = TypeVar("_T")


@dataclass(frozen=True)
class State:
    """A fitted estimator. What follows from it is found when it is first needed."""

    estimator: Estimator
    unresolved: tuple[str, ...] = ()  # notes that only the fitting could find
    cautions: tuple[str, ...] = ()  # those among them that are about the table
    place: str = ""  # where the fit ran, if that is known
    kept: dict[Any, Any] = field(default_factory=dict, init=False)  # by `once`

    @property
    def problem(self) -> Problem:
        return self.estimator.problem

    @property
    def adjusted(self) -> inference.Adjust:
        """As `adjust` in `pointwise_intervals`. A saved model keeps the rule of its release."""
        return self.problem.vintage > 2 and (self.problem.vintage > 4 or "few")

    @property
    def design(self) -> DesignInfo:
        return self.problem.design

    @property
    def aim(self) -> str:
        """What the curves describe, in a word or two."""
        return "mean" if (p := self.design.quantile) is None else f"{p:g} quantile"

    @property
    def sample(self) -> Sample:
        return self.problem.sample

    @property
    def engine(self) -> Engine:
        return self.problem.engine

    @property
    def curves(self) -> core.Curves:
        return self.estimator.curves

    @property
    def support(self) -> Support:
        return self.estimator.support

    @cached_property
    def tuning(self) -> Tuning:
        return self.estimator.tuning()

    @cached_property
    def cv_loss(self) -> float:
        return self.estimator.cv_loss()

    @cached_property
    def kernel_bandwidth(self) -> np.ndarray:
        """Those of the kernel test's null fits: the fit's own, or tuned ones if it has none."""
        return np.asarray(self.tuning.bandwidth or self.problem.search(self._untuned).bandwidth)

    @property
    def _untuned(self) -> np.ndarray:
        return np.full(len(self.design.axes), np.nan)

    @cached_property
    def slopes(self) -> core.Curves:
        return self.estimator.slopes()

    @cached_property
    def jackknife(self) -> inference.Jackknife:
        return self.estimator.leave_out(0)

    @cached_property
    def errors(self) -> core.ErrorModel:
        if not self.repeated:
            raise DataError("No subject is seen at two times, so own curves look just like noise.")
        return self.estimator.errors()

    @cached_property
    def split_strength(self) -> np.ndarray:
        if not self.estimator.has_jackknife:
            return np.full(len(self.design.smooth), np.inf)
        return direct(inference.split_strength, self.estimator.binned, self.jackknife)

    @cached_property
    def influence(self) -> np.ndarray:
        """Each subject's, or each cluster's."""
        by_slot = direct(inference.influence, self.estimator.binned, self.jackknife)
        return by_slot[self.problem.by_unit[1]]

    @cached_property
    def linear(self) -> Linear:
        sample, fit = self.sample, (self.estimator.family, self.curves)
        return linearised(self.problem, *fit, sample.inputs, self.problem.y, sample.extras)

    @cached_property
    def steady_linear(self) -> Linear:
        """`linear`, near a fit that no heavy subject has drawn away from the other rows."""
        problem, sample = self.problem, self.sample
        if self.design.family.least_squares or problem.vintage < 5 or problem.capped is problem:
            return self.linear
        fit = type(self.estimator).fit(problem.capped, Bandwidths(self._untuned, False))
        return linearised(problem, fit.family, fit.curves, sample.inputs, problem.y, sample.extras)

    @cached_property
    def fitted(self) -> np.ndarray:
        """The population mean at each row."""
        link = in_chunks(self.engine, partial(core.predict, self.curves), *self.sample.inputs)
        return self.mean(link + or_else(self.sample.extras.offset, 0, len(link)))

    def mean(self, link: np.ndarray) -> np.ndarray:
        return direct(self.estimator.family.mean, link)

    def slope(self, link: np.ndarray) -> np.ndarray:
        """The derivative of `mean`."""
        return direct(self.estimator.family.linearised, link)[1]

    @cached_property
    def pearson(self) -> np.ndarray:
        """Each residual over the root of its family's variance."""
        y, trials = self.sample.y, or_else(self.sample.extras.trials, 1, len(self.fitted))
        variance = direct(self.estimator.family.variance, self.fitted) / trials
        return (y - self.fitted) / np.sqrt(np.maximum(variance, np.finfo(float).tiny))

    @cached_property
    def dispersion(self) -> float:
        """Pearson's."""
        rows, used = len(self.pearson), sum(self.tuning.freedom)
        used += sum(map(len, absorbed.labels)) - 1 if (absorbed := self.sample.absorbed) else 0
        squares = np.average(self.pearson**2, weights=self.sample.extras.weights)
        return squares * rows / max(rows - used, 1)

    @property
    def parameters(self) -> dict[str, float]:
        """Those of the family that users see."""
        known = vars(self.estimator.family) | {"dispersion": self.dispersion}
        return {name: float(known[name]) for name in self.design.family.shown if name in known}

    @cached_property
    def lookalikes(self) -> list[tuple[str, str]]:
        return list(lookalikes(self.design, self.sample))

    @cached_property
    def visits(self) -> np.ndarray:
        """Each subject's number of rows."""
        return np.bincount(self.sample.subject)

    @cached_property
    def repeated(self) -> bool:
        """Whether some subject is seen at two times."""
        time, subject = self.sample.inputs.time, self.sample.subject
        return bool((time != time[np.unique(subject, return_index=True)[1]][subject]).any())

    @cached_property
    def gaps(self) -> list[np.ndarray]:
        """For each axis, the (start, end) of each long stretch with no rows."""
        found = []
        for values, nodes in zip(self.sample.inputs.axes(), self.nodes, strict=True):
            values = np.union1d(values, nodes[-1])  # cyclic time runs on to the end of its period
            steps = np.diff(values)
            long = steps > max(np.ptp(values) / 4, 3 * np.median(steps))
            found.append(np.column_stack([values[:-1][long], values[1:][long]]))
        return found

    @property
    def nodes(self) -> list[np.ndarray]:
        """The nodes of time, then of each smooth covariate."""
        return list(np.vstack([self.curves.time, self.curves.x]))

    @property
    def shape_nodes(self) -> dict[str, np.ndarray]:
        """Those of each term whose shape is free."""
        own = {name: basis.nodes for name, basis in self.design.bases.items()}
        return dict(zip(self.design.smooth, self.nodes[1:], strict=True)) | own


def once(find: Callable[..., _T]) -> Callable[..., _T]:
    """Keep the result of `find(state, ...)` with the state."""

    @wraps(find)
    def kept(state: State, *more: Any) -> _T:
        if (key := (find.__name__, *more)) not in state.kept:
            state.kept[key] = find(state, *more)
        return state.kept[key]

    return kept
