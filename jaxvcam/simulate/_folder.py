"""One scenario on disk: `study.json` with its settings, and a NumPy archive for each chunk."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import write_file, write_once
from ..tables import DataError
from ._frames import Chunk
from ._scenarios import Scenario
from ._study import Study, versions

SETTINGS, _CHUNKS = "study.json", "replicates-*.npz"
PLAIN, GRID = 1, 2  # the formats. A grid's folder holds a plain one for each scenario.
_FIELDS = {PLAIN: ("seed", "x64", "program", "versions"), GRID: ("columns",)}


class Folder:
    """Where a scenario is saved. A folder that holds none becomes its own with its first chunk."""

    def __init__(self, path: Path, study: Study, scenario: Scenario, place: int = 0) -> None:
        self._path, self._study, self._scenario = path, study, scenario
        self._ours: dict[str, Any] = {"format": PLAIN, "seed": scenario.seed}
        self._ours |= {"x64": study.config.x64, "program": study.trace(scenario).digest}
        self._ours["versions"] = versions()
        if scenario.values:
            self._ours |= {"values": scenario.values, "static": scenario.static, "place": place}

    def finished(self) -> list[Chunk]:
        """The chunks that this scenario has saved."""
        if not holds_study(self._path):
            return []
        refuse_another_study(self._path, self._study, self._scenario.seed)
        return read_chunks(self._path)

    def save(self, chunk: Chunk) -> None:
        """Add a chunk. It is there whole or not at all."""
        claim(self._path, self._ours)
        refuse_another_study(self._path, self._study, self._scenario.seed)
        content = io.BytesIO()
        np.savez(content, np.array(list(chunk)), *chunk.values())
        first, last = chunk["replicate"][[0, -1]]
        write_file(self._path / _CHUNKS.replace("*", f"{first:07d}-{last:07d}"), content.getvalue())


def holds_study(folder: Path) -> bool:
    return any(folder.glob(_CHUNKS)) or (folder / SETTINGS).exists()


def claim(folder: Path, settings: dict[str, Any]) -> None:
    if not (folder / SETTINGS).exists():
        write_once(folder / SETTINGS, json.dumps(settings, indent=2).encode())


def another_study(folder: Path, difference: str) -> DataError:
    return DataError(
        f"The folder {str(folder)!r} holds a study with {difference}. Choose another folder, or "
        "read this one with jaxvcam.simulate.load."
    )


def refuse_another_study(folder: Path, study: Study, seed: int | None) -> None:
    """The scenario is traced as it was saved, so it may have changed from static, or to a float."""
    saved = read_settings(folder)
    if saved["format"] == GRID:
        raise another_study(folder, "scenarios")
    if seed not in (None, saved["seed"]):
        raise another_study(folder, f"seed {saved['seed']}, not {seed}")
    if saved["x64"] != study.config.x64:
        raise another_study(folder, f"jax_enable_x64 set to {saved['x64']}")
    under = f", under {saved['versions']}" * (saved["versions"] != versions())
    changed = another_study(folder, f"another simulate or measure, or other values in them{under}")
    try:
        program = study.trace(saved_scenario(saved)).digest
    except Exception as error:  # the functions have been traced for the study's own scenarios
        raise changed from error
    if saved["program"] != program:
        raise changed


def saved_scenario(settings: dict[str, Any]) -> Scenario:
    def restored(value: Any) -> Any:
        return tuple(map(restored, value)) if isinstance(value, list) else value

    values = {name: restored(value) for name, value in settings.get("values", {}).items()}
    return Scenario(settings["seed"], values, tuple(settings.get("static", ())))


def read_settings(folder: Path) -> dict[str, Any]:
    path = folder / SETTINGS
    try:
        saved = json.loads(path.read_bytes())
        if not (newer := saved["format"] > GRID):
            saved |= {name: saved[name] for name in _FIELDS[saved["format"]]}
    except FileNotFoundError:
        raise DataError(f"The folder {str(folder)!r} has no {SETTINGS}, so no study.") from None
    except (ValueError, KeyError, TypeError) as error:
        raise DataError(f"The file {str(path)!r} is damaged. Restore it from a copy.") from error
    if newer:
        raise DataError(
            f"The study in {str(folder)!r} is from a newer jaxvcam. Upgrade to read it."
        )
    return saved


def read_chunks(folder: Path, like: Chunk | None = None) -> list[Chunk]:
    """All must have the results of `like`, or else of the first."""
    chunks: list[Chunk] = []
    for path in sorted(folder.glob(_CHUNKS)):
        try:
            with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
                names = archive["arr_0"].tolist()
                chunks.append({name: archive[f"arr_{k}"] for k, name in enumerate(names, 1)})
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise DataError(
                f"The file {str(path)!r} is damaged. Delete it, and run the study again to redo "
                "its replicates."
            ) from error
        if _layout(chunks[-1]) != _layout(like or chunks[0]):
            raise DataError(f"The file {str(path)!r} is from another study. Move it elsewhere.")
    return chunks


def _layout(chunk: Chunk) -> dict[str, tuple[int, ...]]:
    return {name: values.shape[1:] for name, values in chunk.items()}
