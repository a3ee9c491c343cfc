"""Where a fit differs from a plain analysis, by more than chance and by enough to matter."""

from collections.abc import Iterator

from .._fitting import TOO_FINE, State
from .._support import tie_notes
from ._dependence import weighting_doubts
from ._dropout import dropout_doubts
from ._plain import Doubt, Plain
from ._stiffness import stiffest, stiffness_doubt

_LEAST_NOISE = 1e-4  # of the fit's variance. Under that, the residuals are the fit's own bias.


def doubts(state: State, chosen: bool = False) -> list[Doubt]:
    """`chosen` says that the user passed `correlation`."""
    if "doubts" not in state.kept:
        # Among ties a quantile's working residuals are rounding error.
        tied = state.design.quantile is not None and any(tie_notes([state]))
        state.kept["doubts"] = [] if tied else list(_found(Plain(state), chosen))
    return state.kept["doubts"]


def _found(plain: Plain, chosen: bool) -> Iterator[Doubt]:
    """One cause can leave several gaps, and is named once."""
    across = plain.state.estimator.weights_across_visits
    noisy = plain.noise >= _LEAST_NOISE * plain.linear.link.var()
    dropout = list(dropout_doubts(plain)) if noisy else []
    # Under dropout, a fit that weights across visits should differ from those who remain.
    stiff = None if across and dropout else stiffest(plain)
    explained = bool(dropout or stiff)
    weighting = list(weighting_doubts(plain, explained, chosen)) if noisy else []
    yield from dropout + weighting
    coarse = any(note.startswith(TOO_FINE) for note in plain.state.unresolved)
    if stiff and (stiff.held or not (coarse or (across and weighting))):
        yield stiffness_doubt(plain.state, stiff)
