"""A `DesignInfo` as JSON. The terms are stored already expanded, so no parser can reorder them."""

from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..._design import Clock, Coded, Cycle, DesignInfo, KnownVisits, Outcome, Units
from ..._terms import KINDS, Factor, Formula, Splines, Term
from ...tables import DataError

_FLAGGED = {"smooth": "s", "surface": "surface"}  # the kinds of term that format 5 has
_OPTIONAL = ("start", "event")  # of the outcome: written only if they were given


def plain(label: Any) -> Any:
    """A label as JSON can hold it: itself if it is text or a number, or else its text."""
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, str | int | float | None) else str(label)


def design_to_json(design: DesignInfo) -> dict[str, Any]:
    def factor(one: Factor) -> dict[str, Any]:
        levels = list(map(plain, design.levels.get(one, ()))) or None
        return {"code": one.code, "forced": one.forced, "ref": one.ref, "levels": levels}

    def term(one: Term) -> dict[str, Any]:
        flags = {flag: one.call == call for flag, call in _FLAGGED.items()}
        kind = {"kind": one.call} if one.call and not any(flags.values()) else {}
        return flags | kind | {"constant": one.constant, "factors": [*map(factor, one.factors)]}

    formula, origin, outcome = design.formula, design.clock.origin, design.outcome
    return {
        "formula": formula.written(),
        "time": design.time,
        "subject": design.units.subject,
        "cluster": design.units.cluster,
        "cycle": design.cycle,
        "bases": {name: [v.tolist() for v in basis] for name, basis in design.bases.items()},
        "columns": formula.response.names,
        "response": formula.response.code,
        "offsets": [offset.code for offset in formula.offsets],
        "outcome": {k: v for k, v in outcome._asdict().items() if k not in _OPTIONAL}
        | ({"start": outcome.start} if outcome.start else {})
        | ({} if outcome.event is None else {"event": plain(outcome.event)})
        | {"family": design.family.name, "labels": list(map(plain, design.outcome.labels))},
        "missing": design.missing,
        "suspects": design.suspects,
        "terms": list(map(term, formula.terms)),
        "curves": [curve._asdict() for curve in design.curves],
        "clock": {
            "kind": design.clock.kind,
            "origin": origin and origin.isoformat(),
            "zone": origin and origin.tz and str(origin.tz),
            "tick": design.clock.tick,
        },
    } | ({} if design.visits is None else {"visits": _visits_to_json(design.visits)})


def _visits_to_json(visits: KnownVisits) -> dict[str, Any]:
    return {name: np.asarray(values).tolist() for name, values in visits._asdict().items()}


def _visits(saved: dict[str, Any]) -> KnownVisits:
    labels, counts = np.array(saved["labels"], object), np.array(saved["counts"], int)
    times = np.array(saved["times"], float)
    if labels.shape != counts.shape or times.shape != (counts.sum(),):
        raise ValueError("the visits do not agree with their counts")
    return KnownVisits(labels, counts, times, float(saved["step"]))


def design_from_json(saved: dict[str, Any]) -> DesignInfo:
    levels = {}

    def factor(code: str, forced: bool = False, **more: Any) -> Factor:
        one = Factor(code, tuple(saved["columns"]), forced, more.get("ref"))
        one.evaluate(lambda _: np.ones(1))  # fails on anything but the formulas' arithmetic
        if more.get("levels"):
            levels[one] = tuple(more["levels"])
        return one

    def term(constant: bool, factors: list[dict[str, Any]], kind: str = "", **flags: bool) -> Term:
        kind = next((_FLAGGED[flag] for flag in flags if flags[flag]), kind)
        if kind and kind not in KINDS:
            raise DataError(f"It has a term {kind}(), which this version does not know.")
        return KINDS.get(kind, Term)(tuple(factor(**one) for one in factors), constant)

    terms = tuple(term(**one) for one in saved["terms"])
    curves = tuple(Coded(c["name"], c["term"], tuple(c["levels"])) for c in saved["curves"])
    formula = Formula(factor(saved["response"]), terms, tuple(map(factor, saved["offsets"])))
    units, clock = Units(tuple(saved["subject"]), saved["cluster"]), _clock(saved["clock"])
    cycle = saved["cycle"] and Cycle(*saved["cycle"])
    bases = {name: Splines(*map(np.array, parts)) for name, parts in saved["bases"].items()}
    outcome = Outcome.of(*(saved["outcome"][key] for key in ("family", "trials", "weights")))
    start = tuple((name, float(value)) for name, value in saved["outcome"].get("start", ()))
    outcome = outcome._replace(labels=tuple(saved["outcome"]["labels"]), start=start)
    outcome = outcome._replace(event=saved["outcome"].get("event"))
    texts = (tuple(map(str, saved.get(key, ()))) for key in ("missing", "suspects"))
    parts = (formula, saved["time"], units, outcome, levels, curves, clock, cycle, bases)
    visits = _visits(saved["visits"]) if "visits" in saved else None
    return DesignInfo(*parts, *texts, visits=visits)


def _clock(saved: dict[str, Any]) -> Clock:
    origin = saved["origin"] and pd.Timestamp(saved["origin"])
    if saved["zone"]:
        origin = _in_zone(origin, saved["zone"])
    return Clock(saved["kind"], origin, saved["tick"])


def _in_zone(origin: pd.Timestamp, zone: str) -> pd.Timestamp:
    """A zone that is unknown here keeps its offset at the origin."""
    try:
        return origin.tz_convert(ZoneInfo(zone).key)  # by name, for pandas's own kind of zone
    except (KeyError, ValueError, OSError):
        return origin
