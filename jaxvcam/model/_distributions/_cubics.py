"""Increasing functions that are cubic between their knots."""

from typing import NamedTuple

import numpy as np

_HALVINGS = 44


class Piece(NamedTuple):
    """A cubic from (0, 0) to (1, 1), by its slopes there. It rises if both lie from 0 to 3."""

    first: np.ndarray
    last: np.ndarray

    def value(self, u: np.ndarray) -> np.ndarray:
        return u + u * (1 - u) * ((self.first - 1) * (1 - u) - (self.last - 1) * u)

    def slope(self, u: np.ndarray) -> np.ndarray:
        return 6 * u * (1 - u) + self.first * (1 - u) * (1 - 3 * u) + self.last * u * (3 * u - 2)

    def inverse(self, value: np.ndarray) -> np.ndarray:
        u = np.full(np.shape(value), 0.5)
        for halving in range(2, _HALVINGS):
            u -= np.sign(self.value(u) - value) * 0.5**halving
        return u


def pieces(widths: np.ndarray, rises: np.ndarray, joined: np.ndarray | bool, most: float) -> Piece:
    """Along the last axis. `joined` says whether each piece but the last runs on into the next.

    At a knot the slope is that of the parabola through its neighbours, but at most `most` times
    that of either piece. A piece's free end has no bend.
    """
    secant = rises / widths
    before, after = secant[..., :-1], secant[..., 1:]
    knot = before + (after - before) * widths[..., :-1] / (widths[..., :-1] + widths[..., 1:])
    knot = np.where(joined, np.minimum(knot, most * np.minimum(before, after)), np.nan)
    none, secant = np.full_like(secant[..., :1], np.nan), np.where(secant > 0, secant, 1)
    first, last = (np.concatenate(parts, -1) / secant for parts in ([none, knot], [knot, none]))
    ends = (np.where(np.isnan(a), (3 - b) / 2, a) for a, b in ((first, last), (last, first)))
    return Piece(*(np.nan_to_num(end, nan=1) for end in ends))
