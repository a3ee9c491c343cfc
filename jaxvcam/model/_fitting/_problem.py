"""The rows and settings of a fit, before any estimator has seen them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import core
from ..._design import DesignInfo, Extras, Inputs, Sample
from ..._runtime import Engine, direct
from ...core._efficient import OWN_FUNCTIONS, Correlation
from ...core._shared import Binned, bin_rows, row_weight, within_limit
from ._layout import laid_out
from ._ties import untied

VINTAGE = 8


def own_functions(subject: np.ndarray) -> int:
    """The splines in a subject's own curve: more where the typical subject has many rows."""
    return OWN_FUNCTIONS if np.median(np.bincount(subject)) < 40 else 20


def packed(
    inputs: Inputs,
    y: np.ndarray,
    unit: np.ndarray,
    weight: np.ndarray | None = None,
    extras: Extras = Extras(),
) -> tuple[core.Data, np.ndarray]:
    """The rows as `Data`, and the slot in it of each subject's or cluster's code."""
    columns = {"z": inputs.z, "x": inputs.x, **extras._asdict()}
    data, position = direct(core.pack, inputs.time, y, unit, **columns)
    slots = np.empty(unit.max() + 1, int)
    slots[unit] = np.asarray(data.subject)[position]
    if weight is not None:
        placed = np.zeros(len(data.y))
        placed[position] = weight
        data = direct(replace, data, weight=placed)
    return data, slots


@dataclass(frozen=True)
class Problem:
    """What follows from the fields is found when it is first needed."""

    design: DesignInfo
    sample: Sample
    settings: core.Settings
    engine: Engine
    correlation: Correlation = "learned"
    vintage: int = VINTAGE  # the saved format that brought in the rules that it was fitted by
    apart: float = 0  # as in `efficient_fit`

    @property
    def evened(self) -> bool:
        """Whether results bound each residual in units of its own spread, as the fit does."""
        return self.design.family.standardised and self.vintage >= 8

    @cached_property
    def y(self) -> np.ndarray:
        """The response that is fitted."""
        if not self.evened or self.design.family.foreign:
            return self.sample.y
        return untied(self.sample, self.design.quantile is not None)

    @cached_property
    def weight(self) -> np.ndarray:
        """As in `Data`."""
        sample, weights = self.sample, self.sample.extras.weights
        share = 1 / np.bincount(sample.subject)[sample.subject]
        return share if weights is None else row_weight(share, weights, sample.unevenness)

    @cached_property
    def packed(self) -> tuple[core.Data, np.ndarray]:
        sample = self.sample
        return packed(sample.inputs, self.y, sample.subject, self.weight, sample.extras)

    @cached_property
    def by_unit(self) -> tuple[core.Data, np.ndarray]:
        """With a slot for each of what is left out in turn."""
        sample = self.sample
        if sample.clusters is None:
            return self.packed
        return packed(sample.inputs, self.y, sample.clusters[0], self.weight, sample.extras)

    @cached_property
    def data(self) -> core.Data:
        return self.trimmed(self.packed[0], joined=True)

    @cached_property
    def unit_data(self) -> core.Data:
        return self.trimmed(self.by_unit[0])

    def trimmed(self, data: core.Data, joined: bool = False, for_jax: bool = False) -> core.Data:
        """As in `laid_out`. The result is for this engine, unless it is `for_jax`."""
        rows = len(self.sample.y) if self.vintage < 7 else None
        return laid_out(data, for_jax or self.engine.compiles, joined, rows)

    @cached_property
    def binned(self) -> Binned:
        """With a slot for each subject."""
        return self.engine.run("Binning", bin_rows, self.data, self.settings)

    @cached_property
    def unweighted(self) -> "Problem":
        return self if self.sample.extras.weights is None else self._weighted(None)

    @cached_property
    def capped(self) -> "Problem":
        """With no subject's weights far above the rest."""
        if (weights := self.sample.extras.weights) is None:
            return self
        subject, largest = self.sample.subject, np.zeros(len(self.sample.labels))
        np.maximum.at(largest, subject, weights)
        if (kept := direct(within_limit, largest)).min() == 1:
            return self
        return self._weighted(np.minimum(weights, (largest * kept)[subject]))

    def _weighted(self, weights: np.ndarray | None) -> "Problem":
        extras = self.sample.extras._replace(weights=weights)
        return replace(self, sample=self.sample._replace(extras=extras))

    @cached_property
    def summaries(self) -> core.Summaries:
        """PEBLLE starts from these, and so does the kernel test of any fit."""
        return self.engine.run("Fitting the pilot", core.summarise, self.unit_data, self.settings)

    @cached_property
    def own_functions(self) -> int:
        return own_functions(self.sample.subject)

    def with_second(self, widths: np.ndarray | None) -> core.Summaries:
        return direct(replace, self.summaries, second=widths)

    def search(
        self, fixed: np.ndarray, shared: bool = False, second: np.ndarray | None = None
    ) -> core.Search:
        """Tune the bandwidths that are NaN in `fixed`."""
        arguments = (core.select_bandwidth, self.with_second(second), fixed)
        return self.engine.run("Choosing bandwidths", *arguments, shared=shared)
