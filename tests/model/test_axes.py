import numpy as np
import pytest

from napari_hyperdeconv import DeconvolutionError
from napari_hyperdeconv.model.axes import Layout, blurred_axes, resolve_axes


@pytest.mark.parametrize(
    ("shape", "psf_ndim", "expected"),
    [
        ((50,), 1, "X"),
        ((50, 3), 2, "YX"),
        ((50, 60, 3), 2, "YXC"),
        ((9, 50, 60, 4), 2, "QYXC"),
        ((3, 50, 60), 2, "CYX"),
        ((3, 50, 60), 3, "ZYX"),
        ((20, 50, 60), 2, "QYX"),
        ((7, 2, 20, 50, 60), 3, "QCZYX"),
        ((20, 1, 50, 60), 3, "ZQYX"),
        ((1, 50, 60), 3, "ZYX"),
        ((50, 60, 1), 2, "YXQ"),
        ((20, 50, 60), None, "ZYX"),
        ((50, 60, 3), None, "YXC"),
        ((2, 50, 60), None, "CYX"),
    ],
)
def test_axes_are_read_from_the_shape(shape, psf_ndim, expected):
    assert resolve_axes(shape, psf_ndim) == expected


@pytest.mark.parametrize(
    ("shape", "psf_ndim"),
    [
        ((50, 60, 2), 2),
        ((50, 60, 6), 2),
        ((3, 50, 3), 2),
        ((50, 3, 60), 2),
        ((50, 60, 3), 3),
        ((20, 50, 60, 3), 3),
        ((20, 2, 50, 60), 3),
    ],
)
def test_an_ambiguous_shape_asks_for_axes(shape, psf_ndim):
    with pytest.raises(DeconvolutionError, match="Give axes"):
        resolve_axes(shape, psf_ndim)


def test_a_known_number_of_channels_finds_their_axis():
    assert resolve_axes((6, 3, 50, 60), 2, channels=6) == "CQYX"
    assert resolve_axes((50, 60, 2), 2, channels=2) == "YXC"


def test_stated_axes_are_put_in_our_letters():
    assert resolve_axes((5, 6, 3), 2, "yxs") == "YXC"
    assert resolve_axes((4, 5, 6), 3, "QYX") == "ZYX"
    with pytest.raises(DeconvolutionError, match="3 dimensions"):
        resolve_axes((4, 5, 6), 3, "TYX")


def test_a_flat_psf_covers_the_lateral_axes_wherever_they_are():
    assert blurred_axes("XYZ", 2) == (0, 1)
    assert blurred_axes("TZCYX", 3) == (1, 3, 4)
    assert blurred_axes("ZX", 2) == (0, 1)


@pytest.mark.parametrize("together", [False, True])
def test_frames_cover_the_image_once(together):
    layout = Layout((2, 3, 4, 5, 6), "TZCYX", (1, 3, 4))
    groups = [range(4)] if together else [range(c, c + 1) for c in range(4)]
    image = np.zeros(layout.shape)
    for frame in range(layout.frames):
        for group in groups:
            view = layout.as_frame(image[layout.index(frame, group)])
            view += np.reshape(group, (-1, 1, 1, 1)) + 10 * frame + 1
    time, _, channel, _, _ = np.indices(layout.shape)
    np.testing.assert_array_equal(image, channel + 10 * time + 1)
