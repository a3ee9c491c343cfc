"""Signs that the family does not suit the response, or that the events run out."""

from collections.abc import Iterator

import numpy as np

from ..._design import or_else
from .._fitting import State
from .._support import groups, the_first

_EVENTS_EACH = 10  # for each degree of freedom
_EXPECTED = 8  # events that a stretch with none would hold at the overall rate
_LEAST_STRETCH = 0.1  # of time's range
_EXTREME = 1e-4  # a fitted chance, or rate, relative to the overall one
FAR_OFF = 1.5  # the ratio of the fitted and the observed total
_CONSEQUENCE = (
    "The curves are finite, but there they only say “near the limit”: their size means little, "
    "and their intervals and tests do not hold, but for test('zero')."
)


def family_warnings(state: State) -> Iterator[str]:
    outcome, y, name = state.design.outcome, state.sample.y, state.design.formula.response.name
    yield from (warning.format(name) for warning in outcome.family.warnings(y))
    yield from separation(state)
    if not 1 / FAR_OFF < (ratio := fitted_over_observed(state)) < FAR_OFF:
        row = int(np.argmax(y / exposure(state, trials=False)))
        yield (
            f"The fitted means add up to {ratio:.2g} times the total of {name}, so they do not "
            f"describe these rows. Look for extreme values, such as {y[row]:g} in row "
            f"{state.sample.row_names[row]}, and check any offset."
            + " Or try correlation='independent'."
            * state.estimator.weights_across_visits
        )
    if state.sample.uneven_weights and state.estimator.weights_across_visits:
        yield (
            f"The weights in {outcome.weights} vary within subjects. If they depend on the "
            "response, as those for dropout do, only correlation='independent' is unbiased."
        )


def family_notes(state: State) -> Iterator[str]:
    for note in state.design.family.notes(state.sample.y, state.fitted, state.dispersion):
        yield note.format(state.design.formula.response.name)


def fitted_over_observed(state: State) -> float:
    """The ratio of the totals, which is near 1 unless a few rows have upset a logit or log fit."""
    if state.design.family.additive:
        return 1.0
    counts = state.sample.extras.represented(len(state.fitted))
    return float(state.fitted @ counts / (state.sample.y @ counts))


def _events(state: State) -> dict[str, np.ndarray]:
    y = state.sample.y
    trials = or_else(state.sample.extras.trials, 1, len(y))
    if state.design.family.proportion:
        return {"events": y * trials, "non-events": (1 - y) * trials}
    return {"events": y} if state.estimator.family.discrete else {}


def scarce_levels(state: State, column: str) -> Iterator[str]:
    """The column's levels whose own events are too few for even a straight line."""
    for name, events in _events(state).items():
        own = (pair for pair in groups(state) if pair[0].startswith(f"{column} = "))
        counts = sorted((events[rows].sum(), level) for level, rows in own)
        if few := [f"with {level} is only {n:.0f}" for n, level in counts if n < 2 * _EVENTS_EACH]:
            yield (
                f"The number of {name} {the_first(few)}, so {'its' if len(few) == 1 else 'their'} "
                "bands may be too narrow. Trust test('zero') over them."
            )


def few_events(state: State) -> Iterator[str]:
    freedom = sum(state.tuning.freedom)
    for name, events in _events(state).items():
        count = events.sum()
        if count < _EVENTS_EACH * freedom:
            yield (
                f"Only {count:.0f} {name} bear on curves with {freedom:.2g} degrees of freedom, so "
                "intervals may be too short. Use fewer terms, or hold some constant with const()."
            )


def separation(state: State) -> Iterator[str]:
    if not state.estimator.family.discrete:
        return
    y, fitted, found, live = (
        state.sample.y,
        state.fitted,
        [],
        state.sample.live(state.design.family),
    )
    ends = [("no events", y, fitted)]
    if state.design.family.proportion:
        ends.append(("only events", 1 - y, 1 - fitted))
    levels = [("", np.ones(len(y), bool)), *groups(state)]
    for words, events, chance in ends:
        own = []
        for name, rows in levels:
            if not events[rows].any():
                own.append(f"{words} where {name}")
            elif (name or state.design.varies) and (span := _stretch(state, events, rows)):
                own.append(f"{words} {span}" + f" where {name}" * bool(name))
                if not name:
                    break
        relative = (chance / exposure(state, trials=False))[live]
        if not own and (count := int((relative < _EXTREME * relative.mean()).sum())):
            own.append(f"almost {words} to expect in {count:,} rows, which the terms set apart")
        found += own
    if found:
        more = f", and {len(found) - 3} more such" * (len(found) > 3)
        yield f"Separation: there are {'; '.join(found[:3])}{more}. {_CONSEQUENCE}"


def exposure(state: State, trials: bool) -> np.ndarray:
    """What a row's expected events are in proportion to, at any one rate."""
    offset, counted, _ = state.sample.extras
    found = np.ones(len(state.sample.y)) if offset is None else np.exp(offset - offset.max())
    return found * counted if trials and counted is not None else found


def _stretch(state: State, events: np.ndarray, rows: np.ndarray) -> str:
    """The stretch of time in which these rows most lack the events that they have elsewhere."""
    time, trials = state.sample.inputs.time[rows], state.sample.extras.trials
    events = events[rows] * (1 if trials is None else trials[rows])
    if (events > 0).mean() > 0.99:
        return ""
    times, exposed = np.unique(time[events > 0]), exposure(state, trials=True)[rows]
    run = np.searchsorted(times, time)
    between = time != times[np.minimum(run, len(times) - 1)]
    expected = np.bincount(run, between * exposed) * events.sum() / exposed.sum()
    for longest in np.argsort(-expected)[:3]:
        own = time[between & (run == longest)]
        if expected[longest] < _EXPECTED:
            break
        if max(np.ptp(own) / np.ptp(time), len(own) / len(time)) >= _LEAST_STRETCH:
            first, last = map(state.design.clock.text, (own.min(), own.max()))
            return f"for {state.design.time} " + f"from {first} to " * (first != last) + last
    return ""
