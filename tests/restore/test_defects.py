"""Missing, hot and saturated pixels: found where they are, and not where they are not."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import napari_hyperdeconv as hd
from napari_hyperdeconv.model.gaps import fill_gaps


def counted(result, channel=0):
    pixels = result.report["channels"][channel]["pixels"]
    return {kind: count for kind, count in pixels.items() if count and kind != "total"}


def test_damage_from_bad_pixels_stays_local(lab, general_method):
    image, psf, truth = lab.observe((64, 64))
    spoilt = image.copy()
    spoilt[10:13, 10:14], spoilt[30, 8], spoilt[0, 0] = np.nan, np.inf, -np.inf
    spoilt[20, 20], spoilt[5, 30:32], spoilt[63, 5] = 60000, 9000, 20000
    clean, result = (lab.run(a, psf, general_method) for a in (image, spoilt))
    assert counted(result) == {"non_finite": 14, "hot": 4}
    assert not result.residual[spoilt != image].any()
    assert lab.rms((result.restored - clean.restored)[:, 42:]) < 0.005 * np.ptp(truth)
    assert lab.rms(result.restored - truth) < 1.1 * lab.rms(clean.restored - truth)


def test_a_hot_camera_pixel_is_found_in_every_plane(lab):
    image, psf, _ = lab.observe((6, 30, 30))
    image[:, 11, 17] += 3000
    assert counted(lab.run(image, psf, "wiener")) == {"hot": 6}
    assert counted(lab.run(image, psf, "wiener", hot_pixels=False)) == {}


def test_every_way_of_masking_is_the_same(lab):
    image, psf, _ = lab.observe()
    colour = np.dstack([image] * 3)
    trusted = np.ones(image.shape, bool)
    trusted[10:16, 20:30] = False
    everywhere = np.dstack([trusted] * 3)
    expected = lab.run(np.where(everywhere, colour, np.nan), psf, "wiener").restored
    spoilt = np.where(everywhere, colour, -1e300)
    for given, mask in [
        (spoilt, trusted),
        (spoilt, trusted[..., None] * np.uint8(7)),
        (spoilt, da.from_array(everywhere)),
        (np.ma.masked_array(spoilt, ~everywhere), None),
        (da.ma.masked_array(da.from_array(spoilt), ~everywhere), None),
    ]:
        result = lab.run(given, psf, "wiener", mask=mask)
        assert_array_equal(result.restored, expected)
        assert counted(result, 2) == {"masked": 60}


@pytest.mark.parametrize("level", [0, -9999, 65535, float(np.finfo(np.float32).min)])
@pytest.mark.parametrize("border", ["slanted", "thin"])
def test_a_no_data_border_is_left_out_and_kept(lab, level, border):
    image, psf, _ = lab.observe((64, 64))
    y, x = np.indices(image.shape)
    outside = (x < 14 - y / 5) | (y > 50 + x / 4) if border == "slanted" else (y < 1) | (x > 61)
    result = lab.run(np.where(outside, level, image), psf)
    assert counted(result) == {"no_data": outside.sum()}
    assert (result.restored[outside] == level).all()
    masked = lab.run(image, psf, mask=~outside).restored
    assert_allclose(result.restored[~outside], masked[~outside], atol=0.01)


def test_no_data_within_the_range_and_in_whole_planes(lab):
    image, psf, _ = lab.observe((8, 30, 30))
    sky = np.random.default_rng(0).normal(size=(40, 40))
    sky[:6] = image[:2] = 0
    assert counted(lab.run(sky, lab.gaussian(1), "wiener")) == {"no_data": 240}
    assert counted(lab.run(image, psf, "wiener")) == {"no_data": 1800}


def test_twelve_bit_saturation_is_a_lower_bound(lab, general_method):
    y, x = np.indices((58, 58)) - 29
    scene = 200 + 7000 * np.exp(-(x**2 + y**2) / 18)
    blurred, truth = lab.blur(scene, psf := lab.gaussian(1.3))
    image = np.random.default_rng(0).normal(blurred, 5).clip(0, 4095).astype(np.uint16)
    result = lab.run(image, psf, general_method)
    naive = lab.run(image, psf, general_method, saturation=False)
    assert counted(result) == {"saturated": (image == 4095).sum()}
    assert result.report["settings"]["saturation"] == [4095]
    assert lab.rms(result.restored - truth) < 0.8 * lab.rms(naive.restored - truth)
    assert (result.residual[image == 4095] >= 0).all()


def test_saturation_is_found_under_hot_pixels_and_can_be_stated(lab):
    image, psf, _ = lab.observe()
    image = image.clip(0, 700)
    image[tuple(np.argwhere(ndimage.maximum_filter(image, 5) < 200)[20])] = 65535
    assert counted(lab.run(image, psf, "wiener")) == {"hot": 1, "saturated": (image == 700).sum()}
    stated = lab.run(image, psf, "wiener", saturation=650, hot_pixels=False)
    assert counted(stated) == {"saturated": (image >= 650).sum()}


def test_stars_that_saturate_one_pixel_each_are_found(lab):
    scene = np.full((70, 70), 100.0)
    scene[10::12, 10::12] = 30000
    image = np.random.default_rng(0).poisson(lab.blur(scene, psf := lab.gaussian(1))[0])
    assert counted(lab.run(image.clip(0, 4095), psf, "wiener")) == {"saturated": 25}


def test_a_published_algorithm_takes_every_pixel_at_its_word(lab):
    image, psf, _ = lab.observe()
    image = image.clip(0, 700) / 700
    image[5, 5] = 30
    method = hd.Wiener(data_weight=100)
    assert counted(lab.run(image, psf, method, boundary="periodic", data_range=1)) == {}


def stars(lab, sigma, random):
    """Sources at any fraction of a pixel."""
    y, x = np.indices((96, 96))
    places = zip(*random.uniform(0, 96, (2, 40)), 10 ** random.uniform(1, 4.5, 40), strict=True)
    return sum(p * np.exp(-((y - a) ** 2 + (x - b) ** 2) / (2 * sigma**2)) for a, b, p in places)


def shapes():
    scene = np.zeros((96, 96))
    scene[20:60, 30:70], scene[70:, :25], scene[8, 80] = 200, 90, 3000
    return scene


INNOCENT = {
    "stars": lambda lab, r: (r.poisson(stars(lab, 1.5, r) + 20), lab.gaussian(1.5)),
    "undersampled stars": lambda lab, r: (r.normal(stars(lab, 0.5, r), 1), lab.gaussian(0.5)),
    "stars sharper than the PSF": lambda lab, r: (r.normal(stars(lab, 0.8, r), 1), lab.gaussian(2)),
    "stars on true darkness": lambda lab, r: (r.poisson(stars(lab, 1.5, r)), lab.gaussian(1.5)),
    "rare photons": lambda lab, r: (r.poisson(0.01, (96, 96)), lab.gaussian(1.5)),
    "amplified photons": lambda lab, r: (
        r.normal(100 + r.gamma(r.poisson(0.02, (96, 96)), 150), 5),
        lab.gaussian(1.5),
    ),
    "bright on dark": lambda lab, r: (
        r.poisson(100 * ndimage.gaussian_filter(shapes(), 1.5)),
        lab.gaussian(1.5),
    ),
    "noise clipped at zero": lambda lab, r: (
        r.normal(ndimage.gaussian_filter(shapes(), 1.5) - 3, 3).clip(0).round(),
        lab.gaussian(1.5),
    ),
    "no noise": lambda lab, r: (ndimage.gaussian_filter(shapes(), 1.5), lab.gaussian(1.5)),
    "no noise, rounded": lambda lab, r: (
        ndimage.gaussian_filter(shapes().clip(0, 200), 3).round(),
        lab.gaussian(3),
    ),
    "no noise, box": lambda lab, r: (ndimage.uniform_filter(shapes(), 5), np.ones((5, 5))),
    "no blur": lambda lab, r: (shapes(), None),
    "spikes without a PSF": lambda lab, r: (r.normal(shapes(), 2), None),
    "two levels": lambda lab, r: (shapes() > 0, lab.gaussian(1.5)),
}


@pytest.mark.parametrize("kind", INNOCENT)
@pytest.mark.parametrize("seed", range(3))
def test_sound_images_have_no_defects(lab, kind, seed):
    image, psf = INNOCENT[kind](lab, np.random.default_rng(seed))
    assert counted(lab.run(image, psf, hd.Wiener(data_weight=100), boundary="periodic")) == {}


def test_an_empty_time_point_or_channel_does_not_stop_the_rest(lab):
    image, psf, _ = lab.observe((30, 30))
    series = np.stack([image, np.nan * image])
    alone = hd.deconvolve(image, psf, "wiener").restored
    assert_array_equal(
        hd.deconvolve(series, psf, "wiener", axes="TYX").restored, [alone, 0 * alone]
    )
    with pytest.warns(hd.DeconvolutionWarning, match="Channel 1 has no usable pixel"):
        assert not hd.deconvolve(series, psf, "wiener", axes="CYX").restored[1].any()


def test_gaps_are_filled_from_nearby_and_alike_from_every_side():
    values = np.add.outer(np.arange(60), np.arange(70)).astype(np.float32)
    holed = values.copy()
    holed[5, 5] = holed[20:45, 30:50] = np.nan
    flipped = holed[::-1].copy()
    fill_gaps(holed)
    fill_gaps(flipped)
    assert_allclose(flipped[::-1], holed, atol=1e-3)
    assert holed[5, 5] == pytest.approx(10)
    assert np.abs(holed - values).max() < 15


def test_real_no_data_and_saturation(lab, real_data):
    psf, quick = lab.gaussian(0.8), hd.Wiener(data_weight=100)
    landsat = hd.tune(tifffile.imread(real_data / "photos/landsat7_RGB.byte.tif"), psf, quick)
    assert (landsat["no_data"], landsat["saturation"]) == ([0] * 3, [255] * 3)
    cells = hd.tune(tifffile.imread(real_data / "microscopy/IXMtest_A02_s9.tif"), psf, quick)
    assert (cells["no_data"], cells["saturation"]) == ([None] * 3, [None, None, 4095])


def test_tracks_and_dead_columns_are_left_out_whole(lab):
    image, psf, truth = lab.observe((64, 64))
    image[10 + np.arange(8), 12 + np.arange(8)] += 5000
    image[5:-5, 40] = -2000
    result = lab.run(image, psf, "wiener")
    assert counted(result) == {"streak": 8 + 54}
    assert np.abs(result.restored - truth).max() < 300
    assert "streak" not in counted(lab.run(image, psf, "wiener", streaks=False))


def test_a_bar_and_a_hole_keep_their_values_and_a_blended_rim_is_left_out(lab):
    image, psf, _ = lab.observe((80, 80))
    image[60:65, 20:50] = 2000
    image[19:37, 19:37] /= 4
    image[20:36, 20:36] = 0
    result = lab.run(image, psf, "wiener")
    assert counted(result) == {"blank": 150 + 18**2}
    assert (result.restored[60:65, 20:50] == 2000).all()
    assert not result.restored[20:36, 20:36].any()
    assert "blank" not in counted(lab.run(image, psf, "wiener", blanks=False))
