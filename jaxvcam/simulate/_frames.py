"""A study's results as a frame with a row for each replicate, and their summary."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..tables import warn

# "replicate" holds the indices, and every other array has a matching first axis.
Chunk = dict[str, np.ndarray]


def as_frame(chunks: Iterable[Chunk], replicates: int | None = None) -> pd.DataFrame:
    """The chunks' replicates below `replicates`, in order and once each. Warns of failures."""
    chunks = list(chunks)
    merged = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    index, rows = np.unique(merged["replicate"], return_index=True)
    rows = rows[index < (replicates or np.inf)]
    columns = {"replicate": merged["replicate"][rows], "failed": failures(merged)[rows]}
    for name, values in merged.items():
        if name not in ("replicate", "failed"):
            for place in np.ndindex(values.shape[1:]):
                label = f"{name}[{','.join(map(str, place))}]" if place else name
                columns[label] = values[(rows, *place)]
    if len(failed := columns["replicate"][columns["failed"]]):
        warn(
            f"{len(failed)} of {len(rows)} replicates failed, the first being {failed[0]}. They "
            "are marked in the column 'failed'."
        )
    return pd.DataFrame(columns)


def failures(chunk: Chunk) -> np.ndarray:
    """Which replicates said that they failed, or hold a value that is not finite."""
    finite = [np.isfinite(values).all(tuple(range(1, values.ndim))) for values in chunk.values()]
    return chunk.get("failed", False) | ~np.all(finite, axis=0)


def summary(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each result of a study, over the replicates that did not fail.

    The columns are `mean`, its Monte Carlo standard `error`, the replicates' `sd`, the number
    `used`, and the number that `failed`.
    """
    values = results[~results["failed"]].drop(columns=["replicate", "failed"]).astype(float)
    table = pd.DataFrame({"mean": values.mean(), "error": values.sem(), "sd": values.std()})
    return table.assign(used=len(values), failed=results["failed"].sum()).rename_axis("result")


def array(results: pd.DataFrame, name: str) -> np.ndarray:
    """One result in its own shape, behind a first axis of replicates."""
    if name in results:
        return results[name].to_numpy()
    columns = [label for label in results if str(label).startswith(f"{name}[")]
    if not columns:
        known = dict.fromkeys(str(label).partition("[")[0] for label in results)
        raise KeyError(f"no result is named {name!r}; there are {', '.join(known)}")
    places = {tuple(map(int, str(c)[len(name) + 1 : -1].split(","))): c for c in columns}
    values = results[[places[place] for place in sorted(places)]].to_numpy()
    return values.reshape(len(results), *(last + 1 for last in max(places)))
