"""Curves that a caller made from the core's parts, for the front."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ... import core, inference
from ..._runtime import direct
from ...core._shared import Binned, Support, bin_rows, support_nearby
from ...report import Tuning
from ...tables import DataError
from ._efficient import Efficient
from ._estimator import Bandwidths, Estimator, saved_jackknife, saved_parameters
from ._problem import Problem

_MOVED = 1e-4  # the most that single precision may move a node, as a share of the axis's range


@dataclass(frozen=True)
class Composed(Estimator):
    """It knows the curves and perhaps their jackknife, and nothing of how they were made."""

    method = "composed"

    jack: inference.Jackknife | None
    parameters: dict[str, Any]  # of the family

    @classmethod
    def of(cls, like: Estimator, curves: Any, jack: Any) -> Self:
        """`like` is the library's own fit of the same rows."""
        curves = _checked("curves", curves, ())
        settings = replace(like.problem.settings, grid=len(curves.time))
        problem = replace(like.problem, settings=settings)
        binned = direct(bin_rows, problem.data, settings)
        curves = _at_own_nodes("curves", curves, binned)
        jack = None if jack is None else _checked_jackknife(jack, problem, binned)
        support = direct(support_nearby, binned, curves)
        found = cls(problem, curves, support, jack, vars(like.family)).rescaled()
        return found if jack is None else replace(found, jack=found.scaled(jack))

    @classmethod
    def coefficients(cls, problem: Problem) -> int:
        return Efficient.coefficients(problem)

    @classmethod
    def fit(cls, problem: Problem, bandwidths: Bandwidths) -> Any:
        """Where a test needs a refit, the efficient method stands in."""
        return Efficient.fit(problem, bandwidths)

    @classmethod
    def restore(
        cls, problem: Problem, curves: core.Curves, support: Support, arrays: Mapping[str, Any]
    ) -> Self:
        jack = saved_jackknife(problem, curves, arrays)
        return cls(problem, curves, support, jack, saved_parameters(problem, arrays))

    def saved(self) -> dict[str, dict[str, Any]]:
        return {"family": self.parameters}

    @property
    def rows(self) -> Binned:
        return self.problem.binned

    @property
    def family(self) -> core.Family:
        return direct(self.problem.design.family, **self.parameters)

    @property
    def has_jackknife(self) -> bool:
        return self.jack is not None

    def leave_out(self, derivative: int) -> inference.Jackknife:
        if derivative:
            self.slopes()
        if self.jack is None:
            raise DataError(
                "This model was made from curves alone, so it has no intervals, means or "
                "contrasts, and cannot be saved or reported. Pass their jackknife too: "
                "made.model(curves, inference.jackknife(summaries, bandwidth))."
            )
        return self.jack

    def slopes(self) -> core.Curves:
        raise _lacks("slopes", "core.estimate(..., degree=2, derivative=1)")

    def cv_loss(self) -> float:
        return np.nan

    def losses(self, loss: core.Family) -> np.ndarray:
        raise _lacks("CV loss", "core.cv_loss")

    def tuning(self) -> Tuning:
        return Tuning("your own curves, made from the core's parts", converged=True)

    def warnings(self) -> Iterator[str]:
        return iter(())

    def under_dropout(self) -> str:
        return "Check that your estimator allows for that, as method='efficient' does."

    def when_too_smooth(self, axis: int) -> tuple[str, bool]:
        return f"Smooth less along {self.problem.design.axes[axis]}.", True


def _lacks(what: str, instead: str) -> DataError:
    return DataError(f"A model that was made from your own curves has no {what}. Use {instead}.")


def _checked(name: str, curves: Any, fits: tuple[int, ...]) -> core.Curves:
    """As NumPy's doubles."""
    if not isinstance(curves, core.Curves):
        raise DataError(f"{name} must be core.Curves, not {type(curves).__name__}.")
    parts: list[Any] = [np.array(part, float) for part in curves]
    if [part.ndim for part in parts] != [1, len(fits) + 2, 2, len(fits) + 2]:
        raise DataError(
            f"{name} must be those of one fit, but alpha has the shape {parts[1].shape}."
        )
    if not all(np.isfinite(part).all() for part in parts):
        raise DataError(f"There is a NaN or an infinity in {name}.")
    return core.Curves(*parts)


def _at_own_nodes(name: str, curves: Any, binned: Binned, fits: tuple[int, ...] = ()) -> Any:
    nodes = np.asarray(binned.grid.nodes)
    beta = (*fits, len(nodes) - 1, nodes.shape[1])
    alpha = (*fits, binned.blocks.z.shape[1] + beta[-2], beta[-1])
    if (found := (curves.alpha.shape, curves.beta.shape)) != (
        alpha,
        beta,
    ) or curves.x.shape != beta[-2:]:
        raise DataError(
            f"For this formula and table, alpha and beta in {name} must have the shapes {alpha} "
            f"and {beta}, not {found[0]} and {found[1]}. Make them from made.data."
        )
    if (
        np.abs(np.vstack([curves.time, curves.x]) - nodes).max(1) > _MOVED * np.ptp(nodes, axis=1)
    ).any():
        raise DataError(
            f"The nodes of {name} are not those of this table. Make them from made.data, or read "
            "them at its nodes with core.interpolate. If a column has a large offset, single "
            "precision moves them: use jax.enable_x64."
        )
    return curves._replace(time=nodes[0], x=nodes[1:])


def _checked_jackknife(jack: Any, problem: Problem, binned: Binned) -> inference.Jackknife:
    if not isinstance(jack, inference.Jackknife):
        raise DataError(f"jackknife must be an inference.Jackknife, not {type(jack).__name__}.")
    data, slots = problem.by_unit
    present: Any = np.isin(np.arange(data.n_subjects), slots)
    if not np.array_equal(jack.present, present):
        kind = problem.design.units.kind
        raise DataError(
            f"The jackknife does not leave out this table's {kind}s. Make it from made.data."
        )
    name = "the jackknife"
    centre, replicates = (
        _at_own_nodes(name, _checked(name, curves, fits), binned, fits)
        for curves, fits in [(jack.centre, ()), (jack.replicates, present.shape)]
    )
    return inference.Jackknife(centre, replicates, present)
