"""A saved model: a zip of `model.json` and NumPy arrays. docs/reference/formats.md describes it."""

import io
import json
import os
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import jaxvcam

from ... import core
from ..._design import LEFT_OUT, Absorbed, Extras, Inputs, Sample, Units
from ..._runtime import Engine
from ...core._shared import KERNELS, Support, Tabulated
from ...tables import DataError
from .._fitting import (
    METHODS,
    VINTAGE,
    Composed,
    Problem,
    Regression,
    State,
    record,
    saved_jackknife,
    with_engine,
)
from ._design import design_from_json, design_to_json, plain

FORMAT = 8
_KIND, _DESCRIPTION = "jaxvcam model", "model.json"


def as_bytes(state: State) -> bytes:
    if state.design.outcome.foreign:
        raise DataError(
            f"A model of your own family, {state.design.family.name}, cannot be saved: a saved "
            "model holds no code. Pickle it, or keep its tables."
        )
    sample, jack = state.sample, state.jackknife
    slots = state.problem.by_unit[1]
    groups: dict[str, dict[str, Any]] = {
        "rows": sample.inputs._asdict()
        | {"y": sample.y, "subject": sample.subject, "names": sample.row_names}
        | {name: v for name, v in sample.extras._asdict().items() if v is not None},
        "subjects": {"labels": sample.labels, "influence": state.influence},
        "fit": {"split_strength": state.split_strength},
        "curves": state.curves._asdict(),
        "corrected": {"alpha": jack.centre.alpha, "beta": jack.centre.beta},
        "left_out": {"alpha": jack.replicates.alpha[slots], "beta": jack.replicates.beta[slots]},
        "diagnostics": state.support._asdict(),
        "covariates": {str(k): values for k, values in enumerate(sample.covariates.values())},
    }
    if sample.clusters is not None:
        groups["clusters"] = dict(zip(("of_row", "labels"), sample.clusters, strict=True))
    if (absorbed := sample.absorbed) is not None:
        groups["absorbed"] = {"codes": absorbed.codes, "constants": absorbed.constants}
        groups["absorbed"] |= {f"labels{k}": labels for k, labels in enumerate(absorbed.labels)}
    if state.estimator.scale_by is not None:
        groups["fit"]["scale_by"] = state.estimator.scale_by
    for name, group in state.estimator.saved().items():
        groups[name] = groups.get(name, {}) | group
    arrays = {
        f"{g}.{name}": np.asarray(v) for g, group in groups.items() for name, v in group.items()
    }
    texts = {
        name: list(map(plain, arrays.pop(name)))
        for name in list(arrays)
        if arrays[name].dtype.hasobject
    }
    description = {
        "kind": _KIND,
        "format": FORMAT,
        "written_by": jaxvcam.__version__,
        "design": design_to_json(state.design),
        "smooth": not state.design.free_times,
        "absorb": state.design.units.absorbed_with(state.design.time),
        "method": state.estimator.method,
        "correlation": state.problem.correlation,
        "unresolved": state.unresolved,
        "vintage": state.problem.vintage,
        "progress": state.engine.progress,
        "place": state.place,
        "settings": _settings_to_json(state.problem.settings),
        "dropped": sample.dropped,
        "missing": sample.missing,
        "weightless": sample.weightless,
        "baselines": sample.baselines,
        "apart": state.problem.apart,
        "unevenness": sample.unevenness,
        "inequality": sample.inequality,
        "covariates": list(sample.covariates),
        "cv_loss": None if np.isnan(state.cv_loss) else state.cv_loss,
        "texts": texts,
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_DESCRIPTION), json.dumps(description))
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, values, allow_pickle=False)
    return content.getvalue()


def _settings_to_json(settings: core.Settings) -> dict[str, Any]:
    """`second` is among the arrays, and the usual kernel goes without saying."""
    found, kernel = {k: v for k, v in vars(settings).items() if k != "second"}, settings.kernel
    found["kernel"] = kernel.values if isinstance(kernel, Tabulated) else kernel.__name__
    found = {k: v for k, v in found.items() if k != "partial" or v}
    return {k: v for k, v in found.items() if v != core.epanechnikov.__name__}


