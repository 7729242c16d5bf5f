"""Whatever happened to the data, the result is nearer the truth than they are."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage, signal

import napari_hyperdeconv as hd
from napari_hyperdeconv.tuning.search import Search


def threads(shape, seed=0):
    """Winding lines or sheets, peaking at 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 7)
    return np.exp(-(field**2) / sum(g**2 for g in np.gradient(field)) / 3)


def counted(light, psf, seed=0):
    return np.random.default_rng(seed).poisson(ndimage.convolve(light, psf)).astype(float)


def gain(restored, image, truth, where=...):
    before, after = (np.mean((a - truth)[where] ** 2) for a in (image, restored))
    return 10 * np.log10(before / after)


def nowhere(image):
    return np.zeros(image.shape, bool)


def smoothed(image, random):
    return ndimage.gaussian_filter(image, random.uniform(0.5, 0.8)), nowhere(image)


def demosaicked(image, random):
    sampled = np.zeros_like(image)
    sampled[..., ::2, ::2] = image[..., ::2, ::2]
    for axis in (-2, -1):
        sampled = ndimage.convolve1d(sampled, [0.5, 1, 0.5], axis, mode="mirror")
    rim = nowhere(image)
    rim[..., -1, :] = rim[..., -1] = True
    return sampled, rim


def noisier_on_one_side(image, random):
    spread = np.linspace(0, 3, image.shape[-1]) * np.sqrt(image.mean())
    return random.normal(image, spread), nowhere(image)


