"""Whether to weight across a subject's visits, where `correlation` was left out."""

import math
from dataclasses import replace

from .._fitting import Request, State
from ._dependence import Levels
from ._family_notes import FAR_OFF, fitted_over_observed
from ._plain import Plain

_SUSPECT = 2  # standard errors of a trend, past which the other fit is tried
_LEAST_TREND = 0.1  # its correlation with the residuals
_LEAST_GAIN = 0.01  # of the CV loss
_FIXED_EFFECTS = (
    "The terms give each subject a level of its own, so each row was weighted alone, as in least "
    "squares with fixed effects. Weighting across visits would lean on changes from one visit to "
    "the next, and miss an effect that builds up slowly. To overrule that, pass "
    "correlation='learned'."
)


def best_weighted(request: Request, cautions: tuple[str, ...]) -> State:
    """The learned covariance, unless it would bias the fit."""
    problem = request.problem
    alone = replace(request, problem=replace(problem, correlation="independent"))
    if problem.sample.uneven_weights or problem.design.formula.lags_response:
        return alone.refined(cautions)
    if problem.sample.fixed_effects and not request.kind.subjects_alike:
        return alone.refined((*cautions, _FIXED_EFFECTS))
    loosened = replace(problem, apart=problem.sample.unevenness)
    learned = replace(request, problem=loosened).refined(cautions)
    # On the identity link the fit only warns: there the default is "learned" throughout.
    if learned.design.family.additive:
        return learned
    astray = abs(math.log(fitted_over_observed(learned))) > math.log(FAR_OFF)
    plain = Plain(learned)
    levels = Levels(plain)
    trending = (plain.relative(levels.gaps, _LEAST_TREND) > _SUSPECT) | levels.moved(levels.varies)
    if not (names := levels.names(trending & levels.varies)) and not astray:
        return learned
    other = alone.refined(cautions)
    if not (gain := 1 - other.cv_loss / learned.cv_loss) > _LEAST_GAIN:
        return learned
    note = (
        f"The effect of {' and '.join(names)} within subjects differs from that between them, and "
        "weighting across visits would lean to the first. So each row was weighted alone, which "
        f"lowers the CV loss by {gain:.0%}. To overrule that, pass correlation='learned'. To fit "
        "both effects, use within() and between()."
    )
    if astray:
        note = (
            "Weighted across visits, the fit strayed far from the observed total. So each row was "
            "weighted alone. To overrule that, pass correlation='learned'."
        )
    return replace(other, unresolved=(*other.unresolved, note))
