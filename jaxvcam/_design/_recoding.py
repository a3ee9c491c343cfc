"""Two changes to a checked design: time that goes round, and a surface's basis in x."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..tables import DataError
from ._info import Coded, Cycle, DesignInfo, Inputs, Splines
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


def with_surfaces(
    design: DesignInfo, sample: Sample, bases: Mapping[str, Splines]
) -> tuple[DesignInfo, Sample]:
    """f(t, x) = Σ α_k(t) B_k(x), so each surface's one column x becomes plain columns B_k(x)."""
    if not bases:
        return design, sample
    curves, columns = [design.curves[0]], []
    for curve, column in zip(design.curves[1 : design.plain], sample.inputs.z.T, strict=True):
        if (basis := bases.get(curve.name)) is None:
            curves.append(curve)
            columns.append(column)
        else:
            curves += [Coded(curve.name, curve.term, (k,)) for k in range(len(basis.roughness))]
            columns += list(basis.at(column))
    design = replace(design, curves=(*curves, *design.curves[design.plain :]), bases=dict(bases))
    return design, sample._replace(inputs=sample.inputs._replace(z=np.transpose(columns)))


def surface_values(design: DesignInfo, inputs: Inputs) -> dict[str, np.ndarray]:
    """Each surface's x, within the fitted range, whether or not its basis has replaced it."""
    found = {}
    for name, own in design.surfaces.items():
        found[name], basis = inputs.z[:, own[0] - 1], design.bases.get(name)
        if basis is not None:  # its first function is a straight line
            found[name] = np.interp(found[name], basis.values[[0, -1], 0], basis.nodes[[0, -1]])
    return found


def as_products(design: DesignInfo, inputs: Inputs) -> tuple[Inputs, list[Coded]]:
    """The inputs and curves of the model that has s(x) for each surface(x)."""
    kept, values = design.single, surface_values(design, inputs)
    z = inputs.z[:, [index - 1 for index in kept[1:] if index < design.plain]]
    curves = [*kept, *(own[0] for own in design.surfaces.values())]
    x = np.column_stack([inputs.x, *values.values()])
    return Inputs(inputs.time, z, x), [design.curves[index] for index in curves]
