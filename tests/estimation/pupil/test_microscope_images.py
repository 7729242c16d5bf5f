"""Images of known scenes through known pupils."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage, signal

import napari_hyperdeconv as hd
from napari_hyperdeconv.estimation.pupil import refine
from napari_hyperdeconv.estimation.pupil.depth import Trend
from napari_hyperdeconv.estimation.recording import Recording
from napari_hyperdeconv.psf.pupil.imager import Imager
from napari_hyperdeconv.psf.pupil.model import Pupil

LENS = {"numerical_aperture": 1.2, "immersion_index": 1.515, "wavelength": 0.52}
SPACING, STACK_PSF = (0.3, 0.1, 0.1), (17, 25, 25)
CLEAR = Pupil(radius=0.61 / 4)


def distance(found, truth):
    return np.linalg.norm(found * truth.sum() / found.sum() - truth) / np.linalg.norm(truth)


def plane_psf(**values):
    pupil = CLEAR.having(values)
    imager = Imager(pupil, (33, 33))
    return imager.psf(imager.placed(pupil))


def stack_psf(**values):
    return hd.psf.widefield(STACK_PSF, SPACING, model="gibson-lanni", **LENS | values)


@cache
def specks(shape):
    rng = np.random.default_rng(1)
    scene = (rng.random(shape) < 0.03 / len(shape) ** 2) * rng.uniform(0.2, 1, shape)
    return ndimage.gaussian_filter(scene, 0.7)


@cache
def threads():
    field = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(256, 256)), 7)
    return np.exp(-((field / np.hypot(*np.gradient(field))) ** 2))


def photons(light):
    return np.random.default_rng(3).poisson(light.clip(0) * 2000 / light.max() + 5) + 100.0


def recorded(scene, psf):
    return photons(signal.fftconvolve(scene, psf, "same")[..., 12:-12, 12:-12])


@pytest.mark.parametrize(
    "values",
    [
        {"aperture": 1.3},
        {"aperture": 0.8},
        {"defocus": 0.6, "astigmatism_y": 0.4},
        {"coma_x": -0.4, "coma_y": 0.3},
    ],
    ids=["too wide", "too narrow", "astigmatic", "coma"],
)
def test_a_planes_pupil_is_found(values):
    truth, start = plane_psf(**values), plane_psf()
    found = hd.psf.estimate(recorded(threads(), truth), start, kind="fluorescence")
    assert distance(found.psf, truth) < 0.35 * distance(start, truth)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_right_psf_stays_as_it_is(ndim):
    scene, right = (threads(), plane_psf()) if ndim == 2 else (specks((16, 72, 72)), stack_psf())
    found = hd.psf.estimate(recorded(scene, right), right, kind="fluorescence")
    assert not found.to_report()[0]["changed"]
    assert np.array_equal(found.psf, right)


@pytest.mark.parametrize("mishap", ["registered", "clipped", "no noise"])
def test_what_happened_to_the_data_is_not_blamed_on_a_right_psf(mishap):
    image = recorded(threads(), plane_psf())
    if mishap == "registered":
        image = ndimage.shift(image, 0.5, order=1, mode="nearest")
    elif mishap == "clipped":
        image = np.minimum(image * 4095 / np.quantile(image, 0.97), 4095).astype(np.uint16)
    else:
        image = signal.fftconvolve(threads(), plane_psf(), "valid")
    with hd.errors.collect_warnings(quiet=True):
        assert not hd.psf.estimate(image, plane_psf(), kind="fluorescence").to_report()[0][
            "changed"
        ]


@pytest.mark.parametrize("reverse_z", [False, True])
def test_a_stack_gives_its_depth_with_either_sign(reverse_z):
    truth = stack_psf(sample_index=1.335, depth=8, reverse_z=reverse_z)
    image, optics = recorded(specks((16, 72, 72)), truth), hd.psf.Optics(**LENS)
    found = hd.psf.estimate(image, stack_psf(), spacing=SPACING, optics=optics)
    depth = found.to_report()[0]["parameters"]["depth_um"]
    assert depth == pytest.approx(-8 if reverse_z else 8, rel=0.2)
    assert distance(found.psf, truth) < 0.12
    assert ("first plane is the deepest" in found.description) == reverse_z


def test_an_off_centre_psf_keeps_its_place_and_the_search_repeats_exactly():
    image, start = recorded(threads(), plane_psf(aperture=1.3)), np.roll(plane_psf(), 2, axis=1)
    with pytest.warns(hd.DeconvolutionWarning, match="off centre"):
        first, second = (hd.psf.estimate(image, start, kind="fluorescence").psf for _ in range(2))
    assert np.array_equal(first, second)
    assert hd.psf.measure(first).peak_offset == pytest.approx((0, 2), abs=0.05)


def test_a_plane_shows_its_band_limit_without_a_psf():
    found = hd.psf.estimate(recorded(threads(), plane_psf()), kind="fluorescence")
    assert found.to_report()[0]["parameters"]["first_zero_px"] == pytest.approx(4, rel=0.05)


def test_a_stack_shows_its_cone_without_a_psf():
    truth = stack_psf()
    found = hd.psf.estimate(recorded(specks((16, 72, 72)), truth), spacing=SPACING)
    assert "widefield" in found.description
    assert distance(hd.psf.crop(found.psf, STACK_PSF), truth) < 0.25


@pytest.mark.parametrize("shape", [(64, 64), (12, 32, 32)])
@pytest.mark.parametrize("noise", [0, 5])
def test_an_empty_image_gives_no_blur_and_changes_no_psf(shape, noise):
    image = np.random.default_rng(4).normal(100, noise, shape)
    start = plane_psf() if len(shape) == 2 else stack_psf()
    with hd.errors.collect_warnings(quiet=True):
        blind, fitted = (hd.psf.estimate(image, s, kind="fluorescence") for s in (None, start))
    assert blind.psf.size == 1
    assert not fitted.to_report()[0]["changed"]


def test_aberration_that_grows_through_the_stack_gives_a_varying_psf():
    scene = specks((32, 72, 72))
    kernels = [stack_psf(sample_index=1.335, depth=depth) for depth in (0, 6, 12, 18)]
    truth = hd.VaryingPSF(kernels, z=np.linspace(0, 31, 4))
    image = photons(hd.psf.simulate(scene, truth)[:, 12:-12, 12:-12])
    with pytest.warns(hd.DeconvolutionWarning, match="17 planes"):
        found = hd.psf.estimate(image, stack_psf(), spacing=SPACING)
    assert "grows" in found.description
    ours, single = (
        sum(distance(kernel(z), truth.at(z)) for z in (4, 27))
        for kernel in (found.psf.at, lambda z: found.psf.mean())
    )
    assert ours < 0.7 * single


@pytest.mark.parametrize("length", [5, 9, 15])
def test_a_motion_kernel_is_not_taken_for_astigmatism(length):
    start = ndimage.gaussian_filter(np.pad(hd.psf.motion(length=length, angle=30), 4), 1.0)
    assert refine(Recording((64, 64), read=None), start, lambda done: None) == []


def test_a_trend_holds_its_ends():
    line = Trend(CLEAR, (5, 0), (25, -1))
    assert [line.at(z).mismatch for z in (0, 15, 40)] == [0, -0.5, -1]
