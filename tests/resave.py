"""`python -m tests.resave` writes the saved models that the tests lack, and their results.

Once its format is released, a file must never change.
"""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxvcam
from jaxvcam.model._distributions._archive import FORMAT as DISTRIBUTION_FORMAT
from jaxvcam.model._saving._archive import FORMAT

SAVED = Path(__file__).parent / "saved"
NEWEST = {  # what only the newest format can hold
    "peblle": {"formula": "y ~ arm + s(x, by=arm)", "method": "peblle"},
    "efficient": {"formula": "y ~ arm + s(x)", "absorb": "site", "method": "efficient"},
}


def limits(model):
    """Every kind of limit that is read from a saved model's arrays, at a few places."""
    frames = [model.curves(), model.curves(simultaneous=True), model.means(simultaneous=True)]
    for name, first in model.references.items():
        frames += [means := model.means(name)]
        frames += [model.contrast({name: means[name].iloc[-1]}, {name: first})]
    return pd.concat([frame[["se", "lower", "upper"]][3::13] for frame in frames])


def main():
    rng, who = np.random.default_rng(0), np.repeat(np.arange(20), 6)
    t, x, arm = rng.uniform(size=120), rng.normal(size=120), np.array(["placebo", "high"])[who % 2]
    y = t * (arm == "high") + 2 * np.sin(x) + rng.normal(size=20)[who] + rng.normal(size=120) / 2
    table = pd.DataFrame({"t": t, "arm": arm, "x": x, "y": y, "id": [f"{i:03d}" for i in who]})
    table.loc[119, "y"], new = np.nan, table[["t", "arm", "x"]][::15]
    table["w"], table["site"] = rng.uniform(0.95, 1.05, 120), who // 4
    for method, more in NEWEST.items():
        if (SAVED / f"{(stem := f'model-{FORMAT}-{method}')}.npz").exists():
            continue
        with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
            options = {"time": "t", "subject": "id", "grid": 16, "weights": "w"}
            model = jaxvcam.fit(data=table, **options, **more)
        model.save(SAVED / f"{stem}.npz")
        new.join(model.predict_interval(new)).to_csv(SAVED / f"{stem}.csv", index=False)
        limits(model).to_csv(SAVED / f"{stem}-limits.csv", index=False)
    bins = table.dropna().merge(pd.Series([-9, -1, 0, 1], name="edge"), "cross")
    bins["n"] = rng.poisson(20 / (1 + (bins["y"] - bins["edge"]) ** 2)) + 1
    options = {"time": "t", "subject": "id", "grid": 16}
    fits = {
        "centiles": partial(jaxvcam.fit_centiles, "y ~ arm + s(x)", table),
        "densities": partial(jaxvcam.fit_densities, "edge ~ arm", bins, counts="n", upper=9),
    }
    for kind, fit in fits.items():
        if (path := SAVED / f"{kind}-{DISTRIBUTION_FORMAT}.npz").exists():
            continue
        with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
            (found := fit(**options)).save(path)
        low, high = found.quantiles(new, [0.01, 0.6]).T
        se = found.contrast({"arm": "high"}, {"arm": "placebo"}, 0.6, new["t"])["se"].to_numpy()
        new.assign(low=low, high=high, se=se).to_csv(path.with_suffix(".csv"), index=False)


if __name__ == "__main__":
    main()
