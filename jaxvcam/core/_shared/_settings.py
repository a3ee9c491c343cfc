"""The choices that fix the shapes of a fit."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

from ._kernels import Kernel, check_kernel, epanechnikov

# Each count's quantile knots include those of the one before, so the spline spaces are nested.
_KNOTS = (0, 1, 3, 7, 15, 31, 63, 127)
_PLAIN_RUNGS = 4
MOST_DETAIL = len(_KNOTS) - _PLAIN_RUNGS


@dataclass(frozen=True)
class Settings:
    """How to summarise a data set. Static under `jit`: each value compiles once.

    Attributes:
        grid: the number of nodes for time and for each smooth covariate.
        knots: the pilot's interior knots as (time, covariates), or the rule that picks them:
            "auto" is Mallows' Cp with subjects as clusters, and "bic" is the paper's.
        pilot_penalty: the pull of each pilot surface towards being constant in time, as the
            weight of that many subjects. 0 is plain least squares, and "auto" picks by Cp.
        constant: the α curves held constant in time, counted as (intercept, z..., x...).
        period: makes time cyclic with this length. All times must lie within one period, with its
            end left out, and the last node is the first one a period later.
        detail: from 0 to 4, for (time, covariates). Each step about doubles the splines of the
            pilot, the efficient fit and the series test. Give them 4 nodes or more each.
        pilot_average: take each pilot β from its surface's average over time, as the paper does,
            and not from the leading singular pair. `pilot_penalty=0` does so too.
        kernel: PEBLLE's K(u), such as `tricube`: any function that JAX can trace, that is 0
            outside [-1, 1], and that is never negative. Its area does not matter.
        second: for each α, the half-width of a second smoothing, or 0 for none. `jaxvcam.prepare`
            sets it where the curves differ widely in detail.
        partial: lets a column of x be +inf at the rows that its term leaves out, as s(x, by=g)
            does. Its curves are then placed, centred and scaled over its other rows, and the
            last node of its β holds 0 for those left out. z must give them a level of their own.
    """

    grid: int = 64
    knots: Literal["auto", "bic"] | tuple[int, int] = "auto"
    pilot_penalty: Literal["auto"] | float = "auto"
    constant: tuple[int, ...] = ()
    period: float | None = None
    detail: tuple[int, int] = (0, 0)
    pilot_average: bool = False
    kernel: Kernel = epanechnikov
    second: tuple[float, ...] | None = None
    partial: bool = False

    def __post_init__(self) -> None:
        knots, penalty = self.knots, self.pilot_penalty
        rules = {
            "grid": (_counts((self.grid,), 2), "a whole number from 2 up"),
            "knots": (
                (_counts(knots) and len(knots) == 2) or str(knots) in ("auto", "bic"),
                "'auto', 'bic' or a tuple of two counts",
            ),
            "pilot_penalty": (
                penalty == "auto" if isinstance(penalty, str) else 0 <= penalty < math.inf,
                "'auto' or a number from 0 up",
            ),
            "constant": (_counts(self.constant), "a tuple of the places of α curves"),
            "period": (self.period is None or self.period > 0, "positive"),
            "detail": (
                _counts(self.detail) and len(self.detail) == 2 and max(self.detail) <= MOST_DETAIL,
                f"from 0 to {MOST_DETAIL}, for (time, covariates)",
            ),
            "second": (all(width >= 0 for width in self.second or ()), "half-widths, or 0"),
        }
        for name, (holds, rule) in rules.items():
            if not holds:
                raise ValueError(f"{name} must be {rule}, not {getattr(self, name)!r}")
        check_kernel(self.kernel)


def _counts(values: Any, least: int = 0) -> bool:
    return isinstance(values, tuple | range) and all(
        isinstance(value, Integral) and int(value) >= least for value in values
    )


def knot_ladder(detail: int) -> tuple[int, ...]:
    return _KNOTS[: _PLAIN_RUNGS + detail]


def knot_ladders(settings: Settings) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The candidate numbers of interior knots for time and for the covariates."""
    if isinstance(settings.knots, str):
        return knot_ladder(settings.detail[0]), knot_ladder(settings.detail[1])
    return (settings.knots[0],), (settings.knots[1],)
