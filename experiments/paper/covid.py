"""The paper's Example 3 on a reconstructed panel: the growth of COVID-19 in China's provinces.

docs/evidence/experiments.md gives the panel's columns and sources.
"""

import numpy as np
import pandas as pd

from ..common import study
from .analysis import analyse

START, END = pd.Timestamp("2020-01-23"), pd.Timestamp("2020-04-08")
TERMS = {
    "wuhan": "Wuhan outflow",
    "recovered": "log recovered",
    "confirmed": "log confirmed",
    "tmax": "temperature",
    "population": "log population",
}


def prepare(panel: pd.DataFrame) -> pd.DataFrame:
    """The paper's variables. Says what it does with each flaw in the panel."""
    rows = panel.set_index(["date", "province"]).sort_index()

    def before(name, days):
        return rows[name].unstack().shift(days, freq="D").stack().reindex(rows.index)

    table = (
        pd.DataFrame(
            {
                "today": rows["confirmed"],
                "yesterday": before("confirmed", 1),
                "wuhan": before("wuhan_share", 14),
                "recovered": np.log1p(before("recovered", 1)),
                "tmax": rows["tmax_c"],
                "population": np.log(rows["population"] / 1e4),
            }
        )
        .loc[START:END]
        .reset_index()
    )
    no_cases = (table["yesterday"] == 0) | (table["today"] == 0)
    table = table[~no_cases]
    share, confirmed = table["wuhan"].fillna(0), np.log(table["yesterday"])
    print(
        f"Left out {no_cases.sum()} rows with no case yet, where growth is undefined.",
        f"Took {table['wuhan'].isna().sum()} shares that were too small to be listed as 0.",
        f"Kept {(table['today'] < table['yesterday']).sum()} falls in a count as negative growth.",
        sep="\n",
    )
    return table.assign(
        day=(table["date"] - START).dt.days + 1,
        growth=np.log(table["today"]) - confirmed,
        confirmed=confirmed,
        wuhan=(share - share.mean()) / share.std(),
    )


def main(argv=None):
    options = study.options(__file__, __doc__, data="PANEL", argv=argv)
    table = prepare(pd.read_csv(options.data, parse_dates=["date"]))
    terms = dict(study.cells(options, list(TERMS.items())))
    formula = "growth ~ " + " + ".join(f"s({name})" for name in terms)
    labels = terms | {"growth": "daily growth"}
    # Yesterday's count is a lagged response, so the series test must not weight across days.
    analyse(options, formula, table, "day", "province", labels, whiten=False)


if __name__ == "__main__":
    main()
