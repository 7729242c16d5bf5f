"""A PSF that varies, through `deconvolve`."""

import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import ndimage, signal

import napari_hyperdeconv as hd
from napari_hyperdeconv.model.varying_psf import interpolation_weights
from napari_hyperdeconv.restore import memory_needed
from napari_hyperdeconv.restore.frames import FrameReader
from napari_hyperdeconv.restore.job import plan
from napari_hyperdeconv.restore.source import Source
from napari_hyperdeconv.solvers.base import Method

LUCY = hd.RichardsonLucy(iterations=15, dark_level=100)
ABLE = {"auto": None, "lucy": LUCY}


def spot(*sigmas, half=7):
    axes = np.ogrid[tuple(slice(-half, half + 1) for _ in sigmas)]
    kernel = np.exp(-0.5 * sum((a / s) ** 2 for a, s in zip(axes, sigmas, strict=True)))
    return kernel / kernel.sum()


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


FIELD = hd.VaryingPSF(
    [[spot(sy, sx) for sx in (0.8, 1.3, 2.2)] for sy in (2.0, 0.9)], y=[0, 63], x=[0, 40, 79]
)


@pytest.fixture(scope="module")
def field():
    """Spots under `FIELD`, with photon noise on a pedestal, and the truth."""
    rng = np.random.default_rng(0)
    scene = 3e4 * ndimage.gaussian_filter(1.0 * (rng.random((84, 100)) < 0.02), 1.0) + 5
    rows = interpolation_weights(FIELD.y, np.arange(-10, 74))
    columns = interpolation_weights(FIELD.x, np.arange(-10, 90))
    light = sum(
        ndimage.convolve(scene * np.outer(rows[i], columns[j]), FIELD.kernels[i, j])
        for i, j in np.ndindex(2, 3)
    )
    return rng.poisson(light[10:-10, 10:-10]) + 100.0, scene[10:-10, 10:-10] + 100


@pytest.mark.filterwarnings("ignore::napari_hyperdeconv.DeconvolutionWarning")
@pytest.mark.parametrize("method", ABLE.values(), ids=ABLE)
def test_it_beats_the_mean_psf_keeps_the_light_and_leaves_only_noise(field, method):
    image, truth = field
    result, mean = (hd.deconvolve(image, psf, method) for psf in (FIELD, FIELD.mean()))
    assert rms(result.restored - truth) < 0.6 * rms(mean.restored - truth)
    assert result.restored.sum() == pytest.approx(truth.sum(), rel=0.01)
    assert rms(result.residual / np.sqrt(image - 99)) < 1.2
    assert result.psf.to_dict() == FIELD.to_dict()
    again = hd.deconvolve(image, result.psf, **result.report["settings"])
    np.testing.assert_allclose(again.restored, result.restored, atol=1e-3 * np.ptp(truth))


@pytest.mark.filterwarnings("ignore::napari_hyperdeconv.DeconvolutionWarning")
@pytest.mark.parametrize("method", [*ABLE.values(), "sparse-sources"], ids=[*ABLE, "sparse"])
def test_equal_kernels_give_the_ordinary_result(field, method):
    image, kernel = field[0][:40, :48], spot(1.2, 1.5)
    plain = hd.deconvolve(image, kernel, method)
    equal = hd.VaryingPSF([[kernel] * 3] * 2, **FIELD.to_dict())
    result = hd.deconvolve(image, equal, **plain.report["settings"])
    np.testing.assert_allclose(result.restored, plain.restored, atol=1e-3 * np.ptp(image))
    np.testing.assert_allclose(result.residual, plain.residual, atol=1e-3 * np.ptp(image))


def test_a_pedestal_is_not_blurred(field):
    low = hd.deconvolve(field[0], FIELD, LUCY)
    high = hd.deconvolve(field[0] + 3e4, FIELD, hd.RichardsonLucy(iterations=15, dark_level=30100))
    np.testing.assert_allclose(high.residual, low.residual, atol=0.5)


def test_a_crop_and_a_transpose_restore_as_the_whole(field):
    image, window = field[0], np.s_[10:, 25:]
    whole = hd.deconvolve(image, FIELD, LUCY)
    settings, tolerance = whole.report["settings"], 0.005 * np.ptp(whole.restored)
    part = hd.deconvolve(image[window], FIELD.cropped(window), **settings).restored
    np.testing.assert_allclose(part[20:, 20:], whole.restored[30:, 45:], atol=tolerance)
    turned = hd.VaryingPSF(FIELD.kernels.swapaxes(2, 3), **FIELD.to_dict())
    other = hd.deconvolve(image.T, turned, **settings | {"axes": "XY"}).restored
    np.testing.assert_allclose(other.T, whole.restored, atol=tolerance)


def test_a_window_gets_the_kernels_at_its_own_pixels():
    job = plan((64, 80), FIELD, LUCY, {})
    reader = FrameReader(Source(np.ones((64, 80))), job, range(1))
    problem = reader.read(0, np.s_[20:30, 55:75]).problem
    assert problem.variation.to_dict() == {"y": [-20, 43], "x": [-15, 24]}
    np.testing.assert_allclose(problem.psf[0], job.psf.at((24.5, 64.5)), atol=1e-6)
    smaller = problem.cropped(np.s_[2:5, 10:11])
    np.testing.assert_allclose(smaller.psf[0], job.psf.at((23, 65)), atol=1e-6)


