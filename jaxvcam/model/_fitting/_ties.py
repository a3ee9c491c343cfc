"""Heavy ties, which a robust loss cannot settle on: its scale would shrink around them for ever."""

import numpy as np

from ..._design import Sample

TIED = 0.05  # of the rows, at one value
_GOLDEN = (5**0.5 - 1) / 2
_BLUR = 0.02  # of the response's spread


def untied(sample: Sample, to_gaps: bool) -> np.ndarray:
    """The response, with the rows of each heavily tied value spread evenly around it.

    With `to_gaps`, values on a grid are spread until they meet, so a quantile is interpolated.
    """
    y, (time, z, x) = sample.y, sample.inputs
    values, code, counts = np.unique(y, return_inverse=True, return_counts=True)
    if len(values) < 2 or not (tied := (counts > max(TIED * len(y), 1))[code]).any():
        return y
    distance = np.abs(y - np.median(y))
    width = _BLUR * np.quantile(distance[distance > 0], 0.75)
    if to_gaps and (gap := np.median(np.diff(values)) / 2) > width:
        width, tied = gap, np.ones(len(y), bool)
    # Steps of the golden ratio are even within any run of rows that are alike, so add little noise.
    order = np.lexsort((sample.subject, *x.T, *z.T, time, code))
    steps = np.argsort(order) - (np.cumsum(counts) - counts)[code] - (counts[code] - 1) / 2
    return y + tied * width * (2 * ((steps * _GOLDEN + 0.5) % 1) - 1)
