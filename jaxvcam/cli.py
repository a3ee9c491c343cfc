"""The `jaxvcam` command. Nothing heavy is imported until the options have been read."""

import atexit
import gc
import inspect
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

import jaxvcam

from ._printing import SPELL
from ._terminal import arguments, refuse, refusing

__all__ = ["main"]

_app = typer.Typer(
    help="Semi varying-coefficient additive models for longitudinal and functional data.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
_cache = typer.Typer(help="The compiled programs that are kept on disk.", no_args_is_help=True)
_app.add_typer(_cache, name="cache")
_Out = Annotated[Path, Option(help="The folder for the results.", metavar="FOLDER")]
_Trials = Annotated[str | None, Option(help="What a binomial count is out of.", metavar="COLUMN")]
_Weights = Annotated[str | None, Option(help="Each row's sampling weight.", metavar="COLUMN")]
_Cluster = Annotated[str | None, Option(help="What subjects are nested in.", metavar="COLUMN")]
_File = Annotated[Path, Argument(help="A CSV, TSV, Excel, Parquet, Stata, SPSS, SAS or R file.")]
_Level = Annotated[float, Option(help="The intervals' confidence level.")]
_Table = Annotated[
    str | None, Option("--table", "--sheet", help="Which sheet or table to read.", metavar="NAME")
]
_Header = Annotated[int | None, Option(help="The line with the columns' names.", metavar="LINE")]
_Encoding = Annotated[str | None, Option(help="Such as cp1250.", metavar="NAME")]
_Decimal = Annotated[Literal[".", ","] | None, Option(help="The decimal mark, for 1,234.")]
_Dates = Annotated[Literal["dmy", "mdy", "ymd"] | None, Option(help="The order in 03/04/2020.")]
_Missing = Annotated[
    list[str] | None,
    Option(help="One more value that means missing, or COLUMN=VALUE. Repeatable.", metavar="VALUE"),
]
_Progress = Annotated[
    bool | None, Option(help="Say what a long wait is for. By default, on a terminal.")
]
_Formula = Annotated[str, Argument(help='Such as "y ~ z + s(x) + const(w)".')]
_Time = Annotated[str, Option(help="The column of times.", metavar="COLUMN")]
_Subject = Annotated[
    list[str],
    Option(help="The column that names the subject. Repeat it for several.", metavar="COLUMN"),
]
_Period = Annotated[
    str | None, Option(help="Make time cyclic, as with 24 or '7 days'.", metavar="LENGTH")
]
_Method = Annotated[
    Literal["peblle", "efficient"] | None,
    Option(help="The estimator. By default peblle, unless the model needs the other."),
]
_Correlation = Annotated[
    Literal["learned", "independent"] | None,
    Option(help="How the efficient method weights rows. By default learned."),
]
_Bandwidth = Annotated[
    list[str] | None,
    Option(
        help="Fix a bandwidth, and tune the rest. Repeatable. Or the word adaptive.",
        metavar="NAME=WIDTH",
    ),
]
_Kernel = Annotated[Literal["epanechnikov", "tricube"], Option(help="PEBLLE's.")]
_Knots = Annotated[str, Option(help="auto, bic, or two counts such as 1,3.")]
_PilotPenalty = Annotated[str, Option(help="auto or a number.")]
_Grid = Annotated[
    int | None, Option(help="Nodes for each axis. By default 64, or more for fine detail.")
]
_SharedBandwidth = Annotated[
    bool, Option("--shared-bandwidth", help="Tune one bandwidth for all smooth terms.")
]
_Device = Annotated[
    str | None, Option(help="Such as cuda. By default the quickest way.", metavar="NAME")
]
_Smooth = Annotated[bool, Option(help="Or leave each α free at each distinct time.")]
_CD4_LABELS = {
    "cd4": "CD4 (%)",
    "time": "years since infection",
    "age": "age at infection (years)",
    "precd4": "CD4 before infection (%)",
}


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL)
    # The libraries' many lasting objects would cost a second of collecting, on import and at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    _app(arguments(), prog_name="jaxvcam")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(jaxvcam.__version__)
        raise typer.Exit


