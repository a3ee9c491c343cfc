"""The estimator straight from its equations: no bins, no summaries, and real refits."""

from itertools import product
from math import factorial

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag


def kernel(u):
    return np.maximum(0.75 * (1 - u**2), 0)


def splines(values, interior):
    knots = np.quantile(values, np.linspace(0, 1, interior + 2))
    return BSpline.design_matrix(values, np.pad(knots, 3, mode="edge"), 3).toarray()


def least_squares(design, y, weight):
    root = np.sqrt(weight)
    return np.linalg.lstsq(design * root[:, None], y * root, rcond=None)[0]


def local_fit(along, regressors, y, weight, widths, degree, kernel=kernel):
    """Coefficients of the local polynomial at each distinct value: (value, power, regressor)."""
    fits = []
    points = np.unique(along)
    for point, width in zip(points, np.broadcast_to(widths, len(points)), strict=True):
        gap = along - point
        design = np.hstack([regressors * gap[:, None] ** power for power in range(degree + 1)])
        fits.append(least_squares(design, y, weight * kernel(gap / width)))
    return np.reshape(fits, (len(fits), degree + 1, -1))


def at_rows(along, curve):
    return curve[np.unique(along, return_inverse=True)[1]]


def weights(rows, without=None):
    return (rows["subject"] != without) / np.bincount(rows["subject"])[rows["subject"]]


def tensor_fit(rows, knots, penalty, weight):
    """The pilot's bases and design, the inverse of its penalised matrix, and its coefficients."""
    z, in_time = np.insert(rows["z"], 0, 1, axis=1), splines(rows["time"], knots[0])
    in_x = [(basis - basis.mean(0))[:, 1:] for basis in (splines(v, knots[1]) for v in rows["x"].T)]
    design = np.einsum("rd,rl->rdl", np.hstack([z, *in_x]), in_time).reshape(len(z), -1)
    # Each surface's variance over the rows' times, averaged over the rows' x.
    squares = block_diag(0 * z.T @ z, *(basis.T @ basis / len(z) for basis in in_x))
    matrix = design.T * weight @ design + penalty * np.kron(squares, np.cov(in_time.T, bias=True))
    inverse = np.linalg.pinv(matrix, 1e-12, hermitian=True)
    return in_time, in_x, design, inverse, inverse @ (design.T @ (weight * rows["y"]))


def pilot(rows, knots, penalty=0, without=None):
    """Each pilot β at every row: its surface's average, or with a penalty its singular vector."""
    in_time, in_x, _, _, found = tensor_fit(rows, knots, penalty, weights(rows, without))
    found = found.reshape(-1, knots[0] + 4)[1 + rows["z"].shape[1] :]
    for basis, own in zip(in_x, found.reshape(-1, knots[1] + 3, knots[0] + 4), strict=True):
        # Every row's x with every row's time is basis · own · in_time', and in_time = QR.
        vectors = np.linalg.svd(basis @ own @ np.linalg.qr(in_time, "r").T, full_matrices=False)[0]
        yield vectors[:, 0] * len(basis) ** 0.5 if penalty else basis @ own @ in_time.mean(0)


def pilot_choice(rows):
    """The knots and the penalty with the least Cp, among models with 4 rows a coefficient."""
    y, weight, cp = rows["y"], weights(rows), {}
    *_, design, _, found = tensor_fit(rows, (0, 0), 30, weight)
    by_subject = (np.unique(rows["subject"])[:, None] == rows["subject"]) * (y - design @ found)
    for knots, penalty in product(product([0, 1, 3, 7], repeat=2), [0.03, 0.3, 3, 30]):
        *_, design, inverse, found = tensor_fit(rows, knots, penalty, weight)
        scores, rss = by_subject * weight @ design, weight @ (y - design @ found) ** 2
        if 4 * len(found) <= len(y):
            cp[knots, penalty] = rss + 2 * np.trace(scores @ inverse @ scores.T)
    return min(cp, key=cp.get)


