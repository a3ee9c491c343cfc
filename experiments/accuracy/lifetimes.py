"""Histograms of the age at death, predicted for countries that were left out in five folds.

The file has a row for each bin: country, region, year, tfr, age and deaths. The error is the
squared Wasserstein distance to the histogram, whose last bin ends at 105. The peer is linear
Wasserstein regression: least squares on year, region and tfr at each level, projected onto
increasing functions. `bounded` also keeps that within 0 to 105. A replicate is a new split.
"""

import time
import warnings

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

import jaxvcam

from ..common import study
from ..speed.timing import peak_gb

LEVELS, END, FOLDS = (np.arange(200) + 0.5) / 200, 105, 5
KEYS = ["country", "year"]


def fit(bins):
    options = {"time": "year", "subject": "country", "counts": "deaths", "upper": END}
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        return jaxvcam.fit_densities("age ~ region + s(tfr)", bins, **options)


def quantiles(bins):
    totals = np.r_[0, bins["deaths"].cumsum()]
    return np.interp(LEVELS, totals / totals[-1], np.r_[bins["age"], END])


def folds(rng, visits):
    """Each region is dealt out in turn, so that every fit has seen it."""
    countries = visits.drop_duplicates("country").sample(frac=1, random_state=rng)
    order = countries.sort_values("region", kind="stable")["country"]
    return pd.Series(np.arange(len(order)) % FOLDS, order)[visits["country"]].to_numpy()


def row(options, bins, split):
    visits = bins.drop_duplicates(KEYS)
    seen = np.array([quantiles(own) for _, own in bins.groupby(KEYS)])
    fold = folds(np.random.default_rng(study.seed(options, (split,))), visits)
    columns = np.column_stack([pd.get_dummies(visits["region"]), visits[["year", "tfr"]]])
    columns, (ours, linear) = columns.astype(float), np.full((2, *seen.shape), np.nan)
    for out in (fold == k for k in range(1 if options.quick else FOLDS)):
        with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
            others = fit(bins[~bins["country"].isin(visits["country"][out])])
            ours[out] = others.quantiles(visits[out], LEVELS)
        plain = columns[out] @ np.linalg.lstsq(columns[~out], seen[~out])[0]
        linear[out] = [isotonic_regression(own).x for own in plain]
    each = {"ours": ours, "linear": linear, "bounded": linear.clip(0, END)}
    errors = {name: np.nanmean((found - seen) ** 2) for name, found in each.items()}
    ratios = {f"over_{name}": errors["ours"] / errors[name] for name in ("linear", "bounded")}
    start = time.process_time()
    fit(bins)
    cost = {"seconds": time.process_time() - start, "peak_gb": peak_gb()}
    return {"split": split} | errors | ratios | cost


def main(argv=None):
    options = study.options(__file__, __doc__, 3, "AGE_AT_DEATH", argv, keep=False, few=1)
    bins = pd.read_csv(options.data).sort_values([*KEYS, "age"])
    splits = range(options.replicates)
    study.save_table(options, study.collect(row(options, bins, split) for split in splits))


if __name__ == "__main__":
    main()