def _settings(saved: dict[str, Any]) -> core.Settings:
    found: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in saved.items()}
    if (kernel := found.get("kernel")) is not None:
        found["kernel"] = Tabulated(kernel) if isinstance(kernel, tuple) else KERNELS[kernel]
    return core.Settings(**found)


def from_file(path: str | os.PathLike[str]) -> State:
    name = repr(os.fspath(path))
    try:
        with open(path, "rb") as file:
            return _read(name, file)
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror}. Check the path.") from None


def _read(name: str, file: Any) -> State:
    try:
        with zipfile.ZipFile(file) as archive:
            description = json.loads(archive.read(_DESCRIPTION))
            _require(description["kind"] == _KIND)
            if description["format"] <= FORMAT:
                members = [member for member in archive.namelist() if member.endswith(".npy")]
                files = ((member[:-4], io.BytesIO(archive.read(member))) for member in members)
                arrays = {key: np.load(own, allow_pickle=False) for key, own in files}
                return _state(_migrated(description, arrays), arrays)
            writer = str(description["written_by"])
    except Exception as error:  # damage can surface as almost any error
        raise DataError(
            f"{name} is damaged, or is not a saved jaxvcam model. Copy it again, or fit the model "
            "and save it anew." + f" ({error})" * isinstance(error, DataError)
        ) from error
    raise DataError(
        f"{name} was saved by jaxvcam {writer!r}, in a format newer than this version "
        f"({jaxvcam.__version__}) reads. Upgrade jaxvcam."
    )


