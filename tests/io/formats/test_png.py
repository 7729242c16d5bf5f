import imagecodecs
import numpy as np

from napari_hyperdeconv import io


def test_16_bit_colour_png_keeps_its_depth(tmp_path, pixels):
    picture = pixels(8, 9, 3, dtype="uint16") * 301
    imagecodecs.imwrite(tmp_path / "a.png", picture)
    image = io.read(tmp_path / "a.png")
    assert image.axes == "YXC"
    np.testing.assert_array_equal(image.data, picture)
