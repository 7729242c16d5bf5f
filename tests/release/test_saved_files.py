"""What release 0.1.0 saved opens whole, and replays to the same picture."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.cli import main
from napari_hyperdeconv.pipeline import Output, Recipe, run_batch

RELEASE = Path(__file__).with_name("0.1.0")
RUNS = json.loads((RELEASE / "runs.json").read_text())

# A later release may have more to say about the same input.
pytestmark = pytest.mark.filterwarnings("ignore::napari_hyperdeconv.DeconvolutionWarning")
each_run = pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)


def input_of(run):
    return hd.io.read(RELEASE / "inputs" / f"{run['input']}.ome.tif")


def departure(restored, run):
    """How far `restored` is from the saved picture, as a share of what that run changed."""
    saved = np.asarray(hd.io.read(RELEASE / run["result"]).data)
    change = np.nan_to_num(saved - np.asarray(input_of(run).data))
    return np.linalg.norm(np.asarray(restored) - saved) / np.linalg.norm(change - change.mean())


# Rounding differs between processors, and may end a solver an iteration sooner or later.
SAME = 0.01


@each_run
def test_a_result_opens_whole(run):
    saved = hd.io.read_result(RELEASE / run["result"])
    assert saved.restored.axes == run["axes"]
    assert saved.restored.spacing == (run["spacing"] and tuple(run["spacing"]))
    assert saved.restored.optics == input_of(run).optics
    assert set(run["report"]) <= set(saved.report)
    assert saved.report["settings"] == run["settings"]
    for role, expected in run["arrays"].items():
        array = np.asarray(saved.restored.data if role == "restored" else getattr(saved, role))
        assert list(array.shape) == expected["shape"]
        assert np.linalg.norm(array.astype(float)) == pytest.approx(expected["norm"], rel=1e-9)
    assert "napari-hyperdeconv 0.1.0" in hd.diagnostics.methods_paragraph(saved.report)
    assert hd.diagnostics.describe(saved.report).startswith("Method: ")


@each_run
def test_a_recipe_replays(run):
    image = input_of(run)
    psf, options = Recipe.load(RELEASE / run["recipe"]).inputs(image)
    assert departure(hd.deconvolve(image.data, psf, **options).restored, run) < SAME


@each_run
def test_the_settings_of_a_report_replay(run):
    image = input_of(run)
    psf, options = Recipe.load(RELEASE / run["recipe"]).inputs(image)
    result = hd.deconvolve(image.data, psf, mask=options.get("mask"), **run["settings"])
    assert departure(result.restored, run) < SAME


def test_another_strength_is_not_the_same_picture():
    run = RUNS["stars-auto.ome.tif"]
    psf, settings = np.load(RELEASE / "inputs/stars.psf.npy"), run["settings"] | {"strength": 1.5}
    assert departure(hd.deconvolve(input_of(run).data, psf, **settings).restored, run) > SAME


def test_a_computed_psf_keeps_its_size_through_a_result_and_a_recipe_saved_anew(tmp_path):
    run = RUNS["stack-deep.ome.tif"]
    recipes = [RELEASE / run["result"], tmp_path / "0.yaml", tmp_path / "1.ome.tif"]
    for step, recipe in enumerate(recipes):
        result = tmp_path / f"{step}.ome.tif"
        flags = ["--recipe", recipe, "-o", result, "--save-recipe", tmp_path / f"{step}.yaml", "-q"]
        assert main(["run", *map(str, [input_of(run).path, *flags])]) == 0
        assert departure(hd.io.read(result).data, run) < SAME


def test_a_batch_that_the_release_finished_is_not_done_again(tmp_path):
    folder = shutil.copytree(RELEASE / "batch", tmp_path / "batch")
    psf, recipe = np.load(RELEASE / "inputs/stars.psf.npy"), Recipe(method="wiener")
    inputs = [RELEASE / "inputs/stars.ome.tif"]
    (outcome,) = run_batch(inputs, psf, folder, recipe, output=Output(dtype="uint16"))
    assert outcome.status == "skipped"
