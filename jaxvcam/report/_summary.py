"""The summary and the tests as plain text."""

import re
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from .._design import DesignInfo
from .._printing import Printable
from ._groups import group_name, in_words
from ._records import Outline, Overview, Tuning
from ._wording import describe_family, references

_WIDTH, _USUAL_GRID = 88, 64
_NULLS = {
    "constant": "every α is constant in time",
    "linear": "every β is linear",
    "product": "every effect is a product α·β",
    "zero": "every effect is 0",
    "additive": "the model as a whole is right",
}
_MOST_BLAMED = 5  # rows that are shown of the additive test's table


class Text(Printable):
    """A string that a prompt or a notebook shows as it would print."""

    def __repr__(self) -> str:
        return str(self)


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def wrap(text: str, first: str = "") -> str:
    indent = " " * len(first)
    return textwrap.fill(printable(text), _WIDTH, initial_indent=first, subsequent_indent=indent)


def facts(fit: Overview) -> dict[str, str]:
    design, sample = fit.outline.design, fit.outline.sample
    visits, name = np.bincount(sample.subject), design.units.name
    left_out = f"predicting each {design.units.kind} from the others"
    found = {
        "Data": f"{visits.sum():,} rows of {len(visits):,} subjects ({name}), {_span(visits)} each",
        "Method": fit.tuning.description,
        "CV loss": f"{fit.cv_loss:.5g}: the mean {design.family.loss} in {left_out}",
    }
    if np.isnan(fit.cv_loss):
        del found["CV loss"]
    if not design.family.least_squares:
        found["Family"] = describe_family(design, fit.parameters)
    if not design.family.additive:
        level = (words := design.wording).level.format(design.formula.response.name)
        found["Scale"] = f"the curves add up to the {level} in the population"
        found["Scale"] += words.ratio and f", and exp(effect) is the {words.ratio}"
    return found | setting_facts(fit.outline, fit.tuning, fit.place)


def setting_facts(outline: Outline, tuning: Tuning, place: str) -> dict[str, str]:
    """The options that were used, whatever was fitted."""
    design, sample, found = outline.design, outline.sample, {}
    if design.missing:
        found["Missing"] = f"also marked by {', '.join(design.missing)}"
    if first := references(design):
        found["Levels"] = "each is compared with the reference: " + group_name(first)
    if (weights := sample.extras.weights) is not None:
        worth = weights.sum() ** 2 / (weights @ weights) / len(weights)
        found["Weights"] = (
            f"{design.outcome.weights}, from {weights.min():.4g} to {weights.max():.4g}, "
            f"which leaves the rows worth {worth:.0%} of their number"
        ) + "; they vary within subjects" * (sample.unevenness > 0.01)
    if sample.clusters is not None:
        sizes = np.bincount(sample.clusters[0][np.unique(sample.subject, return_index=True)[1]])
        found["Clusters"] = f"{len(sizes):,} ({design.units.cluster}), of {_span(sizes)} subjects"
    if design.cycle is not None:
        found["Time"] = f"cyclic, with period {design.clock.length(design.cycle.period, 6)}"
    if (nodes := len(outline.nodes[0])) != _USUAL_GRID:
        found["Grid"] = f"curves are computed at {nodes} points"
    if tuning.pilot:
        text = "a first, rough fit with knots=({}, {}) and pilot_penalty={:g}"
        found["Pilot"] = text.format(*tuning.pilot)
    if place:
        found["Ran on"] = place
    return found


def _span(counts: np.ndarray) -> str:
    return f"{counts.min():,}" + (f" to {counts.max():,}" if np.ptp(counts) else "")


def tables(fit: Overview) -> dict[str, pd.DataFrame]:
    design, curves = fit.outline.design, fit.curves
    found = {"Bandwidths": _bandwidths(fit)} if fit.tuning.bandwidth else {}
    held = [design.curves[index].name for index in design.constant]
    curves = curves[~(curves["term"].isin(held + fit.weak) & (curves["kind"] == "alpha"))]
    if len(curves):
        extents, freedom = _extents(curves), freedom_table(design, fit.tuning)
        found["Curves"] = extents.merge(freedom) if len(freedom) else extents
    if fit.surfaces:
        ranges = [(name, *reach) for name, reach in fit.surfaces.items()]
        surfaces = pd.DataFrame(ranges, columns=["term", "least", "greatest"])
        freedom = freedom_table(design, fit.tuning)[["term", "freedom"]]
        found["Surfaces, at the rows"] = surfaces.merge(freedom)
    if len(fit.constants):
        found[f"Constants, with {100 * fit.level:g}% jackknife intervals"] = fit.constants
    if (ratio := design.wording.ratio) and len(
        effects := fit.constants[int(0 in design.constant) :]
    ):
        with np.errstate(over="ignore"):
            names = ("estimate", "lower", "upper", "corrected")
            ratios = {name: np.exp(effects[name]) for name in names}
        found[f"The same, each as {'an' if ratio[0] == 'o' else 'a'} {ratio}"] = pd.DataFrame(
            {"term": effects["term"], **ratios}
        )
    return found


def freedom_table(design: DesignInfo, tuning: Tuning) -> pd.DataFrame:
    if not tuning.freedom:
        return pd.DataFrame(columns=["term", "kind", "freedom"])
    names = [(c.name, "surface" if c.name in design.expanded else "alpha") for c in design.curves]
    table = pd.DataFrame(names + [(x, "beta") for x in design.smooth], columns=["term", "kind"])
    table["freedom"] = np.array(tuning.freedom)
    return table.groupby(["term", "kind"], sort=False, as_index=False).sum()


