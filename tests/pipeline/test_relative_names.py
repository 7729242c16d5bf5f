"""Saved files spell out no folder of the machine, and still find what they name."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.io.relative_names import for_publishing
from napari_hyperdeconv.pipeline import Output, Recipe, run_batch


def replayed(result, source):
    image = hd.io.read(source)
    psf, options = Recipe.load(result).inputs(image)
    return hd.deconvolve(image.data, psf, **options).restored


@pytest.mark.parametrize("format", hd.io.FORMATS)
def test_a_result_and_a_recipe_move_together_with_their_files(lab, tmp_path_factory, format):
    home = lab.out.parent
    np.save(home / "mask.npy", np.arange(48 * 56).reshape(48, 56) % 9 > 0)
    recipe = Recipe(psf=lab.psf, mask=home / "mask.npy", method="wiener")
    source = lab.folder / "cell 1.tif"
    (done,) = run_batch([source], None, lab.out, recipe, output=Output(format=format))
    recipe.save(lab.out / "r.yaml")
    for file in filter(Path.is_file, lab.out.rglob("*")):
        assert home.name.encode() not in file.read_bytes()
    moved = Path(shutil.move(home, tmp_path_factory.mktemp("moved")))
    result, source = moved / "out" / done.target.name, moved / "day 1" / source.name
    saved = hd.io.read(result)
    assert saved.report["inputs"] == {"psf": "../psf.tif", "mask": "../mask.npy"}
    assert Recipe.from_report(saved.report, folder=result.parent) == Recipe.load(result)
    for name in (result, moved / "out/r.yaml"):
        np.testing.assert_allclose(replayed(name, source), saved.data, rtol=1e-5)


def test_a_way_through_the_root_or_into_a_home_is_not_recorded(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "me"))
    assert for_publishing(tmp_path / "me/out", tmp_path / "me/psfs/a.tif") == "../psfs/a.tif"
    assert for_publishing(tmp_path / "scratch", tmp_path / "me/psfs/a.tif") == "a.tif"
    assert for_publishing(tmp_path / "me", Path(tmp_path.anchor, "lab", "a.tif")) == "a.tif"


def test_a_result_that_cannot_point_to_its_psf_holds_it(lab, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(lab.out))
    (done,) = run_batch([lab.folder / "cell 1.tif"], lab.psf, lab.out, Recipe(method="wiener"))
    saved = hd.io.read(done.target)
    assert saved.report["inputs"] == {"psf": "psf.tif"}
    np.testing.assert_allclose(replayed(done.target, done.source), saved.data, rtol=1e-4)


def test_a_record_with_a_full_name_is_still_read(lab):
    (done,) = run_batch([lab.folder / "cell 1.tif"], lab.psf, lab.out, Recipe(method="wiener"))
    report = hd.io.read(done.target).report | {"inputs": {"psf": str(lab.psf)}}
    (lab.out / "old.json").write_text(json.dumps(report | {"format_version": 1}))
    assert Recipe.load(lab.out / "old.json").psf == str(lab.psf)


@pytest.mark.skipif(sys.platform == "win32", reason="links need special rights")
def test_a_recipe_in_a_linked_folder_is_read_by_either_name(lab):
    real = lab.out / "deep" / "down"
    real.mkdir(parents=True)
    (link := lab.folder / "link").symlink_to(real)
    Recipe(psf=lab.psf).save(link / "r.yaml")
    for folder in (link, real):
        assert lab.psf.samefile(Recipe.load(folder / "r.yaml").psf)
