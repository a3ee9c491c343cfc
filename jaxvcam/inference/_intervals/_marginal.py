"""The population's mean over time, averaged over its covariates, and the difference of two."""

from functools import partial
from typing import NamedTuple

from jaxtyping import Float

from ...core import Curves, Data, Family, Gaussian, interpolate
from ...core._shared import Array, bin_linearly, divide, jit, locate, ops, read, xp
from ._jackknife import Jackknife


class MeanCurve(NamedTuple):
    """A curve over time with its jackknife, as `marginal_means` gives it.

    Attributes:
        estimate: from the fitted curves.
        jack: its one `alpha` is the bias-corrected curve, ready for `pointwise_intervals` and
            `simultaneous_bands`.
    """

    estimate: Float[Array, " times"]
    jack: Jackknife


@jit()
def marginal_means(
    curves: Curves,
    jack: Jackknife,
    data: Data,
    time: Float[Array, " times"],
    family: Family | None = None,
) -> MeanCurve:
    """At each time, the mean of the response if the covariates were distributed as in `data`.

        m(t) = Σ_r weight_r μ(z_r'α(t) + Σ_k α_k(t) β_k(x_rk) + offset_r) / Σ_r weight_r

    Set a column of `data` to one value for the mean if everyone had that value. A replicate leaves
    its subject out of the curves and out of this average, so `data` has the slots of `jack`.
    """
    family, centre, slots = family or Gaussian(), jack.centre, len(jack.present)
    plain, size = 1 + data.z.shape[1], centre.x.shape[1]
    cell, share = ops.vmap(locate)(centre.x, data.x.T)
    weight = data.weight / data.weight.sum()
    z = xp.concatenate([xp.ones_like(data.y)[None], data.z.T])
    fits = [(fit, xp.concatenate([z, read(fit.beta, cell, share)])) for fit in (curves, centre)]
    alphas = [interpolate(fit.time, fit.alpha, time).T for fit, _ in fits]
    offset = xp.zeros_like(weight) if data.offset is None else data.offset

    def own(values: Array) -> Array:
        return ops.deposit(slots, data.subject, weight * values)

    def gradient(slope: Array) -> tuple[Array, Array]:
        """Of the mean, by each plain α, and by α times each β at each node."""
        by_x = ops.vmap(partial(bin_linearly, size, values=weight * slope))(cell, share)
        return ops.einsum("cr,r->c", z, weight * slope), by_x

    def at_time(alpha: list[Array]) -> tuple[Array, ...]:
        fitted, corrected = (
            ops.einsum("c,cr->r", values, factors) + offset
            for values, (_, factors) in zip(alpha, fits, strict=True)
        )
        mean, slope = family.linearised(corrected)
        return (weight * family.mean(fitted)).sum(), own(mean), *gradient(slope)

    if family.additive:  # the mean is linear, so the rows are averaged first
        fitted, sums = (
            ops.einsum("tc,cs->ts", alpha, own(factors)) + own(offset)
            for alpha, (_, factors) in zip(alphas, fits, strict=True)
        )
        by_z, by_x = (xp.broadcast_to(v, (len(time), *v.shape)) for v in gradient(z[0]))
        estimate = fitted.sum(1)
    else:
        estimate, sums, by_z, by_x = ops.map(at_time, alphas)

    def linear_part(fit: Curves) -> Array:
        alpha = interpolate(fit.time, fit.alpha, time)
        beta = ops.einsum("skg,tkg->skt", fit.beta, by_x)
        return (alpha[:, :plain] * by_z.T).sum(1) + (alpha[:, plain:] * beta).sum(1)

    middle, part = sums.sum(1), own(z[0])[:, None]
    moved = linear_part(jack.replicates) - linear_part(
        centre._replace(alpha=centre.alpha[None], beta=centre.beta[None])
    )
    return mean_curve(
        estimate, time, middle, divide(middle - sums.T, 1 - part) + moved, jack.present
    )


@jit()
def on_link(mean: MeanCurve, family: Family) -> MeanCurve:
    """The same on the link's scale, with the replicates linearised."""
    centre, replicates, present = mean.jack

    def linked(mean: Array) -> Array:
        """A mean that has been rounded to the end of its range is moved just inside."""
        info = xp.finfo(mean.dtype)
        inside = xp.clip(mean, info.tiny, 1 - info.eps)
        return family.link(xp.where(xp.isfinite(family.link(mean)), mean, inside))

    link = linked(centre.alpha[0])
    moved = divide(replicates.alpha[:, 0] - centre.alpha[0], family.linearised(link)[1])
    return mean_curve(linked(mean.estimate), centre.time, link, link + moved, present)


@jit()
def contrast(first: MeanCurve, second: MeanCurve) -> MeanCurve:
    """The first less the second."""
    (centre, replicates, present), other = first.jack, second.jack
    middle, each = centre.alpha - other.centre.alpha, replicates.alpha - other.replicates.alpha
    return mean_curve(first.estimate - second.estimate, centre.time, middle[0], each[:, 0], present)


def mean_curve(
    estimate: Array, time: Array, centre: Array, replicates: Array, present: Array
) -> MeanCurve:
    """From plain arrays, with the times last."""

    def curves(values: Array) -> Curves:
        return Curves(time, values[..., None, :], time[None][:0], values[..., None, :][..., :0, :])

    return MeanCurve(estimate, Jackknife(curves(centre), curves(replicates), present))
