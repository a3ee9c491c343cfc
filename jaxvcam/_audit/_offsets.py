"""Offsets that are not on the link's scale, as an exposure is without its log."""

import re
from collections.abc import Iterator

import numpy as np

from .._terms import Factor
from ..tables import DataError, folded
from ._excerpt import Excerpt

_WIDEST, _FARTHEST = 40, 100  # on a logit or log scale
_SWAMPING = 1e12  # times the response's range
_LOGGED = re.compile(r"(^|[\W_])(ln|l?log|lg)|(log|ln)($|[\W_\d])|^l([\W_]|exp|pop|py|time)")
_EXPOSURE = re.compile(
    r"expos|pop|person|risk|time|day|week|month|year|yrs|hour|duration|follow|area|effort"
    r"|miles|night|^(pyr?|fu|n)$"
)
_CLEAR = 3  # standard errors
_LIKELIER = 2  # on the log scale: about 7 times
_MOST_COLUMNS, _STEPS = 20, 8


def check_offsets(rows: Excerpt) -> None:
    """Refuse an offset that would leave nothing of the response."""
    design, family = rows.design, rows.design.family
    for factor in design.formula.offsets:
        low, high = (float(end(rows.columns.evaluate(factor))) for end in (np.min, np.max))
        start = f"offset({factor.written()}) runs from {low:.4g} to {high:.4g}, and is added"
        if family.additive:
            spread = float(rows.sample.y.max()) - float(rows.sample.y.min())
            if max(high, -low) > _SWAMPING * spread > 0:
                raise DataError(f"{start} to the mean. Give it in the response's units.")
        elif high - low > _WIDEST or max(high, -low) > _FARTHEST:
            remedy = "Correct its extreme values, or change its units."
            if low >= 0 and not _has_log(factor):
                remedy = f"For an exposure, write offset(log({factor.written()}))."
            raise DataError(f"{start} on the {family.link_name} scale. {remedy}")


def offset_doubts(rows: Excerpt) -> Iterator[str]:
    design = rows.design
    for factor in design.formula.offsets:
        own = factor.written()
        if design.family.link_name == "log":
            if re.match(r"log(10|2)\(", factor.code):
                natural = f"log({own.partition('(')[2]}"
                yield f"offset({own}) is added to a natural log. Write offset({natural})."
            elif _lacks_log(rows, factor):
                yield (
                    f"offset({own}) was added to the log of the mean as it stands, but looks like "
                    f"an exposure and not its log. If it is one, write offset(log({own}))."
                )
        elif design.family.additive and factor.code.startswith("log(") and _is_count(rows):
            yield (
                f"offset({own}) was added to the mean itself, and not to its log. For a count "
                "over an exposure, pass family='poisson'."
            )


def _is_count(rows: Excerpt) -> bool:
    y = rows.sample.y
    return bool(rows.design.formula.response.is_column and y.min() >= 0 and (y == y.round()).all())


def _has_log(factor: Factor) -> bool:
    return "log" in factor.code


def _lacks_log(rows: Excerpt, factor: Factor) -> bool:
    """By its name or its whole numbers, unless the response says otherwise, or by that alone."""
    name = " ".join(map(folded, factor.columns))
    if _has_log(factor) or _LOGGED.search(name):
        return False
    values = rows.columns.evaluate(factor)[rows.picked]
    if values.min() < 0 or not values.any():
        return False
    whole = values.min() > 0 and np.ptp(values) > 0 and (values == np.round(values)).all()
    gain, apart = _gain(rows, values)
    if whole or _EXPOSURE.search(name):
        return gain > -_CLEAR / 2
    # The gain is about normal, around apart / 2 or its negative. So this is a likelihood ratio.
    return gain > _CLEAR or (gain > 1 and gain * apart > _LIKELIER)


def _gain(rows: Excerpt, values: np.ndarray) -> tuple[float, float]:
    """How much better the values' log fits as the offset, and how far apart the two fits are.

    Both are in standard errors between subjects.
    """
    kept = values > 0
    places, values = rows.picked[kept], values[kept]
    y, inputs = rows.sample.y[places], rows.sample.inputs.only(places)
    time, (z, x) = inputs.time, np.hsplit(inputs.covariates().T, [inputs.z.shape[1]])
    if not np.ptp(values) or not y.any() or rows.sample.extras.offset is None:
        return 0.0, 0.0
    plain = np.column_stack([time, x, z])[:, :_MOST_COLUMNS]
    plain = plain / np.maximum(np.abs(plain).max(0), 1e-300)
    plain = (plain - plain.mean(0)) / np.maximum(plain.std(0), 1e-12)
    bent = plain[:, : 1 + x.shape[1]]
    columns = np.column_stack([np.ones(len(y)), plain, bent**2, bent**3])
    given, y = rows.sample.extras.offset[places], y / y.max()
    plain, logged = (_link(y, columns, own) for own in (given, given - values + np.log(values)))
    gains = np.exp(plain) - np.exp(logged) - y * (plain - logged)
    apart = (np.exp(plain) - np.exp(logged)) @ (plain - logged)
    gains = np.bincount(np.unique(rows.subject[kept], return_inverse=True)[1], gains)
    error = gains.std() * np.sqrt(len(gains))
    return (gains.sum() / error, apart / error) if error > 1e-9 * y.sum() else (0.0, 0.0)


def _link(y: np.ndarray, columns: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Each row's log mean, in a rough Poisson regression."""
    link = np.log((y + y.mean()) / 2)
    for _ in range(_STEPS):
        weighted = columns.T * (mean := np.exp(link))
        aim = weighted @ (link - offset + y / mean - 1)
        link = columns @ np.linalg.lstsq(weighted @ columns, aim, rcond=1e-10)[0] + offset
        link = link.clip(-_WIDEST, 5)  # y is at most 1
    return link
