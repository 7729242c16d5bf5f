"""A given PSF is replaced only by one that restores better."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage, signal

import napari_hyperdeconv as hd
from napari_hyperdeconv.estimation import dispatch, width
from napari_hyperdeconv.estimation.estimate import Estimate
from napari_hyperdeconv.estimation.recording import Recording
from napari_hyperdeconv.estimation.trial import Trial
from napari_hyperdeconv.model.problem import Problem

SIDE = 128


@cache
def patches():
    """Even patches of many sizes, with crisp edges."""
    noise = np.random.default_rng(0).normal(size=(3, 2 * SIDE, 2 * SIDE))
    fine = sum(
        ndimage.gaussian_filter(n, s) * s > 0.1 for n, s in zip(noise, (5, 9, 16), strict=True)
    )
    return fine.reshape(SIDE, 2, SIDE, 2).mean(axis=(1, 3))


@cache
def points():
    random, scene = np.random.default_rng(1), np.zeros((SIDE, SIDE))
    scene[tuple(random.integers(0, SIDE, (2, 60)))] = 10 ** random.uniform(-1.5, 0, 60)
    return scene


def recorded(scene, psf, photons=3000):
    light = signal.fftconvolve(scene, psf, "same")[8:-8, 8:-8].clip(0)
    return np.random.default_rng(2).poisson(light * photons / light.max() + 20) + 100.0


def fitted(image, start, **options):
    return hd.psf.estimate(image, start, **options).channels[0]


@pytest.mark.parametrize(("given", "offered", "taken"), [(3, 3.9, False), (3.9, 3, True)])
def test_the_trial_judges_whatever_an_estimator_offers(monkeypatch, given, offered, taken):
    offer = Estimate(hd.psf.disc(radius=offered), "defocus", "A disc.", "high")
    monkeypatch.setattr(dispatch, "_fits", lambda *_: [offer])
    found = fitted(recorded(patches(), hd.psf.disc(radius=3)), hd.psf.disc(radius=given))
    assert found.changed == taken
    assert np.allclose(found.psf, hd.psf.disc(radius=3))


def test_a_change_needs_more_proof_where_the_noise_was_interpolated():
    psf = hd.psf.gaussian(sigma=1.6)
    plain = recorded(patches(), psf)
    enough = []
    for image in (plain, ndimage.shift(plain, 0.5, order=1, mode="mirror")):
        problem = Problem(np.float32(image[None] / image.max()), psf[None], (1, 1))
        trial = Trial(Recording(image.shape, lambda *_, p=problem: p), psf, [], lambda _: None)
        enough.append(trial.clearly_more(0.01, 0))
    assert enough == [True, False]


def test_a_path_that_was_drawn_too_thickly_is_thinned():
    truth = np.pad(hd.psf.motion(length=9, angle=30), 4)
    rough = ndimage.gaussian_filter(truth, 0.9)
    thinner = width.thinner_paths(rough)[0].psf
    assert np.linalg.norm(thinner - truth) < 0.6 * np.linalg.norm(rough - truth)
    assert ndimage.center_of_mass(thinner) == pytest.approx(ndimage.center_of_mass(rough), abs=0.02)


@pytest.mark.parametrize("given", [2.8, 4.4])
def test_a_disc_gets_the_width_that_its_zeros_show(given):
    truth = hd.psf.disc(radius=3.5)
    found = fitted(
        recorded(ndimage.gaussian_filter(points(), 0.9), truth), hd.psf.disc(radius=given)
    )
    assert found.parameters["width_ratio"] == pytest.approx(3.5 / given, rel=0.04)


def test_a_gaussian_that_is_too_wide_is_narrowed_to_no_more_than_the_truth():
    found = fitted(recorded(patches(), hd.psf.gaussian(sigma=1.6)), hd.psf.gaussian(sigma=2.1))
    sigma = 1 / np.sqrt(4 * np.pi * np.sum(found.psf**2))
    assert 1.3 < sigma < 1.65


@pytest.mark.parametrize(
    ("scene", "softness", "psf"),
    [
        (patches, (1.3, 0.7), hd.psf.gaussian(sigma=1.3)),
        (points, 0.9, hd.psf.disc(radius=3.7)),
        (points, 0, hd.psf.moffat((25, 25), fwhm=4, beta=3)),
    ],
    ids=["soft scene", "sources with a size", "points"],
)
def test_a_scenes_own_softness_or_sharpness_is_not_blamed_on_a_right_psf(scene, softness, psf):
    image = recorded(ndimage.gaussian_filter(scene(), softness), psf, 500)
    assert not fitted(image, psf).changed


def test_a_blind_search_does_not_take_soft_cells_for_blur():
    truth = hd.psf.disc(radius=2.6)
    image = recorded(ndimage.gaussian_filter(patches(), 0.7) ** 3, truth)
    found = fitted(image, None)
    assert found.changed
    assert 0.75 < np.linalg.norm(truth) / np.linalg.norm(found.psf) < 1.15
