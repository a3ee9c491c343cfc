"""What the report's page says."""

import platform
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import numpy as np

import jaxvcam

from .._design import DesignInfo
from ._groups import contrast_panel, means_panel
from ._html import render_page
from ._panels import band_name, curve_panels
from ._records import AnyPanel, ByVisit, Checks, Drawn, Finding, Outline, Overview
from ._visits import visit_legend, visit_table
from ._wording import density


def page(
    overview: Overview,
    label: dict[str, str],
    drawn: Drawn,
    finding: Finding | None,
    checks: Checks,
    visits: list[ByVisit],
    seed: int,
    additive: dict[str, Any] | None = None,
) -> str:
    """`additive` has the fields of that `SpecificationTest`."""
    fit, design = overview.outline, overview.outline.design
    regime = density(np.bincount(fit.sample.subject))
    paper = {} if drawn.interval == "jackknife" else {"Density": regime}
    return render_page(
        curve_panels(fit, label, drawn),
        list(_compared(overview, label)),
        band_name(drawn),
        checks,
        overview=overview,
        finding=finding,
        additive=additive,
        visits=[visit_table(design, label, one) for one in visits],
        visits_legend=visit_legend(design, visits),
        title=f"{label[design.formula.response.name]} over {label[design.time]}",
        total=_total(design, label),
        words=list(_in_words(design, label)),
        data=about_data(fit) | paper,
        settings={
            "Grid": f"{len(fit.nodes[0])} nodes for each axis",
            "Seed": str(seed),
            "Versions": versions(),
        },
    )


def versions() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", "pandas"))
    return f"jaxvcam {jaxvcam.__version__}, {libraries}, Python {platform.python_version()}"


def _compared(overview: Overview, label: dict[str, str]) -> Iterator[list[AnyPanel]]:
    """Each category's means beside its first difference. Only the first category gets more."""
    for place, (means, contrasts, *_) in enumerate(overview.comparisons):
        first, *rest = (contrast_panel(overview.outline, label, one) for one in contrasts)
        yield [means_panel(overview.outline, label, means), first]
        for panel in rest * (not place):
            yield [panel]


def _total(design: DesignInfo, label: dict[str, str]) -> str:
    """The sentences that lead to the list of terms."""
    words, name = design.wording, label[design.formula.response.name]
    if not words.ratio:
        level = f"mean of {name}" if words.level == "{}" else words.level.format(name)
        return f"The {level} is the sum of:"
    event = f" The event is “{design.outcome.labels[1]}”." if design.outcome.labels else ""
    return (
        f"The curves describe the population, and not one subject.{event} An effect reads as "
        f"the {words.ratio} on the right-hand axis of its plot. The {words.level.format(name)} is "
        "the sum of:"
    )


def _in_words(design: DesignInfo, label: dict[str, str]) -> Iterator[str]:
    """A phrase for each term, to follow "the mean is the sum of"."""
    for term in design.formula.terms:
        yield term.in_words(label.get(term.name, term.name), design.levels)
    for offset in design.formula.offsets:
        yield f"the offset {offset.name}, which has no coefficient"


def about_data(fit: Outline) -> dict[str, str]:
    design, sample, visits = fit.design, fit.sample, np.bincount(fit.sample.subject)
    missing = ", ".join(f"{count:,} in {name}" for name, count in sample.missing.items())
    first, last = map(design.clock.text, fit.nodes[0][[0, -1]])
    span = f" (from {visits.min():,} to {visits.max():,})" if np.ptp(visits) else ""
    clusters = {}
    if sample.clusters is not None:
        clusters["Clusters"] = f"{len(sample.clusters[1]):,}, named by {design.units.cluster}"
    return {
        "Rows used": f"{len(sample.y):,} of {sample.given:,}",
        "Rows dropped": f"{sample.dropped:,}, for missing values: {missing}" if missing else "none",
        "Subjects": f"{len(visits):,}, named by {design.units.name}",
        **clusters,
        "Rows a subject": f"typically {np.median(visits):,g}{span}",
        "Time": f"{design.time}, from {first} to {last}",
    }
