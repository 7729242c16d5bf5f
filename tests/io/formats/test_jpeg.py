import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest

from napari_hyperdeconv import io


def test_a_photograph_is_turned_upright(tmp_path):
    exif = PIL.Image.Exif()
    exif[0x0112] = 6
    PIL.Image.new("RGB", (30, 20)).save(tmp_path / "a.jpg", exif=exif)
    assert io.read(tmp_path / "a.jpg").shape == (30, 20, 3)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_is_as_pillow_shows_it(tmp_path, pixels, orientation):
    exif = PIL.Image.Exif()
    exif[0x0112] = orientation
    PIL.Image.fromarray(pixels(20, 30, 3, dtype="uint8")).save(tmp_path / "a.jpg", exif=exif)
    with PIL.Image.open(tmp_path / "a.jpg") as file:
        upright = np.array(PIL.ImageOps.exif_transpose(file))
    np.testing.assert_array_equal(io.read(tmp_path / "a.jpg").data, upright)


def test_pillows_limit_on_size_is_not_ours(tmp_path, monkeypatch):
    PIL.Image.new("L", (300, 200), 128).save(tmp_path / "a.jpg", optimize=True, progressive=True)
    monkeypatch.setattr(PIL.Image, "MAX_IMAGE_PIXELS", 100)
    assert io.read(tmp_path / "a.jpg").shape == (200, 300)


def test_untidy_exif_does_not_matter(tmp_path):
    exif = b"Exif\0\0II*\0\x08\0\0\0\xff\x7fjunk"
    PIL.Image.new("L", (30, 20)).save(tmp_path / "a.jpg", exif=exif)
    assert io.read(tmp_path / "a.jpg").shape == (20, 30)
