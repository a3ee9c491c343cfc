"""Signs that leaving the study depends on a subject's earlier responses."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._support import groups
from ._plain import MATTERS, Doubt, Plain, centred
from ._runs import Stretches, along_time

_CHANCE = 0.015  # half for all subjects together, and half for the levels
_LEAST_GAP = 0.1  # between those who leave and those who stay, in residual standard deviations


def dropout_doubts(plain: Plain) -> Iterator[Doubt]:
    """Levels are also taken alone, since the arms of a trial may lose opposite kinds of subject."""
    state, end = plain.state, np.zeros(plain.subject.max() + 1, int)
    np.maximum.at(end, plain.subject, plain.bin)
    if state.design.cycle is not None or not (
        state.repeated and np.ptp(state.visits) * np.ptp(end)
    ):
        return
    # Whether this is the last visit, and how early the subject leaves.
    signs = np.array([plain.bin == end[plain.subject], 1 / (1 + end[plain.subject])])
    levels = [(f" with {name}", rows[plain.rows]) for name, rows in groups(state)]
    for name, rows in [("", np.ones(len(plain.bin), bool)), *levels]:
        chance, gap = _leavers(plain, signs, np.flatnonzero(rows))
        chance *= (len(levels) if name else 1) * (1 + bool(levels))
        if chance > _CHANCE or abs(gap) < _LEAST_GAP:
            continue
        moved = _moved(plain) if state.estimator.subjects_alike else ""
        text = (
            f"Leaving the study depends on earlier responses: at their last visit, subjects{name} "
            f"lie {abs(gap):.2g} standard deviations {'above' if gap > 0 else 'below'} those who "
            f"stay. {moved}{state.estimator.under_dropout()}"
        )
        yield Doubt(text, bool(moved), allowed_for=state.estimator.weights_across_visits)
        return


def _leavers(plain: Plain, signs: np.ndarray, rows: np.ndarray) -> tuple[float, float]:
    """A score test of the signs' sum, and the residuals at last visits less the others'."""
    if not len(rows):
        return 1, 0
    weight, group = plain.by_visit[rows], plain.group[rows]
    columns = np.vstack([signs[:, rows], plain.residual[rows]])
    last, early, residual = centred(columns, plain.bin[rows], weight)
    if not (last.any() and early.any() and residual.any()):
        return 1, 0
    loading = weight * sum(sign / np.sqrt(sign**2 @ weight) for sign in (last, early))
    scores, precision = np.bincount(group, loading * residual), plain.precision[rows]
    # Those who leave may agree by luck, as when none has a rare event.
    least = np.mean(precision * residual**2) * (loading**2 / precision).sum()
    statistic = scores.sum() / np.sqrt(max(scores @ scores, least))
    gap = (
        (last * residual) @ weight / (last**2 @ weight) / np.sqrt(np.cov(residual, aweights=weight))
    )
    return 2 * special.ndtr(-abs(statistic)), gap * (gap * statistic > 0)


def _moved(plain: Plain) -> str:
    """Where the fit's weights move a curve most, if that matters."""
    own, even = (Stretches(plain, along_time(plain, w), w) for w in (plain.weight, plain.by_visit))
    design = plain.state.design
    caused = plain.relative(even.gaps._replace(size=even.gaps.size - own.gaps.size))
    size = np.minimum(caused, plain.relative(even.gaps)) * (even.gaps.freedom > 5)
    size = size * [k not in design.constant or not design.varies for k in design.single]
    if size.max() < MATTERS:
        return ""
    size[:, 0] *= size[:, 1:].max(initial=0) < MATTERS  # an effect says more than the mean
    return even.sentence(*map(int, np.unravel_index(size.argmax(), size.shape))) + " "
