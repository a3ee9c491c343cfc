"""The specification tests, overall and by term."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import inference
from ..report._summary import describe_test
from ..tables._design import Design
from ..tables._errors import DataError
from . import _options
from ._state import State, fetch, random_key

_MOST_KERNEL_ROWS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class SpecificationTest:
    """The result of `Model.test`.

    Attributes:
        null, method, draws, seed: what was asked for. `method` is "series" or "kernel".
        statistic, p_value: for the null as a whole. The p-value comes from the bootstrap.
        asymptotic_p_value: the kernel statistic's normal tail, or None for the series statistic.
        table: one row for each term, tested with the other terms left free. It has `term`,
            `statistic` and `p_value`, then `directions` (series) or `asymptotic_p_value` (kernel).
    """

    null: str
    method: str
    draws: int
    seed: int
    statistic: float
    p_value: float
    asymptotic_p_value: float | None
    table: pd.DataFrame

    def __repr__(self) -> str:
        return describe_test(**vars(self))


def testable_terms(design: Design, null: str) -> list[int]:
    """The places in the formula of the terms that `null` would restrict."""
    terms = enumerate(design.formula.terms)
    return [place for place, t in terms if (not t.constant if null == "constant" else t.smooth)]


def run_test(
    state: State, null: Any, method: Any, draws: Any, seed: Any, whiten: Any, window: Any
) -> SpecificationTest:
    design = state.design
    _options.one_of("null", null, ("constant", "linear"))
    _options.one_of("statistic", method, ("series", "kernel"))
    _options.one_of("whiten", whiten, (True, False))
    draws, seed = _options.draws(draws), _options.seed(seed)
    if not (places := testable_terms(design, null)):
        reason = "every α is already constant" if null == "constant" else "it has no s() term"
        raise DataError(f"This model cannot be tested for {null!r}: {reason}.")

    # With one term to test, the overall test is that term's.
    labels = tuple(curve.term for curve in design.curves) if len(places) > 1 else ()
    common = {"null": null, "terms": labels, "draws": draws}
    if method == "series":
        if window is not None:
            raise DataError(
                "The series statistic has no window. Add statistic='kernel' to use one."
            )
        arguments = {"data": state.data, "settings": state.settings, "whiten": whiten}
        result = fetch(inference.series_test, random_key(seed), **arguments, **common)
        extra = "directions"
    else:
        _check_kernel_size(len(state.sample.y))
        widths = _options.widths("window", {} if window is None else window, design.axes)
        arguments = {"summaries": state.summaries, "bandwidth": state.bandwidth, "window": widths}
        result = fetch(inference.kernel_test, random_key(seed), **arguments, **common)
        extra = "asymptotic_p_value"
    if not np.isfinite(result.p_value).all():
        raise DataError(f"The data are too few to test for {null!r}. Use a model with fewer terms.")

    columns = {
        name: getattr(result, name)[-len(places) :] for name in ("statistic", "p_value", extra)
    }
    names = [design.formula.terms[place].name for place in places]
    return SpecificationTest(
        null=null,
        method=method,
        draws=draws,
        seed=seed,
        statistic=float(result.statistic[0]),
        p_value=float(result.p_value[0]),
        asymptotic_p_value=float(result.asymptotic_p_value[0]) if method == "kernel" else None,
        table=pd.DataFrame({"term": names, **columns}),
    )


def _check_kernel_size(rows: int) -> None:
    if rows > _MOST_KERNEL_ROWS:
        raise DataError(
            f"The kernel statistic takes time quadratic in the rows, and is limited to "
            f"{_MOST_KERNEL_ROWS:,}. This fit has {rows:,}: use statistic='series'."
        )
