"""Types, containers, scales, axes and sizes."""

import dask.array as da
import numpy as np
import pytest
import xarray
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import napari_hyperdeconv as hd


def read_only(values):
    values = values.astype(np.float32)
    values.flags.writeable = False
    return values


def in_zarr(values):
    stored = zarr.create_array({}, shape=values.shape, dtype="uint16", chunks=(20, 20))
    stored[...] = values
    return stored


def multiscale_layer(values):
    from napari.layers import Image

    return Image([values, values[::2, ::2]], multiscale=True)


FORMS = {
    **{
        kind: lambda a, kind=kind: a.astype(kind)
        for kind in ("u2", "i2", "u4", "i8", "u8", "f2", "f4", "g", ">u2", ">f4", ">f8")
    },
    "fortran": lambda a: np.asfortranarray(a, np.float32),
    "strided": lambda a: np.repeat(a[::-1], 2, axis=1).astype(np.float32)[::-1, ::2],
    "read-only": read_only,
    "lists": lambda a: a.tolist(),
    "dask": lambda a: da.from_array(a, chunks=20),
    "zarr": in_zarr,
    "xarray": lambda a: xarray.DataArray(a, dims=("y", "x")),
    "lazy xarray": lambda a: xarray.DataArray(da.from_array(a)),
    "masked": lambda a: np.ma.masked_array(a, np.zeros(a.shape, bool)),
    "pyramid": lambda a: [a, a[::2, ::2], a[::4, ::4]],
    "multiscale layer": multiscale_layer,
    "multiscale data": lambda a: multiscale_layer(a).data,
}


@pytest.fixture(scope="module")
def clean(lab):
    image, psf, _ = lab.observe()
    return image, psf, hd.deconvolve(image, psf).restored


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(clean, form):
    image, psf, expected = clean
    restored = hd.deconvolve(FORMS[form](image), psf).restored
    assert type(restored) is np.ndarray
    assert restored.dtype == np.float32
    assert_array_equal(restored, expected)


def test_booleans_are_zeros_and_ones(lab, clean):
    image, psf, _ = clean
    binary = image > 400
    assert_array_equal(
        lab.run(binary, psf, "wiener").restored, lab.run(binary * 1.0, psf, "wiener").restored
    )


@pytest.mark.parametrize(
    ("image_axes", "psf_axes"),
    [((0,), ()), ((2,), ()), ((0, 1, 4), ()), ((1,), ()), ((0,), (0,)), ((), (0,)), ((2,), (2,))],
)
def test_axes_of_length_one_change_nothing(clean, image_axes, psf_axes):
    image, psf, expected = clean
    result = hd.deconvolve(np.expand_dims(image, image_axes), np.expand_dims(psf, psf_axes))
    assert_array_equal(result.restored, np.expand_dims(expected, image_axes))
    assert result.residual.shape == result.zeta.shape == result.restored.shape


def test_one_plane_under_a_volume_psf_takes_its_focal_plane(lab, clean):
    image, psf, expected = clean
    with pytest.warns(hd.DeconvolutionWarning, match="single plane"):
        result = hd.deconvolve(image[None], np.stack([psf**0.5 / 50, psf, psf**0.5 / 50]))
    assert lab.rms(result.restored[0] - expected) < 0.5


def test_the_input_is_never_changed(lab, method):
    image, psf, _ = lab.observe((30, 30))
    image = image.astype(np.float32)
    image[3, 4], image[20, 20] = np.nan, 60000
    mask = np.arange(900).reshape(30, 30) % 50 > 0
    given = image, psf, mask
    copies = [array.copy() for array in given]
    result = lab.run(image, psf, method, mask=mask, background=50, data_range=1000)
    assert np.isfinite(result.residual).all()
    for array, copy in zip(given, copies, strict=True):
        assert_array_equal(array, copy)
        assert array.flags.writeable
        assert not np.shares_memory(array, result.restored)


@pytest.mark.parametrize("factor", [1e-12, 1e6])
def test_scaling_the_input_scales_the_output(lab, method, factor):
    image, psf, _ = lab.observe((36, 40))
    plain, scaled = (lab.run(image * f, psf, method).restored for f in (1, factor))
    assert lab.rms(scaled / factor - plain) < 2e-3 * np.ptp(plain)


def test_uint16_sharpens_past_its_limit(lab, method):
    scene = np.full((50, 50), 1000.0)
    scene[24:26, 24:26] = 200_000
    blurred, truth = lab.blur(scene, psf := lab.gaussian(1.3))
    image = np.random.default_rng(0).normal(blurred, 30).astype(np.uint16)
    restored = lab.run(image, psf, method).restored
    assert image.max() < 65535 < 1.2 * 65535 < restored.max()
    assert restored.sum() == pytest.approx(truth.sum(), rel=0.02)


