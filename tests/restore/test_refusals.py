"""Bad input gets our error, with its cause in it."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.restore import memory, memory_needed

IMAGE = np.random.default_rng(0).uniform(10, 20, (24, 26))
PSF = np.outer([1, 2, 1], [1, 2, 1])


@pytest.mark.parametrize(
    ("image", "psf", "cause"),
    [
        (IMAGE, np.zeros((0, 3)), "PSF is empty"),
        (IMAGE, [], "PSF is empty"),
        (IMAGE, np.zeros((3, 3)), "all zero"),
        (IMAGE, np.full((3, 3), np.nan), "all NaN"),
        (IMAGE, -PSF, "negative"),
        (IMAGE, np.ones((3, 3, 3)), "3 dimensions"),
        (np.ones((6, 6, 6, 6)), np.ones((3, 3, 3, 3)), "4 dimensions"),
        (IMAGE, PSF * 1j, "PSF is complex"),
        (IMAGE, 2.0, "single number"),
        (IMAGE, "psf.tif", "io.read"),
        (IMAGE, [[1, 2], [3]], "not an array"),
        (IMAGE, [PSF, PSF], "2 channel"),
        (np.stack([IMAGE] * 2), [PSF, PSF[0]], "dimensions"),
        (IMAGE, hd.CrossChannelPSF([[PSF, PSF], [PSF, PSF]]), "2 channel"),
        (IMAGE + 0j, PSF, "image is complex"),
        (IMAGE[:0], PSF, "image is empty"),
        (None, PSF, "does not hold numbers"),
        (IMAGE.astype(str), PSF, "does not hold numbers"),
        (IMAGE * np.nan, PSF, "No pixel"),
        (IMAGE * 1e300, PSF, "float32"),
        (IMAGE * 1e-300, PSF, "float32"),
        (IMAGE * 1e-40, PSF, "float32"),
        (np.ones((24, 26, 2)), PSF, "Give axes"),
        (np.ones((24, 26, 3)), np.ones((3, 3, 3)), "Give axes"),
    ],
)
def test_bad_arrays(image, psf, cause):
    with pytest.raises(hd.DeconvolutionError, match=cause):
        hd.deconvolve(image, psf)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *[({"strength": v}, "strength") for v in (0, -1, np.nan, np.inf, "1", None, 1e30, [1, 2])],
        *[
            ({"spacing": v}, "spacing")
            for v in ((1, 0), (1, np.nan), (1, 1, 1), "ab", (1, 1e3), ())
        ],
        *[({"data_range": v}, "data_range") for v in (0, -1, np.inf, (0, 255), 1e-20, 1e20)],
        *[({"axes": v}, "axes") for v in ("ZYX", "YY", "TC", "Y?", 2, "")],
        ({"spacing": (1, 1), "psf_spacing": (1e6, 1e6)}, "micrometres"),
        ({"boundary": "perodic"}, "Did you mean 'periodic'"),
        ({"method": "weiner"}, "Did you mean 'wiener'"),
        ({"method": 3}, "The method is 3"),
        ({"method": []}, "method lists 0"),
        ({"method": {"name": "wiener", "data_wieght": 1}}, "Did you mean 'data_weight'"),
        ({"method": {"name": "wiener", "data_weight": -1}}, "data_weight"),
        ({"mask": np.ones((5, 5))}, "mask has shape"),
        ({"mask": np.zeros(IMAGE.shape)}, "No pixel"),
        ({"saturation": 1}, "every pixel"),
        ({"saturation": np.nan}, "saturation"),
        ({"saturation": 15, "background": 16}, "not above the background"),
        ({"background": np.nan}, "background"),
        ({"background": IMAGE}, "background"),
        ({"hot_pixels": -1}, "hot_pixels"),
        ({"noise": 3.0}, "noise"),
        ({"noise": {"gain": 2}}, "noise"),
        ({"callback": 1}, "callback"),
    ],
)
def test_senseless_options(options, cause):
    with pytest.raises(hd.DeconvolutionError, match=cause):
        hd.deconvolve(IMAGE, PSF, **options)


def test_a_misspelt_option_is_named():
    with pytest.raises(hd.DeconvolutionError, match="Did you mean 'strength'"):
        hd.tune(IMAGE, PSF, strenght=2)


@pytest.mark.parametrize("name", hd.samples.SAMPLES)
def test_swapped_samples(name):
    sample = hd.samples.SAMPLES[name]()
    with pytest.raises(hd.DeconvolutionError, match="seem to be swapped"):
        hd.deconvolve(sample.psf, sample.image)


@pytest.mark.parametrize("psf", [np.ones((5, 5)), np.eye(9), PSF])
def test_swapped_with_a_geometric_kernel(lab, psf):
    with pytest.raises(hd.DeconvolutionError, match="seem to be swapped"):
        hd.deconvolve(psf, lab.observe()[0])


def test_a_bead_may_be_restored_with_itself(lab):
    bead = lab.gaussian(2, half=15)
    assert lab.run(bead, bead, "wiener").restored.max() > 2 * bead.max()


def test_a_vast_image_is_refused_before_it_is_read():
    def fail(block):
        raise AssertionError("read")

    vast = da.zeros((10**6, 10**6), chunks=10**5).map_blocks(fail, meta=np.empty((0, 0)))
    size = f"{memory_needed(vast.shape, PSF) / 1e9:,.1f} GB"
    with pytest.raises(hd.DeconvolutionError, match=f"needs about {size}.*tiles"):
        hd.deconvolve(vast, PSF)


def test_the_limit_is_the_memory_that_is_free(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 10**8)
    with pytest.raises(hd.DeconvolutionError, match=r"0\.1 GB is free"):
        hd.deconvolve(np.broadcast_to(np.uint8(0), (4000, 4000)), PSF)


@pytest.mark.parametrize("shape", [(400, 400), (30, 60, 60)])
def test_the_memory_needed_is_known_beforehand(lab, method, shape):
    image, psf, _ = lab.observe(shape)
    corner = image[:12, :24, :24] if len(shape) == 3 else image[:32, :32]
    settings = lab.run(corner, psf, method).report["settings"]  # this also does the compiling
    tracemalloc.start()
    try:
        result = lab.run(image, psf, **settings, callback=lambda progress: progress.iteration > 1)
        assert result.residual.shape == shape
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.4 < peak / memory_needed(shape, psf, **settings) < 1.1
