import numpy as np
import pytest
import tifffile

from napari_hyperdeconv import DeconvolutionWarning, io


@pytest.mark.parametrize(
    ("unit", "factor"), [("nm", 1000), ("micron", 1), ("\\u00B5m", 1), ("mm", 1e-3)]
)
def test_imagej_units(tmp_path, pixels, unit, factor):
    notes = {"axes": "TZYX", "unit": unit, "spacing": 0.3 * factor, "finterval": 2, "tunit": "min"}
    resolution = (1 / (0.1 * factor), 1 / (0.2 * factor))
    tifffile.imwrite(
        tmp_path / "a.tif", pixels(2, 5, 8, 9), imagej=True, metadata=notes, resolution=resolution
    )
    image = io.read(tmp_path / "a.tif")
    assert (image.axes, image.spacing, image.time_step) == ("TZYX", (0.3, 0.2, 0.1), 120)


def read_with(tmp_path, stored, notes, **options):
    description = "ImageJ=1.53t\n" + notes.replace(" ", "\n") + "\n"
    tifffile.imwrite(tmp_path / "a.tif", stored, description=description, metadata=None, **options)
    return np.asarray(io.read(tmp_path / "a.tif").data)


def test_signed_16_bits(tmp_path):
    values = read_with(
        tmp_path, np.array([[0, 32648], [32768, 65535]], "u2"), "cf=0 c0=-32768.0 c1=1.0"
    )
    np.testing.assert_array_equal(values, np.array([[-32768, -120], [0, 32767]], "i2"), strict=True)


@pytest.mark.parametrize(
    ("notes", "expected"),
    [
        ("cf=0 c0=-5 c1=2.5E-1", [-4, 20]),
        ("cf=0 c0=-5 c1=0.25 zeroclip=true", [0, 20]),
        ("cf=1 c0=1 c1=0 c2=2", [33, 20001]),
        ("cf=4 c0=2 c1=0.01", [2 * np.exp(0.04), 2 * np.e]),
        ("cf=5 c0=3 c1=0.5", [6, 30]),
        ("cf=7 c0=0 c1=1 c2=4 c3=52", [26, 50]),
        ("cf=10 c0=0 c1=1 c2=3 c3=104", [0.12, 75]),
        ("cf=21", np.log10([255 / 4, 2.55])),
        ("cf=20", [4, 100]),
    ],
)
def test_calibrated_values(tmp_path, notes, expected):
    values = read_with(tmp_path, np.array([[4, 100]] * 2, "u1"), notes)
    np.testing.assert_allclose(values[0], expected, rtol=1e-6)


def test_a_curve_that_is_not_described_is_mentioned(tmp_path):
    with pytest.warns(DeconvolutionWarning, match="read as they are stored"):
        assert read_with(tmp_path, np.full((2, 2), 7, "u1"), "cf=22")[0, 0] == 7


@pytest.mark.parametrize("lookup", ["inverted", "heat"])
def test_a_lookup_table_changes_no_value(tmp_path, pixels, lookup):
    heat = np.clip(3 * np.arange(256) - [[0], [255], [510]], 0, 255).astype("u2") * 256
    options = {"colormap": heat} if lookup == "heat" else {"photometric": "miniswhite"}
    stored = pixels(8, 9, dtype="uint8")
    np.testing.assert_array_equal(read_with(tmp_path, stored, "min=0", **options), stored)
