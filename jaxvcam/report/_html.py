"""The report's page, and the same parts for a notebook. All text goes in escaped."""

import base64
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from .._printing import Printable
from ._drawing import DRAWING
from ._records import AnyPanel, Checks
from ._summary import (
    as_columns,
    blame,
    differences,
    facts,
    printable,
    tables,
    test_headings,
    test_table,
)


def render_page(
    groups: list[list[AnyPanel]],
    compared: list[list[AnyPanel]],
    band: str,
    checks: Checks,
    **text: Any,
) -> str:
    from . import _plots, _subject_plots

    def images(panels: list[AnyPanel]) -> list[tuple[str, str]]:
        return [(p.title, _image(partial(_plots.draw_panel, panel=p))) for p in panels]

    diagnostics = [
        [(title, _image(partial(draw, checks=checks)))]
        for title, draw in _subject_plots.diagnostics(checks).items()
    ]
    return _templates().get_template("report.html").render(
        **text,
        checks=checks,
        curves=list(map(images, groups)),
        compared=list(map(images, compared)),
        curves_legend=_plots.legend(groups, band),
        diagnostics=diagnostics,
        diagnostics_legend=_subject_plots.legend(checks),
    )  # fmt: skip


def render(template: str, **text: Any) -> str:
    return str(_templates().get_template(template).render(**text))


def figures_of(draws: list[tuple[str, Callable[[Any], None]]]) -> list[list[tuple[str, str]]]:
    """Panels by their titles, as the templates' `figures` takes them."""
    return [[(title, _image(draw))] for title, draw in draws]


def fragment(part: str, subject: Any) -> str:
    """The "summary" of an `Overview`, a "verdict" or a "test", for a notebook to show."""
    return str(getattr(_templates().get_template("parts.html").module, part)(subject))


@cache
def _templates() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxvcam.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) in (str, Printable) else value,
    )
    environment.filters.update(
        columns=as_columns,
        facts=facts,
        tables=tables,
        headings=test_headings,
        rows=test_table,
        blame=blame,
        differences=differences,
    )
    return environment


def _image(draw: Callable[[Any], None]) -> str:
    """One panel as the address of an SVG image. Each is its own, so that they reflow on a phone."""
    from matplotlib.figure import Figure

    from ._fonts import add_fonts

    with DRAWING:
        figure, content = Figure(figsize=(3.7, 2.6), layout="constrained"), io.BytesIO()
        draw(axes := figure.add_subplot())
        axes.set_title("", loc="left")  # the page gives it, as text
        add_fonts(figure)  # only to measure the text, which the browser sets in its own fonts
        with _settings({"svg.hashsalt": "jaxvcam", "svg.fonttype": "none"}):
            figure.savefig(content, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()


@contextmanager
def _settings(changes: dict[str, Any]) -> Iterator[None]:
    """`rc_context` would put every setting back, even those that another thread has changed."""
    from matplotlib import rcParams

    settings: Any = rcParams
    before = {name: settings[name] for name in changes}
    settings.update(changes)
    try:
        yield
    finally:
        settings.update(before)
