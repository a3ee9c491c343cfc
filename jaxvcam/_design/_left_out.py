"""The rows of other levels, which one level's part of s(x, by=g) leaves out.

Their x is `LEFT_OUT`, as `Settings.partial` has it. That level's β holds 0 for them at its last
node, which is one more repeat of its greatest x.
"""

from typing import Any

import numpy as np

LEFT_OUT = np.inf


def interp(x: np.ndarray, nodes: Any, values: Any) -> np.ndarray:
    """`np.interp` for a β. Only the rows that are left out read the repeats of its last node."""
    count = np.searchsorted(nodes, nodes[-1]) + 1
    return np.where(x == LEFT_OUT, values[-1], np.interp(x, nodes[:count], values[:count]))


def filled_in(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x spread as it is in its own rows, and a weight that is 1 in those and 0 in the rest."""
    own, filled = x != LEFT_OUT, x.copy()
    filled[~own] = np.resize(x[own], len(x) - own.sum())
    return filled, own.astype(float)
