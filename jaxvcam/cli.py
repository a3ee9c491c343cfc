"""The `jaxvcam` command. Nothing heavy is imported until the options have been read."""

import atexit
import gc
import inspect
import sys
from collections.abc import Callable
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
    formula: Annotated[str, Argument(help='Such as "y ~ z + s(x) + const(w)".')],
    time: Annotated[str, Option(help="The column of times.", metavar="COLUMN")],
    subject: Annotated[
        list[str],
        Option(help="The column that names the subject. Repeat it for several.", metavar="COLUMN"),
    ],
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
    smooth: Annotated[bool, Option(help="Or leave each α free at each distinct time.")] = True,
    period: Annotated[
        str | None, Option(help="Make time cyclic, as with 24 or '7 days'.", metavar="LENGTH")
    ] = None,
    out: _Out = Path("results"),
    method: Annotated[
        Literal["peblle", "efficient"] | None,
        Option(help="The estimator. By default peblle, unless the model needs the other."),
    ] = None,
    correlation: Annotated[
        Literal["learned", "independent"] | None,
        Option(help="How the efficient method weights rows. By default learned."),
    ] = None,
    bandwidth: Annotated[
        list[str] | None,
        Option(
            help="Fix a bandwidth, and tune the rest. Repeatable. Or the word adaptive.",
            metavar="NAME=WIDTH",
        ),
    ] = None,
    kernel: Annotated[
        Literal["epanechnikov", "tricube"], Option(help="PEBLLE's.")
    ] = "epanechnikov",
    knots: Annotated[str, Option(help="auto, bic, or two counts such as 1,3.")] = "auto",
    pilot_penalty: Annotated[str, Option(help="auto or a number.")] = "auto",
    grid: Annotated[
        int | None, Option(help="Nodes for each axis. By default 64, or more for fine detail.")
    ] = None,
    shared_bandwidth: Annotated[
        bool, Option("--shared-bandwidth", help="Tune one bandwidth for all smooth terms.")
    ] = False,
    device: Annotated[
        str | None, Option(help="Such as cuda. By default the quickest way.", metavar="NAME")
    ] = None,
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

    # A flag goes to the option of `fit` that has its name. `missing` goes to the reader.
    named = inspect.signature(jaxvcam.fit).parameters.keys() - {"formula", "missing"}
    options = {name: value for name, value in context.params.items() if name in named} | {
        "period": period and _parsed(period, float),
        "bandwidth": bandwidth[0]
        if bandwidth in (["adaptive"], ["cv"])
        else dict(map(_bandwidth, bandwidth or [])),
        "knots": _parsed(knots, lambda text: tuple(map(int, text.split(",")))),
        "pilot_penalty": _parsed(pilot_penalty, float),
    }
    bands = {"level": level, "interval": interval, "simultaneous": simultaneous, "seed": seed}
    bootstrap = {"whiten": whiten, "draws": draws, "seed": seed}
    testing, whole = bootstrap | {"statistic": statistic}, bootstrap if additive else None
    with refusing():
        reading = _commands.Reading(table, header, encoding, decimal, dates, tuple(missing or ()))
        _commands.check_flags(level, draws, seed)
        asked = (options, bands, testing if tests else None)
        _commands.analyse(formula, file, reading, out, *asked, compare=compare or None, whole=whole)


@_app.command("predict")
def _predict(
    model: Annotated[Path, Argument(help="A model.npz that `jaxvcam fit` wrote.")],
    file: _File,
    out: Annotated[
        Path | None, Option(help="A CSV file to write. By default it is printed.", metavar="FILE")
    ] = None,
    level: _Level = 0.95,
    scale: Annotated[
        Literal["response", "link"], Option(help="The mean, or its logit or log.")
    ] = "response",
    table: _Table = None,
    header: _Header = None,
    encoding: _Encoding = None,
    decimal: _Decimal = None,
    dates: _Dates = None,
    missing: _Missing = None,
    progress: _Progress = None,
) -> None:
    """Add the population mean and its interval to each row of a table."""
    from . import _commands

    with refusing():
        reading = _commands.Reading(table, header, encoding, decimal, dates, tuple(missing or ()))
        _commands.predict(model, file, reading, out, level, scale, progress)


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
