"""The default rule for the pilot's knots beside the paper's BIC, on smooth and wiggly β."""

import jax

from jaxvcam import core, simulate
from jaxvcam.core._shared import ops

from ..common import designs, study
from ..common.study import TIME, X

CELLS, BETAS = [(50, 5), (20, 200)], ("example1", "wiggly")


def cell(options, n, m, rule):
    both = [getattr(designs, name)(n, m) for name in BETAS]

    def draw(key):  # the same data for either rule, and the same noise for either β
        pairs = [(data := design(key), design.truth(data, TIME, X)) for design in both]
        return jax.tree.map(lambda *leaves: jax.numpy.stack(leaves), *pairs)

    def fit(pair):
        fitted = core.fit(pair[0], core.Settings(knots=rule))
        errors = simulate.squared_error(fitted.curves, pair[1])
        return {"x_knots": fitted.diagnostics.knots[1], "alpha": errors[2], "beta": errors[3]}

    results = study.run(options, (n, m), draw, lambda pairs: ops.map(fit, pairs), part=rule)
    summary = simulate.summary(results)
    for k, name in enumerate(BETAS):
        yield {
            "n": n,
            "m": m,
            "beta": name,
            "rule": rule,
            "mean_x_knots": summary["mean"][f"x_knots[{k}]"],
            **study.mean(summary, "alpha_mse", f"alpha[{k}]"),
            **study.mean(summary, "beta_mse", f"beta[{k}]"),
            **study.counts(results),
        }


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=100)
    every = [(*size, rule) for size in study.cells(options, CELLS) for rule in ("auto", "bic")]
    study.save_table(options, study.collect(row for c in every for row in cell(options, *c)))
