"""A saved distribution: its base model's archive, with more members."""

import io
import json
import os
import zipfile
from typing import Any

import numpy as np

import jaxvcam

from ...tables import DataError
from .._fitting import State
from .._saving import as_bytes
from ._ladder import Ladder
from ._levels import Centiles, Densities, Levels
from ._responses import Responses
from ._shapes import OPEN

FORMAT = 1
_DESCRIPTION, _GROUP = "distribution.json", "distribution"
Saved = tuple[Levels, Ladder, list[str]]


def to_bytes(levels: Levels, ladder: Ladder, notes: list[str]) -> bytes:
    arrays = {name: value for name, value in ladder._asdict().items() if name != "curves"}
    arrays |= {k: np.stack([getattr(one, k) for one in ladder.curves]) for k in ("alpha", "beta")}
    if isinstance(levels, Densities):
        arrays |= {k: getattr(levels.responses, k) for k in Responses.__dataclass_fields__}
    description = {"kind": levels.kind, "format": FORMAT, "notes": notes}
    content = io.BytesIO(as_bytes(levels.base))
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(zipfile.ZipInfo(_DESCRIPTION), json.dumps(description))
        for name, values in arrays.items():
            if values is not None:
                with archive.open(f"{_GROUP}.{name}.npy", "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, values, allow_pickle=False)
    return content.getvalue()


def beside(base: State, path: str | os.PathLike[str]) -> Saved | None:
    """What else the file of `base` holds, or None if it is a plain model."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if name.startswith(f"{_GROUP}.")]
            if not members:
                return None
            description = json.loads(archive.read(_DESCRIPTION))
            if description["format"] <= FORMAT:
                files = {m.split(".")[1]: archive.read(m) for m in members if m != _DESCRIPTION}
                arrays = {k: np.load(io.BytesIO(v), allow_pickle=False) for k, v in files.items()}
                return _restored(base, description, arrays)
    except Exception as error:  # damage can surface as almost any error
        raise DataError(
            f"{os.fspath(path)!r} is damaged. Copy it again, or fit the distribution and save it "
            "anew."
        ) from error
    raise DataError(
        f"{os.fspath(path)!r} holds a distribution in a format newer than this version "
        f"({jaxvcam.__version__}) reads. Upgrade jaxvcam."
    )


def _restored(base: State, description: dict[str, Any], arrays: dict[str, Any]) -> Saved:
    count, knots = len(arrays["levels"]), len(arrays["knots"])
    shapes = {k: (count, *getattr(base.curves, k).shape) for k in ("alpha", "beta")}
    shapes |= {"gaps": (count - 1,), "mixture": (count, knots)}
    arrays.setdefault("limits", OPEN)
    ends = arrays["bounds"], arrays["limits"]
    sound: list[Any] = [count > 2, *(own.shape == (2,) and own[0] < own[1] for own in ends)]
    sound += [
        arrays["gaps"] > 0,
        *(np.diff(np.r_[0, arrays[k], 1]) > 0 for k in ("levels", "knots")),
    ]
    levels: Levels = Centiles(base)
    if description["kind"] == Densities.kind:
        parts = {k: arrays[k] for k in Responses.__dataclass_fields__ if k in arrays}
        shapes |= dict.fromkeys(parts, (arrays["sizes"].sum(),)) | {"sizes": base.sample.y.shape}
        sound += [arrays["sizes"] > 0, len(parts) in (2, 4)]
        levels = Densities(base, Responses(**parts))
    sound += [description["kind"] == levels.kind]
    sound += [arrays[k].shape == v and np.isfinite(arrays[k]).all() for k, v in shapes.items()]
    if not all(map(np.all, sound)):
        raise ValueError("the parts of the file do not agree")
    pairs = zip(arrays["alpha"], arrays["beta"], strict=True)
    arrays["curves"] = [base.curves._replace(alpha=alpha, beta=beta) for alpha, beta in pairs]
    ladder = Ladder(*(arrays[name] for name in Ladder._fields))
    return levels, ladder, list(map(str, description["notes"]))
