"""A quick look at the residuals for an effect that is not a product. `test` makes sure."""

from collections.abc import Iterator

import numpy as np

from ..._design import filled_in, interp
from .._fitting import GROUPS, State, agree, cosines, half_rank, noticeable, sampled_rows
from .._support import the_first

_IN_TIME, _IN_X = 7, 4  # cosines
_LEAST_SHARE = 0.005  # of the residuals' variance


def misfit_notes(state: State) -> Iterator[str]:
    if names := list(_misfits(state)):
        free = (state.design.term_of(name).simplest({"product"}, 0).written() for name in names)
        yield (
            f"The effect of {the_first(names)} seems to change shape over time, which α·β cannot "
            "follow, so its curves and intervals may not hold. Check with test('product'), and fit "
            f"{the_first(list(dict.fromkeys(free)))}."
        )


def _misfits(state: State) -> Iterator[str]:
    design, sample, curves = state.design, state.sample, state.curves
    if not design.smooth:
        return
    rows, group = sampled_rows(sample)
    time, root_weight = sample.inputs.time[rows], np.sqrt(state.linear.precision[rows])
    residual = state.linear.residual[rows] * root_weight
    worth = _LEAST_SHARE * noticeable(residual, state.linear.link[rows]) * len(rows)
    every = cosines(half_rank(time), _IN_TIME) * root_weight[:, None]
    own = group == np.arange(GROUPS)[:, None]
    for k, name in enumerate(design.smooth):
        if design.plain + k in design.constant:
            continue
        x, used = filled_in(sample.inputs.x[rows, k])
        waves = every * used[:, None]
        alpha = np.interp(time, curves.time, curves.alpha[design.plain + k])[:, None]
        beta = interp(x, curves.x[k], curves.beta[k])[:, None]
        shapes = cosines(half_rank(x), 1 + _IN_X) * used[:, None]
        # The fit's own bias lies along changes of the intercept, of α and of β.
        known = np.hstack([waves, waves * beta, shapes * alpha * root_weight[:, None]])
        tensor = (waves[:, :, None] * shapes[:, None, 1:]).reshape(len(rows), -1)
        left = tensor - known @ np.linalg.lstsq(known.T @ known, known.T @ tensor, rcond=1e-10)[0]
        if agree((own * residual) @ left, worth * len(rows) * used.mean() ** 2):
            yield name
