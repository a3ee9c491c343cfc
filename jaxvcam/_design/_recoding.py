"""Two changes to a checked design: time that goes round, and the basis of an expanded term."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._terms import Role, Splines
from ..tables import DataError
from ._info import Coded, Cycle, DesignInfo, Inputs
from ._sample import Sample


def with_period(design: DesignInfo, sample: Sample, period: float) -> tuple[DesignInfo, Sample]:
    """Times that already lie within one period stay as they are. Others count from 0."""
    time = sample.inputs.time
    start = time.min() if np.ptp(time) <= period else Cycle(0, period).wrap(time).min()
    cycle = Cycle(float(start), period)
    inputs = sample.inputs._replace(time=cycle.wrap(time))
    if np.ptp(time) and not np.ptp(inputs.time):
        raise DataError(
            f"Every {design.time!r} is a whole number of periods from the others, so none differ. "
            "Give period in that column's units."
        )
    return replace(design, cycle=cycle), sample._replace(inputs=inputs)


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
    terms = design.formula.having(Role.EXPANDED)
    bases = {term.name: term.basis(splines(values[term.name])) for term in terms}
    first = design.plain - len(terms)
    curves, columns = list(design.curves[:first]), list(sample.inputs.z.T[: first - 1])
    for term, (name, place, _) in zip(terms, design.curves[first : design.plain], strict=True):
        for k in range(len(bases[name].roughness)):
            curves.append(Coded(name, place, (k,)))
            columns.append(term.column([values[name]], (k,), bases[name]))
    design = replace(design, curves=(*curves, *design.curves[design.plain :]), bases=bases)
    return design, sample._replace(inputs=sample.inputs._replace(z=np.transpose(columns)))


def expanded_values(design: DesignInfo, inputs: Inputs) -> dict[str, np.ndarray]:
    """Each such term's x, within the fitted range, whether or not its basis has replaced it."""
    found = {}
    for name, own in design.expanded.items():
        found[name], basis = inputs.z[:, own[0] - 1], design.bases.get(name)
        if basis is not None:  # its first function is a straight line
            found[name] = np.interp(found[name], basis.values[[0, -1], 0], basis.nodes[[0, -1]])
    return found


def shaped_values(design: DesignInfo, inputs: Inputs) -> dict[str, np.ndarray]:
    """The covariate of each term whose shape is free."""
    return dict(zip(design.smooth, inputs.x.T, strict=True)) | expanded_values(design, inputs)


def as_products(design: DesignInfo, inputs: Inputs) -> tuple[Inputs, list[Coded]]:
    """The inputs and curves of the model that has s(x) for each expanded term."""
    kept = design.single
    z = inputs.z[:, [index - 1 for index in kept[1:] if index < design.plain]]
    curves = [*kept, *(own[0] for own in design.expanded.values())]
    x = np.column_stack([inputs.x, *expanded_values(design, inputs).values()])
    return Inputs(inputs.time, z, x), [design.curves[index] for index in curves]
