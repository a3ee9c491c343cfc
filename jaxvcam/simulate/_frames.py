"""A study's results as a frame, with a row for each replicate of each scenario."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..tables import listing, warn

# "replicate" holds the indices, and every other array has a matching first axis.
Chunk = dict[str, np.ndarray]

# `measure`'s own flag. It is a column only if `failed` and the results could not tell it.
DECLARED = "failed.declared"


def as_frame(
    finished: Sequence[Sequence[Chunk]], scenarios: pd.DataFrame, replicates: int | None = None
) -> pd.DataFrame:
    """Each scenario's replicates below `replicates`, in order and once each. Warns of failures."""
    chunks = [chunk for own in finished for chunk in own]
    merged = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    counts = [sum(len(chunk["replicate"]) for chunk in own) for own in finished]
    place = np.repeat(np.arange(len(finished)), counts)
    rows = np.unique(place * 2**32 + merged["replicate"], return_index=True)[1]
    rows = rows[merged["replicate"][rows] < (replicates or np.inf)]
    merged = {name: values[rows] for name, values in merged.items()}
    columns: dict[str, Any] = {"replicate": merged["replicate"], "failed": failures(merged)}
    for name, values in merged.items():
        if name not in ("replicate", "failed"):
            for cell in np.ndindex(values.shape[1:]):
                label = f"{name}[{','.join(map(str, cell))}]" if cell else name
                columns[label] = values[(slice(None), *cell)]
    if (merged.get("failed", False) & np.any(list(_not_finite(merged).values()), axis=0)).any():
        columns[DECLARED] = merged["failed"]
    for column, given in scenarios.items():
        columns[str(column)] = given.iloc[place[rows]].reset_index(drop=True)
    frame = pd.DataFrame(columns)
    if len(scenarios.columns):
        frame.attrs["scenarios"] = list(scenarios.columns)
    if frame["failed"].any():
        _warn(frame, merged)
    return frame


def failures(chunk: Chunk) -> np.ndarray:
    """Which replicates said that they failed, or hold a value that is not finite."""
    return chunk.get("failed", False) | np.any(list(_not_finite(chunk).values()), axis=0)


def scenario_columns(results: pd.DataFrame) -> list[str]:
    return [name for name in results.attrs.get("scenarios", ()) if name in results]


def array(results: pd.DataFrame, name: str) -> np.ndarray:
    """One result in its own shape, behind a first axis of the frame's rows."""
    columns = cells(results, name)
    if columns == [name]:
        return results[name].to_numpy()
    shape = [last + 1 for last in _cell(columns[-1])]
    return results[columns].to_numpy().reshape(len(results), *shape)


def cells(labels: Iterable[Any], name: str) -> list[str]:
    """The columns of one result, in the order of its array."""
    if name in (labels := list(map(str, labels))):
        return [name]
    if not (columns := [label for label in labels if label.startswith(f"{name}[")]):
        known = dict.fromkeys(label.partition("[")[0] for label in labels)
        raise KeyError(f"no result is named {name!r}; there are {', '.join(known)}")
    return sorted(columns, key=_cell)


def _cell(label: str) -> tuple[int, ...]:
    return tuple(map(int, label.partition("[")[2][:-1].split(",")))


def _not_finite(chunk: Chunk) -> dict[str, Any]:
    return {name: ~np.isfinite(v).all(tuple(range(1, v.ndim))) for name, v in chunk.items()}


def _warn(frame: pd.DataFrame, merged: Chunk) -> None:
    failed = frame[frame["failed"]]
    where = ", ".join(f"{name}={failed[name].iloc[0]}" for name in scenario_columns(frame))
    message = (
        f"{len(failed)} of {len(frame)} replicates failed, the first being "
        f"{failed['replicate'].iloc[0]}{f' where {where}' * bool(where)}. They are marked in the "
        "column 'failed'."
    )
    if names := [name for name, bad in _not_finite(merged).items() if bad.any()]:
        message += f" Some values of {listing(names)} are not finite."
        if len(names) < len(merged.keys() - {"replicate", "failed"}):
            message += " To keep the other results, use summary(results, drop='result')."
    warn(message)
