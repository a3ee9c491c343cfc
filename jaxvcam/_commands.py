"""The work behind each command."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ._atomic import check_replaceable, check_writable, write_all, write_file
from ._audit import fit_table
from ._runtime import cache_folder, clear_cache, waiting
from ._terminal import noting, refuse, say, writing_to
from .model import (
    Distribution,
    check_flags,
    distribution_bytes,
    distribution_page,
    fit,
    fit_centiles,
    fit_densities,
    load,
    page_bytes,
    predictions,
    saved_bytes,
    specified,
    table_for,
    usual_levels,
    visit_table,
)
from .report import as_csv, as_png, printable, wrap
from .tables import ORIGINAL, Reading

_RESULTS = ("report.html", "curves.csv", "curves.png", "model.npz")


def analyse(
    formula: str,
    data: Any,
    reading: Reading,
    out: Path,
    options: dict[str, Any],
    bands: dict[str, Any],
    testing: dict[str, Any] | None,
    labels: dict[str, str] | None = None,
    compare: list[str] | None = None,
    whole: dict[str, Any] | None = None,
) -> None:
    """`testing` and `whole` are the options of the verdict and the additive test, if wanted."""
    inputs = [data] if isinstance(data, Path) else []
    _check_output(out, [out / name for name in _RESULTS], inputs)
    with noting() as notes, waiting("Drawing", options["progress"]):
        with waiting("Reading the table"):
            table = fit_table(data, reading, specified(formula, options))
        model = fit(formula, table, **options)
        parts = [model.summary(level=bands["level"], compare=compare, seed=bands["seed"])]
        curves = model.curves(**bands)
        if density := curves.attrs.get("density"):
            parts.append(wrap(f"For the paper's intervals, the data are {density}."))
        verdict = None if testing is None else model.verdict(**testing)
        if verdict is not None:
            parts += map(str, verdict.tests.values())
            parts.append(f"{wrap(verdict.sentence)}\n    {printable(verdict.formula)}")
        additive = whole is not None and model.test("additive", **whole)
        parts += [str(additive)] if additive else []
        _without_a_display()
        figure = as_png(model.plot(**bands, labels=labels))
        page = page_bytes(
            model, verdict or False, labels, **bands, compare=compare, additive=additive
        )
        contents = (page, as_csv(curves), figure, saved_bytes(model))
    _finish(out, contents, _unsaid(notes, model.notes), parts)


def distribution(
    formula: str,
    file: Path,
    reading: Reading,
    out: Path,
    options: dict[str, Any],
    level: float,
    calibration: bool,
) -> None:
    """Densities if the options have `counts`, even as None, and else centiles."""
    _check_output(out, [out / name for name in _RESULTS], [file])
    options, densities = options | {"family": "gaussian"}, "counts" in options
    with noting() as notes, waiting("Drawing", options["progress"]):
        with waiting("Reading the table"):
            table = visit_table(formula, file, reading, options)
        found = (fit_densities if densities else fit_centiles)(formula, table, **options)
        curves = as_csv(found.curves(usual_levels(found), level=level))
        _without_a_display()
        page = distribution_page(found, calibration, level, None)
        contents = (page, curves, as_png(found.plot()), distribution_bytes(found))
    _finish(out, contents, _unsaid(notes, found.notes), [found.summary()])


def _unsaid(notes: list[str], in_summary: list[str]) -> list[str]:
    return [note for note in notes if not any(note in own for own in in_summary)]


def _finish(out: Path, contents: tuple[bytes, ...], notes: list[str], parts: list[str]) -> None:
    with writing_to(out):
        write_all(out, dict(zip(_RESULTS, contents, strict=True)))
    for note in notes:
        say(note)
    print(*parts, sep="\n\n")
    print(f"\nWrote {', '.join(_RESULTS[:-1])} and {_RESULTS[-1]} in {printable(str(out))}")


def predict(
    saved: Path,
    file: Path,
    reading: Reading,
    out: Path | None,
    level: float,
    scale: Any,
    progress: bool | None,
    p: list[float] | None = None,
) -> None:
    check_flags(level)
    if out is not None:
        _check_output(out.parent, [out], [saved, file])
        if out.suffix.lower() not in ("", ".csv", ".txt"):
            refuse(f"Predictions are written as CSV, not {out.suffix!r}. End --out with .csv.")
    with noting() as notes, waiting("Reading the table", progress):
        model, reading = load(saved), replace(reading, keep_original=True)
        if isinstance(model, Distribution):
            if (level, scale) != (0.95, "response"):
                refuse("A distribution takes neither --level nor --scale. Choose levels with --p.")
            table, means = predictions(model, file, reading, p)
        elif p:
            refuse("--p is for a distribution, from `jaxvcam centiles` or `jaxvcam densities`.")
        else:
            table = table_for(model, file, reading)
            means = model.predict_interval(table, level, scale)
    if empty := means.iloc[:, 0].isna().sum():
        notes.append(f"{empty:,} of {len(means):,} rows lack an input, and so get no prediction.")
    original = table.attrs[ORIGINAL].cells
    while means.columns.isin(original.columns).any():
        means = means.add_prefix("predicted_")
    content = as_csv(pd.concat([original.set_axis(means.index), means], axis=1))
    if out is None and sys.stdout.isatty():
        print(*map(printable, content.decode().splitlines()), sep="\n")
    elif out is None:
        sys.stdout.buffer.write(content)
    else:
        with writing_to(out):
            write_file(out, content)
    for note in notes:
        say(note)


def clear() -> None:
    folder = printable(str(cache_folder() or "the cache"))
    try:
        count, size = clear_cache()
    except OSError as error:
        refuse(f"Cannot clear {folder}: {error.strerror}.")
    print(f"Removed {count:,} compiled programs ({size / 1e6:.1f} MB) from {folder}")


def _without_a_display() -> None:
    import matplotlib

    matplotlib.use("agg")


def _check_output(folder: Path, outputs: list[Path], inputs: list[Path]) -> None:
    with writing_to(folder):
        check_writable(folder)
        for path in filter(Path.exists, outputs):
            if any(source.exists() and path.samefile(source) for source in inputs):
                refuse(
                    f"{str(path)!r} is an input, and would be overwritten. Choose another --out."
                )
            check_replaceable(path)
