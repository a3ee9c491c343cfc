"""Refuse the models that the data cannot identify."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .._design import LEFT_OUT, DesignInfo, Sample, as_products, level_values, shaped_values
from .._terms import Role, Term
from ..tables import DataError, listing

_FEWEST_SUBJECTS = 5
_COLLINEAR = 1e-10  # the share of a column's variance that must be its own
_LARGEST = 1e100
_OWN_SHARE, _SAMPLED = 0.01, 5000
_TURNS_FOR_A_SHAPE = 1.5  # of a cycle. A straight trend needs just over one.


def check_sample(design: DesignInfo, sample: Sample, before_wrapping: bool = False) -> None:
    """Raise a `DataError` unless every curve of the design can be estimated.

    What follows from time is not known `before_wrapping` it round its period.
    """
    inputs, response = sample.inputs, design.formula.response
    if (subjects := sample.subject.max() + 1) < _FEWEST_SUBJECTS:
        raise DataError(
            f"Column {design.units.name!r} has {subjects} subjects with complete rows, and at "
            f"least {_FEWEST_SUBJECTS} are needed. Check that it is the column that names the "
            "subject."
        )
    if (clusters := len(sample.units[1])) < _FEWEST_SUBJECTS:
        raise DataError(
            f"Column {design.units.cluster!r} has {clusters} clusters with complete rows, and at "
            f"least {_FEWEST_SUBJECTS} are needed. Put so few in the formula, as a category."
        )
    names = [curve.name for curve in design.curves[1:]]
    covariates = inputs.covariates()
    _check_levels(design, sample)
    every = [
        (response.name, sample.y),
        (design.time, inputs.time),
        *zip(names, covariates, strict=True),
    ]
    for name, values in every:
        if values.min() == values.max():
            raise DataError(
                f"{name!r} is {values[0]:g} in every complete row. Use a column that varies."
            )
        if not 1 / _LARGEST < np.abs(values).max() < _LARGEST:
            raise DataError(f"{name!r} is too large or too small to square. Change its units.")
    for name, values in shaped_values(design, inputs).items():
        if not ((values > values.min()) & (values < values.max())).any():
            raise DataError(
                f"{name!r} has only two values, so it has no shape. Make it a plain term."
            )
    # The smallest pilot has a cubic in time for each plain column, and three for a smooth one.
    needed = sum(
        (1 if index in design.constant else 4) * (1 if index < design.plain else 3)
        for index in range(len(design.curves))
    )
    if len(sample.y) <= needed:
        raise DataError(
            f"This model needs more than {needed} complete rows, and there are {len(sample.y)}. "
            "Use fewer terms, or hold some constant with const()."
        )
    if not before_wrapping:
        _check_terms(design)
        _check_collinearity(design, sample, names, covariates)


def _check_levels(design: DesignInfo, sample: Sample) -> None:
    for term, place, values in level_values(design, sample.inputs):
        few_rows = len(values) <= (3 if term.constant else 12)
        if few_rows or ((values == values.min()) | (values == values.max())).all():
            count, x = len(np.unique(values)), term.factors[0]
            has = f"{len(values)} rows" if few_rows else f"{count} values of {x.name!r}"
            raise DataError(
                f"{term.written()} has only {has.replace('1 values', '1 value')} where "
                f"{design.level_name(term.factors[1], place)}, which is too few for a shape. Merge "
                "that level with another, or write "
                f"{replace(term, factors=(x,)).written()} for a shape that all levels share."
            )


def _check_terms(design: DesignInfo) -> None:
    terms = design.formula.terms[1:]
    for term, other in itertools.permutations(terms, 2):
        _check_overlap(design, term, other)
    for term in terms:
        if any(factor.name == design.formula.response.name for factor in term.factors):
            raise DataError(f"{term.name!r} is the response. Remove it from the right side.")
        averaged = set().union(*(factor.under("within", "between") for factor in term.factors))
        if averaged >= set(design.formula.response.columns):
            raise DataError(
                f"{term.written()} is made from the responses that it would explain. Remove it, or "
                "use baseline() or lag() of the response."
            )
        if term.variables == {design.time}:
            _check_trend(design, term)


def _check_trend(design: DesignInfo, term: Term) -> None:
    """Such a term reads time as it runs on, so a cyclic intercept does not hold it."""
    if design.turns > (_TURNS_FOR_A_SHAPE if term.shape else 1 + 1e-9):
        return
    if design.formula.terms[0].constant and term.constant and not term.shape:
        return
    if design.cycle is not None:
        raise DataError(
            f"{term.written()} cannot be told from the cycle, since {design.time!r} spans only "
            f"{design.turns:.2g} periods. Remove the term."
        )
    raise DataError(
        f"{term.written()} depends on time alone, which the intercept curve already does. "
        "Remove it, or for a fixed trend use const(1) and a plain const() term."
    )


def _check_overlap(design: DesignInfo, term: Term, other: Term) -> None:
    """Refuse `term` if `other` can take up its effect, as far as the formula shows."""
    rest = {factor for factor in term.factors if Term((factor,)).variables != {design.time}}
    varies = not other.constant and other.role != Role.PRODUCT and not other.parts
    by_time = varies and rest == set(other.factors) != set(term.factors) and design.turns <= 1
    levels = set().union(*(Term((one.by,)).variables for one in (term, other) if one.by))
    own = term.variables - levels
    by_shape = other.shape and len(own) == 1 and own == other.variables - levels
    if by_shape or (rest and by_time):
        free = f"any function of {other.factors[0].name if by_shape else design.time}"
        raise DataError(
            f"{term.written()} cannot be told from {other.written()}, whose "
            f"{other.shape or 'α'} is already {free}. "
            "Remove one of them."
        )


def lookalikes(design: DesignInfo, sample: Sample) -> Iterator[tuple[str, str]]:
    """The covariates that are all but a function of time or of a smooth covariate, with which."""
    count = len(sample.y)
    rows = np.random.default_rng(0).choice(count, min(count, _SAMPLED), replace=False)
    inputs, curves = as_products(design, sample.inputs.only(rows))
    covariates = inputs.covariates()
    axes = zip([*design.axes, *design.expanded], [inputs.time, *inputs.x.T], strict=True)
    for axis, along in list(axes)[0 in design.constant :]:
        order = np.argsort(along, kind="stable")[: np.count_nonzero(along != LEFT_OUT)]
        for curve, values in zip(curves[1:], covariates[:, order], strict=True):
            if curve.name == axis or (values == values[:1]).all():
                continue
            # Neighbours along the axis differ as much as any two rows, unless it sets the value.
            ordered = pd.unique(along[order] + 1j * values).imag
            if np.mean(np.diff(ordered) ** 2) < _OWN_SHARE * 2 * ordered.var():
                yield curve.name, axis


def feedback(design: DesignInfo) -> Iterator[str]:
    """A warning for a fit that weights across a subject's visits."""
    if design.formula.lags_response:
        yield (
            "A covariate is the response at another visit, so weighting across visits biases "
            "the curves. The efficient method needs correlation='independent' for this model."
        )


