"""What every method owes its user."""

import dataclasses
import json

import numpy as np
import pytest
from scipy import ndimage

import napari_hyperdeconv as hd
from napari_hyperdeconv.kernels import threads
from napari_hyperdeconv.restore import METHODS

pytestmark = pytest.mark.parametrize("name", list(METHODS))

# The published forward differences have a direction; these options take it away.
SYMMETRIC = {"hybrid-tv": {"symmetric": True}, "total-variation": {"symmetric": True}}


def blob(sigmas, skew=0.0):
    axes = np.meshgrid(
        *(np.arange(-round(3 * s), round(3 * s) + 1) / s for s in sigmas), indexing="ij"
    )
    psf = np.exp(-0.5 * sum(axis**2 for axis in axes)) * (1 + skew * np.tanh(axes[-1] + axes[-2]))
    return psf / psf.sum()


PSF = blob((1.3, 1.3), 0.5)


def spots(shape=(48, 52), psf=PSF, mode="constant"):
    """Small bright bodies on a pedestal, which suit every prior; the image and the truth."""
    rng, lights = np.random.default_rng(0), np.zeros(shape)
    lights[tuple(rng.integers(0, shape, (14, len(shape))).T)] = rng.uniform(300, 1000, 14)
    lights = ndimage.maximum_filter(lights, 2)
    return rng.normal(ndimage.convolve(lights, psf, mode=mode) + 100, 1.5), lights + 100


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


def test_it_describes_itself_and_its_options(name):
    method = METHODS[name]()
    assert method.name == name
    assert method.title
    assert all(field.metadata["help"] for field in dataclasses.fields(method))
    assert method in {METHODS[name]()}


@pytest.mark.parametrize("boundary", ["free", "periodic", "reflect"])
def test_it_restores_an_image_and_keeps_its_light(name, boundary):
    mode = {"free": "constant", "periodic": "wrap", "reflect": "reflect"}[boundary]
    psf = blob((1.3, 1.3)) if boundary == "reflect" else PSF
    image, truth = spots(psf=psf, mode=mode)
    given = image.copy()
    result = hd.deconvolve(image, psf, name, boundary=boundary)
    np.testing.assert_array_equal(image, given)
    assert (result.restored.shape, result.restored.dtype) == (image.shape, np.float32)
    assert rms(result.restored - truth) < 0.8 * rms(image - truth)
    assert result.restored.max() > 1.3 * image.max()
    assert result.restored.sum() == pytest.approx(truth.sum(), rel=0.02)
    assert rms(result.residual) < 4
    assert result.report["converged"]
    assert result.zeta is None or 0 <= result.zeta.min() <= result.zeta.max() <= 1


def test_it_restores_a_stack_with_long_voxels(name):
    psf = blob((0.8, 1.2, 1.2))
    image, truth = spots((10, 24, 26), psf)
    restored = hd.deconvolve(image, psf, name, spacing=(0.3, 0.1, 0.1)).restored
    assert rms(restored - truth) < 0.8 * rms(image - truth)


def test_its_report_replays_it(name):
    image = spots()[0]
    first = hd.deconvolve(image, PSF, name)
    settings = json.loads(json.dumps(first.report, allow_nan=False))["settings"]
    np.testing.assert_array_equal(hd.deconvolve(image, PSF, **settings).restored, first.restored)


def test_the_thread_count_changes_only_the_rounding(name, monkeypatch):
    image = spots()[0]
    with threads.thread_limit(1):
        expected = hd.deconvolve(image, PSF, name)
    monkeypatch.setattr(threads, "_LEAST_WORK", 500)
    with threads.thread_limit(3):
        found = hd.deconvolve(image, PSF, **expected.report["settings"]).restored
    assert rms(found - expected.restored) < 2e-3 * found.std()


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scaling_commutes_with_it(name, scale):
    image = spots()[0]
    expected = hd.deconvolve(image, PSF, name).restored
    found = hd.deconvolve(image * scale, PSF, name).restored / scale
    assert rms(found - expected) < 2e-3 * expected.std()


