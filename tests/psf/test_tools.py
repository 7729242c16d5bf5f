import numpy as np
import pytest
from scipy import special

from napari_hyperdeconv import DeconvolutionError, DeconvolutionWarning, psf


def spot(shape, sigma, offset=(0, 0), step=(1, 1)):
    """A Gaussian's light in each pixel."""
    edges = [
        (np.arange(n + 1) - n // 2 - 0.5) * d - o
        for n, o, d in zip(shape, offset, step, strict=True)
    ]
    return np.outer(*(np.diff(special.ndtr(line / sigma)) for line in edges))


@pytest.mark.parametrize("shape", [(31, 31), (32, 30)])
@pytest.mark.parametrize("step", [(2, 2), (0.4, 1.7), (1, 3.3)])
def test_resampling_gives_what_the_new_pixels_would_have_seen(shape, step):
    result = psf.resample(7 * spot(shape, 2, (1, -2)), 1, step)
    expected = 7 * spot(result.shape, 2, (1, -2), step)
    assert result.sum() == pytest.approx(7)
    np.testing.assert_allclose(result, expected, atol=0.004 * expected.max())


def test_resampling_a_sharp_psf_makes_no_negative_light():
    result = psf.resample(np.pad([[1.0]], 3), 1, 0.3)
    assert result.min() == 0
    assert result.sum() == pytest.approx(1)
    assert psf.measure(result).mass_offset == pytest.approx((0, 0), abs=1e-6)


@pytest.mark.parametrize("on", ["peak", "mass"])
@pytest.mark.parametrize("pedestal", [0, 0.01])
def test_centre(on, pedestal):
    result = psf.centre(spot((40, 41), 2, (3.4, -5.7)) + pedestal, on)
    np.testing.assert_allclose(result, spot((40, 41), 2) + pedestal, atol=2e-5)


@pytest.mark.parametrize("shape", [(20, 20), (21, 21)])
def test_centre_unwraps_the_layout_of_an_fft(shape):
    np.testing.assert_allclose(
        psf.centre(np.fft.ifftshift(spot(shape, 2))), spot(shape, 2), atol=1e-6
    )


def test_centre_says_when_light_is_lost():
    kernel = spot((41, 41), 1, (0, 15)) + spot((41, 41), 2, (0, -12))
    with pytest.warns(DeconvolutionWarning, match="50%"):
        psf.centre(kernel)


def test_crop_keeps_centre_and_light():
    np.testing.assert_allclose(psf.crop(spot((31, 30), 2), (10, 11)), spot((10, 11), 2), rtol=1e-6)
    assert psf.measure(psf.crop(spot((8, 9), 1), (21, 20))).peak_offset == pytest.approx((0, 0))
    tight = psf.crop(spot((61, 61), 2), keep=0.99)
    assert tight.shape == (13, 13)
    assert tight.sum() > 0.99


def test_clean_leaves_no_false_halo():
    truth = psf.gaussian((25, 48, 48), sigma=(2, 1.5, 1.5))
    noisy = np.random.default_rng(0).normal(100 + 1000 * truth / truth.max(), 5)
    noisy[3, 10, 10], noisy[12, 20, 24] = 900, np.nan
    result = psf.clean(noisy)
    assert result.min() == 0
    assert result[3, 10, 10] == 0
    assert np.abs(result - truth).sum() < 0.08
    assert psf.crop(result, (17, 13, 13)).sum() > 0.99


def test_clean_spares_a_clean_psf():
    lens = {"numerical_aperture": 1.2, "immersion_index": 1.333, "wavelength": 0.52}
    kernel = psf.widefield((21, 61, 61), (0.25, 0.1, 0.1), **lens)
    assert np.abs(psf.clean(kernel) - kernel).sum() < 0.05


def test_measure_between_pixels():
    found = psf.measure(spot((31, 31), 2, (0.3, -1.4)) + 5, (0.1, 0.2), background=5)
    assert found.peak_offset == pytest.approx((0.03, -0.28), abs=1e-3)
    assert found.mass_offset == pytest.approx((0.03, -0.28), abs=1e-3)
    width = 2.3548 * np.sqrt(4 + 1 / 12)
    assert found.fwhm == pytest.approx((0.1 * width, 0.2 * width), rel=0.005)
    assert "unknown" in str(psf.measure(np.ones((3, 3))))


@pytest.mark.parametrize("tool", [psf.centre, psf.crop, psf.clean, psf.measure])
@pytest.mark.parametrize("bad", [[], np.zeros((5, 5)), np.full((5, 5), np.nan), [[1j]], "psf.tif"])
def test_what_is_no_psf_is_refused(tool, bad):
    with pytest.raises(DeconvolutionError):
        tool(bad)


def test_centring_does_not_mourn_lost_noise():
    noisy = np.random.default_rng(0).normal(100 + 1e4 * spot((64, 64), 2, (12, -9)), 3)
    assert psf.measure(psf.centre(noisy)).peak_offset == pytest.approx((0, 0), abs=0.1)