def test_channel_ratios_are_kept(lab, general_method):
    image, psf, _ = lab.observe((36, 40))
    factors = np.array([1, 0.1, 0.001])
    restored = lab.run(image[..., None] * factors, psf, general_method).restored
    assert_allclose(restored.mean(axis=(0, 1)), image.mean() * factors, rtol=0.01)


@pytest.mark.parametrize(
    ("order", "axes", "read_as"),
    [((0, 1, 2), None, "CYX"), ((1, 2, 0), None, "YXC"), ((1, 0, 2), "ycx", "YCX")],
)
def test_channels_anywhere_are_restored_each_by_itself(lab, order, axes, read_as):
    planes = [(1 + 3 * seed) * lab.observe((30, 36), seed=seed)[0] for seed in range(3)]
    psf = lab.gaussian(1.3)
    result = hd.deconvolve(np.transpose(planes, order), psf, "wiener", axes=axes)
    alone = [hd.deconvolve(plane, psf, "wiener") for plane in planes]
    assert result.report["axes"] == read_as
    assert_array_equal(result.restored, np.transpose([r.restored for r in alone], order))
    assert_array_equal(result.residual, np.transpose([r.residual for r in alone], order))


def test_xarray_names_its_own_axes(lab):
    image, psf, _ = lab.observe((30, 36))
    named = xarray.DataArray(np.stack([image] * 6, axis=1), dims=("y", "time", "x"))
    assert hd.tune(named, psf, "wiener")["axes"] == "YTX"


@pytest.mark.parametrize(
    ("method", "axes"), [("auto", None), ("total-variation", "YXC"), ("wiener", "YXS")]
)
def test_alpha_is_untouched(lab, method, axes):
    image, psf, _ = lab.observe((24, 28))
    alpha = 255.0 * (np.indices(image.shape).sum(axis=0) > 20)
    result = lab.run(np.dstack([image, image, image, alpha]), psf, method, axes=axes, background=9)
    assert_array_equal(result.restored[..., 3], alpha)
    assert not result.residual[..., 3].any()
    assert len(result.report["channels"]) == 3


def test_a_fourth_measured_channel_is_warned_of_and_can_be_restored(lab):
    image, psf, _ = lab.observe((24, 28), noise=20)
    four = np.dstack([image] * 4)
    with pytest.warns(hd.DeconvolutionWarning, match="opacity"):
        hd.deconvolve(four, psf, "wiener")
    restored = hd.deconvolve(four, [psf] * 4, "wiener").restored
    assert_array_equal(restored[..., 3], restored[..., 0])


@pytest.mark.parametrize("axes", [None, "ZYX"])
def test_no_light_passes_between_frames(lab, method, axes):
    image, psf, _ = lab.observe((24, 28))
    restored = lab.run(np.stack([image, 0 * image, image]), psf, method, axes=axes).restored
    assert_array_equal(restored[0], restored[2])
    assert np.abs(restored[1]).max() < 0.01 * np.ptp(image) + 100 * (method == "auto")


def test_each_channel_of_a_hyperstack_gets_its_own_psf(lab):
    psfs = [lab.gaussian(0.8, 3), lab.gaussian(1.2, 3)]
    cases = [[lab.observe((8, 20, 22), psf, seed=t) for psf in psfs] for t in range(2)]
    image, truth = (np.array([[c[i] for c in row] for row in cases]) for i in (0, 2))
    options = {"axes": "TZCYX", "spacing": (0.2, 0.2, 0.2)}
    right, wrong = (
        lab.run(image.swapaxes(1, 2), order, **options).restored.swapaxes(1, 2)
        for order in (psfs, psfs[::-1])
    )
    assert lab.rms(right - truth) < 0.85 * min(lab.rms(image - truth), lab.rms(wrong - truth))


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 17), (2, 2), (3, 2), (7, 1), (13, 31), (2, 3, 5), (5, 1, 7), (23,)]
)
def test_odd_and_tiny_sizes_keep_their_shape(lab, method, shape):
    image = np.random.default_rng(1).uniform(100, 110, shape)
    result = lab.run(image, lab.gaussian(0.8, len(shape)), method)
    assert result.restored.shape == result.residual.shape == shape
    assert abs(result.restored.mean() - image.mean()) < 10


def test_a_line_is_sharpened(lab):
    image, psf, truth = lab.observe((300,))
    assert lab.rms(lab.run(image, psf).restored - truth) < 0.8 * lab.rms(image - truth)


