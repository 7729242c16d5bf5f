import os

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, signal

import napari_hyperdeconv as hd
from napari_hyperdeconv.estimation import dispatch
from napari_hyperdeconv.estimation.estimate import Estimate
from napari_hyperdeconv.pipeline import deconvolve_lazy, deconvolve_to_zarr, memory_budget

QUICK = "richardson-lucy"


def gap(tiled, whole):
    return np.abs(np.asarray(tiled) - whole).max() / np.ptp(whole)


@pytest.mark.parametrize("method", ["auto", "hyper-laplacian", "total-variation", QUICK, "wiener"])
def test_tiles_leave_no_seam(tmp_path, blurred, method):
    image, psf = blurred((200, 260))
    whole = hd.deconvolve(image, psf, method)
    path, keep = tmp_path / "out.ome.zarr", ("zeta", "residual", "psf")
    report = deconvolve_to_zarr(image, psf, path, method, tile=(100, 130), keep=keep)
    saved = hd.io.read_result(path)
    assert report["tiles"]["count"] == 4
    assert saved.report["settings"] == whole.report["settings"]
    assert gap(saved.restored.data, whole.restored) < 0.01
    np.testing.assert_allclose(saved.residual, whole.residual, atol=0.01 * np.ptp(image))
    np.testing.assert_array_equal(saved.psf, whole.psf)
    assert (saved.zeta is None) == (whole.zeta is None)
    if whole.zeta is not None:
        assert np.abs(saved.zeta - whole.zeta).mean() < 0.01


@pytest.mark.parametrize("boundary", ["periodic", "reflect"])
def test_tiles_keep_the_boundary(blurred, boundary):
    image, psf = blurred((48, 700))
    whole = hd.deconvolve(image, psf, "wiener", boundary=boundary).restored
    tiled = deconvolve_lazy(image, psf, "wiener", boundary=boundary, tile=(48, 240))
    assert gap(tiled, whole) < 0.01


def test_tiles_that_cannot_match_the_whole_are_warned_of(blurred, monkeypatch):
    image, psf = blurred((64, 64))
    with pytest.warns(hd.DeconvolutionWarning, match="adapts to each tile"):
        deconvolve_lazy(image, psf, "adaptive-tv", tile=32)
    wide = hd.psf.gaussian(sigma=(10, 10, 10))
    settings = hd.tune(blurred((8, 16, 16))[0], None, QUICK, axes="ZYX")
    monkeypatch.setattr(memory_budget, "room", lambda _: 6e8 * os.cpu_count())
    with pytest.warns(hd.DeconvolutionWarning, match="seams may show"):
        deconvolve_lazy(da.zeros((400, 400, 400)), wide, **settings)


def test_a_taper_cannot_be_tiled(blurred):
    with pytest.raises(hd.DeconvolutionError, match="free boundary"):
        deconvolve_lazy(*blurred((64, 64)), "wiener", boundary="taper", tile=32)


def test_a_masked_series_of_stacks_in_two_channels(tmp_path, blurred):
    stack, psf = blurred((10, 24, 120), sigma=0.8)
    image = np.stack([np.stack([stack, 3 * stack[::-1]], 1), np.stack([stack / 2, stack], 1)])
    image[1, 4, 0, 10, 58:62] = np.nan
    mask = np.ones((24, 120), bool)
    mask[5:8, 55:65] = False
    options = {"axes": "TZCYX", "mask": mask, "spacing": (0.3, 0.1, 0.1)}
    whole = hd.deconvolve(image, psf, QUICK, **options)
    path = tmp_path / "out.ome.tif"
    report = deconvolve_to_zarr(da.from_array(image, 17), psf, path, QUICK, tile=60, **options)
    saved = hd.io.read(path)
    assert list(tmp_path.iterdir()) == [path]
    assert saved.spacing == pytest.approx((0.3, 0.1, 0.1))
    assert gap(np.einsum(f"{saved.axes}->TZCYX", np.asarray(saved.data)), whole.restored) < 0.01
    assert report["channels"] == whole.report["channels"]
    assert report["channels"][0]["pixels"]["non_finite"] == 4


def test_a_lazy_result_reads_only_what_is_asked_for(blurred):
    image, psf = blurred((64, 600))
    settings, read = hd.tune(image, psf, QUICK), []

    def watched(block, block_id=None):
        read.append(block_id[1])
        return block

    source = da.from_array(image, (64, 100)).map_blocks(watched, meta=image[:0, :0])
    lazy = deconvolve_lazy(source, psf, tile=100, **settings)
    assert (lazy.shape, lazy.dtype, read) == (image.shape, np.float32, [])
    corner = lazy[:, :50].compute()
    assert sorted(read) == [0, 1]
    assert gap(corner, hd.deconvolve(image, psf, **settings).restored[:, :50]) < 0.01


def test_tiles_follow_the_bound_and_progress_rises_to_one(tmp_path, blurred, monkeypatch):
    monkeypatch.setattr(memory_budget, "in_use", lambda: 900_000_000)
    image, psf = blurred((1000, 1000))
    seen = []
    method = hd.RichardsonLucy(iterations=2)
    report = deconvolve_to_zarr(
        image, psf, tmp_path / "a.zarr", method, memory="1GB", callback=seen.append
    )
    assert report["tiles"]["count"] > 1
    fractions = [status.fraction for status in seen]
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    assert not hd.pipeline.fits_in_memory(image.shape, psf, "1GB")
    assert hd.pipeline.fits_in_memory(image.shape, psf, "2GB")


