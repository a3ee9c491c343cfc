"""How often each series test rejects a true null at 5%, for yes/no and count responses.

The designs are those of `families`, except that z has no effect, and that of x is a line that is
the same at all times. So all four nulls are true of one table. Each test has 199 draws.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxvcam import core, inference, simulate

from ..accuracy.families import SIZES
from ..common import study

KINDS = {
    "binary": (simulate.binary_example, core.Binomial, 2),
    "counts": (simulate.count_example, core.Poisson, 1),
}
NULLS = {"constant": (0, 0, 1), "linear": (), "product": (), "zero": (0, 1, 0)}  # the last is read


def row(options, kind, size):
    example, family, slope = KINDS[kind]
    design = example(*size)
    alphas = (design.alphas[0], jnp.zeros_like, jnp.ones_like)
    design = replace(design, alphas=alphas, betas=(lambda x: slope * x,))

    def draw(key):
        return design(key), jax.random.fold_in(key, 99)

    def measure(drawn):
        data, key = drawn
        fit = core.efficient_fit(core.summarise(data), family=family())
        data = core.working_data(data, fit.curves, fit.family)
        return {
            null: simulate.rejected(
                inference.series_test(key, data, null, terms=terms, draws=199).p_value[-1]
            )
            for null, terms in NULLS.items()
        }

    results = study.run(options, (kind, *size), draw, measure)
    summary = simulate.summary(results)
    rates = {k: v for null in NULLS for k, v in study.mean(summary, null, null).items()}
    return {"design": kind, "n": size[0], "m": size[1], **rates, **study.counts(results)}


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=1000)
    every = [(kind, size) for size in SIZES for kind in KINDS]
    cells = study.cells(options, every, ("binary", study.SMALL))
    study.save_table(options, study.collect(row(options, *cell) for cell in cells))