def struck(image, random):
    track = nowhere(image)
    y, x = random.integers(8, 30, 2)
    track[..., y + np.arange(7), x + np.arange(7) // 2] = True
    return image + 6 * image.max() * track, track


def with_a_hole(image, random):
    hole = nowhere(image)
    y, x = random.integers(8, 20, 2)
    hole[..., y : y + 14, x : x + 14] = True
    kept = ndimage.uniform_filter(1.0 - hole, 2, axes=(-2, -1))
    return image * kept, kept < 1


def with_a_bar(image, random):
    bar = nowhere(image)
    bar[..., -12:-8, 8:36] = True
    return np.where(bar, 1.5 * image.max(), image), bar


MISHAPS = [smoothed, demosaicked, noisier_on_one_side, struck, with_a_hole, with_a_bar]


@pytest.mark.parametrize("shape", [(112, 120), (14, 48, 56)], ids=["plane", "stack"])
@pytest.mark.parametrize(("seed", "mishap"), list(enumerate(MISHAPS)))
def test_no_mishap_makes_the_result_worse(lab, shape, seed, mishap):
    random = np.random.default_rng([seed, len(shape)])
    psf = lab.gaussian(random.uniform(1.2, 1.7), len(shape))
    truth = 10 ** random.uniform(1.7, 3.3) * (0.1 + threads(shape, seed))
    image, ruined = mishap(counted(truth, psf, seed), random)
    judged = ~ndimage.binary_dilation(ruined, iterations=2)
    assert gain(lab.run(image, psf).restored, image, truth, judged) > 2


@pytest.mark.parametrize(("angle", "order"), [(-11, 3), (4, 1), (0.5, 1)])
def test_the_thin_tips_of_a_rotated_frame_do_not_ring(lab, angle, order):
    truth, psf = 3000 + 2000 * threads((160, 160)), lab.gaussian(1.5)

    def turned(values, order, mode="grid-constant"):
        return ndimage.rotate(values, angle, reshape=False, order=order, mode=mode)

    image, truth = turned(counted(truth, psf), order).round(), turned(truth, 5, "mirror")
    judged = ndimage.distance_transform_edt(turned(np.ones_like(truth), 1) > 0.999) > 2
    restored = lab.run(image, psf).restored
    assert np.abs(restored - truth)[judged].max() < 1.3 * np.abs(image - truth)[judged].max()


@pytest.mark.parametrize(
    ("move", "amount", "order"),
    [
        (ndimage.shift, 0.4, 3),
        (ndimage.shift, 0.7, 3),
        (partial(ndimage.rotate, reshape=False), 2, 3),
    ],
)
def test_a_rim_that_registration_darkened_does_no_harm(lab, move, amount, order):
    truth, psf = 3000 + 2000 * threads((160, 160)), lab.gaussian(1.5)
    image = move(counted(truth, psf), amount, order=order, mode="grid-constant").round()
    whole = move(np.ones_like(truth), amount, order=1, mode="grid-constant") > 0.999
    truth, judged = (
        move(truth, amount, order=5, mode="mirror"),
        ndimage.binary_erosion(whole, None, 2),
    )
    assert gain(lab.run(image, psf).restored, image, truth, judged) > 2.5


def test_strong_noise_in_a_corner_is_smoothed_and_not_kept_as_a_flaw(lab):
    truth, psf = 100 + 100 * threads((160, 160)), lab.gaussian(1.5)
    spread = 5 * np.exp(np.hypot(*np.indices(truth.shape)) ** 3 / 5e6)
    image = np.random.default_rng(0).normal(ndimage.convolve(truth, psf), spread)
    assert gain(lab.run(image, psf).restored, image, truth, np.s_[-25:, -25:]) > 5


@pytest.mark.parametrize("method", ["wiener", "total-variation", "richardson-lucy", "adaptive-tv"])
def test_other_methods_allow_for_shared_noise(lab, method):
    truth, psf = 30 + 300 * threads((112, 120)), lab.gaussian(1.6)
    image, rim = demosaicked(counted(truth, psf), None)
    assert gain(lab.run(image, psf, method).restored, image, truth, ~rim) > 1


@pytest.mark.parametrize("method", ["auto", "wiener", "total-variation"])
def test_one_bright_bead_does_not_decide_for_the_frame(lab, method):
    truth, psf = 50 + 300 * threads((144, 144)), lab.gaussian(1.8)
    bead, far = np.zeros_like(truth), np.ones(truth.shape, bool)
    bead[70, 70], far[45:95, 45:95] = 1e6, False
    image = counted(truth, psf)
    plain, spoilt = (lab.run(a, psf, method).restored for a in (image, image + counted(bead, psf)))
    assert gain(spoilt, image, truth, far) > gain(plain, image, truth, far) - 1


def with_a_point(truth, psf, peak):
    """The counts with a point of this height at (70, 70), its flux, and each pixel's distance."""
    point = np.zeros_like(truth)
    point[70, 70] = peak / psf.max()
    light = ndimage.convolve(truth, psf) + signal.fftconvolve(point, psf, "same").clip(0)
    distance = np.hypot(*(np.indices(truth.shape) - 70))
    return np.random.default_rng(0).poisson(light).astype(float), point[70, 70], distance


@pytest.mark.parametrize("psf", [hd.psf.disc(radius=3), hd.psf.airy(radius=5, shape=(41, 41))])
def test_a_glaring_point_does_not_ring_afar_and_keeps_its_light(lab, psf):
    truth = 3000 + 2000 * threads((144, 144))
    image, flux, distance = with_a_point(truth, psf, 1e6)
    result = lab.run(image, psf)
    assert "would ring" in result.report["warnings"][-1]
    assert gain(result.restored, image, truth, distance > 20) > 3
    assert (result.restored - truth)[distance <= 20].sum() == pytest.approx(flux, rel=0.02)
    again = hd.deconvolve(image, psf, **result.report["settings"])
    np.testing.assert_array_equal(again.restored, result.restored)


def test_a_bright_point_leaves_no_square_round_it(lab):
    truth, psf = 100 + 100 * threads((144, 144)), lab.gaussian(1.8)
    image, _, distance = with_a_point(truth, psf, 1e5)
    error, ring = lab.run(image, psf).restored - truth, (distance > 17) & (distance < 21)
    corners = np.abs(np.indices(truth.shape) - 70).max(axis=0) < 16
    assert error[ring & corners].mean() == pytest.approx(error[ring & ~corners].mean(), abs=4)


def test_the_wings_of_a_saturated_star_do_not_decide_the_weight(lab):
    psf = hd.psf.moffat((31, 31), fwhm=4.5, beta=2.5)
    bodies = np.zeros((160, 160))
    bodies[[30, 120, 125, 40], [125, 40, 120, 25]] = 1
    truth = 15 + 900 * ndimage.gaussian_filter(
        1.0 * (ndimage.distance_transform_edt(1 - bodies) < 11), 1.5
    )
    image, _, distance = with_a_point(truth, psf, 2e5)
    plain, spoilt = (lab.run(a, psf).restored for a in (counted(truth, psf), image.clip(0, 1400)))
    assert (
        gain(spoilt, image, truth, distance > 30) > gain(plain, image, truth, distance > 30) - 1.5
    )


def test_the_rings_of_a_saturated_star_are_not_sharpened(lab):
    truth, psf = 200 + 300 * threads((144, 144)), hd.psf.airy(radius=5, shape=(41, 41))
    star, far = np.zeros_like(truth), np.hypot(*(np.indices(truth.shape) - 70)) > 21
    star[70, 70] = 1e5 / psf.max()
    light = ndimage.convolve(truth, psf) + signal.fftconvolve(star, psf, "same").clip(0)
    image = np.random.default_rng(0).poisson(light).clip(0, 900)
    assert gain(lab.run(image, psf).restored, image, truth, far) > 2


@pytest.mark.parametrize("shape", [(144, 144), (16, 56, 56)], ids=["plane", "stack"])
def test_a_psf_that_is_too_wide_is_narrowed_with_a_warning(lab, shape):
    truth = 10 + 3000 * threads(shape)
    image = counted(truth, lab.gaussian(1.5, len(shape)))
    right, wide = (lab.run(image, lab.gaussian(s, len(shape))) for s in (1.5, 2.1))
    assert not right.report["warnings"]
    assert "too wide" in wide.report["warnings"][0]
    assert 0.6 < wide.report["settings"]["method"][0]["psf_scale"] < 0.9
    assert gain(wide.restored, image, truth) > 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["bodies", "edges", "points"])
