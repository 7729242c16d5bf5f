import numpy as np
import pytest
from scipy import ndimage
from skimage.registration import phase_cross_correlation

import napari_hyperdeconv as hd
from napari_hyperdeconv.estimation import stars
from napari_hyperdeconv.estimation.recording import Recording
from napari_hyperdeconv.model.problem import Problem

Y, X = np.indices((41, 41)) - 20


def seeing(y, x, width=3.5):
    return (1 + (y**2 + (x / 1.3) ** 2) / width**2) ** -3


def coma(y, x):
    return seeing(y, x, 3) + 0.2 * seeing(y - 2, x - 2, 4)


def sky(profile, count=70, size=160, seed=0, growth=0.0, stretch=(1, 1)):
    """Sources at fractional places; each is wider by `growth` across the field and by `stretch`."""
    random, scene = np.random.default_rng(seed), np.zeros((size + 40, size + 40))
    for y, x in random.uniform(0, size - 1, (count, 2)):
        scale = (1 + growth * x / size) * random.uniform(*stretch, 2)
        spot = profile((Y - y % 1) / scale[0], (X - x % 1) / scale[1])
        scene[int(y) : int(y) + 41, int(x) : int(x) + 41] += spot * 10 ** random.uniform(2.3, 4)
    return scene[20:-20, 20:-20]


def recording(light, noisy=True):
    image = np.float32(np.random.default_rng(1).poisson(light + 30) if noisy else light)
    return Recording(image.shape, lambda _, cut: Problem(image[cut][None], np.ones(1), (1, 1)))


def find(light, **options):
    return stars.find(recording(light), lambda _: None, **options)


def error(kernel, truth):
    """After the best shift, which stars cannot tell."""
    kernel, truth = (a / a.sum() for a in (hd.psf.crop(kernel, (41, 41)), truth))
    shift = phase_cross_correlation(truth, kernel, upsample_factor=100, normalization=None)[0]
    return np.linalg.norm(ndimage.shift(kernel, shift, order=5) - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("profile", [seeing, coma])
def test_stars_give_their_psf(profile):
    found = find(sky(profile))
    assert (found.kind, found.confidence) == ("stars", "high")
    assert error(found.psf, profile(Y, X)) < 0.03


def test_nebulosity_galaxies_and_hot_pixels_do_not_widen_it():
    random = np.random.default_rng(0)
    light = sky(seeing) + sky(seeing, 12, seed=5, stretch=(1.5, 2.5))
    light += 100 * np.exp(25 * ndimage.gaussian_filter(random.normal(size=light.shape), 10))
    light[tuple(random.integers(0, 160, (2, 80)))] += 5000
    assert error(find(light).psf, seeing(Y, X)) < 0.08


def test_the_psf_varies_only_where_the_stars_show_it():
    psf = find(sky(seeing, 110, 200, growth=0.5)).psf
    for x in (25, 175):
        assert error(psf.at((100, x)), seeing(Y, X, 3.5 * (1 + 0.5 * x / 200))) < 0.05
    assert isinstance(find(sky(seeing, 110, 200, growth=0.02)).psf, np.ndarray)


def test_other_scenes_are_no_star_fields():
    random = np.random.default_rng(0)
    clouds = ndimage.gaussian_filter(random.normal(size=(160, 160)), 3)
    cells = np.zeros((160, 160))
    for y, x in np.ndindex(6, 6):
        rows, columns = np.indices(cells.shape) - np.reshape((15 + 26 * y, 15 + 26 * x), (2, 1, 1))
        cells += 500 * (np.hypot(rows / random.uniform(4, 5), columns / random.uniform(4, 5)) < 1)
    cells = ndimage.gaussian_filter(cells, 1.2)
    for scene in (0 * cells, 500 * (clouds > 0), cells, sky(seeing, stretch=(1, 3))):
        assert find(scene) is None
    assert find(cells, named=True).kind == "stars"


def test_an_image_without_noise_or_room_is_no_trouble():
    found = stars.find(recording(sky(seeing, 30), noisy=False), lambda _: None)
    assert error(found.psf, seeing(Y, X)) < 0.03
    for shape in ((1, 50), (5, 5), (13, 200), (40, 40)):
        assert stars.find(recording(np.ones(shape), noisy=False), lambda _: None) is None


def test_refining_keeps_a_right_psf_and_the_place_of_a_wrong_one():
    field = recording(sky(seeing))
    right, wide = (k / k.sum() for k in (seeing(Y, X), seeing(Y - 1.4, X, 4.5)))
    kept = stars.refine(field, right, lambda _: None)
    assert kept.psf is right
    assert not kept.changed
    mended = stars.refine(field, wide, lambda _: None)
    assert mended.changed
    assert error(mended.psf, seeing(Y - 1.4, X)) < 0.03
    assert hd.psf.measure(mended.psf).peak_offset == pytest.approx((1.4, 0), abs=0.1)


def test_sources_of_a_small_size_do_not_widen_a_right_psf():
    right, narrow = (k / k.sum() for k in (seeing(Y, X), seeing(Y, X, 2.8)))
    beads = recording(ndimage.gaussian_filter(sky(seeing), 0.8))
    kept = stars.refine(beads, right, lambda _: None)
    assert kept.psf is right
    assert kept.parameters["source_sigma_px"] == 0.8
    assert error(stars.refine(recording(sky(seeing)), narrow, lambda _: None).psf, right) < 0.03
    beads = recording(ndimage.gaussian_filter(sky(seeing, 110, 200, growth=0.5), 0.8))
    psf = stars.refine(beads, right, lambda _: None).psf
    assert error(psf.at((100, 100)), seeing(Y, X, 3.5 * 1.25)) < 0.1
