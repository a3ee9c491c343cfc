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
from .model import check_flags, fit, load, page_bytes, saved_bytes, specified, table_for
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
    with writing_to(out):
        write_all(out, dict(zip(_RESULTS, contents, strict=True)))
    for note in notes:
        if not any(note in own for own in model.notes):  # the summary has those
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
) -> None:
    check_flags(level)
    if out is not None:
        _check_output(out.parent, [out], [saved, file])
        if out.suffix.lower() not in ("", ".csv", ".txt"):
            refuse(f"Predictions are written as CSV, not {out.suffix!r}. End --out with .csv.")
    with noting() as notes, waiting("Reading the table", progress):
        model = load(saved)
        table = table_for(model, file, replace(reading, keep_original=True))
        means = model.predict_interval(table, level, scale)
    if empty := means["estimate"].isna().sum():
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
