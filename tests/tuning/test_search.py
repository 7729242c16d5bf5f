import numpy as np
import pytest
from scipy import ndimage

import napari_hyperdeconv as hd
from napari_hyperdeconv.tuning import search


def loss(image, psf, truth):
    """How many dB the chosen weight loses to the best one."""
    settings, errors = hd.tune(image, psf), {}
    for strength in (0.25, 0.5, 1, 2, 4):
        restored = hd.deconvolve(image, psf, **{**settings, "strength": strength}).restored
        errors[strength] = np.mean((restored - truth) ** 2)
    return 10 * np.log10(errors[1] / min(errors.values()))


@pytest.mark.parametrize("sigma", [0.004, 0.03])
def test_the_weight_is_near_the_best_for_gaussian_noise(discs, shake, sigma):
    image = np.random.default_rng(0).normal(ndimage.convolve(discs, shake), sigma)
    assert loss(image, shake, discs) < 0.3


def test_the_weight_is_near_the_best_for_photon_noise(discs):
    psf = hd.psf.gaussian(sigma=(1.5, 1.5))
    image = np.random.default_rng(0).poisson(200 * ndimage.convolve(discs, psf) + 2)
    assert loss(image, psf, 200 * discs + 2) < 0.3


@pytest.mark.filterwarnings("ignore:.*converge")
def test_the_weight_allows_for_a_wrong_psf(discs, shake):
    image = np.random.default_rng(0).normal(ndimage.convolve(discs, shake), 0.001)
    wrong = shake * np.random.default_rng(6).lognormal(0, 0.3, shake.shape)
    assert loss(image, wrong, discs) < 1


def test_edges_and_stars_get_different_priors(discs, shake):
    image = np.random.default_rng(0).normal(ndimage.convolve(discs, shake), 0.01)
    stars = hd.samples.star_field()
    edges, points = (
        hd.tune(*given)["method"][0] for given in [(image, shake), (stars.image, stars.psf)]
    )
    assert edges["exponent"] < 1 < points["exponent"]
    assert points["balance"] < edges["balance"]


def test_stated_values_are_kept_and_a_complete_method_is_not_tuned(discs, shake, monkeypatch):
    image = np.random.default_rng(0).normal(ndimage.convolve(discs, shake), 0.01)[:80, :80]
    stated = {"data_weight": 700.0, "exponent": 0.9, "balance": 0.8, "iterations": 30}
    settings = hd.tune(image, shake, hd.Auto(**stated))
    assert stated.items() <= settings["method"][0].items()
    monkeypatch.delattr(search.Search, "best")
    assert hd.deconvolve(image, shake, **settings).report["settings"] == settings


def test_smooth_light_gets_a_smooth_prior_that_beats_the_one_for_edges(discs):
    truth, psf = 3000 * ndimage.gaussian_filter(discs, 2) + 5, hd.psf.gaussian(sigma=(1.5, 1.5))
    image = np.random.default_rng(0).poisson(ndimage.convolve(truth, psf))
    chosen, edges = (hd.deconvolve(image, psf, hd.Auto(exponent=e)) for e in (None, 0.6))
    assert chosen.report["channels"][0]["method"]["exponent"] > 1
    assert np.std(chosen.restored - truth) < 0.95 * np.std(edges.restored - truth)


def test_clean_data_are_iterated_until_little_is_left_to_gain(discs, shake):
    blurred, truth = ndimage.convolve(discs, shake)[10:-10, 10:-10], discs[10:-10, 10:-10]
    image = np.random.default_rng(0).normal(blurred, 0.0005)
    short, chosen, long = (
        np.std(hd.deconvolve(image, shake, hd.Auto(iterations=n)).restored - truth)
        for n in (20, None, 200)
    )
    assert chosen - long < 0.5 * (short - long)
