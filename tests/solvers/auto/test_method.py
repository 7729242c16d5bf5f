"""What a scientist measures on the default's result."""

import numpy as np
import pytest
from scipy import ndimage, signal

import napari_hyperdeconv as hd

PSF = hd.psf.gaussian(sigma=(2, 2))


def camera(light, seed=0):
    """Two counts a photon, over an offset of 100, with read noise."""
    random = np.random.default_rng(seed)
    return random.normal(2 * random.poisson(light.clip(0)) + 100, 2.5)


def cells(shape, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 4)
    inside = np.pad(np.ones(np.subtract(shape, 20)), 10)
    return ndimage.gaussian_filter((field > 0.3 * field.std()) * inside, 0.7)


def psnr(found, truth):
    return 10 * np.log10(np.ptp(truth) ** 2 / np.mean((found - truth) ** 2))


@pytest.mark.parametrize("photons", [10, 2000])
@pytest.mark.parametrize("shape", [(140, 150), (32, 56, 60)])
def test_total_light_is_kept_within_a_percent(shape, photons):
    psf = hd.psf.gaussian(sigma=(1.5,) * len(shape))
    image = camera(signal.fftconvolve(photons * cells(shape), psf, "same") + 3)
    restored = hd.deconvolve(image, psf).restored
    assert np.sum(restored - 100.0) == pytest.approx(np.sum(image - 100), rel=0.01)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("noise", ["photons", "gaussian"])
@pytest.mark.parametrize("shape", [(160, 160), (28, 96, 96)])
def test_spots_over_a_hundredfold_range_stay_proportional(shape, noise, seed):
    random, scene = np.random.default_rng(seed), np.zeros(shape)
    psf, pitch = hd.psf.gaussian(sigma=(1.6,) * len(shape)), shape[-1] // 4
    middle = [(shape[0] // 2,) * (len(shape) - 2)]
    along = range(pitch // 2, shape[-1], pitch)
    places = [(*z, y, x) for z in middle for y in along for x in along]
    lights = random.permutation(np.geomspace(2e4, 2e6, len(places)))
    scene[tuple(np.transpose(places))] = lights
    blurred = signal.fftconvolve(ndimage.gaussian_filter(scene, 0.8), psf, "same")
    image = (
        camera(blurred / 2 + 10, seed) if noise == "photons" else random.normal(blurred + 120, 5)
    )
    above = hd.deconvolve(image, psf).restored - 120.0
    sums = [above[tuple(slice(i - 6, i + 7) for i in place)].sum() for place in places]
    np.testing.assert_allclose(sums / lights, np.median(sums / lights), rtol=0.05)
    assert np.median(sums / lights) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("noise", ["photons", "gaussian"])
@pytest.mark.parametrize("shape", [(150, 160), (20, 50, 56)])
def test_pure_noise_yields_no_structure(shape, noise):
    flat = np.full(shape, 20.0)
    image = camera(flat) if noise == "photons" else np.random.default_rng(0).normal(flat - 20, 3)
    restored = hd.deconvolve(image, hd.psf.gaussian(sigma=(1.5,) * len(shape))).restored
    assert restored.std() < 0.1 * image.std()
    assert np.abs(restored - image.mean()).max() < 0.5 * image.std()


def test_photon_data_stay_above_the_dark_level_and_negative_data_do_not():
    blurred = signal.fftconvolve(cells((140, 150)), PSF, "same")
    result = hd.deconvolve(camera(200 * blurred), PSF)
    method = result.report["settings"]["method"][0]
    assert (method["noise_model"], method["positive"]) == ("poisson", True)
    assert 95 < method["dark_level"] <= result.restored.min() + 1e-3 < 101

    dips = hd.deconvolve(np.random.default_rng(0).normal(-100 * blurred, 2), PSF)
    assert not dips.report["settings"]["method"][0]["positive"]
    assert np.percentile(dips.restored, 10) == pytest.approx(-100, abs=8)


def test_a_floor_that_the_data_contradict_is_warned_of():
    image = np.random.default_rng(0).normal(-100 * ndimage.gaussian_filter(cells((60, 60)), 2), 2)
    with pytest.warns(hd.DeconvolutionWarning) as caught:
        hd.deconvolve(image, PSF, hd.Auto(dark_level=0))
    assert any("far below the dark level" in str(warning.message) for warning in caught)


def test_zeta_is_high_on_edges_and_low_on_even_ground():
    scene = np.full((120, 120), 50.0)
    scene[40:80, 40:80] = 200
    image = np.random.default_rng(0).normal(ndimage.convolve(scene, PSF), 1)
    zeta = hd.deconvolve(image, PSF).zeta
    assert zeta[45:75, 39:41].mean() > zeta[5:25].mean() + 0.1


def test_strength_moves_the_result_smoothly():
    image = camera(signal.fftconvolve(300 * cells((100, 110)), PSF, "same") + 3)
    settings = hd.tune(image, PSF)
    runs = [
        hd.deconvolve(image, PSF, **{**settings, "strength": strength}).restored
        for strength in (0.5, 0.98, 1, 2)
    ]
    roughness = [np.abs(ndimage.laplace(run)).sum() for run in runs]
    assert roughness == sorted(roughness, reverse=True)
    assert np.std(runs[1] - runs[2]) < 0.1 * np.std(runs[0] - runs[2])


def test_a_run_that_is_cut_short_says_so():
    image = camera(signal.fftconvolve(3000 * cells((100, 110)), PSF, "same"))
    with pytest.warns(hd.DeconvolutionWarning, match="converge"):
        assert not hd.deconvolve(image, PSF, hd.Auto(iterations=3)).report["converged"]


def test_a_gain_must_agree_with_the_noise_model():
    with pytest.raises(hd.DeconvolutionError, match="contradicts"):
        hd.Auto(noise_model="gaussian", gain=2)


@pytest.mark.parametrize("photons", [30, 3000])
def test_it_beats_richardson_lucy_at_its_best_iteration(photons):
    from skimage.restoration import richardson_lucy

    truth = photons * cells((140, 150), 3) + 3
    image = camera(ndimage.convolve(truth, PSF))
    padded = np.pad((image - 100).clip(0), 24, "edge")
    rivals = [richardson_lucy(padded, PSF, n, clip=False) for n in (3, 6, 12, 25, 50, 100)]
    best = max(psnr(rival[24:-24, 24:-24], 2 * truth) for rival in rivals)
    assert psnr(hd.deconvolve(image, PSF).restored - 100, 2 * truth) > best + 1