def test_flipping_commutes_with_it(name):
    image, method = spots()[0], METHODS[name](**SYMMETRIC.get(name, {}))
    expected = hd.deconvolve(image, PSF, method).restored
    found = hd.deconvolve(image[:, ::-1], PSF[:, ::-1], method).restored[:, ::-1]
    # Wen and Yip's TV is bound to forward differences.
    assert rms(found - expected) < (0.3 if name == "adaptive-tv" else 0.01) * expected.std()


def test_strength_trades_fit_for_smoothness(name):
    image = spots()[0]
    settings = hd.tune(image, PSF, name)
    runs = [hd.deconvolve(image, PSF, **{**settings, "strength": s}) for s in (0.3, 1, 4)]
    assert rms(runs[0].residual) < rms(runs[1].residual) < rms(runs[2].residual)


@pytest.mark.parametrize("level", [0, 7.5, -3])
def test_flat_stays_flat(name, level):
    restored = hd.deconvolve(np.full((24, 31), level), PSF, name).restored
    np.testing.assert_allclose(restored, level, rtol=1e-3, atol=1e-6)


def test_a_frame_that_is_rightly_negative_stays_so(name):
    image, truth = spots()
    restored = hd.deconvolve(image - 120, PSF, name).restored
    assert -30 < np.median(restored) < -17
    assert restored.mean() == pytest.approx(truth.mean() - 120, abs=2)


@pytest.mark.filterwarnings("ignore::napari_hyperdeconv.DeconvolutionWarning")
@pytest.mark.parametrize("boundary", ["free", "periodic", "reflect", "taper"])
def test_tiny_frames_give_sensible_numbers(name, boundary):
    for shape in [(1, 1), (1, 7), (2, 3), (5, 1), (2, 1, 3), (3, 3, 2)]:
        image = np.random.default_rng(0).uniform(10, 11, shape)
        psf = blob((0.5,) * len(shape))
        restored = hd.deconvolve(
            image, psf, name, axes="ZYX"[-len(shape) :], boundary=boundary
        ).restored
        assert restored.shape == shape
        assert np.abs(restored - 10.5).max() < 5


def test_a_bright_object_on_the_border_leaves_the_opposite_face_alone(name):
    scene = np.full((60, 70), 100.0)
    scene[26:32, 4:12] = 3000
    blurred = ndimage.convolve(scene, PSF, mode="nearest")[10:-10, 10:-10]
    restored = hd.deconvolve(np.random.default_rng(0).normal(blurred, 3), PSF, name).restored
    assert restored[16:22, :2].mean() > 2000
    assert abs(restored[12:26, -4:].mean() - 100) < 10
    assert restored[:, -4:].std() < 3 * restored[:, 20:30].std() + 5


def test_damage_from_left_out_pixels_stays_local(name):
    image = spots()[0]
    settings = hd.tune(image, PSF, name)
    expected = hd.deconvolve(image, PSF, **settings).restored
    image[20:24, 20:24] = np.nan
    error = hd.deconvolve(image, PSF, **settings).restored - expected
    assert np.isfinite(error).all()
    error[10:34, 10:34] = 0
    assert rms(error) < 0.03 * expected.std()


def test_saturated_pixels_are_a_lower_bound(name):
    image = spots(mode="wrap")[0]
    level = 0.75 * image.max()
    settings = {**hd.tune(image, PSF, name, boundary="periodic"), "saturation": level}
    clipped = np.minimum(image, level)
    bounded = hd.deconvolve(clipped, PSF, **settings).restored
    trusting = hd.deconvolve(clipped, PSF, **{**settings, "saturation": None}).restored
    blurred = [ndimage.convolve(x, PSF, mode="wrap")[image > level] for x in (bounded, trusting)]
    assert rms(blurred[0] - image[image > level]) < 0.8 * rms(blurred[1] - image[image > level])


def test_it_reports_progress_and_stops_on_request(name):
    image, fractions = spots()[0], []
    hd.deconvolve(image, PSF, name, callback=lambda progress: fractions.append(progress.fraction))
    assert fractions == sorted(fractions)
    assert len(set(fractions)) > 4
    assert fractions[-1] == 1
    result = hd.deconvolve(image, PSF, name, callback=lambda progress: progress.stage == "solving")
    assert result.report["stopped"]
    assert result.restored.mean() == pytest.approx(image.mean(), rel=0.2)
