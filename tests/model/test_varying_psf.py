import json
import pickle

import numpy as np
import pytest

import napari_hyperdeconv as hd

KERNELS = np.random.default_rng(0).random((3, 2, 5, 4))
UNIT = KERNELS / KERNELS.sum(axis=(2, 3), keepdims=True)
FIELD = hd.VaryingPSF(KERNELS, y=[0, 10, 40], x=[5, 25])


def test_kernels_are_interpolated_between_positions_and_constant_beyond():
    np.testing.assert_allclose(FIELD.at((10, 25)), UNIT[1, 1], rtol=1e-6)
    np.testing.assert_allclose(FIELD.at((7, -9, 99)), UNIT[0, 1], rtol=1e-6)
    between = (2 * UNIT[1] + UNIT[2]).mean(axis=0) / 3
    np.testing.assert_allclose(FIELD.at((20, 15)), between, rtol=1e-6)
    depths = hd.VaryingPSF(KERNELS, z=[0, 2, 4])
    np.testing.assert_array_equal(depths.at(1), depths.at((1, 30, 40)))


def test_the_mean_weighs_each_kernel_by_the_room_it_has():
    each = [FIELD.at((y, x)) for y in np.arange(0.5, 40) for x in (10, 20)]
    np.testing.assert_allclose(FIELD.mean(), np.mean(each, axis=0), rtol=1e-5)
    np.testing.assert_allclose(hd.VaryingPSF(UNIT[0, :1], x=[3]).mean(), UNIT[0, 0], rtol=1e-6)


def test_the_sharpest_kernel_is_the_most_concentrated():
    point = np.pad([[1.0]], 1)
    psf = hd.VaryingPSF([point + 1, point, point + 0.1], x=[0, 1, 2])
    np.testing.assert_array_equal(psf.sharpest(), point)


def test_a_crop_keeps_each_kernel_on_its_pixel():
    part = FIELD.cropped(np.s_[3:9, 12:30, 8:])
    np.testing.assert_array_equal(part.at((2, 3)), FIELD.at((14, 11)))
    assert FIELD.to_dict() == {"y": [0, 10, 40], "x": [5, 25]}
    for window in (np.s_[::2, :], np.s_[3, :], np.s_[-4:, :], np.s_[3:9]):
        with pytest.raises(hd.DeconvolutionError, match="slice"):
            FIELD.cropped(window)


@pytest.mark.parametrize("position", [3, (1, np.nan), "top", (1, 2, 3, 4)])
def test_a_position_that_does_not_fit_is_refused(position):
    with pytest.raises(hd.DeconvolutionError, match="position"):
        FIELD.at(position)


def test_it_survives_json_and_pickle_bit_for_bit():
    again = hd.VaryingPSF(FIELD.kernels, **json.loads(json.dumps(FIELD.to_dict())))
    for psf in (again, pickle.loads(pickle.dumps(FIELD))):
        np.testing.assert_array_equal(psf.kernels, FIELD.kernels)
        assert psf.to_dict() == FIELD.to_dict()


@pytest.mark.parametrize(
    ("kernels", "positions", "cause"),
    [
        (KERNELS, {}, "needs the positions"),
        (KERNELS, {"z": [0, 5, 5]}, "must rise, but 5 is followed by 5"),
        (KERNELS, {"y": [0, 1, 2], "x": [9, 3]}, "along x must rise"),
        (KERNELS, {"z": [0, np.nan, 5]}, "finite"),
        (KERNELS, {"z": 3}, "list of"),
        (KERNELS, {"z": [0, 5]}, "count of kernels does not match"),
        (KERNELS, {"y": [0, 1], "x": [0, 1, 2]}, r"must start with \(2, 3\)"),
        (KERNELS[..., 0], {"y": [0, 1, 2], "x": [0, 1]}, "too few"),
        (np.ones((2, 3, 3, 3, 3)), {"z": [0, 1]}, "1 to 3 dimensions"),
        ([np.ones((3, 3)), np.ones((5, 5))], {"x": [0, 1]}, r"\(3, 3\), \(5, 5\)"),
        ([[np.ones((3, 3)), np.ones((3, 5))]], {"y": [0], "x": [0, 1]}, r"\(3, 3\), \(3, 5\)"),
        ([np.ones((3, 3)), np.zeros((3, 3))], {"x": [0, 7]}, "x = 7 does not sum"),
        ([np.full((3, 3), np.inf)], {"x": [2]}, "NaN or inf"),
        (KERNELS.astype(complex), {"z": [0, 1, 2]}, "real numbers"),
    ],
)
def test_bad_arguments_are_refused_by_name(kernels, positions, cause):
    with pytest.raises(hd.DeconvolutionError, match=cause):
        hd.VaryingPSF(kernels, **positions)
