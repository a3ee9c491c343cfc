"""Where a fit differs from a plain analysis, by more than chance and by enough to matter."""

from collections.abc import Iterator

from ._dependence import weighting_doubts
from ._dropout import dropout_doubts
from ._plain import Doubt, Plain, plain_of
from ._state import State
from ._stiffness import stiffness_doubts

_LEAST_NOISE = 1e-4  # of the fit's variance. Under that, the residuals are the fit's own bias.


def doubts(state: State, chosen: bool = False) -> list[Doubt]:
    """`chosen` says that the user passed `correlation`."""
    if "doubts" not in state.kept:
        state.kept["doubts"] = list(_found(plain_of(state), chosen))
    return state.kept["doubts"]


def check_notes(state: State) -> Iterator[str]:
    return (doubt.text for doubt in doubts(state))


def _found(plain: Plain, chosen: bool) -> Iterator[Doubt]:
    across, dropout, weighting = plain.state.estimator.weights_across_visits, [], []
    if plain.noise >= _LEAST_NOISE * plain.linear.link.var():
        dropout = list(dropout_doubts(plain))
        weighting = list(weighting_doubts(plain, bool(dropout), chosen))
    yield from dropout + weighting
    # Either already explains why a fit that weights across visits leaves the plain means.
    if not (across and (dropout or weighting)):
        yield from stiffness_doubts(plain)