def test_a_clean_plane_survives_a_psf_a_third_too_wide(lab, kind, seed):
    random = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(random.normal(size=(144, 144)), 5)
    grain = random.lognormal(0, 0.7, field.shape)
    scene = {
        "bodies": ndimage.gaussian_filter((field > 0) * grain, 1.3),
        "edges": 0.3 + (field > 0),
        "points": 30 * ndimage.gaussian_filter(1.0 * (random.random(field.shape) < 0.004), 0.5),
    }[kind]
    truth, sigma = 30 + 4000 * scene, random.uniform(1.1, 2)
    image = counted(truth, lab.gaussian(sigma))
    assert gain(lab.run(image, lab.gaussian(1.33 * sigma)).restored, image, truth) > 0


def soft_bodies(shape, flatness, seed):
    """Grainy bodies, in planes that lie `flatness` times as far apart as the pixels."""
    random, fine = np.random.default_rng(seed), (flatness * shape[0], *shape[1:])
    inside = ndimage.gaussian_filter(random.normal(size=fine), 5) > 0
    scene = ndimage.gaussian_filter(inside * random.lognormal(0, 0.7, fine), 1.2)
    return 30 + 4000 * scene.reshape(shape[0], flatness, *shape[1:]).mean(axis=1)


@pytest.mark.parametrize("flatness", [1, 3])
def test_a_clean_stack_survives_a_psf_a_third_too_wide(lab, flatness):
    truth = soft_bodies((20, 56, 56), flatness, seed=0)
    image = counted(truth, lab.gaussian(1.6, 3))
    assert gain(lab.run(image, lab.gaussian(1.33 * 1.6, 3)).restored, image, truth) > 0


def test_a_right_psf_is_not_called_too_wide_in_a_stack_without_a_voxel_size(real_data):
    image, psf = (
        np.asarray(hd.io.read(real_data / name).data)
        for name in ("microscopy/dapi_001.tif", "psfs/born_wolf_dapi.tif")
    )
    assert hd.tune(image, psf)["method"][0]["psf_scale"] == 1


