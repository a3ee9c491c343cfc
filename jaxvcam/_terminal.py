"""How a command meets its surroundings: refusals, warnings and Ctrl-C."""

import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

import typer

import jaxvcam

from ._atomic import InUse


def arguments() -> list[str]:
    """As they were typed. On Windows, typer would expand `*`, `?` and `%name%` in any of them."""
    home = ("~/", "~\\") if sys.platform == "win32" else ()  # which its shells leave to programs
    return [os.path.expanduser(word) if word.startswith(home) else word for word in sys.argv[1:]]


def refuse(message: str) -> NoReturn:
    say(message)
    raise typer.Exit(1)


def say(message: str) -> None:
    from .report import printable

    print(f"jaxvcam: {printable(message)}", file=sys.stderr)


@contextmanager
def refusing() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        _stop_at_once()
    except jaxvcam.DataError as error:
        refuse(str(error))
    except (MemoryError, RuntimeError) as error:
        if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        refuse("The memory ran out. Use fewer terms, or a sample of the subjects.")


@contextmanager
def noting() -> Iterator[list[str]]:
    """Collect the text of each `DataWarning`, once, when the work is done."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jaxvcam.DataWarning)
        yield notes
    notes += dict.fromkeys(str(warning.message) for warning in caught)


@contextmanager
def writing_to(out: Path) -> Iterator[None]:
    try:
        yield
    except InUse as error:
        refuse(f"Cannot replace {error.filename!r}: {error.strerror}, or choose another --out.")
    except OSError as error:
        refuse(f"Cannot write to {str(out)!r}: {error.strerror}. Choose another --out.")


def _stop_at_once() -> NoReturn:
    """Every write has been undone by now. An orderly exit would wait for the compiler."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(128 + signal.SIGINT)
