import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_hyperdeconv as hd
from napari_hyperdeconv.errors import collect_warnings
from napari_hyperdeconv.likelihood import kernels
from napari_hyperdeconv.restore import estimate


def test_shake_is_found_without_a_size_and_the_same_every_time(studio):
    image = studio.photograph(studio.scene(), studio.shake())
    found = estimate(image, spacing=(0.5, 0.5))
    (report,) = found.to_report()
    assert (report["kind"], report["changed"]) == ("shake", True)
    assert studio.likeness(found.psf, studio.shake()) > 0.95
    assert np.abs(kernels.offset(found.psf)).max() < 0.1
    figures = report["parameters"]
    assert figures["length_um"] == pytest.approx(figures["length_px"] / 2, rel=0.01)
    assert "µm" in found.description
    assert np.array_equal(estimate(image).psf, found.psf)


@pytest.mark.parametrize("start", [None, hd.psf.motion(length=9, angle=50)])
def test_a_straight_shake_is_described_as_psf_motion_takes_it(studio, start):
    image = studio.photograph(studio.scene(seed=2), hd.psf.motion(length=11, angle=30))
    figures = estimate(image, start).channels[0].parameters
    assert figures["angle_degrees"] == pytest.approx(30, abs=4)
    assert figures["length_px"] == pytest.approx(11, abs=2)


def test_the_colours_of_a_photograph_with_blown_lights_share_one_shake(studio):
    scene = studio.scene(144, seed=3)
    scene[tuple(np.random.default_rng(0).integers(20, 124, (2, 6)))] = 60
    colours = [studio.photograph(scene * gain, studio.shake()) for gain in (1, 0.8, 0.5)]
    image = np.uint8(np.stack(colours, -1).clip(0, 1) * 255)
    assert np.count_nonzero(image == 255) > 200
    found = estimate(image)
    assert len(found.to_report()) == 3
    assert studio.likeness(found.psf, studio.shake()) > 0.93


@pytest.mark.parametrize(
    ("kernel", "figure", "size"),
    [(hd.psf.disc(radius=3.5), "diameter_px", 7), (hd.psf.gaussian(sigma=2), "fwhm_px", 4.71)],
)
def test_defocus_and_softness_are_told_apart_and_measured(studio, kernel, figure, size):
    (found,) = estimate(studio.photograph(studio.scene(seed=4), kernel)).channels
    assert found.kind == "defocus"
    assert found.parameters[figure] == pytest.approx(size, rel=0.1)


@pytest.mark.parametrize("name", ["sharp", "flat", "noise", "clouds", "stripes", "masked"])
def test_an_image_that_shows_no_blur_gets_none_and_a_warning(studio, name):
    noise = np.random.default_rng(0).normal(size=(96, 96))
    image = {
        "sharp": studio.scene(96) + 0.004 * noise,
        "flat": np.full((96, 96), 7),
        "noise": noise,
        "clouds": ndimage.gaussian_filter(noise, 2) + 0.002 * noise.T,
        "stripes": np.sin(np.arange(96) / 2.3) + 0.01 * noise,
        "masked": np.where(noise > 2, noise, np.nan),
    }[name]
    with collect_warnings(quiet=True) as warnings:
        found = estimate(image)
    assert found.psf.shape == (1, 1)
    assert (found.channels[0].confidence, found.channels[0].changed) == ("low", False)
    assert any("uncertain" in warning for warning in warnings)


@pytest.mark.parametrize("picture", [lambda: data.rocket()[100:356, 200:456], data.brick])
def test_the_straight_edges_of_a_sharp_photograph_are_not_taken_for_shake(picture):
    with collect_warnings(quiet=True):
        assert estimate(picture()).psf.shape == (1, 1)


def test_a_rough_kernel_is_mended_in_place_and_a_right_one_is_kept(studio):
    true = np.pad(studio.shake(), [(4, 0), (2, 2)])  # two pixels off its centre
    image = studio.photograph(studio.scene(seed=5), true)
    rough = ndimage.gaussian_filter(true, 1.1)
    mended = estimate(image, rough).psf
    assert 1 - studio.likeness(mended, true) < (1 - studio.likeness(rough, true)) / 3
    assert kernels.offset(mended) == pytest.approx(kernels.offset(rough), abs=0.1)
    kept = estimate(image, true)
    assert not kept.channels[0].changed
    assert studio.likeness(kept.psf, true) == pytest.approx(1, abs=1e-6)
