import numpy as np
import pytest
from scipy import ndimage

import napari_hyperdeconv as hd
from napari_hyperdeconv.model.noise import Noise
from napari_hyperdeconv.model.problem import Problem
from napari_hyperdeconv.tuning.noise import Stated, fit_noise

PSF = hd.psf.gaussian(sigma=(1.8, 1.8))


def fit(image, psf=PSF, **stated):
    span = float(np.ptp(image))
    crop = Problem(np.float32(image / span)[None], np.float32(psf)[None], (1, 1), data_range=span)
    return fit_noise([crop], Stated(**stated))


@pytest.mark.parametrize("sigma", [0.003, 0.05])
def test_white_gaussian_noise_is_measured(discs, sigma):
    noise = fit(np.random.default_rng(1).normal(ndimage.convolve(discs, PSF), sigma)).noise
    assert noise.model == "gaussian"
    assert noise.sigma == pytest.approx(sigma, rel=0.04)
    assert noise.effective_sigma == pytest.approx(sigma, rel=0.15)


@pytest.mark.parametrize(
    ("gain", "offset", "photons"), [(2, 100, 200), (0.4, 1600, 900), (1, 0, 30)]
)
def test_gain_and_dark_level_are_measured(discs, gain, offset, photons):
    random = np.random.default_rng(2)
    counts = gain * random.poisson(photons * ndimage.convolve(discs, PSF) + 2) + offset
    found = fit(random.normal(counts, gain * bool(offset)))
    assert found.positive
    assert found.noise.gain == pytest.approx(gain, rel=0.1)
    assert offset - 4 * gain < found.noise.dark_level <= offset + 0.5 * gain


def test_what_the_user_states_is_kept(discs):
    image = np.random.default_rng(3).poisson(100 * ndimage.convolve(discs, PSF)) + 50.0
    noise = fit(image, gain=1.3, dark_level=48, read_noise=0.7).noise
    assert (noise.gain, noise.dark_level, noise.read_noise) == pytest.approx((1.3, 48, 0.7))
    assert fit(image, noise_model="gaussian").noise.gain == 0


def test_poisson_noise_without_light_is_refused():
    with pytest.raises(hd.DeconvolutionError, match="State gain"):
        fit(np.random.default_rng(0).normal(-5, 1, (60, 60)), noise_model="poisson")


def test_noise_that_neighbours_share_counts_for_more_than_its_finest_detail(discs):
    grain = ndimage.gaussian_filter(np.random.default_rng(4).normal(0, 0.02, discs.shape), 0.6)
    noise = fit(ndimage.convolve(discs, PSF) + grain).noise
    assert noise.sigma == pytest.approx(0.02, rel=0.15)
    assert noise.sigma * noise.pixel_share**0.5 == pytest.approx(grain.std(), rel=0.1)


def test_a_wrong_psf_counts_as_noise_and_a_right_one_is_not_blamed(discs, shake):
    image = np.random.default_rng(5).normal(ndimage.convolve(discs, shake), 0.003)
    wrong = shake * np.random.default_rng(6).lognormal(0, 0.6, shake.shape)
    right, off = (Noise(**hd.tune(image, psf, "wiener")["noise"][0]) for psf in (shake, wrong))
    assert right.psf_error < 0.01 < off.psf_error
    assert off.effective_sigma > 1.5 * right.effective_sigma


def test_detail_that_a_thin_psf_passes_is_not_taken_for_noise():
    random, psf = np.random.default_rng(7), hd.psf.motion(length=9)
    scene = 400.0 * (ndimage.gaussian_filter(random.normal(size=(128, 128)), 3) > 0)
    noise = fit(random.normal(ndimage.convolve(scene, psf), 3), psf).noise
    assert noise.sigma == pytest.approx(3, rel=0.4)


@pytest.mark.parametrize(
    "filtered",
    [
        lambda a: ndimage.shift(a, 0.5, order=1, mode="reflect"),
        lambda a: ndimage.shift(a, 0.4, order=3, mode="reflect"),
        lambda a: ndimage.convolve1d(a, np.r_[np.zeros(7), 0.6 * 0.4 ** np.arange(8)]),
    ],
    ids=["linear", "cubic", "slow amplifier"],
)
def test_the_gain_survives_a_filter(discs, filtered):
    counts = 3.0 * np.random.default_rng(8).poisson(300 * ndimage.convolve(discs, PSF) + 5)
    noise = fit(filtered(counts)).noise
    assert noise.gain == pytest.approx(3, rel=0.2)
    assert noise.pixel_share < 0.8


def test_a_few_spoilt_places_do_not_change_the_noise(discs):
    image = np.random.default_rng(9).normal(ndimage.convolve(discs, PSF), 0.01)
    image[50:54, 60:120] = 3
    image[100 + np.arange(9), 100 + np.arange(9)] += 20
    assert fit(image).noise.sigma == pytest.approx(0.01, rel=0.05)


def test_smoothed_noise_in_a_dense_stack_is_not_taken_for_the_scene():
    random, psf = np.random.default_rng(10), hd.psf.gaussian(sigma=(2, 1.3, 1.3))
    scene = 300 * np.exp(5 * ndimage.gaussian_filter(random.normal(size=(24, 64, 64)), 1.5))
    counts = random.poisson(ndimage.gaussian_filter(scene, (2, 1.3, 1.3))).astype(float)
    noise = hd.tune(ndimage.gaussian_filter(counts, 0.85), psf, "wiener")["noise"][0]
    assert 0.7 < noise["sigma"] / counts.mean() ** 0.5 < 2
