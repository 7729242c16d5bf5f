import numpy as np
import pytest

from napari_hyperdeconv import CrossChannelPSF, DeconvolutionError, VaryingPSF

BOX = np.ones((3, 3))


def test_rows_are_normalised_and_sizes_are_matched_about_the_centre():
    kernels = CrossChannelPSF([[BOX, 3 * np.ones((1, 1))], [None, np.ones((4, 2))]]).kernels
    np.testing.assert_allclose(kernels.sum(axis=(2, 3)), [[0.75, 0.25], [0, 1]])
    assert kernels.shape == (2, 2, 4, 3)
    assert np.argwhere(kernels[0, 1]).tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("kernels", "cause"),
    [
        (3, "not a table"),
        ([[BOX, BOX]], "square"),
        (np.eye(2), "dimensions"),
        ([[BOX, BOX[0]], [BOX, BOX]], "dimensions"),
        ([[BOX, BOX], [0 * BOX, None]], "channel 1"),
        ([[BOX * np.nan]], "NaN"),
        ([[BOX * 1j]], "real"),
    ],
)
def test_bad_tables_are_refused(kernels, cause):
    with pytest.raises(DeconvolutionError, match=cause):
        CrossChannelPSF(kernels)


def test_a_varying_psf_is_refused_by_name():
    with pytest.raises(DeconvolutionError, match="cannot both vary and mix"):
        CrossChannelPSF([[VaryingPSF([BOX, BOX], x=[0, 9]), None], [None, BOX]])
