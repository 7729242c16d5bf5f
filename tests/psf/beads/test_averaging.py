import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_hyperdeconv as hd
from napari_hyperdeconv import DeconvolutionError, DeconvolutionWarning, psf

SIGMA = np.array([1.6, 1.3, 1.5])
FWHM = 2.3548 * SIGMA
DELFT = (0.3, 0.108, 0.108)


def field(shape, positions, heights, sigma=SIGMA, seed=0):
    scene = np.full(shape, 100.0)
    for position, height in zip(positions, np.broadcast_to(heights, len(positions)), strict=True):
        grids = zip(np.indices(shape, sparse=True), position, sigma, strict=True)
        scene += height * np.exp(-0.5 * sum(((g - p) / s) ** 2 for g, p, s in grids))
    return np.random.default_rng(seed).poisson(scene).astype(np.uint16)


def lattice(seed, count=9):
    places = np.array([(12, y, x) for y in (20, 50, 80) for x in (20, 50, 80)])[:count]
    return places + np.random.default_rng(seed).uniform(-2, 2, places.shape)


def verdict_at(found, position):
    return found.verdicts[np.linalg.norm(found.points - position, axis=1).argmin()]


@pytest.mark.parametrize("seed", range(3))
def test_bad_beads_are_told_from_good_ones(seed):
    good = lattice(seed)
    bad = {
        "edge": [(12, 3, 35), (1, 110, 50)],
        "crowded": [(12, 20, 110), (12, 26, 112)],
        "clump": [(12, 50, 108.6), (12, 50, 111.4), (12, 80, 110), (12, 80.3, 110)],
        "saturated": [(12, 110, 20)],
    }
    places = [*good, *(place for places in bad.values() for place in places)]
    stack = field((25, 130, 130), places, [1000] * (len(places) - 1) + [9000], seed=seed)
    stack = np.minimum(stack, 4095)
    stack[12, 110, 90] = 4000
    found = psf.from_beads(stack, (0.2, 0.1, 0.1))
    for verdict, members in bad.items():
        assert {verdict_at(found, place) for place in members} == {verdict}
    assert found.accepted.sum() == len(good)
    errors = np.linalg.norm(found.points[found.accepted][:, None] - good, axis=2).min(axis=1)
    assert errors.max() < 0.1
    assert found.fwhm == pytest.approx(FWHM * (0.2, 0.1, 0.1), rel=0.02)
    assert np.abs(found.psf - psf.gaussian(found.psf.shape, sigma=SIGMA)).sum() < 0.07
    assert psf.crop(found.psf, (15, 13, 13)).sum() > 0.98


@pytest.mark.parametrize("depth", [0, 6])
def test_rings_and_cones_are_not_taken_for_beads(depth):
    lens = {"numerical_aperture": 1.25, "immersion_index": 1.515, "wavelength": 0.55}
    spacing = (0.2, 0.09, 0.09)
    truth = psf.widefield((41, 81, 81), spacing, sample_index=1.33, depth=depth, **lens)
    scene = np.zeros((41, 150, 150))
    scene[(20, 19, 21, 20), (35, 40, 110, 105), (35, 112, 40, 108)] = 1
    stack = psf.simulate(scene, truth, peak_photons=5000) * (5000 / truth.max())
    found = psf.from_beads(psf.simulate(stack, None, noise=2, offset=100), spacing)
    assert found.verdicts == ("accepted",) * 4
    assert found.fwhm == pytest.approx(psf.measure(truth, spacing).fwhm, rel=0.03)
    assert np.corrcoef(found.psf.ravel(), psf.crop(truth, found.psf.shape).ravel())[0, 1] > 0.995


def test_stars_of_any_brightness_on_a_sloping_sky():
    stars = lattice(4)[:, 1:]
    image = field((100, 100), stars, np.geomspace(2000, 20_000, 9), SIGMA[1:]) + np.arange(100) / 4
    image[35, 35], image[60, 5] = 60_000, np.nan
    found = psf.from_beads(image, shape=(16, 15))
    assert found.accepted.sum() == 9
    assert verdict_at(found, (35, 35)) == "too sharp"
    assert found.psf.shape == (16, 15)
    assert found.fwhm == pytest.approx(FWHM[1:], rel=0.02)
    assert psf.measure(found.psf).peak_offset == pytest.approx((0, 0), abs=0.03)


