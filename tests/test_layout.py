"""The rules of docs/architecture.md."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FILES = sorted((ROOT / "jaxvcam").rglob("*.py"))


def package(path):
    return ".".join(path.relative_to(ROOT).parent.parts)


def nodes(path, *kinds):
    return [n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, kinds)]


def imports(path):
    """The full name of each module or name that a file imports."""
    for node in nodes(path, ast.Import, ast.ImportFrom):
        source = ""
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package(path)) + "."
        yield from (source + alias.name for alias in node.names)


def numerics():
    return [path for path in FILES if package(path).split(".")[1:2] in (["core"], ["inference"])]


def test_imports_point_one_way():
    """The contracts are in pyproject.toml."""
    script = "from importlinter.cli import lint_imports_command as run; run(['--no-cache'])"
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True)
    assert result.returncode == 0, result.stdout.decode()


def test_a_package_is_reached_through_its_init():
    """A file may import the modules of its own package, and of those that hold it."""
    found = []
    for path in FILES:
        for name in imports(path):
            parts = name.split(".")
            for end, part in enumerate(parts[1:] * (parts[0] == "jaxvcam"), 1):
                owner = ".".join(parts[:end])
                inside = f"{package(path)}.".startswith(f"{owner}.")
                if part.startswith("_") and not (inside or Path(ROOT, *parts[: end + 1]).is_dir()):
                    found.append((path.name, name))
    assert len(FILES) > 100
    assert not found


def test_no_code_reads_the_underscored_fields_of_another_package():
    def private(found):
        names = (getattr(n, "attr", None) or getattr(n, "id", None) or n.name for n in found)
        return {name for name in names if name.startswith("_") and not name.endswith("__")}

    defined = {package(path): set() for path in FILES}
    for path in FILES:
        stored = [n for n in nodes(path, ast.Attribute, ast.Name) if isinstance(n.ctx, ast.Store)]
        defined[package(path)] |= private(stored + nodes(path, ast.FunctionDef))
    standard = {"_replace", "_asdict", "_fields", "_make", "_exit", "_getframe"}
    foreign = {
        (path.name, name)
        for path in FILES
        for name in private(nodes(path, ast.Attribute)) - defined[package(path)] - standard
    }
    assert not foreign


def test_the_numerics_import_only_jax_optax_and_numpy():
    used = {name.partition(".")[0] for path in numerics() for name in imports(path)}
    assert used - sys.stdlib_module_names == {"jax", "jaxtyping", "jaxvcam", "numpy", "optax"}


def test_the_numerics_never_update_in_place():
    """In JAX `a += b` makes a new array, and in NumPy it would change the caller's."""
    assert not [(path.name, n.lineno) for path in numerics() for n in nodes(path, ast.AugAssign)]


@pytest.mark.parametrize("name", ["core/__init__.py", "inference/__init__.py"])
def test_the_public_faces_hold_no_logic(name):
    body = ast.parse((ROOT / "jaxvcam" / name).read_text("utf-8")).body
    assert {type(node) for node in body} == {ast.Expr, ast.ImportFrom, ast.Assign}