def test_sharp_edges_bear_out_a_right_psf_without_zeros(lab):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(144, 144)), 5)
    truth, psf = 2000 + 8000.0 * (field > 0), lab.gaussian(1.4)
    assert lab.run(counted(truth, psf), psf).report["settings"]["method"][0]["psf_scale"] == 1


def test_lettering_does_not_make_a_right_psf_look_too_wide(lab):
    truth, psf = 100 + 2000 * threads((144, 144)), lab.gaussian(1.6)
    image = counted(truth, psf).astype(float)
    image[8:20, 10:50] += 3000 * np.random.default_rng(0).random((12, 40)) ** 3
    assert not any("too wide" in warning for warning in lab.run(image, psf).report["warnings"])


def test_a_psf_that_is_too_narrow_is_named_and_left_as_it_is(lab):
    truth = 10 + 5000 * (np.random.default_rng(0).random((160, 160)) < 0.01)
    image = counted(20 * truth, hd.psf.disc(radius=5))
    result = lab.run(image, hd.psf.disc(radius=3.9))
    assert any("too narrow" in warning for warning in result.report["warnings"])
    assert result.report["settings"]["method"][0]["psf_scale"] == 1


def test_a_result_that_is_noisier_than_its_input_is_smoothed_further(lab, monkeypatch):
    # A search that goes far wrong, as no data are known to make it.
    monkeypatch.setattr(Search, "least_risk", lambda *_: (-11.0, 0.0))
    truth, psf = np.full((112, 112), 100.0), lab.gaussian(1.3)
    truth[20:50, 20:60] = 160
    image = np.random.default_rng(0).normal(ndimage.convolve(truth, psf), 5)
    guarded, bare = (lab.run(image, psf, hd.Auto(psf_scale=1, caution=c)) for c in (None, 1))
    assert guarded.report["channels"][0]["method"]["caution"] > 1
    assert any("noisier than the input" in warning for warning in guarded.report["warnings"])
    assert guarded.restored[70:].std() < 0.7 * bare.restored[70:].std()


def test_photons_of_random_height_are_not_hot_pixels(lab):
    random, psf = np.random.default_rng(0), lab.gaussian(1.2)
    rate = 0.02 + 0.7 * (threads((160, 160)) > 0.9)
    image = random.normal(random.gamma(2 * counted(rate, psf), 4) + 0.5, 0.2).round()
    result = lab.run(image, psf)
    assert result.report["channels"][0]["pixels"]["hot"] == 0
    assert result.restored.sum() == pytest.approx(image.sum(), rel=0.02)


def test_each_frame_of_a_bleaching_series_keeps_its_light(lab):
    psf, fading = lab.gaussian(1.6), np.geomspace(1, 0.02, 5)
    series = 100 + np.stack([counted(f * (10 + 500 * threads((96, 96))), psf) for f in fading])
    restored = lab.run(series, psf, axes="TYX").restored
    sums = [(a - 100).sum(axis=(1, 2)) for a in (restored, series)]
    np.testing.assert_allclose(*sums, rtol=0.03)


def test_stars_on_a_sloping_sky_keep_it(lab):
    sky, stars = np.linspace(50, 400, 160) * np.ones((160, 1)), np.zeros((160, 160))
    stars[12::24, 12::24] = 3e4
    truth, psf = sky + ndimage.gaussian_filter(stars, 0.8), lab.gaussian(1.6)
    result = lab.run(counted(truth, psf), psf)
    assert result.report["settings"]["method"][0]["sky_floor"]
    np.testing.assert_allclose(result.restored[::24].mean(axis=0)[8:-8], sky[0, 8:-8], rtol=0.1)


@pytest.mark.parametrize("brightest", [2e4, 3e6])
def test_true_points_do_not_make_a_right_psf_look_too_wide(lab, brightest):
    random, truth = np.random.default_rng(0), np.full((160, 160), 5.0)
    truth[tuple(random.integers(160, size=(2, 80)))] += brightest * 0.01 ** random.random(80)
    report = lab.run(counted(truth, psf := lab.gaussian(1.5)), psf).report
    noise = report["channels"][0]["noise"]
    assert report["settings"]["method"][0]["psf_scale"] == 1
    assert noise["effective_sigma"] < 2 * noise["sigma"]