def _check_collinearity(
    design: DesignInfo, sample: Sample, names: list[str], covariates: np.ndarray
) -> None:
    columns = covariates - covariates.mean(1, keepdims=True)
    columns /= np.linalg.norm(columns, axis=1, keepdims=True)
    if 0 not in design.constant:
        # The intercept curve takes up whatever follows from time.
        time = sample.inputs.time
        distinct = 1 + np.count_nonzero(np.diff(np.sort(time)))  # far faster than hashing them
        if shared := 2 * distinct <= len(time):
            codes = pd.factorize(time)[0]
            shared = 2 * distinct <= len(pd.unique(sample.subject * distinct + codes))
        trend = (time - time.mean()) / np.linalg.norm(time - time.mean())
        for column in columns:
            if shared:  # subjects are seen at the same times
                column -= (np.bincount(codes, column) / np.bincount(codes))[codes]
            else:
                column -= trend * (trend @ column)
    gram = columns @ columns.T
    for index, name in enumerate(names):
        weights = np.linalg.solve(gram[:index, :index], gram[:index, index])
        if gram[index, index] - weights @ gram[:index, index] < _COLLINEAR:
            others = [names[other] for other in np.flatnonzero(np.abs(weights) > 1e-4)]
            source = f"{listing(others)} and the intercept" if others else repr(design.time)
            raise DataError(
                f"{name!r} is collinear: it follows from {source}, so its effect cannot be told "
                "apart. Remove one of them."
            )