def test_beads_that_fill_the_field_are_not_taken_for_noise():
    places = [(y, x) for y in range(12, 110, 14) for x in range(12, 110, 14)]
    found = psf.from_beads(field((116, 116), places, 5000, (1.8, 1.8)))
    assert found.fwhm == pytest.approx([1.8 * 2.3548] * 2, rel=0.02)


def test_chosen_points_overrule_the_judgement():
    beads = [(12, 20, 20), (12, 50, 6)]
    stack = field((25, 70, 70), beads, 2000)
    assert sorted(psf.from_beads(stack).verdicts) == ["accepted", "edge"]
    found = psf.from_beads(stack, points=[(9, 51, 7), (12, 49, 6)])
    assert found.verdicts == ("accepted",)
    np.testing.assert_allclose(found.points, beads[1:], atol=0.1)
    assert found.fwhm == pytest.approx(FWHM, rel=0.04)


def test_the_beads_own_size_is_taken_out():
    z, y, x = np.ogrid[-60:61, -75:76, -75:76]
    ball = 1.0 * (z**2 + y**2 + x**2 <= 7.5**2)
    stack = ndimage.gaussian_filter(ball, 4)[::3, ::3, ::3]  # voxels of 0.06, a bead of 0.3
    true = 2.3548 * 4 * 0.02
    assert min(psf.from_beads(stack, 0.06).fwhm) > 1.3 * true
    corrected = psf.from_beads(stack, 0.06, bead_diameter=0.3)
    assert corrected.fwhm == pytest.approx([true] * 3, rel=0.12)
    with pytest.raises(DeconvolutionError, match=r"0\.2 for 200 nm"):
        psf.from_beads(stack, 0.06, bead_diameter=200)


def test_a_tightly_cropped_bead_is_used_with_a_warning():
    with pytest.warns(DeconvolutionWarning, match="edge"):
        found = psf.from_beads(field((13, 15, 15), [(6.3, 7.2, 6.6)], 5000))
    assert found.fwhm == pytest.approx(FWHM, rel=0.04)


@pytest.mark.parametrize(
    ("stack", "options", "words"),
    [
        (np.zeros((9, 30, 30)), {}, "blank"),
        (field((15, 60, 60), [], 0), {}, "stands out"),
        (np.ones((2, 9, 30, 30)), {}, "one channel"),
        (field((25, 40, 40), [(12, 20, 20)], 9000).clip(0, 3000), {}, "1 saturated"),
        (field((25, 40, 40), [(12, 20, 20)], 900), {"points": [(12, 20, 77)]}, "outside"),
        (field((25, 40, 40), [(12, 20, 20)], 900), {"points": []}, "at least one"),
    ],
)
def test_unusable_images_are_named(stack, options, words):
    with pytest.raises(DeconvolutionError, match=words):
        psf.from_beads(stack, **options)


@pytest.fixture(scope="module")
def delft(real_data):
    stack = hd.io.read(real_data / "psfs/delft_zstack").data
    return np.asarray(stack), psf.from_beads(stack, DELFT)


def test_real_beads_have_the_published_widths(delft):
    assert delft[1].fwhm == pytest.approx((0.89, 0.41, 0.41), rel=0.05)


def test_restoring_real_beads_with_their_psf_narrows_them(delft):
    stack, found = delft
    part = stack[:, 230:300, 140:230]
    before = psf.from_beads(part, DELFT)
    restored = hd.deconvolve(part, found.psf, spacing=DELFT).restored
    after = psf.from_beads(restored, DELFT, points=before.points[before.accepted])
    assert (np.array(after.fwhm) < 0.9 * np.array(before.fwhm)).all()


def test_one_real_bead_off_centre(real_data):
    found = psf.from_beads(tifffile.imread(real_data / "psfs/lattice_psf.tif"))
    np.testing.assert_allclose(found.points, [(30, 71, 64)], atol=0.6)
    assert psf.measure(found.psf).peak_offset == pytest.approx((0, 0, 0), abs=0.25)
    assert psf.crop(found.psf, (25, 13, 13)).sum() > 0.8  # the camera's offset is gone
