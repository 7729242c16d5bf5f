import numpy as np

from napari_hyperdeconv.kernels.half import LARGEST, pack, unpack


def round_trip(values):
    values = np.array(values, np.float32)
    codes = np.empty(len(values), np.int16)
    pack(values, codes)
    unpack(codes, values)
    return values


def test_values_of_either_sign_keep_eleven_bits():
    sizes = np.geomspace(1e-9, 1.99 * LARGEST, 5000)
    values = np.concatenate([sizes, -sizes])
    np.testing.assert_allclose(round_trip(values), values, rtol=2**-11, atol=2**-19)


def test_zero_and_the_largest_are_exact_and_more_is_held():
    np.testing.assert_array_equal(round_trip([0, LARGEST, -LARGEST]), [0, LARGEST, -LARGEST])
    np.testing.assert_allclose(round_trip([1e30, -np.inf]), [2 * LARGEST, -2 * LARGEST], rtol=1e-3)
