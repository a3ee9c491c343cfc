"""Both methods and mgcv on 40 designs drawn by lot. mgcv, which is slow, fits 10 tables of each."""

import numpy as np

from ..common import study, two_groups
from ..common.lottery import Design

DESIGNS, PEER_TABLES = 40, 10


def rows(options, number):
    design = Design.draw(np.random.default_rng(study.seed(options, ("design", number))))
    drawn = two_groups.tables(options, number, design)
    results = {m: [two_groups.ours(table, m) for table in drawn] for m in ("efficient", "peblle")}
    if options.peers:
        results["mgcv"] = two_groups.peer(drawn[:PEER_TABLES])
    scores = {method: two_groups.scores(drawn, found) for method, found in results.items()}
    for method, own in scores.items():
        row = {"design": number, **vars(design), "method": method, **own.mean()}
        row["coverage_error"] = own["coverage"].sem()
        for other in [name for name in ("peblle", "mgcv") if name in scores]:
            both = min(len(own), len(scores[other]))
            row |= study.ratio(f"over_{other}", own["error"][:both], scores[other]["error"][:both])
        del row["paces"]
        yield row | {"replicates": len(own)}


def main(argv=None):
    options = study.options(
        __file__, __doc__, replicates=50, argv=argv, keep=False, peers=["mgcv"], few=4
    )
    numbers = study.cells(options, list(range(DESIGNS)))
    study.save_table(options, study.collect(row for k in numbers for row in rows(options, k)))


if __name__ == "__main__":
    main()
