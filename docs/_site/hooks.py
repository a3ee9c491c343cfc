"""MkDocs hooks that let the pages stay plain Markdown, with links that hold in the repository.

The README and the changelog become pages, and any other file that a page links to outside `docs`
is copied into the site. `<!-- options: fit -->` becomes a table of that command's options.
"""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File
from typer import Context
from typer.main import get_command

from jaxvcam import cli

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = {ROOT / "README.md": "index.md", ROOT / "CHANGELOG.md": "changelog.md"}
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+(?=[)#])")


def place(path):
    """Where a file of the repository lies in the site."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    shown = "" if path.suffix in (".csv", ".png") else ".txt"  # a browser would download it
    return PAGES.get(path, f"files/{path.relative_to(ROOT).as_posix()}{shown}")


def on_files(files, config):
    outside = set(PAGES)
    for page in [*PAGES, *DOCS.rglob("*.md")]:
        linked = ((page.parent / name).resolve() for name in LINK.findall(page.read_text("utf-8")))
        outside |= {path for path in linked if path.is_file() and not path.is_relative_to(DOCS)}
    for path in sorted(outside):
        files.append(File.generated(config, place(path), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, config, files):
    source, here = Path(page.file.abs_src_path).parent, Path(page.file.src_uri).parent

    def relink(link):
        return Path(os.path.relpath(place((source / link[0]).resolve()), here)).as_posix()

    markdown = LINK.sub(relink, markdown)
    # In a table, GitHub needs a bar within code escaped, and MkDocs would show the backslash.
    markdown = re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)
    return re.sub(r"<!-- options: (\w+) -->", lambda found: options(found[1]), markdown)


def on_post_page(html, page, config):
    """The logo's link works from the disk, and no tooltip names a private module."""
    html = re.sub(r'href="(\.[./]*?)/?"', r'href="\1/index.html"', html)
    return re.sub(r' title="[^"]*jaxvcam(\.\w+)*\._[a-z][^"]*"', "", html)


def options(name):
    """The options as `--help` gives them."""
    command = get_command(cli._app).commands[name]
    rows = ["| option | meaning | default |", "| --- | --- | --- |"]
    for option in (p for p in command.params if p.param_type_name == "option"):
        flags, text = option.get_help_record(Context(command))
        meaning, default = re.fullmatch(r"(.*?) *(?:\[(?:default: )?(.*)\])?", text).groups("")
        rows.append(f"| `{flags.replace('|', ' | ')}` | {meaning} | {default} |")
    return "\n".join(rows)
