"""Heavy ties, which a robust loss cannot settle on: its scale would shrink around them for ever."""

import numpy as np

TIED = 0.05  # of the rows, at one value
_BLUR = 0.02  # of the response's spread


def untied(y: np.ndarray, to_gaps: bool) -> np.ndarray:
    """With the rows of each heavily tied value spread evenly around it, in a fixed random order.

    With `to_gaps`, values on a grid are spread until they meet, so a quantile is interpolated.
    """
    values, code, counts = np.unique(y, return_inverse=True, return_counts=True)
    if len(values) < 2 or not (tied := (counts > max(TIED * len(y), 1))[code]).any():
        return y
    distance = np.abs(y - np.median(y))
    width = _BLUR * np.quantile(distance[distance > 0], 0.75)
    if to_gaps and (gap := np.median(np.diff(values)) / 2) > width:
        width, tied = gap, np.ones(len(y), bool)
    # The old generator's stream never changes, so a saved model can be fitted again.
    order = np.lexsort((np.random.RandomState(0).random_sample(len(y)), code))
    rank = np.argsort(order) - (np.cumsum(counts) - counts)[code]
    return y + tied * width * ((2 * rank + 1) / counts[code] - 1)
