import struct

import numpy as np
import pytest

from napari_hyperdeconv import io


def write_dv(path, stack, order="<", times=1, title=b""):
    """`stack` is uint16 with the axes ZCYX."""
    header = bytearray(1024)
    depth, channels, height, width = stack.shape
    struct.pack_into(order + "4i", header, 0, width, height, depth * channels, 6)
    struct.pack_into(order + "3f", header, 40, 0.1, 0.2, 0.3)
    struct.pack_into(order + "h", header, 96, -16224)
    struct.pack_into(order + "2h", header, 180, times, 1)
    struct.pack_into(order + "3h", header, 196, channels, 525, 632)
    header[304 : 304 + len(title)] = title
    path.write_bytes(header + stack.astype(order + "u2").tobytes())
    return path


@pytest.mark.parametrize(("order", "times", "name"), [("<", 1, "a.dv"), (">", 0, "a.mrc")])
def test_axes_voxels_and_wavelengths(tmp_path, pixels, order, times, name):
    stack = pixels(5, 2, 8, 9, dtype="uint16")
    image = io.read(write_dv(tmp_path / name, stack, order, times))
    assert (image.axes, image.spacing, image.cautions) == ("ZCYX", (0.3, 0.2, 0.1), ())
    assert [optics.wavelength for optics in image.optics] == [0.525, 0.632]
    np.testing.assert_array_equal(image.data, stack)


def test_a_title_tells_of_an_earlier_deconvolution(tmp_path, pixels):
    image = io.read(write_dv(tmp_path / "a.dv", pixels(5, 2, 8, 9), title=b"DECON3D:  4 0.1010"))
    (caution,) = image.cautions
    assert "already" in caution
    assert "DECON3D" in caution
