"""The manual's Python examples run, page by page, and its reference is complete."""

import ast
import re
import subprocess
import sys
from pathlib import Path
from types import FunctionType

import pytest

import thalweg as tw

ROOT = Path(__file__).parents[2]
PAGES = [page for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")] if page.name != "mpi.md"]


def examples(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S))


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_page(page, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", examples(page)], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def public_names():
    """Read from the sources, since importing some modules needs an optional package."""
    package = Path(tw.__file__).parent
    for path in [*package.glob("*.py"), *package.glob("*/__init__.py")]:
        parts = path.relative_to(package).with_suffix("").parts
        parts = [part for part in parts if part != "__init__"]
        if not any(part.startswith("_") for part in parts):
            names = re.search(r"^__all__ = (\[.*?\])", path.read_text(), re.M | re.S)[1]
            yield from (".".join(["thalweg", *parts, name]) for name in ast.literal_eval(names))


def test_the_reference_has_every_public_name():
    text = "".join(page.read_text() for page in ROOT.glob("docs/reference/*.md"))
    names = set(public_names())
    assert {"thalweg.solve", "thalweg.mpi.solve", "thalweg.plot.path"} <= names
    assert not names - set(re.findall(r"^::: (\S+)", text, re.M))


@pytest.mark.parametrize("module", [tw, tw.compat, tw.plot], ids=lambda module: module.__name__)
def test_every_public_name_has_a_docstring(module):
    for name in module.__all__:
        value = getattr(module, name)
        assert value.__doc__, name
        assert not value.__doc__.startswith(f"{name}("), "that is dataclass's stand-in"
        if isinstance(value, type):
            for member_name, member in vars(value).items():
                if not member_name.startswith("_") and isinstance(member, property | FunctionType):
                    assert member.__doc__, f"{name}.{member_name}"
