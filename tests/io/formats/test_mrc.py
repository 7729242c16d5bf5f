import struct

import numpy as np
import pytest

from napari_hyperdeconv import DeconvolutionError, io

IMOD = 1146047817


def write_mrc(path, data, patches=()):
    """`patches` are offsets in the header, each with a format and values."""
    import mrcfile

    with mrcfile.new(path, data) as file:
        file.voxel_size = (10, 20, 30)
    content = bytearray(path.read_bytes())
    for offset, layout, *values in patches:
        struct.pack_into("<" + layout, content, offset, *values)
    path.write_bytes(content)
    return path


def test_mrc_is_calibrated_in_angstroms(tmp_path, pixels):
    image = io.read(write_mrc(tmp_path / "a.mrc", pixels(5, 8, 9)))
    assert (image.axes, image.spacing) == ("ZYX", (0.003, 0.002, 0.001))


@pytest.mark.parametrize(
    ("patches", "dtype"),
    [
        ([], "int8"),
        ([(108, "i", 0), (152, "2i", IMOD, 0)], "uint8"),
        ([(152, "2i", IMOD, 8)], "uint8"),
        ([(108, "i", 0), (152, "2i", IMOD, 1)], "int8"),
        ([(108, "i", 0), (76, "2f", 0, 255)], "uint8"),
        ([(108, "i", 0), (76, "2f", 0, 0)], "uint8"),
        ([(108, "i", 0)], "int8"),
    ],
)
def test_whether_bytes_are_signed(tmp_path, patches, dtype):
    values = np.arange(256, dtype="uint8").reshape(16, 16)
    image = io.read(write_mrc(tmp_path / "a.mrc", values.view("int8"), patches))
    np.testing.assert_array_equal(np.asarray(image.data), values.view(dtype), strict=True)


@pytest.mark.parametrize("order", ["ZXY", "XYZ", "YZX", "XZY"])
def test_sections_rows_and_columns_may_lie_along_any_axis(tmp_path, pixels, order):
    volume = pixels(5, 8, 9)
    stored = np.ascontiguousarray(volume.transpose(["ZYX".index(a) for a in order]))
    mapping = (64, "3i", *("XYZ".index(a) + 1 for a in reversed(order)))
    cell = (28, "3i3f", 9, 8, 5, 90, 160, 150)
    image = io.read(write_mrc(tmp_path / "a.mrc", stored, [mapping, cell]))
    assert (image.axes, image.spacing) == ("ZYX", (0.003, 0.002, 0.001))
    np.testing.assert_array_equal(image.data, volume)


@pytest.mark.parametrize("patch", [(208, "i", 0), (212, "i", 0), (64, "3i", 0, 0, 0)])
@pytest.mark.parametrize("order", "<>")
def test_an_untidy_header_is_no_damage(tmp_path, pixels, patch, order):
    volume = pixels(5, 8, 9, dtype=order + "i2")
    np.testing.assert_array_equal(
        io.read(write_mrc(tmp_path / "a.mrc", volume, [patch])).data, volume
    )


def test_a_stack_of_volumes(tmp_path, pixels):
    assert io.read(write_mrc(tmp_path / "a.mrc", pixels(2, 5, 8, 9))).axes == "TZYX"


def test_a_rare_mode_is_named_and_not_called_damage(tmp_path, pixels):
    with pytest.raises(DeconvolutionError, match="cannot be read here: pixels of mode 101"):
        io.read(write_mrc(tmp_path / "a.mrc", pixels(8, 9), [(12, "i", 101)]))
