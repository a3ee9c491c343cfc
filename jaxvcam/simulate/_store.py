"""A whole study on disk. With scenarios, it is a folder of folders."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from .._atomic import check_writable
from ..tables import DataError, listing, warn
from ._folder import (
    GRID,
    SETTINGS,
    Folder,
    another_study,
    claim,
    holds_study,
    read_chunks,
    read_settings,
    refuse_another_study,
    saved_scenario,
)
from ._frames import Chunk, as_frame
from ._jaxprs import calls_back
from ._scenarios import Scenario, as_table
from ._study import Study

_PREFIX = "scenario-"


def load(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """The replicates that a study has finished so far, as `run` returns them."""
    path = Path(folder).expanduser()
    settings = read_settings(path)
    rows, finished = [], list[list[Chunk]]()
    for own in _saved(path) if settings["format"] == GRID else [path]:
        if chunks := read_chunks(own, finished[0][0] if finished else None):
            rows.append(saved_scenario(read_settings(own)).values)
            finished.append(chunks)
    if not finished:
        raise DataError(f"The study in {os.fspath(folder)!r} has finished no replicate yet.")
    return as_frame(finished, as_table(rows))


class Store:
    """The folder of `run`. A scenario is known by its values, so the table may grow or shrink."""

    def __init__(self, path: str | os.PathLike[str], study: Study, scenarios: list[Scenario]):
        self._path, self._columns = Path(path).expanduser(), list(scenarios[0].values)
        check_writable(self._path)
        if any(calls_back(study.trace(scenario).jaxpr.jaxpr) for scenario in scenarios):
            warn(
                "This study calls back into Python, and the folder cannot tell if that code has "
                "changed. Use a new folder after any change to it."
            )
        paths, earlier = [self._path], []
        if self._columns:
            paths = [self._path / _name(scenario) for scenario in scenarios]
            if holds_study(self._path) or _saved(self._path):
                self._refuse_other_columns()
            if (earlier := _saved(self._path)) and not set(earlier) & set(paths):
                refuse_another_study(earlier[0], study, None)
        start = 1 + max((read_settings(own).get("place", 0) for own in earlier), default=-1)
        self._folders = [
            Folder(own, study, scenario, place)
            for place, (own, scenario) in enumerate(zip(paths, scenarios, strict=True), start)
        ]

    def finished(self) -> list[list[Chunk]]:
        """The chunks that each scenario has saved."""
        return [folder.finished() for folder in self._folders]

    def save(self, place: int, chunk: Chunk) -> None:
        if self._columns:
            claim(self._path, {"format": GRID, "columns": self._columns})
            self._refuse_other_columns()
        self._folders[place].save(chunk)

    def _refuse_other_columns(self) -> None:
        if set(saved := read_settings(self._path).get("columns", ())) != set(self._columns):
            difference = f"scenarios of {listing(saved)}" if saved else "no scenarios"
            raise another_study(self._path, difference)


def _saved(folder: Path) -> list[Path]:
    """The scenarios' folders, in the order in which they were first asked for."""
    found = sorted(path.parent for path in folder.glob(f"{_PREFIX}*/{SETTINGS}"))
    return sorted(found, key=lambda path: read_settings(path).get("place", 0))


def _name(scenario: Scenario) -> str:
    def plain(name: str, value: Any) -> Any:
        if isinstance(value, tuple):
            return [plain(name, part) for part in value]
        if not isinstance(value, str | int | float | None):
            raise TypeError(
                f"a folder can record scenarios of numbers, text, None and tuples of those, but "
                f"{name!r} holds a {type(value).__name__}. Use a name that simulate looks up"
            )
        return int(value) if isinstance(value, float) and value.is_integer() else value

    values = {name: plain(name, value) for name, value in scenario.values.items()}
    return _PREFIX + hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]
