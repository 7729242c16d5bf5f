import numpy as np
import pytest
from scipy import ndimage

import napari_hyperdeconv as hd
from napari_hyperdeconv.psf.beads import variation
from napari_hyperdeconv.psf.beads.photometry import shifted


def spots(shape, places, fluxes, sigmas, seed=0):
    """Gaussian spots at fractional places on a sky of 100 photons."""
    scene, sigmas = np.full(shape, 100.0), np.broadcast_to(sigmas, np.shape(places))
    for place, flux, sigma in zip(places, fluxes, sigmas, strict=True):
        grids = zip(np.indices(shape, sparse=True), place, sigma, strict=True)
        spot = flux
        for grid, at, s in grids:
            spot = spot * np.exp(-0.5 * ((grid - at) / s) ** 2) / (s * np.sqrt(2 * np.pi))
        scene += spot
    return np.random.default_rng(seed).poisson(scene)


def error(kernel, sigma):
    truth = hd.psf.gaussian(kernel.shape, sigma=sigma)
    return np.linalg.norm(kernel - truth) / np.linalg.norm(truth)


def test_a_stamp_moves_by_a_fraction_of_a_pixel():
    y, x = np.indices((21, 21)) - 10
    here, there = (np.exp(-((y - a) ** 2 + (x - b) ** 2) / 4) for a, b in ((0, 0), (0.3, -0.45)))
    np.testing.assert_allclose(shifted(here[None], np.array([[0.3, -0.45]]))[0], there, atol=3e-3)


@pytest.mark.parametrize("seed", range(2))
def test_a_crowded_and_clipped_field_gives_its_psf(seed):
    random = np.random.default_rng(seed)
    places, fluxes = random.uniform(0, 150, (600, 2)), 400 * (1 + random.pareto(1, 600))
    found = hd.psf.from_beads(spots((150, 150), places, fluxes, 1.3).clip(0, 2500))
    assert error(found.psf, 1.3) < 0.05
    assert {"accepted", "saturated"} <= set(found.verdicts)
    apart = np.linalg.norm(found.points[found.accepted][:, None] - places, axis=2).min(axis=1)
    assert np.median(apart) < 0.15


def test_beads_that_all_have_neighbours_are_used_with_a_warning():
    places = [(10, y, x) for y in (18, 26) for x in (18, 26, 34)]
    with pytest.warns(hd.DeconvolutionWarning, match="near neighbour"):
        found = hd.psf.from_beads(spots((21, 45, 53), places, [1e5] * 6, 1.3))
    assert found.fwhm == pytest.approx([1.3 * 2.3548] * 3, rel=0.05)


def test_a_psf_that_varies_over_the_field_passes_over_galaxies():
    random = np.random.default_rng(0)
    places = random.uniform(0, 200, (110, 2))
    sigmas = 1.2 + 0.6 * places[:, 1:] / 200
    sigmas[:10] *= 1.8
    image = spots((200, 200), places, 10 ** random.uniform(4, 5, 110), sigmas)
    psf = hd.psf.from_beads(image, varying="field", shape=(21, 21)).psf
    assert (psf.axes, psf.kernel_shape) == ("yx", (21, 21))
    for y, x in ((30, 20), (100, 100), (170, 180)):
        assert error(psf.at((y, x)), 1.2 + 0.6 * x / 200) < 0.04


@pytest.mark.parametrize("side", [4, 5])
def test_a_lattice_of_bright_beads_is_followed_to_its_widest(side):
    places = 15.0 + 30 * np.array(list(np.ndindex(side, side)))
    sigmas = 1.2 + places[:, 1:] / (30 * side)
    image = spots((30 * side,) * 2, places, [1e5] * len(places), sigmas)
    found = hd.psf.from_beads(image, varying="field")
    assert found.verdicts == ("accepted",) * len(places)
    assert error(found.psf.at(places[-1]), sigmas[-1, 0]) < 0.08


@pytest.fixture(scope="module")
def gel():
    """Beads that lengthen with depth; the last is a clump."""
    across = [(y, x) for y in range(14, 90, 22) for x in range(14, 90, 22)]
    depths = np.random.default_rng(0).permutation(np.linspace(9, 50, 16))
    places = np.column_stack([depths, across])
    sigmas = np.column_stack([1.2 + depths / 40, np.full((16, 2), 1.2)])
    sigmas[-1, 1:] = 1.8
    return places, spots((60, 95, 95), places, [2e5] * 16, sigmas)


def test_a_psf_that_varies_with_depth_passes_over_a_clump(gel):
    places, stack = gel
    found = hd.psf.from_beads(stack, varying="depth")
    assert found.accepted.sum() == 15
    np.testing.assert_allclose(found.points[~found.accepted], places[-1:], atol=0.5)
    for z in (12, 30, 47):
        assert error(found.psf.at(z), (1.2 + z / 40, 1.2, 1.2)) < 0.05


def test_beads_that_cannot_show_a_trend_are_refused(gel):
    places, stack = gel
    level = spots((19, 95, 95), places * (0, 1, 1) + (9, 0, 0), [2e5] * 16, 1.2)
    for image, options, words in [
        (stack, {"varying": "depth", "points": places[:4]}, "at least 6"),
        (level, {"varying": "depth"}, "along z"),
        (level[9], {"varying": "depth"}, "no depth"),
        (level, {"varying": True}, "'field'"),
    ]:
        with pytest.raises(hd.DeconvolutionError, match=words):
            hd.psf.from_beads(image, **options)


@pytest.mark.parametrize("degree", range(3))
def test_the_degree_is_the_one_that_the_stamps_bear_out(degree):
    random = np.random.default_rng(degree)
    places = random.uniform(-100, 100, (80, 2))
    stamps = random.normal((places[:, :1, None] / 100) ** degree, 0.1, (80, 3, 3))
    whole = (slice(None),) * 2
    basis = variation.best_polynomials(stamps, np.ones(stamps.shape), places, whole, (0, None))
    assert basis.degree == degree
    kernels, errors = variation.regress(stamps, np.ones(stamps.shape), basis(places))
    assert np.tensordot(basis(np.array([[50, 0]])), kernels, 1) == pytest.approx(
        0.5**degree, abs=0.08
    )
    assert errors.std() == pytest.approx(0.1 / np.sqrt(80), rel=0.3)


def test_what_is_significant_stays_and_noise_goes():
    draws = np.random.default_rng(0).normal(size=(5, 41, 41))
    spot = 3000 * ndimage.gaussian_filter(np.pad([[1.0]], 20), 3)
    assert np.std(variation.significant_part(spot + draws[0], draws[1:]) - spot) < 0.4
