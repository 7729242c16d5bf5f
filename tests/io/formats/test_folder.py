import imagecodecs
import numpy as np
import pytest
import tifffile

from napari_hyperdeconv import DeconvolutionError, DeconvolutionWarning, io


@pytest.mark.parametrize("suffix", [".tif", ".png"])
def test_planes_are_taken_in_the_order_of_their_numbers(tmp_path, pixels, suffix):
    stack = pixels(12, 8, 9, dtype="uint8")
    for z, plane in enumerate(stack):
        (tifffile if suffix == ".tif" else imagecodecs).imwrite(
            tmp_path / f"run3 {z}{suffix}", plane
        )
    (tmp_path / f"._run3 0{suffix}").write_bytes(b"left by a Mac")
    (tmp_path / "notes.txt").write_text(
        "Pixel size X: 0,1 µm\nY = 100 nm\nZ step: 0.25 um\nNA: 1.4\n", "utf-8"
    )
    image = io.read(tmp_path)
    assert (image.axes, image.spacing) == ("ZYX", (0.25, 0.1, 0.1))
    assert image.optics[0].numerical_aperture == 1.4
    np.testing.assert_array_equal(image.data, stack)
    (tmp_path / f"run3 4{suffix}").unlink()
    with pytest.warns(DeconvolutionWarning, match="gaps"):
        io.read(tmp_path)


def test_names_of_planes_give_their_axes(tmp_path, pixels):
    stack = pixels(2, 3, 2, 8, 9)
    for t, z, c in np.ndindex(2, 3, 2):
        tifffile.imwrite(tmp_path / f"cell_t{t}_Z{z:03}_ch0{c}.tif", stack[t, z, c])
    image = io.read(tmp_path)
    assert image.axes == "TZCYX"
    np.testing.assert_array_equal(image.data, stack)
    (tmp_path / "cell_t1_Z002_ch01.tif").unlink()
    with pytest.raises(DeconvolutionError, match="2 × 3 × 2 files, and there are 11"):
        io.read(tmp_path)


@pytest.mark.parametrize(
    ("other", "rows", "message"), [("control.tif", 8, "names"), ("a2.tif", 7, "not one stack")]
)
def test_unrelated_files_are_no_stack(tmp_path, pixels, other, rows, message):
    tifffile.imwrite(tmp_path / "a1.tif", pixels(8, 9))
    tifffile.imwrite(tmp_path / other, pixels(rows, 9))
    with pytest.raises(DeconvolutionError, match=message):
        io.read(tmp_path)


def test_litter_among_planes_changes_nothing(tmp_path, pixels, drop_litter):
    stack = pixels(3, 8, 9)
    for z, plane in enumerate(stack):
        tifffile.imwrite(tmp_path / f"z{z}.tif", plane)
    drop_litter(tmp_path)
    (tmp_path / "._notes.txt").write_text("X: 1 um\nY: 1 um\nZ: 1 um")
    image = io.read(tmp_path)
    assert image.spacing is None
    np.testing.assert_array_equal(image.data, stack)
    assert sorted(p.name for p in tmp_path.iterdir() if io.is_readable(p)) == [
        "z0.tif",
        "z1.tif",
        "z2.tif",
    ]
    with pytest.raises(DeconvolutionError, match=r"macOS keeps on z0\.tif"):
        io.read(tmp_path / "._z0.tif")


def test_each_channels_files_give_its_own_wavelength(tmp_path, pixels):
    for z, c in np.ndindex(3, 2):
        notes = {"axes": "YX", "Channel": {"EmissionWavelength": 500 + 100 * c}}
        tifffile.imwrite(tmp_path / f"a_w{c}_z{z}.ome.tif", pixels(8, 9), metadata=notes)
    assert [optics.wavelength for optics in io.read(tmp_path).optics] == [0.5, 0.6]
