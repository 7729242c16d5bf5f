"""No modules import each other in a circle, counting imports for types and inside functions."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def imports(folder):
    """For each module under `folder`, the modules there that it imports."""
    files = {
        ".".join(file.relative_to(folder).with_suffix("").parts).removesuffix(".__init__"): file
        for file in folder.rglob("*.py")
    }
    graph = {}
    for name, file in files.items():
        package, found = ".".join(file.relative_to(folder).parts[:-1]), set()
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                home = resolve_name("." * node.level + (node.module or ""), package)
                # The version is a constant, which the package sets before it loads anything.
                parts = [f"{home}.{a.name}" for a in node.names if a.name != "__version__"]
                found |= {part if part in files else home for part in parts}
        # A script also finds its neighbours by their bare names.
        found |= {
            f"{package}.{other}" for other in found if not (file.parent / "__init__.py").exists()
        }
        graph[name] = (found & files.keys()) - {name}
    return graph


def circle(folder):
    try:
        TopologicalSorter(imports(folder)).prepare()
    except CycleError as error:
        return error.args[1]
    return []


@pytest.mark.parametrize(
    "back",
    [
        "import top.a",
        "from . import a",
        "def late():\n    from top.a import thing",
        "if TYPE_CHECKING:\n    from .a import Thing",
    ],
)
def test_a_circle_is_found_however_it_is_written(tmp_path, back):
    (tmp_path / "top").mkdir()
    (tmp_path / "top/__init__.py").touch()
    (tmp_path / "top/a.py").write_text("from .b import other")
    (tmp_path / "top/b.py").write_text("import math")
    assert circle(tmp_path) == []
    (tmp_path / "top/b.py").write_text(back)
    assert set(circle(tmp_path)) == {"top.a", "top.b"}


@pytest.mark.parametrize("folder", ["src", "benchmarks"])
def test_there_is_no_circle(folder):
    assert any(imports(ROOT / folder).values())
    assert circle(ROOT / folder) == []
