import numpy as np
import pytest
from scipy import ndimage
from skimage import data, transform

import napari_hyperdeconv as hd
from napari_hyperdeconv.model.problem import AT_LEAST, MEASURED, Problem
from napari_hyperdeconv.solvers.adaptive_tv import median_rule, newton_for_mu


def gaussian(sigma, size):
    line = np.exp(-0.5 * ((np.arange(size) - size // 2) / sigma) ** 2)
    return np.outer(line, line) / line.sum() ** 2


def gain(truth, psf, bsnr, options):
    blurred = ndimage.convolve(truth, psf, mode="wrap")
    image = np.random.default_rng(bsnr).normal(blurred, blurred.std() / 10 ** (bsnr / 20))
    restored = hd.deconvolve(image, psf, "adaptive-tv", **options).restored
    return 10 * np.log10(np.mean((image - truth) ** 2) / np.mean((restored - truth) ** 2))


def test_newton_finds_the_root_or_stays_at_zero():
    energy, power = np.random.default_rng(0).random((2, 500), np.float32) ** 6
    mu = newton_for_mu(energy, power, 0.1 * float(energy.sum()))
    assert np.sum(energy / (mu * power + 1) ** 2) == pytest.approx(0.1 * energy.sum(), rel=1e-4)
    assert newton_for_mu(energy, power, 2 * float(energy.sum())) == 0


def test_the_median_rule_sees_the_noise_of_measured_pixels_only():
    ramp = np.linspace(0, 2, 120) * np.ones((1, 100, 1))
    image = np.minimum(np.random.default_rng(0).normal(ramp, 0.02), 1).astype(np.float32)
    state = np.where(image < 1, MEASURED, AT_LEAST).astype(np.uint8)
    crop = Problem(image, np.ones((1, 1, 1)), (1, 1), state=state)
    assert median_rule([crop]) == pytest.approx(0.02, rel=0.07)


@pytest.mark.parametrize("shape", [(12, 10), (12, 9), (4, 6, 5)])
def test_the_result_meets_both_rules_and_minimises_their_model(shape, small, algebra, as_published):
    image, psf = small(shape)
    method = hd.AdaptiveTV(noise_level=0.02, discrepancy=0.9, tolerance=2e-5, max_iterations=1000)
    result = hd.deconvolve(image, psf, method, **as_published)
    alpha, beta = (result.report["history"][-1][name] for name in ("alpha", "beta"))
    blur, u, g = algebra.blur(shape, psf).toarray(), result.restored.ravel(), image.ravel()
    inverse = np.linalg.inv(blur.T @ blur + alpha * np.eye(image.size))
    f = inverse @ (blur.T @ g + alpha * u)
    assert np.linalg.norm(blur @ f - g) == pytest.approx(0.9 * 0.02 * image.size**0.5, rel=2e-3)
    assert np.linalg.norm(f - u) == pytest.approx(0.02 * np.linalg.norm(inverse @ blur.T), rel=5e-3)
    identity, slopes = (
        algebra.blur(shape, np.ones((1,) * len(shape))),
        algebra.slopes(shape, mode="reflect"),
    )
    np.testing.assert_allclose(
        u, algebra.minimise(identity, f, alpha, [(beta, slopes)])[0], atol=2e-3
    )


def test_a_given_weight_holds_beta(small, as_published):
    result = hd.deconvolve(*small((20, 20)), hd.AdaptiveTV(data_weight=400), **as_published)
    betas = [row["beta"] for row in result.report["history"] if "beta" in row]
    assert betas == pytest.approx([1 / 400] * len(betas))


@pytest.mark.parametrize("bsnr", [20, 30, 40])
def test_a_band_limited_psf_does_not_make_it_diverge(bsnr, as_published):
    truth = transform.downscale_local_mean(data.camera() / 255, 4)
    assert gain(truth, gaussian(3, 25), bsnr, as_published) > 1.8


def test_a_bright_body_that_leaves_the_frame_does_not_make_it_diverge():
    scene = np.full((24, 26, 26), 100.0)
    scene[:9, 9:17, 9:17] = 5000
    frame, psf = (slice(5, -5),) * 3, hd.psf.gaussian(sigma=(1.2, 1.2, 1.2))
    image = np.random.default_rng(0).normal(ndimage.convolve(scene, psf)[frame], 5)
    restored = hd.deconvolve(image, psf, "adaptive-tv").restored
    assert np.std(restored - scene[frame]) < 0.6 * np.std(image - scene[frame])


@pytest.mark.parametrize(("bsnr", "published"), [(20, 3.80), (30, 5.75), (40, 8.59)])
def test_cameraman_gains_what_the_paper_reports(bsnr, published, real_data, as_published):
    truth = hd.io.read(real_data / "photos/01_cameraman.png").data[:] / 255
    assert gain(truth, np.full((9, 9), 1 / 81), bsnr, as_published) > published - 0.2
    assert gain(truth, gaussian(3, 25), bsnr, as_published) > 1.8
