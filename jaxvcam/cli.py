"""The `jaxvcam` command. Nothing heavy is imported until the options have been read."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn

import typer
from typer import Argument, Option

import jaxvcam

__all__ = ["main"]

_app = typer.Typer(
    help="Semi varying-coefficient additive models for longitudinal and functional data.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
_Out = Annotated[Path, Option(help="The folder for curves.csv and curves.png.", metavar="FOLDER")]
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
            stream.reconfigure(errors="backslashreplace")
    _app(prog_name="jaxvcam")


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
    file: Annotated[Path, Argument(help="A CSV or TSV file with one row for each visit.")],
    formula: Annotated[str, Argument(help='Such as "y ~ z + s(x) + const(w)".')],
    time: Annotated[str, Option(help="The column of times.", metavar="COLUMN")],
    subject: Annotated[str, Option(help="The column that names the subject.", metavar="COLUMN")],
    out: _Out = Path("results"),
    method: Annotated[Literal["peblle", "efficient"], Option(help="The estimator.")] = "peblle",
    bandwidth: Annotated[
        list[str] | None,
        Option(help="Fix a bandwidth, and tune the rest. Repeatable.", metavar="NAME=WIDTH"),
    ] = None,
    knots: Annotated[str, Option(help="auto, bic, or two counts such as 1,3.")] = "auto",
    pilot_penalty: Annotated[str, Option(help="auto or a number.")] = "auto",
    grid: Annotated[int, Option(help="Nodes for time and for each smooth covariate.")] = 64,
    shared_bandwidth: Annotated[
        bool, Option("--shared-bandwidth", help="Tune one bandwidth for all smooth terms.")
    ] = False,
    level: Annotated[float, Option(help="The intervals' confidence level.")] = 0.95,
    interval: Literal["jackknife", "unified", "sparse", "dense", "ultra_dense"] = "jackknife",
    simultaneous: Annotated[bool, Option("--simultaneous", help="Bands for whole curves.")] = False,
    tests: Annotated[bool, Option(help="Run both specification tests.")] = True,
    statistic: Annotated[Literal["series", "kernel"], Option(help="For the tests.")] = "series",
    whiten: Annotated[bool, Option(help="Turn off if a covariate is a lagged response.")] = True,
    draws: Annotated[int, Option(help="Bootstrap draws for each test.")] = 999,
    seed: Annotated[int, Option(help="For the bootstrap and the bands.")] = 0,
) -> None:
    """Fit a model, say which submodel is enough, and write the curves and their plot."""
    options = {
        "time": time,
        "subject": subject,
        "bandwidth": dict(map(_bandwidth, bandwidth or [])),
        "knots": _parsed(knots, lambda text: tuple(map(int, text.split(",")))),
        "pilot_penalty": _parsed(pilot_penalty, float),
        "method": method,
        "grid": grid,
        "shared_bandwidth": shared_bandwidth,
    }
    bands = {"level": level, "interval": interval, "simultaneous": simultaneous, "seed": seed}
    testing = {"statistic": statistic, "whiten": whiten, "draws": draws, "seed": seed}
    from .model import _options

    with _refusing():  # now, and not after a long fit
        _options.probability("--level", level)
        _options.draws(draws, significance=0.05)
        _options.seed(seed)
    _analyse(formula, file, out, options, bands, testing if tests else None)


@_app.command("demo")
def _demo(out: _Out = Path("jaxvcam-demo")) -> None:
    """Analyse the CD4 data of the Multicenter AIDS Cohort Study."""
    formula, data = "cd4 ~ smoke + s(age) + s(precd4)", jaxvcam.datasets.load_cd4()
    _analyse(formula, data, out, {"time": "time", "subject": "id"}, {}, {}, _CD4_LABELS)


def _analyse(
    formula: str,
    data: Any,
    out: Path,
    options: dict[str, Any],
    bands: dict[str, Any],
    testing: dict[str, Any] | None,
    labels: dict[str, str] | None = None,
) -> None:
    from .report._files import as_csv, as_png, check_writable, write_all
    from .report._summary import printable, wrap

    with _writing_to(out):
        check_writable(out)
    _prepare_libraries()
    with (
        _refusing(),
        warnings.catch_warnings(),
        _progress(4 if testing is not None else 3) as begin,
    ):
        warnings.simplefilter("ignore", jaxvcam.DataWarning)  # the summary repeats them
        begin("Fitting")
        model = jaxvcam.fit(formula, data, **options)
        begin("Finding intervals")
        curves, parts = model.curves(**bands), [model.summary()]
        if testing is not None:
            begin("Testing")
            verdict = model.verdict(**testing)
            parts += map(str, verdict.tests.values())
            parts.append(f"{wrap(verdict.sentence)}\n    {printable(verdict.formula)}")
        begin("Plotting")
        figure = model.plot(**bands, labels=labels)
        files = {"curves.csv": as_csv(curves), "curves.png": as_png(figure)}
    print(*parts, sep="\n\n")
    with _writing_to(out):
        write_all(out, files)
    print("\nWrote", " and ".join(printable(str(out / name)) for name in files))


def _bandwidth(text: str) -> tuple[str, float]:
    name, _, width = text.rpartition("=")
    if not name or isinstance(value := _parsed(width, float), str):
        _refuse(f"--bandwidth takes a name and a number, as in time=1.5, not {text!r}.")
    return name, value


def _parsed(text: str, parse: Callable[[str], Any]) -> Any:
    """The parsed value, or the text itself for `fit` to accept or refuse."""
    try:
        return parse(text)
    except ValueError:
        return text


def _refuse(message: str) -> NoReturn:
    print(f"jaxvcam: {message}", file=sys.stderr)
    raise typer.Exit(1)


@contextmanager
def _refusing() -> Iterator[None]:
    from .report._summary import printable

    try:
        yield
    except jaxvcam.DataError as error:
        _refuse(printable(str(error)))


@contextmanager
def _writing_to(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        _refuse(f"Cannot write to {str(out)!r}: {error.strerror}. Choose another --out.")


@contextmanager
def _progress(steps: int) -> Iterator[Callable[[str], None]]:
    """A bar on a terminal, and nothing elsewhere. Yields the function that begins a step."""
    if not sys.stderr.isatty():
        yield lambda step: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn

    columns = (SpinnerColumn(), "{task.description}", BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=steps, completed=-1)
        yield lambda step: bar.update(task, description=step, advance=1)


def _prepare_libraries() -> None:
    """Plot without a display, and keep compiled code from one run to the next."""
    import jax
    import matplotlib

    matplotlib.use("agg")
    if not jax.config.values["jax_compilation_cache_dir"] and (folder := _private_cache()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _private_cache() -> Path | None:
    """The user's own cache folder. JAX runs what it finds there, so no one else may write to it."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxvcam"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    shared = os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared or not os.access(folder, os.W_OK) else folder