def differences(fit: Overview) -> list[str]:
    return list(in_words(fit.outline.design, fit.comparisons))


def summarise(fit: Overview) -> str:
    parts = [
        f"Semi varying-coefficient additive model\n{printable(fit.formula)}",
        "\n".join(wrap(text, f"{name:<9}") for name, text in facts(fit).items()),
        *(f"{title}\n{as_text(table)}" for title, table in tables(fit).items()),
    ]
    if lines := differences(fit):
        bands = f"{100 * fit.level:g}% bands, one for each pair, that hold at all times at once"
        heading = f"When groups differ, by {bands}"
        parts.append("\n".join([heading, *(wrap(line, "  - ") for line in lines)]))
    headings = ("Notes on what may make the answer wrong", "For information")
    for heading, notes in zip(headings, fit.notes, strict=True):
        if notes:
            parts.append("\n".join([heading, *(wrap(note, "  - ") for note in notes)]))
    return "\n\n".join(parts)


def test_headings(test: dict[str, Any]) -> tuple[str, str]:
    """The result of a `SpecificationTest`, given its fields, and how it was found."""
    normal = test["asymptotic_p_value"]
    among = f", in {', '.join(test['terms'])}" if test.get("terms") else ""
    shown, rows = len(test_table(test)), len(test["table"])
    return (
        f"Test that {_NULLS[test['null']]}{among}: p = {test['p_value']:.3g}"
        + ("" if normal is None else f" (asymptotic {normal:.3g})"),
        "{kind} statistic {statistic:.4g}, {draws:,} bootstrap draws, seed {seed}".format(**test)
        + f"; the first {shown} of {rows:,} rows" * (shown < rows),
    )


def test_table(test: dict[str, Any]) -> pd.DataFrame:
    return test["table"].head(_MOST_BLAMED) if test["null"] == "additive" else test["table"]


def blame(test: dict[str, Any]) -> str:
    """What a rejection of "additive" points to, or ""."""
    if not (names := test.get("blame")):
        return ""
    named = f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
    if test["table"]["p_value"].iloc[0] > 0.05:
        return (
            f"The misfit is spread over the covariates, as a wrong link or scale would leave it. "
            f"The most to blame, though not clearly: {named}."
        )
    how = "act together" if len(names) > 1 else "acts"
    return f"Most to blame: {named}, which {how} in a way that the model does not allow."


def describe_test(test: dict[str, Any]) -> str:
    text = "{}\n  {}\n".format(*test_headings(test)) + as_text(test_table(test))
    return "\n".join([text, *map(wrap, filter(None, [blame(test), test.get("note")]))])


def as_columns(frame: pd.DataFrame) -> list[tuple[list[str], bool]]:
    """Each column's heading and cells as text, and whether it is aligned to the right."""
    found = []
    for name, values in frame.items():
        cells = [printable(v) if isinstance(v, str) else _number(v) for v in values]
        numbers = all(not isinstance(v, str) or re.match(r"[-<]?\d|–$", v) for v in values)
        found.append(([str(name), *cells], numbers and name not in ("term", "column")))
    return found


def _bandwidths(fit: Overview) -> pd.DataFrame:
    design, tuning = fit.outline.design, fit.tuning
    axes = (design.axes, design.clocks, fit.outline.nodes, tuning.bandwidth, tuning.chosen_by)
    rows = [
        (axis, clock.text(nodes[0]), clock.text(nodes[-1]), clock.length(width), by)
        for axis, clock, nodes, width, by in zip(*axes, strict=True)
    ]
    if tuning.widths is None:
        return pd.DataFrame(rows, columns=["column", "from", "to", "bandwidth", "chosen by"])
    names = [(curve.name, "alpha", 0) for curve in design.curves]
    names += [(name, "beta", 1 + k) for k, name in enumerate(design.smooth)]
    own = [
        (name, kind, *map(design.clocks[axis].length, (widths.min(), widths.max())), "CV, adaptive")
        for index, ((name, kind, axis), widths) in enumerate(zip(names, tuning.widths, strict=True))
        if index not in design.constant
    ]
    return pd.DataFrame(own, columns=["term", "kind", "narrowest", "widest", "chosen by"])


def _extents(curves: pd.DataFrame) -> pd.DataFrame:
    """Over the times at which a curve has an interval, if there are any."""
    bounded = np.isfinite(curves["se"])
    never = ~bounded.groupby([curves["term"], curves["kind"]]).transform("any")
    groups = curves[bounded | never].groupby(["term", "kind"], sort=False)
    columns = {
        "at start": groups["estimate"].first(),
        "at end": groups["estimate"].last(),
        "least": groups["estimate"].min(),
        "greatest": groups["estimate"].max(),
        "median se": groups["se"].median(),
    }
    return pd.DataFrame(columns).dropna(axis=1, how="all").reset_index()


def as_text(frame: pd.DataFrame) -> str:
    """Indented columns, with text to the left and numbers to the right."""
    columns = []
    for cells, numeric in as_columns(frame):
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return "\n".join(("  " + "  ".join(row)).rstrip() for row in zip(*columns, strict=True))


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
