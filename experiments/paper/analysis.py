"""What the two real examples share: the fit, its figure, and both tests at several bandwidths."""

import jaxvcam

from ..common import study

WIDTHS = (0.5, 1, 2)  # in standard deviations of each column
DRAWS = 999


def analyse(options, formula, table, time, subject, labels, whiten=True):
    def fit(**settings):
        return jaxvcam.fit(formula, table, time=time, subject=subject, **settings)

    def tests(model, width, **settings):
        row = {"statistic": settings.get("statistic", "series"), "bandwidth": width}
        for null in ("constant", "linear"):
            row[null] = model.test(null, draws=draws, seed=options.seed, **settings).p_value
        return row | {"cv_loss": model.cv_loss, "draws": draws}

    def rows():
        yield tests(tuned, "none", whiten=whiten)
        yield tests(tuned, "cv", statistic="kernel")
        for width in study.cells(options, WIDTHS):
            given = (width * table[list(tuned.bandwidth)].std()).to_dict()
            yield tests(fit(bandwidth=given), f"{width} sd", statistic="kernel", window=given)

    tuned, draws = fit(), 99 if options.quick else DRAWS
    print(tuned.summary())
    study.save_figure(options, tuned.plot(labels=labels), options.name)
    study.save_table(options, study.collect(rows()))
