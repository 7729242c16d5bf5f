import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.kernels.threads import thread_limit
from napari_hyperdeconv.pipeline import deconvolve_lazy, deconvolve_to_zarr
from napari_hyperdeconv.pipeline.tiles.resuming import plan_file

QUICK = "richardson-lucy"


class Enough(Exception):
    pass


def interrupted(image, psf, path, **options):
    def stop(status):
        if status.fraction > 0.6:
            raise Enough

    with thread_limit(1), pytest.raises(Enough):  # so that the tiles end in their order
        deconvolve_to_zarr(image, psf, path, QUICK, callback=stop, **options)


@pytest.mark.parametrize("name", ["out.ome.zarr", "out.ome.tif"])
def test_an_interrupted_run_resumes(tmp_path, blurred, name):
    image, psf = blurred((128, 192))
    interrupted(image, psf, tmp_path / name, tile=64)
    assert not (tmp_path / name).exists()
    tiles = deconvolve_to_zarr(image, psf, tmp_path / name, QUICK)["tiles"]
    assert 0 < tiles["resumed"] < tiles["count"] == 6
    assert [path.name for path in tmp_path.iterdir()] == [name]
    expected = deconvolve_lazy(image, psf, QUICK, tile=64).compute()
    np.testing.assert_allclose(hd.io.read(tmp_path / name).data, expected, rtol=1e-4)


def test_tiles_of_other_settings_or_pixels_are_not_resumed(tmp_path, blurred):
    image, psf = blurred((128, 192))
    interrupted(image, psf, tmp_path / "a.zarr", tile=64)
    with pytest.warns(hd.DeconvolutionWarning, match="starts afresh"):
        report = deconvolve_to_zarr(image, psf, tmp_path / "a.zarr", QUICK, tile=64, strength=2)
    assert report["tiles"]["resumed"] == 0

    fixed = {key: value for key, value in report["settings"].items() if key != "method"}
    interrupted(image, psf, tmp_path / "b.zarr", tile=64, **fixed)
    report = deconvolve_to_zarr(image[::-1], psf, tmp_path / "b.zarr", QUICK, tile=64, **fixed)
    assert report["tiles"]["resumed"] == 0


@pytest.mark.parametrize("stage", ["solving", "writing"])
def test_a_second_run_to_the_same_name_is_refused_and_harms_nothing(tmp_path, blurred, stage):
    image, psf = blurred((64, 128))
    path, tried = tmp_path / "out.ome.zarr", []

    def start_another(status):
        if status.stage == stage and status.fraction > 0.6 and not tried:
            tried.append(True)
            with pytest.raises(hd.DeconvolutionError, match="Another run is writing"):
                deconvolve_to_zarr(image, psf, path, "wiener", tile=32)

    deconvolve_to_zarr(image, psf, path, "wiener", tile=32, strength=2, callback=start_another)
    expected = deconvolve_lazy(image, psf, "wiener", tile=32, strength=2).compute()
    assert tried
    np.testing.assert_allclose(hd.io.read(path).data, expected, rtol=1e-4)


def test_a_tile_that_has_gone_is_not_published_but_redone(tmp_path, blurred):
    image, psf = blurred((64, 128))
    path = tmp_path / "out.ome.tif"

    def lose_a_chunk(status):
        if status.stage == "writing":
            next(tmp_path.glob(".*/*/0/**/1")).unlink()

    with pytest.raises(hd.DeconvolutionError, match="1 of the 2 finished tiles have gone"):
        deconvolve_to_zarr(image, psf, path, QUICK, tile=64, callback=lose_a_chunk)
    assert not path.exists()
    assert deconvolve_to_zarr(image, psf, path, QUICK, tile=64)["tiles"]["resumed"] == 1
    expected = deconvolve_lazy(image, psf, QUICK, tile=64).compute()
    np.testing.assert_allclose(hd.io.read(path).data, expected, rtol=1e-4)


def test_the_work_folder_has_short_names_and_tells_no_path(tmp_path, blurred):
    interrupted(*blurred((64, 192)), tmp_path / f"{'long ' * 30}.ome.zarr", tile=64)
    files = [file for file in tmp_path.rglob("*") if file.is_file()]
    assert max(len(str(file.relative_to(tmp_path))) for file in files) < 70
    assert not any(tmp_path.name.encode() in file.read_bytes() for file in files)


@pytest.mark.parametrize("text", ["", "[]", '{"format_version": 2}', '{"format_version": 3}'])
def test_a_damaged_plan_is_made_anew_and_a_newer_one_is_left(tmp_path, blurred, text):
    image, psf = blurred((64, 192))
    path = tmp_path / "out.zarr"
    interrupted(image, psf, path, tile=64)
    plan_file(path).write_text(text)
    if "3" in text:
        with pytest.raises(hd.DeconvolutionError, match="newer"):
            deconvolve_to_zarr(image, psf, path, QUICK, tile=64)
        assert plan_file(path).read_text() == text
    else:
        assert deconvolve_to_zarr(image, psf, path, QUICK, tile=64)["tiles"]["resumed"] == 1


@pytest.fixture
def of_release_1(tmp_path):
    """What 0.1.0 left of a run of the default, stopped after two of its four tiles."""
    shutil.unpack_archive(Path(__file__).with_name("unfinished-0.1.0.zip"), tmp_path)
    return np.load(tmp_path / "image.npy"), np.load(tmp_path / "psf.npy"), tmp_path / "out.ome.zarr"


def test_a_run_that_release_1_began_is_finished_with_its_settings(tmp_path, of_release_1):
    plan = json.loads(plan_file(of_release_1[-1]).read_text())
    assert plan["format_version"] == 1

    def stop(status):
        if status.fraction > 0.8:
            raise Enough

    with (
        thread_limit(1),  # so that the third tile ends before the fourth
        pytest.warns(hd.DeconvolutionWarning, match="0.1.0 began"),
        pytest.raises(Enough),
    ):
        deconvolve_to_zarr(*of_release_1, callback=stop)
    with pytest.warns(hd.DeconvolutionWarning, match="0.1.0 began"):
        report = deconvolve_to_zarr(*of_release_1)
    assert report["tiles"]["resumed"] == 3
    chosen = plan["settings"]["method"][0]
    assert {name: report["settings"]["method"][0][name] for name in chosen} == chosen
    expected = np.load(tmp_path / "finished.npy")
    restored = hd.io.read(of_release_1[-1]).data
    np.testing.assert_allclose(restored, expected, atol=0.005 * np.ptp(expected))
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    "change", [{"strength": 2}, {"method": hd.Auto(iterations=3)}, {"hot_pixels": 500}, {}]
)
@pytest.mark.filterwarnings("ignore:The solver ran out")
def test_a_run_of_release_1_is_not_resumed_for_another_request(of_release_1, change):
    image, psf, path = of_release_1
    with pytest.warns(hd.DeconvolutionWarning, match="starts afresh"):
        report = deconvolve_to_zarr(image if change else image[::-1], psf, path, **change)
    assert report["tiles"]["resumed"] == 0
