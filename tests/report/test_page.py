"""The HTML report, and results in a notebook."""

import re
from html.parser import HTMLParser

import jaxvcam

from ..conftest import NAME, fit_hard


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text += text


def test_the_report_is_whole_self_contained_and_keeps_names_as_text(hard, tmp_path):
    model = fit_hard(hard)
    model.report(tmp_path / "report.html", seed=5, labels={"y": f"</title>{NAME}"})
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == 10
    assert all(source.startswith("data:image/svg+xml;base64,") for source in sources)
    assert not any({"href", "onerror"} & set(attributes) for _, attributes in page.tags)
    assert "script" not in dict(page.tags)
    for part in (
        f"</title>{NAME} over t",
        "{{ 7 * 7 }}",
        "599 of 600",
        "1 in y",
        "seed 5",
        model.verdict(seed=5).sentence,
        f"jaxvcam {jaxvcam.__version__}",
    ):
        assert part in page.text
    model.report(tmp_path / "report.html", verdict=False)
    assert "The tests were not run" in (tmp_path / "report.html").read_text("utf-8")


def test_results_show_as_tables_in_a_notebook(hard):
    model = fit_hard(hard)
    verdict = model.verdict()
    for result, part in [
        (model, "=1+1 {{ 7 * 7 }}"),
        (verdict, verdict.sentence),
        (verdict.tests["linear"], "p = "),
    ]:
        page = Page(result._repr_html_())
        assert part in page.text
        assert "table" in dict(page.tags)
        assert not re.search("<img", result._repr_html_())
