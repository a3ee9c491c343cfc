"""Two changes to a checked design: time that goes round, and the basis of an expanded term."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._terms import Splines, Term
from ..tables import DataError
from ._info import Coded, Cycle, DesignInfo, Inputs
from ._left_out import LEFT_OUT
from ._remedies import in_formula
from ._sample import Sample


def with_period(design: DesignInfo, sample: Sample, period: float) -> tuple[DesignInfo, Sample]:
    """Times that already lie within one period stay as they are. Others count from 0.

    Beside a trend, the cycle that curves are shown on is the first one that the data reach.
    """
    time, terms = sample.inputs.time, design.formula.terms
    start = time.min() if np.ptp(time) <= period else Cycle(0, period).wrap(time).min()
    if np.ptp(time) > period and any(term.variables == {design.time} for term in terms):
        start += period * np.floor((time.min() - start) / period + 0.5)
    cycle = Cycle(float(start), period)
    inputs = sample.inputs._replace(time=cycle.wrap(time))
    if np.ptp(time) and not np.ptp(inputs.time):
        raise DataError(
            f"Every {design.time!r} is a whole number of periods from the others, so none differ. "
            "Give period in that column's units."
        )
    kept = {in_formula(design.time): time} if np.ptp(time) > period else {}
    sample = sample._replace(inputs=inputs, covariates={**kept, **sample.covariates})
    return replace(design, cycle=cycle, turns=np.ptp(time) / period), sample


def clock_changes(design: DesignInfo, sample: Sample) -> Iterator[str]:
    """A period counts elapsed time, which summer time parts from the time of day."""
    if design.clock.origin is None or design.clock.origin.tz is None:
        return
    times = design.clock.show(np.unique(np.floor(sample.inputs.time)))
    if (times.tz_localize(None) - times.tz_convert(None)).nunique() > 1:
        yield (
            f"The clocks change within {design.time!r}, and period counts elapsed time. For a "
            "pattern that follows the local clock, drop the zone with .dt.tz_localize(None)."
        )


def with_bases(
    design: DesignInfo, sample: Sample, splines: Callable[[np.ndarray], Splines]
) -> tuple[DesignInfo, Sample]:
    """Each expanded term's one column x becomes a plain column for each function of its basis."""
    if not (values := expanded_values(design, sample.inputs)):
        return design, sample
    used = {name: x != LEFT_OUT for name, x in values.items()}
    bases = {name: design.term_of(name).basis(splines(values[name][used[name]])) for name in values}
    first = design.plain - len(values)
    curves, columns = list(design.curves[:first]), list(sample.inputs.z.T[: first - 1])
    for name, place, (_, *level) in design.curves[first : design.plain]:
        for k in range(len(bases[name].roughness)):
            curves.append(Coded(name, place, (k, *level)))
            columns.append(design.term_of(name).column([values[name]], (k,), bases[name]))
            columns[-1] = np.where(used[name], columns[-1], 0)
    design = replace(design, curves=(*curves, *design.curves[design.plain :]), bases=bases)
    return design, sample._replace(inputs=sample.inputs._replace(z=np.transpose(columns)))


def expanded_values(design: DesignInfo, inputs: Inputs) -> dict[str, np.ndarray]:
    """Each such term's x, within the fitted range, whether or not its basis has replaced it."""
    found = {}
    for name, own in design.expanded.items():
        found[name], basis = inputs.z[:, own[0] - 1], design.bases.get(name)
        if basis is not None:  # its first function is a straight line
            found[name] = np.interp(found[name], basis.values[[0, -1], 0], basis.nodes[[0, -1]])
            if design.term_of(name).by:
                found[name][~inputs.z[:, np.subtract(own, 1)].any(1)] = LEFT_OUT
    return found


def shaped_values(design: DesignInfo, inputs: Inputs) -> dict[str, np.ndarray]:
    """The covariate of each term whose shape is free."""
    return dict(zip(design.smooth, inputs.x.T, strict=True)) | expanded_values(design, inputs)


def level_values(design: DesignInfo, inputs: Inputs) -> Iterator[tuple[Term, int, np.ndarray]]:
    """For each term that has `by`, each level's place and its covariate at its own rows."""
    for name, values in shaped_values(design, inputs).items():
        if (term := design.term_of(name)).by:
            level = design.curves[design.effects[name][0]].levels[1] or 0
            yield term, level, values[values != LEFT_OUT]


def own_rows(design: DesignInfo, inputs: Inputs, effect: str) -> np.ndarray:
    """Which rows one of the design's `effects` applies to."""
    return shaped_values(design, inputs).get(effect, inputs.time) != LEFT_OUT


def as_products(design: DesignInfo, inputs: Inputs) -> tuple[Inputs, list[Coded]]:
    """The inputs and curves of the model that has s(x) for each expanded term."""
    kept = design.single
    z = inputs.z[:, [index - 1 for index in kept[1:] if index < design.plain]]
    curves = [*kept, *(own[0] for own in design.expanded.values())]
    x = np.column_stack([inputs.x, *expanded_values(design, inputs).values()])
    return Inputs(inputs.time, z, x), [design.curves[index] for index in curves]
