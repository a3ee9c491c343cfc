"""The series score test, in time linear in the rows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..core import Data, Settings
from ..core._efficient import Weighted, apply_inverse
from ..core._shared import Array, Rows, divide, jit, occupied, ops, xp
from ._bootstrap import Null, p_values, restrictions, wild_bootstrap
from ._product import product_test
from ._series_design import LEVELS, affordable, all_columns, by_frequency, led_by
from ._series_fits import (
    PENALTY,
    SeriesTest,
    by_slot,
    least_squares,
    less_clear_effects,
    prepare,
    sum_leverage,
    weighted_products,
    whitened,
)
from ._series_nulls import NullFits, fit_nulls, with_averages
from ._series_units import balance, tempered

_MOST_PROBES, _MANY_SUBJECTS = 250, 128


class Scores(NamedTuple):
    """Each subject's score along each direction of each hypothesis."""

    values: Float[Array, "subjects directions"]
    information: Float[Array, " directions"]  # 1, or near 0 if the null model spans it
    leverage: Float[Array, " directions"]  # how much of that the null fit takes from the scores
    member: Float[Array, "hypotheses levels directions"]
    units: Float[Array, " hypotheses"]  # the effective number that inform each


@jit("null", "settings", "terms", "whiten", "draws", "chunk")
def series_test(
    key: Array,
    data: Data,
    null: Null,
    settings: Settings = Settings(),
    *,
    terms: tuple[int, ...] | None = None,
    whiten: bool = True,
    draws: int = 999,
    chunk: int = 128,
) -> SeriesTest:
    """Test that every α is constant, every β linear, every effect a product, or every effect 0.

    The null model is fitted with splines by generalised least squares, and its residuals are
    projected on nested sets of smooth directions. The statistic is the largest of the sets' χ²,
    less 2 for each direction past the first set, so the data pick their number. A draw flips
    each subject's residuals at random and refits the null model. That fit is linear, so the
    draw's score is exactly the signed sum of the subjects' scores.

    Args:
        key: for the bootstrap. The result does not depend on `chunk`.
        data: the rows. No bandwidth is involved.
        null: "constant", "linear", "product", which is tested against free surfaces, or "zero",
            which spares the intercept.
        settings: all but the pilot's are read.
        terms: a label for each α curve. After the overall test, the curves of each label that
            `null` can restrict are tested with all other terms left free, in the labels' order.
            By default each curve has its own label, and `()` asks for the overall test alone.
        whiten: weight by the estimated within-subject covariance. Turn this off if a covariate
            depends on the subject's errors at other visits, as a lagged response does.
        draws: the number of bootstrap draws.
        chunk: the most draws held in memory at once.
    """
    if null == "product":
        return product_test(key, data, settings, terms, whiten, draws, chunk)
    scores = subject_scores(data, null, settings, terms, whiten)
    member = scores.member
    information = ops.einsum("hld,d->hl", member, scores.information)
    # Residuals are smaller than errors, by the null fit's leverage along the directions.
    left = information - ops.einsum("hld,d->hl", member, scores.leverage)
    usable = left > 0.05 * xp.maximum(information, 1)
    inflation = divide(information, left * usable)
    variance = divide(ops.einsum("hld,d->hl", member, (scores.values**2).sum(0)), left * usable)
    penalty = PENALTY * (information - information[:, :1])

    def penalised(sums: Array, inflation: Array | int) -> Array:
        return (
            divide(inflation * ops.einsum("...d,hld->...hl", sums**2, member), variance) - penalty
        )

    def statistics(signs: Array) -> Array:
        sums = ops.einsum("bs,sd->bd", signs.astype(member.dtype), scores.values)
        return penalised(sums, inflation).max(-1)

    observed = penalised(scores.values.sum(0), 1)
    drawn = wild_bootstrap(key, statistics, data.n_subjects, draws, chunk)
    # Sets that add only spanned directions tie up to rounding, and count the same.
    chosen = xp.take_along_axis(information, observed.argmax(1, keepdims=True), axis=1)[:, 0]
    statistic = observed.max(1)
    p_value = p_values(statistic, drawn)
    return SeriesTest(statistic, p_value, xp.round(chosen).astype(int), drawn, scores.units)