def widened(time, regressors, weight, alpha, own, kernel):
    """Each α, taken from the narrowest of the bandwidths `own` to its row of them."""
    for k, widths in enumerate(own):
        values, squares = at_rows(time, alpha[:, 0, k]), weight * regressors[:, k] ** 2
        again = local_fit(time, 1 + 0 * time[:, None], values, squares, widths, 1, kernel)[:, 0, 0]
        alpha[:, 0, k] += (1 - (own.min(0) / widths) ** 2) * (again - alpha[:, 0, k])


def fit(
    rows,
    bandwidth,
    knots,
    penalty=0,
    *,
    without=None,
    degree=1,
    derivative=0,
    kernel=kernel,
    given=None,
    own=None,
):
    """α at the distinct times, each β at its distinct values, and the mean at every row.

    `given` is a pilot at the rows, and `own` a row of bandwidths for each α.
    """
    time, x, y, weight = rows["time"], rows["x"], rows["y"], weights(rows, without)
    plain, first = 1 + rows["z"].shape[1], given or pilot(rows, knots, penalty, without)
    regressors = np.column_stack([np.ones_like(y), rows["z"], *first])
    if own is None:
        alpha = local_fit(time, regressors, y, weight, bandwidth[0], degree, kernel)
    else:
        centre = np.r_[0, np.average(rows["z"], 0, weights(rows)), 0 * x[0]]
        alpha = local_fit(time, regressors - centre, y, weight, own.min(0), degree, kernel)
        widened(time, regressors - centre, weight, alpha, own, kernel)
        alpha[..., 0] -= alpha @ centre
    alpha_rows = at_rows(time, alpha[:, 0])
    terms = alpha_rows * regressors
    mean, betas = terms[:, :plain].sum(1), []
    for k, values in enumerate(x.T):
        factor = alpha_rows[:, plain + k]
        partial = y - terms.sum(1) + terms[:, plain + k]
        beta = local_fit(values, factor[:, None], partial, weight, bandwidth[1 + k], degree, kernel)
        beta = beta[..., 0]
        beta_rows = at_rows(values, beta[:, 0])
        mean = mean + factor * beta_rows
        alpha[..., 0] += beta_rows.mean() * alpha[..., plain + k]
        alpha[..., plain + k] /= factor.mean()
        beta[:, 0] -= beta_rows.mean()
        betas.append(beta[:, derivative] * factor.mean() * factorial(derivative))
    return alpha[:, derivative].T * factorial(derivative), betas, mean


def cv_loss(rows, *settings, **options):
    subject = rows["subject"]
    left_out = sum(
        fit(rows, *settings, without=i, **options)[2] * (subject == i) for i in np.unique(subject)
    )
    return np.average((rows["y"] - left_out) ** 2, weights=weights(rows))


def lattice(seed, plain, smooth, subjects=40, steps=4):
    """Unsorted rows on few distinct values, where binning is exact.

    Subjects have 1 to 12 rows, times are tied, and the last smooth covariate of several is
    constant within subjects.
    """
    rng = np.random.default_rng(seed)
    subject = rng.permutation(np.repeat(np.arange(subjects), 1 + np.arange(subjects) % 12))
    time = rng.integers(0, 3 * steps + 1, len(subject)) / (3 * steps)
    z = rng.normal(1, 1, (len(subject), plain))
    x = rng.integers(-steps, steps + 1, (len(subject), smooth)) / steps
    if smooth > 1:
        x[:, -1] = subject % (2 * steps + 1) / steps - 1
    mean = np.sin(3 * time) + z.sum(1) * time + (1 + time) * (2 * x + x**2).sum(1)
    y = mean + rng.normal(0, 0.3, subjects)[subject] + rng.normal(0, 0.3, len(subject))
    return {"time": time, "y": y, "subject": subject, "z": z, "x": x}
