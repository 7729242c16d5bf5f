import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import metrics

import napari_hyperdeconv as hd
from napari_hyperdeconv.diagnostics import compare, residual_verdict
from napari_hyperdeconv.diagnostics.measures import radial_spectrum
from napari_hyperdeconv.errors import collect_warnings


def verdict(image, psf):
    with collect_warnings(quiet=True):
        result = hd.deconvolve(image, psf)
    return residual_verdict(image, result.residual, result.report)


def cells(shape):
    random = np.random.default_rng(0)
    blobs = ndimage.gaussian_filter(random.normal(size=shape), 3) > 0
    return 20 + 400.0 * blobs + 1000 * (random.uniform(size=shape) < 0.003)


CASES = {
    "too wide": ((96, 96), hd.psf.gaussian(sigma=(1.5, 1.5)), hd.psf.gaussian(sigma=(3, 3))),
    "turned": ((96, 96), hd.psf.motion(length=9), hd.psf.motion(length=9, angle=60)),
    "volume": ((16, 32, 32), hd.psf.gaussian(sigma=(1, 1, 1)), hd.psf.gaussian(sigma=(2, 2, 2))),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("noise", [{"noise": 3}, {"noise": 2, "peak_photons": 3000, "offset": 100}])
def test_the_verdict_tells_a_wrong_psf_from_the_right_one(case, noise):
    shape, psf, wrong = CASES[case]
    image = hd.psf.simulate(cells(shape), psf, **noise)
    good, bad = verdict(image, psf), verdict(image, wrong)
    assert good.looks_like_noise
    assert "looks like noise" in str(good)
    assert 0.4 < good.size < 1.3
    assert not bad.looks_like_noise
    assert bad.action == "refine"


def test_the_verdict_is_in_noise_units_and_names_the_channel(stack):
    image, result = stack
    sigmas = np.reshape([c["noise"]["sigma"] for c in result.report["channels"]], (2, 1, 1, 1))
    residual = np.random.default_rng(1).normal(size=image.shape) * sigmas
    white = residual_verdict(image, da.from_array(residual), result.report)
    assert white.looks_like_noise
    assert white.size == pytest.approx(1, abs=0.1)
    residual[1] += sigmas[1] * np.sin(np.arange(36))
    striped = residual_verdict(image, residual, result.report)
    assert (striped.looks_like_noise, striped.channel) == (False, 1)


def test_a_flat_image_leaves_no_structure():
    assert verdict(np.full((20, 20), 7.0), np.ones((3, 3))).looks_like_noise


def test_the_spectrum_shows_white_noise_at_its_variance_and_a_wave_at_its_frequency():
    noise = np.random.default_rng(0).normal(50, 3, (256, 256))
    frequency, power = radial_spectrum(noise, (0.1, 0.1))
    assert frequency[-1] == pytest.approx(5)
    assert power[5:].mean() == pytest.approx(9, rel=0.05)
    frequency, power = radial_spectrum(noise + np.sin(np.pi * np.arange(256) / 4), (0.1, 0.1))
    assert frequency[power.argmax()] == pytest.approx(1.25)


def test_psnr_and_ssim_agree_with_scikit_image():
    reference = np.dstack([cells((40, 50))] * 3) * [1, 0.5, 0.2]
    noisy, span = np.random.default_rng(0).normal(reference, 30), np.ptp(reference)
    found = compare(noisy, reference)
    assert found.psnr == pytest.approx(
        metrics.peak_signal_noise_ratio(reference, noisy, data_range=span)
    )
    assert found.ssim == pytest.approx(
        metrics.structural_similarity(reference, noisy, data_range=span, channel_axis=-1)
    )
    noisy[3, 3] = np.nan
    assert compare(noisy, reference).psnr == pytest.approx(found.psnr, abs=0.02)
    assert str(compare(reference, reference)) == "PSNR inf dB, SSIM 1.000"


def test_what_cannot_be_judged_is_refused(stack):
    image, result = stack
    for call, cause in [
        (lambda: compare(image, image[0]), "shapes differ"),
        (lambda: compare(image, np.ones(image.shape)), "flat"),
        (lambda: residual_verdict(image, None, result.report), "no residual"),
        (lambda: residual_verdict(image[0], image[0], result.report), "all their axes"),
        (lambda: residual_verdict(image, image, {}), "not the report"),
        (lambda: residual_verdict(image, image, {**result.report, "format_version": 99}), "newer"),
    ]:
        with pytest.raises(hd.DeconvolutionError, match=cause):
            call()
