"""The series score test, in time linear in the rows."""

import numpy as np
from jaxtyping import Float

from ...core import Data, Settings
from ...core._efficient import Weighted, apply_inverse
from ...core._shared import Array, Rows, jit, occupied, ops, xp
from ._bootstrap import Null, p_values, restrictions, wild_bootstrap
from ._product import product_test
from ._series_design import LEVELS, affordable, all_columns, by_frequency, led_by
from ._series_fits import (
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
from ._series_sets import Scores, penalised_sets, standardised_sets
from ._series_units import balance, capped, tempered

_MOST_PROBES, _MANY_SUBJECTS = 250, 128


@jit("null", "settings", "terms", "whiten", "draws", "chunk", "adjust")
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
    adjust: bool = True,
) -> SeriesTest:
    """Test that every α is constant, every β linear, every effect a product, or every effect 0.

    The null model is fitted with splines by generalised least squares, and its residuals are
    projected on nested sets of smooth directions. The statistic is the largest of the sets' χ²,
    less 2 for each direction past the first set, so the data pick their number. A draw flips
    each subject's residuals at random and refits the null model. That fit is linear, so the
    draw's score is exactly the signed sum of the subjects' scores. For "zero", each
    effect's average over the rows is one more set, and the sets are compared on a common scale.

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
        adjust: keep a few subjects from deciding the test, and let "zero" look at averages too.
            Without it a true null may be rejected far too often. It is off for older saved models.
    """
    if null == "product":
        return product_test(key, data, settings, terms, whiten, draws, chunk, adjust)
    scores = subject_scores(data, null, settings, terms, whiten, adjust)
    sets = standardised_sets(scores) if null == "zero" and adjust else penalised_sets(scores)

    def statistics(signs: Array) -> Array:
        sums = ops.einsum("bs,sd->bd", signs.astype(scores.values.dtype), scores.values)
        return sets(sums, True).max(-1)

    observed = sets(scores.values.sum(0), False)
    drawn = wild_bootstrap(key, statistics, data.n_subjects, draws, chunk)
    information = ops.einsum("hld,d->hl", scores.member, scores.information)
    # Sets that add only spanned directions tie up to rounding, and count the same.
    chosen = xp.take_along_axis(information, observed.argmax(1, keepdims=True), axis=1)[:, 0]
    statistic, count = observed.max(1), xp.round(chosen).astype(int)
    return SeriesTest(statistic, p_values(statistic, drawn), count, drawn, scores.units)


def subject_scores(
    data: Data,
    null: Null,
    settings: Settings,
    terms: tuple[int, ...] | None,
    whiten: bool,
    adjust: bool = True,
) -> Scores:
    """Fit each hypothesis's null model, and split its score by subject."""
    plain, smooth = 1 + data.z.shape[1], data.x.shape[1]
    restricted = restrictions(null, plain, smooth, settings.constant, terms)
    binned, bases = prepare(data, settings)
    blocks, own_functions = occupied(binned.blocks), bases.time
    columns = all_columns(plain, bases, settings.constant)
    bases = affordable(bases, columns, (data.weight > 0).sum())

    counted, averaged = capped(blocks) if adjust else blocks, null == "zero" and adjust
    turned = bases
    if null in ("constant", "zero") and not settings.period:
        turned = by_frequency(bases, binned.grid.mass[0])
    if averaged:
        residuals, gram = less_clear_effects(counted, turned, columns, terms)
    else:
        kept = ~columns.outside(null) | (null == "zero")
        start, residuals, _ = least_squares(counted, bases, columns.only(kept))
    bases = turned
    if null == "constant":
        bases = led_by(bases, start[plain:].reshape(bases.x.shape[-1], smooth).T)
    errors, weighted = whitened(blocks, counted, own_functions, residuals, whiten)
    products = weighted_products(errors, weighted, bases, columns)
    fits = fit_nulls(products, columns, null, restricted, binned.scaling, averaged)
    if averaged:
        fits = with_averages(fits, gram, columns, restricted)

    def refit() -> tuple[Array, Array]:
        products = weighted_products(errors, tempered(weighted, say), bases, columns)
        return fit_nulls(products, columns, null, restricted, binned.scaling, averaged)[:2]

    def at_rows(rows: Rows) -> Array:
        return ops.einsum("dc,cr->dr", fits.directions, columns.at(rows, bases))

    own = fits.hypothesis == np.arange(len(restricted))[:, None]
    say, units = balance(counted, residuals, at_rows, xp.asarray(own, products.dtype), adjust)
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
        kind=xp.asarray((fits.shape + 1) * len(restricted) + fits.hypothesis, np.int32),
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
