"""What a fit holds, for the other modules of the front to read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from .. import core, inference
from ..tables._design import Design, Sample


def run(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call a JAX function in double precision, whatever the caller's settings."""
    with jax.enable_x64(True):
        return function(*arguments, **options)


def fetch(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """`run`, with the result as NumPy arrays."""
    return jax.device_get(run(function, *arguments, **options))


def random_key(seed: int) -> jax.Array:
    return run(jax.random.key, seed, impl="threefry2x32")


@dataclass(frozen=True)
class State:
    design: Design
    sample: Sample
    data: core.Data
    settings: core.Settings
    summaries: core.Summaries
    bandwidth: np.ndarray
    tuned: np.ndarray  # which bandwidths the search chose
    search: core.Search | None
    curves: core.Curves
    diagnostics: core.Diagnostics

    @cached_property
    def cv_loss(self) -> float:
        if self.search is not None:
            return float(self.search.loss)
        return float(fetch(core.cv_loss, np.log(self.bandwidth), self.summaries))

    @cached_property
    def jackknife(self) -> inference.Jackknife:
        return run(inference.jackknife, self.summaries, self.bandwidth)

    @cached_property
    def split_strength(self) -> np.ndarray:
        return fetch(inference.split_strength, self.summaries, self.jackknife)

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
        for values in map(np.unique, self.sample.inputs.axes()):
            steps = np.diff(values)
            long = steps > max(np.ptp(values) / 4, 3 * np.median(steps))
            found.append(np.column_stack([values[:-1][long], values[1:][long]]))
        return found

    @property
    def nodes(self) -> list[np.ndarray]:
        """The nodes of time, then of each smooth covariate."""
        return list(np.vstack([self.curves.time, self.curves.x]))

    @property
    def plain(self) -> int:
        """The number of α curves that have no β."""
        return len(self.design.curves) - len(self.design.smooth)
