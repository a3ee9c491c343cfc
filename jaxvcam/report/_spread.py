"""What is said of a fitted distribution: its summary, and its page."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ._groups import group_name, value_names
from ._html import figures_of, render
from ._page import about_data, versions
from ._panels import CENTRE, time_scale
from ._records import Chart, Densities, Lines, Outline, Scale, Spread
from ._summary import as_text, printable, setting_facts, wrap

AVERAGED = "Quantiles are averaged over any other covariates."


def centile_name(p: float) -> str:
    return f"{100 * p:.6g}%"


def chart_title(fit: Outline, label: dict[str, str], chart: Chart) -> str:
    if not chart.subjects:
        return group_name(chart.group, label) or "All subjects"
    names = list(chart.subjects)
    return (
        f"{fit.design.units.name} {', '.join(names)}"
        if len(names) <= 4
        else f"{len(names)} subjects"
    )


def density_title(fit: Outline, label: dict[str, str], panel: Densities) -> str:
    design, names = fit.design, " and ".join(label.get(name, name) for name in panel.groups[0])
    if panel.time is None:
        return f"Over {names}"
    return f"By {names}, at {label[design.time]} {_moment(fit, panel.time)}"


def density_names(fit: Outline, panel: Densities) -> list[str]:
    if panel.time is None:
        return [_moment(fit, group[fit.design.time]) for group in panel.groups]
    return value_names(panel.groups)


def _moment(fit: Outline, time: float) -> str:
    text = fit.design.clock.text(time)
    return f"{time:.4g}" if fit.design.clock.kind == "numbers" and abs(time) < 1000 else text


def _name(fit: Spread) -> str:
    return "Centiles" if fit.sizes is None else "Densities"


def _facts(fit: Spread) -> dict[str, str]:
    design, rows = fit.outline.design, len(fit.outline.sample.y)
    whose = f"of {len(fit.outline.sample.labels):,} subjects ({design.units.name})"
    if fit.sizes is None:
        data = f"{rows:,} rows {whose}"
        levels = (
            f"quantile curves at {', '.join(map(centile_name, fit.levels))}, kept from crossing, "
            "with the shape between and beyond them from all the rows together"
        )
    else:
        kind, parts = ("histograms", "bins") if fit.binned else ("samples", "values")
        sizes = f"{fit.sizes.min():,}" + f" to {fit.sizes.max():,}" * bool(np.ptp(fit.sizes))
        data = f"{rows:,} {kind} {whose}, with {sizes} {parts} each"
        levels = (
            f"the Wasserstein mean, from curves at {len(fit.levels)} levels, kept from crossing"
        )
    found = {"Data": data, "Levels": levels, "Method": fit.tuning.description}
    if fit.tuning.bandwidth:
        axes = zip(design.axes, design.clocks, fit.tuning.bandwidth, strict=True)
        widths = ", ".join(f"{axis} {clock.length(width)}" for axis, clock, width in axes)
        found["Windows"] = f"all the levels share these half-widths: {widths}"
    others = setting_facts(fit.outline, fit.tuning._replace(pilot=()), fit.place)
    return found | {"Groups" if name == "Levels" else name: text for name, text in others.items()}


def _quantiles(fit: Spread) -> pd.DataFrame:
    table = pd.DataFrame(fit.chart.values, columns=list(map(centile_name, fit.chart.p)))
    times = [_moment(fit.outline, time) for time in fit.chart.time]
    table.insert(0, fit.outline.design.time, times, allow_duplicates=True)
    return table


def summarise_spread(fit: Spread) -> str:
    formula = fit.outline.design.formula
    averaged = ", averaged over the covariates" * bool(formula.factors or formula.offsets)
    parts = [
        f"{_name(fit)}, by a varying-coefficient additive model\n{printable(formula.written())}",
        "\n".join(wrap(text, f"{name:<9}") for name, text in _facts(fit).items()),
        f"Quantiles of {printable(formula.response.name)}{averaged}\n{as_text(_quantiles(fit))}",
    ]
    if fit.notes:
        parts.append(
            "Notes on what may make the answer wrong\n"
            + "\n".join(wrap(note, "  - ") for note in fit.notes)
        )
    return "\n\n".join(parts)


def spread_page(
    fit: Spread,
    label: dict[str, str],
    densities: list[Densities],
    charts: list[Chart],
    curves: pd.DataFrame,
    level: float,
    calibration: tuple[pd.DataFrame, int] | None,
) -> str:
    from . import _plots
    from ._spread_plots import draw_chart, draw_densities, shared_range

    outline, design = fit.outline, fit.outline.design

    def figures(title: Any, draw: Any, panels: list[Any], **more: Any) -> list[Any]:
        drawn = (partial(draw, fit=outline, label=label, panel=one, **more) for one in panels)
        return figures_of(
            [(title(outline, label, a), b) for a, b in zip(panels, drawn, strict=True)]
        )

    panels = _curve_panels(outline, label, curves)
    data = about_data(outline)
    if fit.sizes is not None:
        kind = "Histograms" if fit.binned else "Samples"
        data = {name.replace("Rows", kind): text for name, text in data.items()}
    return render(
        "distribution.html",
        title=f"{_name(fit)} of {label[design.formula.response.name]} over {label[design.time]}",
        formula=design.formula.written(),
        notes=fit.notes,
        unit=design.units.kind,
        averaged=AVERAGED,
        densities=figures(density_title, draw_densities, densities),
        charts=figures(chart_title, draw_chart, charts, limits=shared_range(charts)),
        quantiles=_quantiles(fit),
        calibration=calibration and _calibration(*calibration),
        curves=figures_of([(one.title, partial(_plots.draw_panel, panel=one)) for one in panels]),
        curves_legend=f"Bands: {100 * level:g}% pointwise. {CENTRE} Bars: where the rows lie.",
        data=data,
        facts=_facts(fit) | {"Versions": versions()},
    )


def _curve_panels(fit: Outline, label: dict[str, str], curves: pd.DataFrame) -> Iterator[Lines]:
    design, axes = fit.design, fit.sample.inputs.axes()
    response = label[design.formula.response.name]
    for (term, kind), table in curves.groupby(["term", "kind"], sort=False):
        name, smooth = label[str(term)], term in design.smooth
        lines = {centile_name(float(p)): own for p, own in table.groupby("p")}  # type: ignore[arg-type]
        across, values = time_scale(fit, label), axes[0]
        if kind == "beta":
            across, values = Scale(name), axes[1 + design.smooth.index(str(term))]
        unit = "multiplier of β" if smooth and kind == "alpha" else f"effect on {response}"
        unit = response if term == design.curves[0].name else unit
        yield Lines(
            f"{'α' if kind == 'alpha' else 'β'} for {name}", across, unit, lines, values, None, None
        )


def _calibration(table: pd.DataFrame, folds: int) -> dict[str, Any]:
    """A share is marked if it is off by more than chance would put any one of them."""
    off = (table["below"] - table["p"]).abs() > -ndtri(0.025 / len(table)) * table["se"]
    cells = [
        f"{100 * share:.1f}{'*' * mark}" for share, mark in zip(table["below"], off, strict=True)
    ]
    names = list(map(centile_name, table["p"].unique()))
    shown = pd.DataFrame(np.reshape(cells, (-1, len(names))).tolist(), columns=names)
    parts = table[:: len(names)].reset_index()
    shown = pd.concat([parts["part"], parts["rows"].map("{:,}".format), shown], axis=1)
    return {"table": shown, "folds": folds, "off": bool(off.any())}
