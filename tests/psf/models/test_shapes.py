import numpy as np
import pytest

from napari_hyperdeconv import DeconvolutionError, DeconvolutionWarning, psf

SHAPES = {
    psf.gaussian: {"sigma": 1.5},
    psf.moffat: {"fwhm": 3},
    psf.airy: {"radius": 3, "obstruction": 0.3},
    psf.disc: {"radius": 4.3},
    psf.box: {"width": 4},
    psf.motion: {"length": 11, "angle": 33},
}


def covariance(kernel):
    return np.cov(np.indices(kernel.shape).reshape(2, -1), aweights=kernel.ravel(), ddof=0)


@pytest.mark.parametrize("make", SHAPES)
def test_is_centred_with_unit_sum_at_any_size(make):
    fitted = make(**SHAPES[make])
    assert fitted.dtype == np.float32
    assert fitted.sum() == pytest.approx(1)
    np.testing.assert_allclose(fitted, fitted[::-1, ::-1], atol=1e-7)
    even = psf.crop(make((64, 70), **SHAPES[make]), fitted.shape)
    np.testing.assert_allclose(even / even.sum(), fitted, atol=1e-6)
    with pytest.warns(DeconvolutionWarning, match="cuts"):
        make((2, 2), **SHAPES[make])


def test_sigma_and_fwhm_are_told_apart():
    np.testing.assert_allclose(covariance(psf.gaussian(sigma=(2, 3))), np.diag([4, 9]), atol=0.01)
    spacing = (0.2, 0.1, 0.05)
    kernel = psf.gaussian(spacing=spacing, fwhm=(0.9, 0.4, 0.4))
    assert psf.measure(kernel, spacing).fwhm == pytest.approx((0.9, 0.4, 0.4), rel=0.005)
    for widths in ({}, {"sigma": 1, "fwhm": 2}):
        with pytest.raises(DeconvolutionError, match=r"sigma=.*fwhm="):
            psf.gaussian(**widths)


@pytest.mark.parametrize("beta", [1.2, 2.5, 500])
def test_moffat_has_its_width(beta):
    assert psf.measure(psf.moffat(fwhm=6, beta=beta)).fwhm == pytest.approx((6, 6), rel=0.005)


def test_airy_is_dark_at_its_radius():
    kernel = psf.airy((41, 41), radius=10)
    assert kernel[20, 20:35].argmin() == 10
    assert psf.measure(kernel).fwhm == pytest.approx((8.435, 8.435), rel=0.01)


def test_disc_covers_its_exact_area():
    kernel = psf.disc(spacing=(0.5, 0.25), radius=2.2)
    assert 1 / kernel.max() == pytest.approx(np.pi * 4.4 * 8.8)
    assert psf.disc(radius=0.3).tolist() == [[1]]


def test_box_and_level_motion_are_even():
    np.testing.assert_allclose(psf.box(width=9), np.full((9, 9), 1 / 81))
    np.testing.assert_allclose(psf.box(width=(1, 2)), [[0.25, 0.5, 0.25]])
    np.testing.assert_allclose(psf.motion(length=9), np.full((1, 9), 1 / 9))
    np.testing.assert_allclose(psf.motion(length=9, angle=90), np.full((9, 1), 1 / 9))


@pytest.mark.parametrize("angle", [10, 45, 70, 135, 200])
def test_motion_has_its_length_and_heading(angle):
    variances, directions = np.linalg.eigh(covariance(psf.motion(length=30, angle=angle)))
    assert np.sqrt(12 * variances[1]) == pytest.approx(30, rel=0.01)
    up, right = -directions[0, 1], directions[1, 1]
    assert np.degrees(np.arctan2(up, right)) % 180 == pytest.approx(angle % 180, abs=0.3)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (psf.gaussian, {"sigma": -1}),
        (psf.gaussian, {"sigma": 1e6}),
        (psf.gaussian, {"sigma": (1, 2, 3), "spacing": (1, 1)}),
        (psf.moffat, {"fwhm": 3, "beta": 1}),
        (psf.airy, {"radius": 3, "obstruction": 1}),
        (psf.disc, {"radius": 3, "shape": (9, 9, 9)}),
        (psf.motion, {"length": 3, "angle": np.nan}),
    ],
)
def test_senseless_sizes_are_refused(make, options):
    with pytest.raises(DeconvolutionError):
        make(**options)