@pytest.mark.parametrize("level", [0, 7, -3e-9, 4e9])
def test_flat_stays_flat(lab, method, level):
    result = lab.run(np.full((20, 24), level), lab.gaussian(1.3), method)
    assert_allclose(result.restored, level, rtol=1e-4)
    assert_allclose(result.residual, 0, atol=1e-4 * abs(level))


def test_half_zeros_stay_zeros_and_the_rest_is_restored(lab, general_method):
    image, psf, truth = lab.observe()
    image[:, :28] = 0
    restored = lab.run(image, psf, general_method).restored
    assert not restored[:, :28].any()
    assert lab.rms((restored - truth)[:, 28:]) < lab.rms((image - truth)[:, 28:])


def test_a_sky_subtracted_frame_keeps_its_zero(lab, method):
    scene = np.zeros((74, 74))
    scene[20, 30], scene[50, 44] = 3000, 1000
    blurred, _ = lab.blur(scene, psf := lab.gaussian(1.3))
    restored = lab.run(np.random.default_rng(0).normal(blurred, 2), psf, method).restored
    assert abs(restored[25:38].mean()) < 0.4
    assert restored[10:21, 20:31].sum() == pytest.approx(3000, rel=0.07)


def test_under_one_photon_a_pixel(lab, method):
    blurred, truth = lab.blur(lab.scene((74, 74)) / 2000, psf := lab.gaussian(1.3))
    counts = np.random.default_rng(0).poisson(blurred).astype(np.uint8)
    result = lab.run(counts, psf, method)
    assert result.restored.mean() == pytest.approx(counts.mean(), rel=0.05)
    assert sum(result.report["channels"][0]["pixels"].values()) == counts.size
    if method not in ("richardson-lucy", "sparse-sources"):  # these do not smooth
        assert lab.rms(result.restored - truth) < lab.rms(counts - truth)


@pytest.mark.parametrize("shape", [(48, 48), (28, 24, 24)])
def test_a_bright_object_on_a_face_does_not_wrap_or_ring(lab, general_method, shape):
    psf = lab.gaussian(1.2, len(shape))
    scene = np.full(np.add(shape, 10), 100.0)
    scene[(slice(0, 9), *[slice(12, 22)] * (len(shape) - 1))] = 5000
    blurred, _ = lab.blur(scene, psf)
    noise = np.random.default_rng(0).normal(0, 5, shape)
    result = lab.run(blurred + noise, psf, general_method)
    without = lab.run(100 + noise, psf, **result.report["settings"])
    change = np.abs(result.restored - without.restored)
    # AdaptiveTV sets its weight as it runs, so the object changes its noise everywhere alike.
    everywhere = 1.5 * change[14:-6].max() if general_method == "adaptive-tv" else 0
    assert change[-4:].max() < max(0.015 * 4900, everywhere)


def lopsided(shape):
    """A kernel that falls off on one side only, along every axis."""
    grid = np.indices(shape).T - np.array(shape) // 2
    return np.exp(-np.where(grid < 0, -2.5 * grid, 0.6 * grid).sum(axis=-1)).T


@pytest.mark.parametrize(
    ("shape", "psf_shape"),
    [((31, 32), (9, 9)), ((32, 31), (8, 10)), ((20, 20), (45, 50)), ((14, 16, 18), (6, 7, 8))],
)
def test_no_shift_and_no_mirror_image(lab, method, shape, psf_shape):
    psf = np.rint(30000 * lopsided(psf_shape)).astype(np.uint16)
    scene = np.full(np.add(shape, psf_shape) - 1, 10.0)
    spot = tuple(n // 3 for n in shape)
    lab.blur(scene, psf)[1][spot] = 5000
    blurred, truth = lab.blur(scene, psf)
    restored = lab.run(np.random.default_rng(0).normal(blurred, 0.5), psf, method).restored
    assert np.unravel_index(restored.argmax(), shape) == spot
    assert lab.rms(restored - truth) < 0.3 * lab.rms(blurred - truth)


def test_the_psfs_sum_does_not_matter(lab, clean):
    image, psf, expected = clean
    for factor in (1e-30, 1e30):
        assert_allclose(hd.deconvolve(image, psf * factor).restored, expected, atol=0.5)


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_finer_psf_is_resampled(lab, clean, unit):
    image, _, expected = clean
    fine = lab.gaussian(3 * np.sqrt(1.3**2 - 1 / 12))  # the larger pixels add the rest
    result = lab.run(image, fine, spacing=(0.3, 0.3), psf_spacing=(0.1 * unit, 0.1 * unit))
    assert lab.rms(result.restored - expected) < 0.1 * lab.rms(image - expected)
    assert result.psf.sum() == pytest.approx(1)
    assert any("nanometres" in w for w in result.report["warnings"]) == (unit == 1000)
