"""optax's Adam, for one flat array."""

from typing import Any, NamedTuple

import numpy as np

_DECAYS, _LEAST = np.array([[0.9], [0.999]]), 1e-8


class adam(NamedTuple):
    rate: float

    def init(self, params: np.ndarray) -> tuple[int, np.ndarray]:
        return 0, np.zeros((2, len(params)))

    def update(self, gradient: np.ndarray, state: Any, params: Any, **_: Any) -> tuple[Any, Any]:
        count, moments = state[0] + 1, _DECAYS * state[1] + (1 - _DECAYS) * [gradient, gradient**2]
        mean, square = moments / (1 - _DECAYS**count)
        return -self.rate * mean / (np.sqrt(square) + _LEAST), (count, moments)
