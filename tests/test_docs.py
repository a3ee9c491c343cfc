"""The manual's examples run, its site builds, and its links hold there and as plain Markdown."""

import re
import subprocess
import sys
from html.parser import HTMLParser
from importlib import import_module
from pathlib import Path
from types import ModuleType
from urllib.parse import unquote, urlsplit

import pytest
from typer.testing import CliRunner

import jaxvcam
from jaxvcam import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```", re.DOTALL)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


class Html(HTMLParser):
    """A built page's anchors, what it links to, and what it loads."""

    def __init__(self, path):
        super().__init__()
        self.anchors, self.links, self.loads = set(), [], []
        self.text = path.read_text("utf-8")
        self.feed(self.text)

    def handle_starttag(self, tag, attributes):
        for name, value in attributes:
            if name == "id":
                self.anchors.add(value)
            elif name in ("href", "src"):
                (self.links if tag == "a" else self.loads).append(urlsplit(value))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The pages of a strict build, by their path."""
    folder = tmp_path_factory.mktemp("site").resolve()
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", folder]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return {path: Html(path) for path in folder.rglob("*.html") if path.name != "404.html"}


def reference(site, name):
    (page,) = (page for path, page in site.items() if path.match(f"reference/{name}.html"))
    return page


@each([page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(EXAMPLE.findall(page.read_text("utf-8"))), {})


@each(PAGES)
def test_the_links_hold_as_plain_markdown(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-").lower() for h in headings]


def test_the_site_has_no_broken_link_and_loads_nothing_from_elsewhere(site):
    assert len(site) == len(PAGES)
    for path, page in site.items():
        assert not [url for url in page.loads if url.netloc]
        for url in (url for url in page.links + page.loads if not url.netloc):
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            assert target.is_file(), (path, url)
            assert not url.fragment or unquote(url.fragment) in site[target].anchors, (path, url)


@pytest.mark.parametrize("name", ["jaxvcam", "core", "inference", "simulate", "datasets"])
def test_the_reference_has_every_public_name_and_no_private_path(site, name):
    module = jaxvcam if name == "jaxvcam" else import_module(f"jaxvcam.{name}")
    public = [n for n in module.__all__ if not isinstance(getattr(module, n), ModuleType)]
    if module is jaxvcam:
        public += [f"Model.{n}" for n in dir(jaxvcam.Model) if not n.startswith("_")]
    page = reference(site, name)
    assert not {f"{module.__name__}.{n}" for n in public} - page.anchors
    assert not re.findall(r"jaxvcam(?:\.\w+)*\._[a-z]\w*", page.text)


@pytest.mark.parametrize("command", ["fit", "centiles", "densities", "predict", "demo"])
def test_the_reference_has_every_flag(site, command):
    flags = set(re.findall(r"--[\w-]+", CliRunner().invoke(cli._app, [command, "--help"]).output))
    section = reference(site, "cli").text.split(f'<h2 id="jaxvcam-{command}"')[1].split("<h2")[0]
    assert flags - set(re.findall(r"--[\w-]+", section)) == {"--help"}


def test_the_experiments_that_the_pages_name_exist():
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/evidence/*.md"))
    named = re.findall(r"`(paper|accuracy|calibration|tuning|speed)\.(\w+)[` ]", text)
    assert len(named) > 25
    assert not [n for n in named if not ROOT.joinpath("experiments", n[0], f"{n[1]}.py").exists()]


def test_the_changelog_and_the_citation_are_of_this_version():
    assert f"\n## {jaxvcam.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
    assert f"\nversion: {jaxvcam.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_six_recipes_are_short_and_use_only_public_names():
    text = (ROOT / "docs/researchers/parts.md").read_text("utf-8")
    recipes = [found for part in text.split("\n## ")[1:] if (found := EXAMPLE.findall(part))]
    assert len(recipes) == 6
    for blocks in recipes:
        assert len([line for line in "".join(blocks).splitlines() if line]) <= 15
    assert set(re.findall(r"\._\w+", "".join(EXAMPLE.findall(text)))) <= {"._replace"}