@_app.callback()
def _common(
    version: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@_app.command("fit")
def _fit(
    context: typer.Context,
    file: _File,
    formula: _Formula,
    time: _Time,
    subject: _Subject,
    family: Annotated[
        str,
        Option(
            help="Or binomial, poisson, negative_binomial, gamma, student, huber.", metavar="NAME"
        ),
    ] = "gaussian",
    trials: _Trials = None,
    weights: _Weights = None,
    cluster: _Cluster = None,
    absorb: Annotated[
        list[str] | None,
        Option(help="Give each of its levels a constant. Repeatable.", metavar="COLUMN"),
    ] = None,
    event: Annotated[
        str | None, Option(help="The label of a binomial response that is 1.", metavar="LABEL")
    ] = None,
    quantile: Annotated[
        float | None, Option(help="Fit this quantile, such as 0.9, and not the mean.", metavar="P")
    ] = None,
    smooth: _Smooth = True,
    period: _Period = None,
    out: _Out = Path("results"),
    method: _Method = None,
    correlation: _Correlation = None,
    bandwidth: _Bandwidth = None,
    kernel: _Kernel = "epanechnikov",
    knots: _Knots = "auto",
    pilot_penalty: _PilotPenalty = "auto",
    grid: _Grid = None,
    shared_bandwidth: _SharedBandwidth = False,
    device: _Device = None,
    compare: Annotated[
        list[str] | None,
        Option(help="Compare its groups in the summary and report. Repeatable.", metavar="COLUMN"),
    ] = None,
    level: _Level = 0.95,
    interval: Literal["jackknife", "unified", "sparse", "dense", "ultra_dense"] = "jackknife",
    simultaneous: Annotated[bool, Option("--simultaneous", help="Bands for whole curves.")] = False,
    tests: Annotated[bool, Option(help="Run the specification tests.")] = True,
    additive: Annotated[
        bool, Option("--additive", help="Also test the model as a whole, as for interactions.")
    ] = False,
    statistic: Annotated[Literal["series", "kernel"], Option(help="For the tests.")] = "series",
    whiten: Annotated[
        bool | None, Option(help="Turn off if a covariate is a lagged response.")
    ] = None,
    draws: Annotated[int, Option(help="Bootstrap draws for each test.")] = 999,
    seed: Annotated[int, Option(help="For the bootstrap and the bands.")] = 0,
    table: _Table = None,
    header: _Header = None,
    encoding: _Encoding = None,
    decimal: _Decimal = None,
    dates: _Dates = None,
    missing: _Missing = None,
    progress: _Progress = None,
) -> None:
    """Fit a model to a table with a row for each visit, and say which submodel is enough.

    Writes report.html, curves.csv, curves.png and model.npz.
    """
    from . import _commands

    options = _options(context.params)
    bands = {"level": level, "interval": interval, "simultaneous": simultaneous, "seed": seed}
    bootstrap = {"whiten": whiten, "draws": draws, "seed": seed}
    testing, whole = bootstrap | {"statistic": statistic}, bootstrap if additive else None
    with refusing():
        reading = _commands.Reading(table, header, encoding, decimal, dates, tuple(missing or ()))
        _commands.check_flags(level, draws, seed)
        asked = (options, bands, testing if tests else None)
        _commands.analyse(formula, file, reading, out, *asked, compare=compare or None, whole=whole)


@_app.command("centiles")
def _centiles(
    context: typer.Context,
    file: _File,
    formula: _Formula,
    time: _Time,
    subject: _Subject,
    weights: _Weights = None,
    cluster: _Cluster = None,
    smooth: _Smooth = True,
    period: _Period = None,
    out: _Out = Path("results"),
    correlation: _Correlation = None,
    grid: _Grid = None,
    device: _Device = None,
    level: _Level = 0.95,
    calibration: Annotated[bool, Option(help="Check the chart on left-out subjects.")] = True,
    table: _Table = None,
    header: _Header = None,
    encoding: _Encoding = None,
    decimal: _Decimal = None,
    dates: _Dates = None,
    missing: _Missing = None,
    progress: _Progress = None,
) -> None:
    """Fit a centile chart to a table with a row for each visit.

    Writes report.html, curves.csv, curves.png and model.npz.
    """
    _distribution(context.params, _options(context.params), calibration)


@_app.command("densities")
def _densities(
    context: typer.Context,
    file: _File,
    formula: _Formula,
    time: _Time,
    subject: _Subject,
    counts: Annotated[
        str | None, Option(help="Each bin's count, for histograms.", metavar="COLUMN")
    ] = None,
    upper: Annotated[
        str | None,
        Option(
            help="Each bin's upper edge, or the number at which the last ends.", metavar="COLUMN"
        ),
    ] = None,
    weights: _Weights = None,
    cluster: _Cluster = None,
    smooth: _Smooth = True,
    period: _Period = None,
    out: _Out = Path("results"),
    correlation: _Correlation = None,
    grid: _Grid = None,
    device: _Device = None,
    level: _Level = 0.95,
    method: _Method = None,
    bandwidth: _Bandwidth = None,
    kernel: _Kernel = "epanechnikov",
    knots: _Knots = "auto",
    pilot_penalty: _PilotPenalty = "auto",
    shared_bandwidth: _SharedBandwidth = False,
    table: _Table = None,
    header: _Header = None,
    encoding: _Encoding = None,
    decimal: _Decimal = None,
    dates: _Dates = None,
    missing: _Missing = None,
    progress: _Progress = None,
) -> None:
    """Fit densities to a table with a sample or a histogram for each visit.

    Writes report.html, curves.csv, curves.png and model.npz.
    """
    bins = {"counts": counts, "upper": upper and _parsed(upper, float)}
    _distribution(context.params, _options(context.params) | bins, False)


def _distribution(flags: dict[str, Any], options: dict[str, Any], calibration: bool) -> None:
    from . import _commands

    with refusing():
        ways = (flags[name] for name in ("table", "header", "encoding", "decimal", "dates"))
        reading = _commands.Reading(*ways, missing=tuple(flags["missing"] or ()))  # type: ignore[misc]
        _commands.check_flags(flags["level"])
        files = (Path(flags["file"]), reading, Path(flags["out"]))
        _commands.distribution(flags["formula"], *files, options, flags["level"], calibration)


@_app.command("predict")
def _predict(
    model: Annotated[Path, Argument(help="A model.npz that another command wrote.")],
    file: _File,
    out: Annotated[
        Path | None, Option(help="A CSV file to write. By default it is printed.", metavar="FILE")
    ] = None,
    level: _Level = 0.95,
    scale: Annotated[
        Literal["response", "link"], Option(help="The mean, or its logit or log.")
    ] = "response",
    p: Annotated[
        list[float] | None, Option("--p", help="A level of a distribution. Repeatable.")
    ] = None,
    table: _Table = None,
    header: _Header = None,
    encoding: _Encoding = None,
    decimal: _Decimal = None,
    dates: _Dates = None,
    missing: _Missing = None,
    progress: _Progress = None,
) -> None:
    """Add the population mean and its interval to each row of a table.

    For a distribution, add its quantiles, and the centile of any response.
    """
    from . import _commands

    with refusing():
        reading = _commands.Reading(table, header, encoding, decimal, dates, tuple(missing or ()))
        _commands.predict(model, file, reading, out, level, scale, progress, p or None)


@_app.command("demo")
def _demo(out: _Out = Path("jaxvcam-demo"), progress: _Progress = None) -> None:
    """Analyse the CD4 data of the Multicenter AIDS Cohort Study."""
    from . import _commands

    formula, data = "cd4 ~ smoke + s(age) + s(precd4)", jaxvcam.datasets.load_cd4()
    options = {"time": "time", "subject": "id", "family": "gaussian", "progress": progress}
    bands = {"level": 0.95, "interval": "jackknife", "simultaneous": False, "seed": 0}
    with refusing():
        _commands.analyse(formula, data, _commands.Reading(), out, options, bands, {}, _CD4_LABELS)


@_cache.command("clear")
def _clear() -> None:
    """Delete the stored programs. They are compiled again when they are needed."""
    from . import _commands

    _commands.clear()


def _options(flags: dict[str, Any]) -> dict[str, Any]:
    """A flag goes to the option of `fit` that has its name. `missing` goes to the reader."""
    named = inspect.signature(jaxvcam.fit).parameters.keys() - {"formula", "missing"}
    readers: dict[str, Callable[[Any], Any]] = {
        "period": lambda text: text and _parsed(text, float),
        "bandwidth": _bandwidths,
        "knots": lambda text: _parsed(text, lambda text: tuple(map(int, text.split(",")))),
        "pilot_penalty": lambda text: _parsed(text, float),
    }
    return {k: readers[k](v) if k in readers else v for k, v in flags.items() if k in named}


def _bandwidths(texts: Sequence[str] | None) -> Any:
    texts = list(texts or ())
    return texts[0] if texts in (["adaptive"], ["cv"]) else dict(map(_bandwidth, texts))


def _bandwidth(text: str) -> tuple[str, Any]:
    name, _, width = text.rpartition("=")
    if not name:
        refuse(f"--bandwidth takes a name and a number, as in time=1.5, or adaptive, not {text!r}.")
    return name, _parsed(width, float)


def _parsed(text: str, parse: Callable[[str], Any]) -> Any:
    """The parsed value, or the text itself for `fit` to accept or refuse."""
    try:
        return parse(text)
    except ValueError:
        return text
