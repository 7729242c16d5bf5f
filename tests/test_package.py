import os
import subprocess
import sys
import tomllib
from importlib import import_module, metadata
from pathlib import Path

import pytest
import yaml

import napari_hyperdeconv as hd

ROOT = Path(__file__).parents[1]
GUI = {"napari", "magicgui", "qtpy", "PySide6", "PyQt5", "PyQt6"}


def modules_after(code):
    script = f"import sys, napari_hyperdeconv as hd\n{code}\nprint(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(run.stdout.split())


def test_importing_loads_neither_napari_nor_qt_nor_the_parts_that_wait_for_first_use():
    parts = {f"napari_hyperdeconv.{name}" for name in ("psf", "io", "plugin")}
    assert not modules_after("") & (GUI | parts | {"numba", "dask"})


def test_everything_but_the_plugin_works_without_napari_and_qt():
    code = "[getattr(hd, name) for name in hd.__all__ if name != 'plugin']"
    loaded = modules_after(code + "\nimport napari_hyperdeconv.cli.run_command")
    assert "napari_hyperdeconv.pipeline" in loaded
    assert not loaded & GUI


@pytest.mark.parametrize("part", ["", ".diagnostics", ".io", ".pipeline", ".psf", ".samples"])
def test_every_public_name_resolves(part):
    module = import_module(f"napari_hyperdeconv{part}")
    assert len(set(module.__all__)) == len(module.__all__) > 0
    assert [name for name in module.__all__ if not hasattr(module, name)] == []


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="deconvolute"):
        _ = hd.deconvolute


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert project["version"] == citation["version"] == hd.__version__
    assert metadata.version("napari-hyperdeconv") == hd.__version__


def test_the_plugins_tests_skip_with_a_reason_where_qt_cannot_load(tmp_path):
    (tmp_path / "qtpy.py").write_text("raise ImportError('libEGL.so.1 is missing')")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path), "HYPERDECONV_REQUIRE_WINDOW": ""}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/plugin"]
    command.append("tests/test_docs.py::test_examples_are_found_unless_excused")
    run = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "libEGL.so.1 is missing" in run.stdout
