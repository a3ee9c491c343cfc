"""Weights and trials that the arithmetic cannot bear."""

from collections.abc import Iterator

import numpy as np

from ._excerpt import Excerpt

_FEW, _NOTHING = 4, 1e-6  # subjects, and the share of the weight that they leave to the others


def check_weights(rows: Excerpt) -> None:
    """Refuse weights or trials beside which most subjects' are as good as 0."""
    outcome, subject = rows.design.outcome, rows.sample.subject
    for name, values in [
        (outcome.trials, rows.sample.extras.trials),
        (outcome.weights, rows.sample.extras.weights),
    ]:
        if name is None or values is None or len(totals := np.bincount(subject, values)) <= _FEW:
            continue
        if np.sort(totals)[:-_FEW].sum() < _NOTHING * totals.sum():
            rule = (
                "Beside that, all but a few subjects count for nothing, so no interval would hold. "
                "Correct the largest values, or cap them."
            )
            rows.columns.refuse(name, rows.columns.numbers(name), values == values.max(), rule)


def weight_notes(rows: Excerpt) -> Iterator[str]:
    if (name := rows.design.outcome.weights) is None or rows.sample.extras.weights is None:
        return
    if (largest := rows.columns.numbers(name).max()) != rows.sample.extras.weights.max():
        yield (
            f"The weights in {name!r} are too {'large' if largest > 1 else 'small'} to square, so "
            f"they were divided by the largest, {largest:.4g}. Their unit does not change the fit."
        )