def test_too_small_a_bound_is_refused_with_the_size_needed(tmp_path, blurred):
    with pytest.raises(hd.DeconvolutionError, match=r"Allow at least [\d.]+ [MG]B"):
        deconvolve_to_zarr(*blurred((64, 64)), tmp_path / "a.zarr", memory="50MB")
    assert not list(tmp_path.iterdir())


def test_the_input_is_never_the_output(tmp_path, blurred):
    image, psf = blurred((64, 64))
    hd.io.write(tmp_path / "a.zarr", image, axes="YX")
    opened = hd.io.read(tmp_path / "a.zarr")
    with pytest.raises(hd.DeconvolutionError, match="never overwritten"):
        deconvolve_to_zarr(opened.data, psf, tmp_path / "a.zarr", overwrite=True)


def test_the_colours_of_a_photograph_stay_in_one_tile(blurred):
    grey, psf = blurred((64, 200))
    image = np.stack([grey, 0.7 * grey + 0.2 * grey[::-1], 0.5 * grey], -1)
    whole = hd.deconvolve(image, psf)
    lazy = deconvolve_lazy(image, psf, tile=100, **whole.report["settings"])
    assert lazy.chunks == ((64,), (100, 100), (3,))
    assert gap(lazy, whole.restored) < 0.01


@pytest.mark.parametrize("refine", [False, True])
def test_a_psf_is_searched_for_once_and_stored(tmp_path, blurred, monkeypatch, refine):
    image, psf = blurred((64, 128))
    searches, stages = [], []

    def search(recording, *rest):
        searches.append(recording.shape)
        rest[-1](0.5)
        return Estimate(psf, "defocus", "A soft spot.", "high")

    monkeypatch.setattr(dispatch, "refine" if refine else "find", search)
    start, path = hd.psf.gaussian(sigma=(2, 2)) if refine else "blind", tmp_path / "a.ome.tif"
    options = {"refine": refine, "tile": 64, "callback": lambda status: stages.append(status.stage)}
    deconvolve_to_zarr(image, start, path, QUICK, **options)
    assert (searches, stages[0]) == ([image.shape], "estimating")
    saved, whole = hd.io.read_result(path), hd.deconvolve(image, start, QUICK, refine=refine)
    assert saved.report["psf_estimate"] == whole.report["psf_estimate"]
    np.testing.assert_array_equal(saved.psf, whole.psf)
    assert gap(saved.restored.data, whole.restored) < 0.01
    assert gap(deconvolve_lazy(image, start, QUICK, refine=refine, tile=64), whole.restored) < 0.01
    assert len(searches) == 3


def widening(sigmas, **positions):
    kernels = [hd.psf.gaussian(sigma=(sigma, sigma), shape=(17, 17)) for sigma in sigmas]
    return hd.VaryingPSF(kernels, **positions)


@pytest.mark.parametrize("method", ["auto", QUICK])
def test_a_psf_that_varies_over_the_field_keeps_its_place_in_tiles(tmp_path, blurred, method):
    grey, single = blurred((48, 420), sigma=1.8)
    image, psf = np.stack([grey, grey[::-1]]), [widening([0.8, 1.8, 1], x=[0, 250, 400]), single]
    whole = hd.deconvolve(image, psf, method, axes="CYX")
    path, settings = tmp_path / "a.ome.tif", whole.report["settings"]
    report = deconvolve_to_zarr(image, psf, path, tile=140, keep=["psf"], **settings)
    saved = hd.io.read_result(path)
    assert report["tiles"]["margin"] == list(hd.pipeline.margin(psf[0].at(250)))
    assert gap(saved.restored.data, whole.restored) < 0.01
    assert saved.psf[0].to_dict() == {"x": [0, 250, 400]}
    with pytest.raises(hd.DeconvolutionError, match="on which the PSF varies"):
        deconvolve_lazy(image, psf, tile=140, **settings | {"boundary": "periodic"})


def test_each_plane_of_a_stack_gets_the_psf_of_its_depth(blurred):
    image, psf = np.stack([blurred((32, 32))[0]] * 3), widening([0.7, 2], z=[0, 2])
    whole = hd.deconvolve(image, psf, QUICK).restored
    assert gap(whole[0], whole[2]) > 0.05
    assert gap(deconvolve_lazy(image, psf, QUICK), whole) < 1e-5


def test_tiles_of_a_widefield_stack_match_the_whole_up_to_its_faces():
    z, y, x = np.ogrid[-11:12, -18:19, -18:19]
    width = 0.8**2 + (0.6 * z) ** 2
    cone = np.exp(-(y**2 + x**2) / (2 * width)) / width
    random = np.random.default_rng(0)
    field = ndimage.gaussian_filter(random.normal(size=(34, 60, 396)), 1.5)
    scene = 50 + 3000 * (field > field.std()) * np.linspace(0.2, 1, field.shape[-1])
    image = random.poisson(signal.fftconvolve(scene, cone / cone.sum(), "valid"))
    whole = hd.deconvolve(image, cone)
    tiled = deconvolve_lazy(image, cone, tile=(12, 24, 120), **whole.report["settings"])
    assert 120 + 2 * hd.pipeline.margin(cone)[-1] < image.shape[-1]
    assert gap(tiled, whole.restored) < 0.02
