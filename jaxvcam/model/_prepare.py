"""From a formula and a table to the core's arrays, and from the core's curves back to a model."""

import inspect
from dataclasses import replace
from typing import Any

from .. import core, inference
from .._printing import for_printing
from ..core._shared import load_jax
from ..tables import warn
from . import _options
from ._arguments import Arguments, fitted
from ._checks import table_notes
from ._fit import fit
from ._fitting import Composed, State
from ._model import Model


class Prepared:
    """The result of `jaxvcam.prepare`."""

    def __init__(self, state: State) -> None:
        load_jax()  # so that JAX knows `data` as a pytree
        self._state = state

    def __repr__(self) -> str:
        formula, rows = self._state.design.formula.written(), len(self._state.sample.y)
        return for_printing(f"<Prepared {formula!r}: {rows:,} rows>")

    @property
    def data(self) -> core.Data:
        """The rows, in double precision. For PEBLLE, a cluster stands as one subject."""
        return self._state.estimator.for_core()[0]

    @property
    def settings(self) -> core.Settings:
        """Those that `fit` would end with, at the detail that the data need."""
        return self._state.estimator.for_core()[1]

    @property
    def options(self) -> dict[str, Any]:
        """`fit`'s keywords for `core.select_bandwidth`, `select_adaptive` or `efficient_fit`."""
        return self._state.estimator.for_core()[2]

    @property
    def names(self) -> tuple[str, ...]:
        """Of each α: the intercept, the columns of z, then those of x, which name the β too."""
        return tuple(curve.name for curve in self._state.design.curves)

    def model(self, curves: core.Curves, jackknife: inference.Jackknife | None = None) -> Model:
        """A `Model` of curves that were made from `data`, at any number of nodes.

        It has no slopes, bandwidths, CV loss or plug-in intervals. Without a jackknife it gives its
        curves, plot, summary, predictions and tests, but no intervals, and cannot be saved.

        Raises:
            DataError: if the curves or the jackknife are not of these rows, or are not finite.
        """
        found = Composed.of(self._state.estimator, curves, jackknife)
        return Model(
            replace(self._state, estimator=found, unresolved=self._state.cautions, place="")
        )


def prepare(formula: str, data: Any, **options: Any) -> Prepared:
    """Turn the arguments of `fit` into what the core takes. It checks the table as `fit` does.

    It takes about as long as `fit`, since only a fit can tell how much detail the data hold.
    """
    _options.check_names("prepare", options, signature := inspect.signature(fit))
    (given := signature.bind(formula, data, **options)).apply_defaults()
    state = fitted(Arguments(**given.arguments))
    for note in (*table_notes(state), *state.cautions):
        warn(note)
    return Prepared(state)