def _migrated(description: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """The description as the current format has it."""
    if description["format"] == 1:
        method = "efficient" if "efficient.freedom" in arrays else "peblle"
        description |= {"method": method, "progress": None}
    if description["format"] <= 2:
        description |= {"correlation": "learned", "unresolved": [], "adjusted": False}
        description["settings"]["pilot_average"] = True
        subject = [description["design"]["subject"]]
        description["design"] |= {"subject": subject, "cluster": None, "cycle": None, "bases": {}}
    if description["format"] <= 3:
        outcome = {"family": "gaussian", "trials": None, "weights": None}
        description["design"] |= {"offsets": [], "outcome": {**outcome, "labels": []}}
        description |= {"weightless": 0, "covariates": []}
    if description["format"] <= 4:  # a model of format 1 or 2 may have been saved again
        description["vintage"] = min(description["format"], 4 if description["adjusted"] else 2)
    return _abrupt(arrays) | {"smooth": True, "absorb": []} | description


def _abrupt(arrays: dict[str, np.ndarray]) -> dict[str, float]:
    """Up to format 5, any weights were wholly unequal, and uneven if they differed in a subject."""
    uneven = False
    if (weights := arrays.get("rows.weights")) is not None:
        last = pd.Series(weights).groupby(arrays["rows.subject"]).transform("last")
        uneven = not np.allclose(weights, last, rtol=1e-6, atol=0)
    return {"apart": 0, "unevenness": uneven, "inequality": weights is not None}


def _state(description: dict[str, Any], arrays: dict[str, np.ndarray]) -> State:
    for name, values in description["texts"].items():
        arrays[name] = pd.Series(values, dtype=object).to_numpy()
    names = arrays["rows.names"]
    sample = Sample(
        inputs=record(Inputs, "rows", arrays),
        y=arrays["rows.y"],
        subject=arrays["rows.subject"],
        labels=arrays["subjects.labels"],
        row_names=pd.Index(names.tolist() if names.dtype.hasobject else names),
        dropped=int(description["dropped"]),
        missing={name: int(count) for name, count in description["missing"].items()},
        extras=Extras(*(arrays.get(f"rows.{name}") for name in Extras._fields)),
        weightless=int(description["weightless"]),
        baselines=int(description.get("baselines", 0)),
        unevenness=float(description["unevenness"]),
        inequality=float(description["inequality"]),
        covariates={
            name: arrays[f"covariates.{k}"] for k, name in enumerate(description["covariates"])
        },
    )
    if description["design"]["cluster"] is not None:
        sample = sample._replace(clusters=(arrays["clusters.of_row"], arrays["clusters.labels"]))
    _require(description["progress"] in (None, False, True))
    engine = Engine(len(sample.y), description["progress"])
    design = design_from_json(description["design"])
    units = Units.of(design.time, *design.units[:2], description["absorb"])
    design = replace(design, units=units, free_times=not description["smooth"])
    if units.absorbs:
        labels = tuple(arrays[f"absorbed.labels{k}"] for k in range(len(description["absorb"])))
        absorbed = Absorbed(arrays["absorbed.codes"], labels, arrays["absorbed.constants"])
        _require(np.isfinite(absorbed.at(absorbed.codes) + sample.y).all())
        sample = sample._replace(absorbed=absorbed)
    _require(description["vintage"] in range(1, VINTAGE + 1) and 0 <= description["apart"] <= 1)
    rules = description["correlation"], description["vintage"], description["apart"]
    problem = Problem(design, sample, _settings(description["settings"]), engine, *rules)
    _check(problem, arrays)
    common = record(core.Curves, "curves", arrays), record(Support, "diagnostics", arrays)
    kind = (METHODS | {kind.method: kind for kind in (Composed, Regression)})[description["method"]]
    estimator = kind.restore(with_engine(kind, problem), *common, arrays)
    estimator = replace(estimator, scale_by=arrays.get("fit.scale_by"))
    state = State(estimator, tuple(map(str, description["unresolved"])))
    state = replace(state, place=str(description.get("place", "")))
    # These are read and not found again, so that no later change of method can move them.
    vars(state).update(
        cv_loss=float(np.nan if (loss := description["cv_loss"]) is None else loss),
        split_strength=arrays["fit.split_strength"],
        influence=arrays["subjects.influence"],
        jackknife=saved_jackknife(problem, state.curves, arrays),
    )
    return state


def _check(problem: Problem, arrays: dict[str, np.ndarray]) -> None:
    """The arrays that predictions and bands rest on fit the description, and are finite."""
    design, sample, nodes = problem.design, problem.sample, problem.settings.grid
    rows, units, smooth = len(sample.row_names), len(sample.units[1]), len(design.smooth)
    alpha, beta = (len(design.curves), nodes), (smooth, nodes)
    shapes = {
        **dict.fromkeys(["rows.time", "rows.y", "rows.subject"], (rows,)),
        "rows.z": (rows, len(design.curves) - smooth - 1),
        "rows.x": (rows, smooth),
        "curves.time": (nodes,),
        **dict.fromkeys(["curves.alpha", "corrected.alpha"], alpha),
        **dict.fromkeys(["curves.x", "curves.beta", "corrected.beta"], beta),
        "left_out.alpha": (units, *alpha),
        "left_out.beta": (units, *beta),
        "subjects.influence": (units,),
    }
    shapes |= {"fit.widths": (alpha[0] + smooth, nodes)} if "fit.widths" in arrays else {}
    shapes |= {f"covariates.{k}": (rows,) for k in range(len(sample.covariates))}
    given = (
        design.formula.offsets or sample.absorbed,
        design.outcome.trials,
        design.outcome.weights,
    )
    for name, values, wanted in zip(Extras._fields, sample.extras, given, strict=True):
        _require((values is None) == (wanted is None))
        shapes |= {} if values is None else {f"rows.{name}": (rows,)}
    for name, shape in shapes.items():
        left_out = name == "rows.x" and problem.settings.partial and arrays[name] == LEFT_OUT
        _require(arrays[name].shape == shape and (np.isfinite(arrays[name]) | left_out).all())
    for codes, labels in [(sample.subject, sample.labels), sample.units]:
        _require(len(codes) == rows and np.array_equal(np.unique(codes), np.arange(len(labels))))
    _require(problem.settings.constant == design.constant and 0 <= sample.unevenness <= 1)


def _require(condition: Any) -> None:
    if not condition:
        raise ValueError("the parts of the file do not agree")