def subject_scores(
    data: Data, null: Null, settings: Settings, terms: tuple[int, ...] | None, whiten: bool
) -> Scores:
    """Fit each hypothesis's null model, and split its score by subject."""
    plain, smooth = 1 + data.z.shape[1], data.x.shape[1]
    restricted = restrictions(null, plain, smooth, settings.constant, terms)
    binned, bases = prepare(data, settings)
    blocks, own_functions = occupied(binned.blocks), bases.time
    columns = all_columns(plain, bases, settings.constant)
    bases = affordable(bases, columns, (data.weight > 0).sum())

    turned = bases
    if null in ("constant", "zero") and not settings.period:
        turned = by_frequency(bases, binned.grid.mass[0])
    if null == "zero":
        bases = turned
        residuals, gram = less_clear_effects(blocks, bases, columns)
    else:
        start, residuals, _ = least_squares(blocks, bases, columns.only(~columns.outside(null)))
    if null == "constant":
        bases = led_by(turned, start[plain:].reshape(bases.x.shape[-1], smooth).T)
    errors, weighted = whitened(blocks, own_functions, residuals, whiten)
    products = weighted_products(errors, weighted, bases, columns)
    fits = fit_nulls(products, columns, null, restricted, binned.scaling)
    if null == "zero":
        fits = with_averages(fits, gram, columns, restricted)

    def refit() -> tuple[Array, Array]:
        products = weighted_products(errors, tempered(weighted, say), bases, columns)
        return fit_nulls(products, columns, null, restricted, binned.scaling)[:2]

    def at_rows(rows: Rows) -> Array:
        return ops.einsum("dc,cr->dr", fits.directions, columns.at(rows, bases))

    own = fits.hypothesis == np.arange(len(restricted))[:, None]
    say, units = balance(weighted.rows, residuals, at_rows, xp.asarray(own, products.dtype))
    coefficients, inverses = ops.cond((say < 1).any(), refit, lambda: fits[:2])

    def score(block: Weighted) -> Array:
        rows, posterior = block
        design = columns.at(rows, bases)
        residuals = rows.y - ops.einsum("hc,cr->hr", coefficients, design)
        residuals = apply_inverse(errors, rows, posterior, residuals)[fits.hypothesis]
        return rows.by_subject(ops.einsum("dc,cr->dr", fits.directions, design) * residuals).T

    probes = _probes(fits, data.n_subjects).astype(products.dtype)

    def leverage(block: Weighted, say: Array) -> Array:
        rows, posterior = block
        design = columns.at(rows, bases)
        along = ops.einsum("pc,cr->pr", ops.einsum("pd,dc->pc", probes, fits.directions), design)
        along = apply_inverse(errors, rows, posterior, along)
        own = (rows.subject == np.arange(rows.n_subjects)[:, None]).astype(design.dtype)

        def one(direction: tuple[Array, Array]) -> Array:
            values, hypothesis = direction
            overlap = ops.einsum("sr,cr->sc", own * values, design)
            solved = ops.einsum("sc,ce->se", overlap, inverses[hypothesis])
            return (solved * overlap * say[:, None]).sum()

        found = ops.map(one, (along, fits.hypothesis[np.abs(probes).argmax(1)]))
        return ops.einsum("p,pd->d", found / (probes**2).sum(1), probes**2)

    directions, levels = fits.directions, np.unique(fits.level)[:, None]
    member = own[:, None] & np.where(levels < LEVELS, fits.level <= levels, fits.level == levels)
    return Scores(
        values=by_slot(ops.map(score, weighted), data),
        information=(ops.einsum("dc,ce->de", directions, products[:, :-1]) * directions).sum(1),
        leverage=sum_leverage(leverage, weighted, say),
        member=xp.asarray(member, products.dtype),
        units=units,
    )


def _probes(fits: NullFits, slots: int) -> Float[np.ndarray, "probes directions"]:
    """The directions whose leverage is found.

    If they are very many, or the subjects so many that it is small, a few sums stand for each set.
    """
    place = np.arange(len(fits.level))
    group = place
    if len(place) > _MOST_PROBES or slots > _MANY_SUBJECTS:
        sums = 2 if slots > _MANY_SUBJECTS else 4
        group = (fits.hypothesis * (LEVELS + 1) + fits.level) * sums + place % sums
    return (group == np.unique(group)[:, None]) * np.sign(np.cos(place**2))
