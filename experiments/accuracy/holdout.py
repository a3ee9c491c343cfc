"""Errors on real data, for subjects held out and for each subject's last visit.

The folder holds pbcseq.csv and dti.csv, as docs/evidence/experiments.md describes them.
"""

import warnings

import numpy as np
import pandas as pd

import jaxvcam

from ..common import mgcv, study

FOLDS = 4
FITS = {"peblle": {}, "efficient": {"method": "efficient"}}
FITS["independent"] = {"correlation": "independent"}


def tables(folder):
    """Each data set under the names that mgcv.R reads."""
    cd4 = jaxvcam.datasets.load_cd4()
    yield "cd4", table(cd4.id, cd4.time, cd4.cd4, [cd4.smoke], [cd4.age, cd4.precd4])
    pbc = pd.read_csv(folder / "pbcseq.csv")
    plain, smooth = [pbc.trt, pbc.sex == "m"], [pbc.age, pbc.albumin]
    yield "pbcseq", table(pbc.id, pbc.day, np.log(pbc.bili), plain, smooth)
    dti = pd.read_csv(folder / "dti.csv")
    yield "dti", table(dti.scan, dti.position, dti.fa, [dti.sex == "male"], [dti.pasat])


def table(subject, time, y, plain, smooth):
    columns = {f"z{index}": 1.0 * values for index, values in enumerate(plain)}
    columns |= {f"x{index}": values for index, values in enumerate(smooth)}
    rows = pd.DataFrame({"id": pd.factorize(subject)[0], "t": time, "y": y, **columns})
    return rows.dropna().sort_values(["id", "t"], ignore_index=True)


def splits(rows, task, seed):
    """The table once for each fold of subjects, with `fitted` 0 at the rows to predict."""
    fold = np.random.default_rng(seed).permutation(rows["id"].max() + 1)[rows["id"]] % FOLDS
    last = rows["id"].duplicated() & ~rows["id"].duplicated(keep="last")
    hidden = last if task == "last visit" else np.ones(len(rows), bool)
    return [rows.assign(fitted=1 - (hidden & (fold == index))) for index in range(FOLDS)]


def squared_errors(rows, theirs=None):
    """Each hidden subject's mean squared error under each model."""
    terms = [name if name[0] == "z" else f"s({name})" for name in rows if name[0] in "zx"]
    hidden = rows["fitted"] == 0
    predicted = pd.DataFrame(index=rows.index[hidden])
    if theirs is not None:
        predicted = predicted.assign(mgcv_plain=theirs["plain"], mgcv_mixed=theirs["forecast"])
    for method, options in FITS.items():
        formula = "y ~ " + " + ".join(terms)
        with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
            model = jaxvcam.fit(formula, rows[~hidden], time="t", subject="id", **options)
            predicted[method] = model.forecast(rows[hidden])["estimate"]
    return (predicted.sub(rows["y"][hidden], axis=0) ** 2).groupby(rows["id"][hidden]).mean()


def results(options):
    for name, rows in study.cells(options, list(tables(options.data))):
        rows = rows[rows["id"] < 40] if options.quick else rows
        for task in ("new subjects", "last visit"):
            folds = study.cells(options, splits(rows, task, options.seed))
            theirs = mgcv.predictions(folds) if options.peers else [None] * len(folds)
            errors = pd.concat(map(squared_errors, folds, theirs))
            peers = [errors[name] for name in errors if name not in FITS]
            yield {
                "data": name,
                "task": task,
                **errors.mean(),
                **study.over_best("peblle_over_mgcv", errors["peblle"], peers),
                **study.over_best("efficient_over_mgcv", errors["efficient"], peers),
            }


if __name__ == "__main__":
    options = study.options(__file__, __doc__, data="FOLDER", peers=["mgcv"])
    study.save_table(options, study.collect(results(options)))
