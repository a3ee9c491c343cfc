"""The series test's power at the 5% level, beside the paper's for its kernel test."""

from jaxvcam import inference

from . import designs, study

THETAS = (0.2, 0.4, 0.6, 0.8, 1.0)

# The paper's Tables 4 and 5, from 300 replicates, for θ from 0.4 up. Those left out are 1.
PAPER = {
    "constant": {
        (50, 5): (0.500, 0.830, 0.970, 0.997),
        (50, 10): (0.690, 0.955),
        (100, 5): (0.725, 0.985),
        (100, 10): (0.885,),
        (50, 30): (0.875,),
        (30, 60): (0.710, 0.995),
        (30, 100): (0.770,),
    },
    "linear": {
        (50, 5): (0.203, 0.653, 0.920, 0.997),
        (50, 10): (0.557, 0.983),
        (100, 5): (0.477, 0.937),
        (100, 10): (0.825,),
        (50, 30): (0.907,),
        (30, 60): (0.850, 0.990),
        (30, 100): (0.807, 0.993),
    },
}


def power(options):
    for null, design in designs.BY_NULL.items():
        for (n, m), printed in PAPER[null].items():
            for theta, paper in zip(THETAS, (None, *printed, 1, 1, 1), strict=False):
                p_values = [
                    inference.series_test(
                        key, design(rng, n, m, theta).data(), null, terms=()
                    ).p_value[0]
                    for rng, key in study.streams(options, "power", null, n, m, theta)
                ]
                cell = {"null": null, "n": n, "m": m, "theta": theta}
                yield {
                    **cell,
                    **study.rejected(p_values),
                    "paper": paper,
                    "replicates": options.replicates,
                }


if __name__ == "__main__":
    options = study.options(__doc__, replicates=500)
    study.report(options, "power", power(options))