def test_flat_kernels_by_depth_restore_plane_by_plane_beside_an_ordinary_channel(field):
    stack = np.stack([field[0][:32, :32]] * 3)
    depths = hd.VaryingPSF([spot(1, 1), spot(2, 2)], z=[0, 2])
    options = {"method": LUCY, "data_range": 1e3, "hot_pixels": False, "saturation": False}
    alone = hd.deconvolve(stack, depths, **options)
    both = hd.deconvolve(np.stack([stack] * 2), [spot(1, 1), depths], axes="CZYX", **options)
    assert alone.report["axes"] == "ZYX"
    np.testing.assert_array_equal(both.restored[1], alone.restored)
    for z in range(3):
        plane = hd.deconvolve(stack[z], depths.at(z), **options).restored
        np.testing.assert_allclose(alone.restored[z], plane, rtol=1e-3)
    np.testing.assert_allclose(both.restored[0, 2], alone.restored[0], rtol=1e-3)


def test_finer_kernels_are_resampled_and_their_positions_stay():
    fine = hd.VaryingPSF([spot(2, 2, half=14), spot(3, 3, half=14)], x=[5, 60])
    used = plan((64, 80), fine, LUCY, {"spacing": (0.2, 0.2), "psf_spacing": (0.1, 0.1)}).psf
    assert used.to_dict() == fine.to_dict()
    assert used.kernels.max(axis=(1, 2)) == pytest.approx([spot(1, 1).max(), 0.0707], rel=0.1)


def test_a_fault_of_all_kernels_is_warned_of_once():
    raised = hd.VaryingPSF([spot(1, 1) + 0.002, spot(1.5, 1.5) + 0.002], x=[5, 60])
    with pytest.warns(hd.DeconvolutionWarning, match="PSF at x = 5 sits on a pedestal") as caught:
        plan((64, 80), raised, LUCY, {})
    assert len(caught) == 1


@dataclass(frozen=True, kw_only=True)
class Foreign(Method):
    name = title = "foreign"
    completed = strengthened = start = buffers = None


@pytest.mark.parametrize("method", [hd.Wiener(), hd.HybridTV(), Foreign()], ids=lambda m: m.name)
def test_other_methods_refuse_by_name(field, method):
    with pytest.raises(hd.DeconvolutionError, match=f"{method.name} needs one PSF.*richardson"):
        hd.deconvolve(field[0], FIELD, method)


def test_positions_that_are_shares_of_the_image_get_a_warning(field):
    psf = hd.VaryingPSF(FIELD.kernels[0], x=[0, 0.5, 1])
    with pytest.warns(hd.DeconvolutionWarning, match="within one pixel of the image's 80"):
        hd.tune(field[0], psf, LUCY)


def test_positions_along_an_axis_that_the_image_lacks_are_refused(field):
    with pytest.raises(hd.DeconvolutionError, match="varies along z, but the image"):
        hd.deconvolve(field[0], hd.VaryingPSF([spot(1, 1)] * 2, z=[0, 9]), LUCY)


@pytest.mark.filterwarnings("ignore::napari_hyperdeconv.DeconvolutionWarning")
@pytest.mark.parametrize("method", ABLE.values(), ids=ABLE)
@pytest.mark.parametrize("shape", [(500, 500), (20, 110, 110)])
def test_the_memory_needed_counts_the_kernels(shape, method):
    places = np.linspace(0, shape[0] - 1, 6)
    kernels = [spot(*[sigma] * len(shape), half=5) for sigma in np.linspace(1, 1.6, 6)]
    psf = hd.VaryingPSF(kernels, **{"zyx"[-len(shape)]: places})
    image = np.random.default_rng(0).poisson(200, shape).astype(np.float32)
    corner = image[(slice(12),) * len(shape)]
    settings = hd.deconvolve(corner, psf, method).report["settings"]  # this does the compiling
    tracemalloc.start()
    try:
        result = hd.deconvolve(image, psf, **settings, callback=lambda now: now.iteration > 1)
        assert result.residual.shape == shape
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.6 < peak / memory_needed(shape, psf, **settings) < 1.1


@pytest.mark.filterwarnings("ignore::napari_hyperdeconv.DeconvolutionWarning")
def test_a_stack_gains_from_its_depths_and_nothing_from_equal_ones():
    rng, shape = np.random.default_rng(0), (14, 28, 28)
    truth = 2e4 * ndimage.gaussian_filter(1.0 * (rng.random(shape) < 0.003), 0.8) + 5
    depths = hd.VaryingPSF([spot(0.8, 0.8, 0.8, half=5), spot(1.8, 1.5, 1.5, half=5)], z=[0, 13])
    shares = interpolation_weights(depths.z, range(14))[..., None, None]
    image = rng.poisson(sum(map(signal.fftconvolve, truth * shares, depths.kernels, ["same"] * 2)))
    mean = hd.deconvolve(image, depths.mean())
    assert rms(hd.deconvolve(image, depths).restored - truth) < 0.7 * rms(mean.restored - truth)
    equal = hd.VaryingPSF([depths.mean()] * 2, z=[0, 13])
    same = hd.deconvolve(image, equal, **mean.report["settings"]).restored
    np.testing.assert_allclose(same, mean.restored, atol=1e-3 * np.ptp(truth))


def test_stars_where_the_psf_is_sharpest_are_not_taken_for_defects():
    psf = hd.VaryingPSF([spot(0.6, 0.6), spot(2.5, 2.5)], x=[8, 14])
    light = np.full((48, 400), 20.0)
    for y, x in [(12, 7), (34, 7), *((24, x) for x in range(40, 390, 50))]:
        light[y - 7 : y + 8, x - 7 : x + 8] += 2e4 * psf.at(x)
    image = np.random.default_rng(0).poisson(light)
    result = hd.deconvolve(image, psf)
    assert result.report["channels"][0]["pixels"]["hot"] == 0
    assert not np.isclose(result.restored, image, rtol=1e-6)[11:14, 6:9].any()  # as a flaw is left
