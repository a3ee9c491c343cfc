"""Small studies drawn from real tables, scored against each table's own means.

No model is assumed. The plain analysis is each group's mean and t interval at each time. mgcv,
which is slow, fits the first 30 studies.
"""

import numpy as np
import pandas as pd
from scipy import stats

from ..common import study, two_groups
from ..common.populations import POPULATIONS

PEER_TABLES = 30


def plain(table):
    cells = table.groupby(["g", "t"])["y"]
    middle = cells.transform("mean")
    half = cells.transform("sem") * stats.t.ppf(0.975, cells.transform("size") - 1)
    return pd.DataFrame({"estimate": middle, "lower": middle - half, "upper": middle + half})


def worst_tenth(drawn, results):
    """The coverage at the tenth of the groups' times where it is least."""
    held = np.mean([two_groups.covered(*pair) for pair in zip(drawn, results, strict=False)], 0)
    return np.sort(held)[: len(held) // 10].mean()


def rows(options, name):
    population = POPULATIONS[name]()
    drawn = two_groups.tables(options, name, population)
    results = {m: [two_groups.ours(table, m) for table in drawn] for m in ("efficient", "peblle")}
    results["plain"] = [plain(table) for table in drawn]
    if options.peers:
        results["mgcv"] = list(two_groups.peer(drawn[:PEER_TABLES]))
    usual = two_groups.scores(drawn, results["plain"])
    for method, found in results.items():
        own = two_groups.scores(drawn, found)
        yield {
            "population": name,
            "n": 2 * population.each,
            "m": len(population.times),
            "method": method,
            **study.ratio("over_plain", own["error"], usual["error"][: len(own)]),
            "coverage": own["coverage"].mean(),
            "coverage_error": own["coverage"].sem(),
            "worst_tenth": worst_tenth(drawn, found),
            "length_over_plain": own["length"].mean() / usual["length"][: len(own)].mean(),
            "replicates": len(own),
        }


def main(argv=None):
    options = study.options(
        __file__, __doc__, replicates=200, argv=argv, keep=False, peers=["mgcv"], few=4
    )
    names = study.cells(options, list(POPULATIONS))
    study.save_table(options, study.collect(row for name in names for row in rows(options, name)))


if __name__ == "__main__":
    main()
