"""The paper's Example 4: CD4 percentages in the Multicenter AIDS Cohort Study."""

import jaxvcam

from ..common import study
from .analysis import analyse

LABELS = {"cd4": "CD4 (%)", "time": "years since infection", "precd4": "CD4 before infection"}


def main(argv=None):
    options, table = study.options(__file__, __doc__, argv=argv), jaxvcam.datasets.load_cd4()
    analyse(options, "cd4 ~ smoke + s(age) + s(precd4)", table, "time", "id", LABELS)


if __name__ == "__main__":
    main()
