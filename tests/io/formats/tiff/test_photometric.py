import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import tifffile

from napari_hyperdeconv import DeconvolutionWarning, io

RAMP = np.arange(256, dtype="uint16") * 257


def written(tmp_path, data, **options):
    tifffile.imwrite(tmp_path / "a.tif", data, **options)
    return io.read(tmp_path / "a.tif")


@pytest.mark.parametrize("colours", [5, 64])
def test_a_palette_tiff_reads_like_the_same_png(tmp_path, pixels, colours):
    picture = PIL.Image.fromarray(pixels(16, 18, 3, dtype="uint8")).quantize(colours)
    picture.save(tmp_path / "a.tif")
    picture.save(tmp_path / "a.png")
    tiff, png = (io.read(tmp_path / name) for name in ("a.tif", "a.png"))
    assert tiff.axes == "YXC"
    np.testing.assert_array_equal(tiff.data, png.data)


def test_a_grey_palette_gives_grey_and_a_tint_changes_nothing(tmp_path, pixels):
    stack = pixels(5, 8, 9, dtype="uint8")
    np.testing.assert_array_equal(
        written(tmp_path, stack, colormap=np.stack([RAMP[::-1]] * 3)).data, 255 - stack
    )
    green = np.stack([0 * RAMP, RAMP, 0 * RAMP])
    np.testing.assert_array_equal(written(tmp_path, stack[:2], colormap=green).data, stack[:2])


@pytest.mark.parametrize(("dtype", "white"), [("uint8", 255), ("uint16", 65535), ("bool", 1)])
def test_min_is_white(tmp_path, pixels, dtype, white):
    stored = (pixels(8, 9) // 100).astype(dtype)
    image = written(tmp_path, stored, photometric="miniswhite")
    assert image.data.dtype == dtype
    np.testing.assert_array_equal(image.data, white - stored.astype(int))


def test_values_that_are_not_light_are_named(tmp_path, pixels):
    with pytest.warns(DeconvolutionWarning, match="CMYK"):
        written(tmp_path, pixels(8, 9, 4, dtype="uint8"), photometric="separated")
    with pytest.warns(DeconvolutionWarning, match="as white"):
        written(tmp_path, pixels(8, 9), photometric="miniswhite")


def test_a_colour_filter_array_is_named(tmp_path, pixels):
    tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, bytes([0, 1, 1, 2]))]
    with pytest.warns(DeconvolutionWarning, match="Bayer"):
        image = written(tmp_path, pixels(8, 10, dtype="uint16"), photometric="cfa", extratags=tags)
    assert image.bayer == "RGGB"
