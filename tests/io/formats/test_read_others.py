import sys

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import scipy.io
import tifffile
import zarr
from astropy.io import fits

from napari_hyperdeconv import DeconvolutionError, DeconvolutionWarning, io


def save_mrc(path, data):
    import mrcfile

    with mrcfile.new(path, data.astype("int16")) as file:
        file.voxel_size = (10, 20, 30)


SAVERS = {
    ".tif": tifffile.imwrite,
    ".png": imagecodecs.imwrite,
    ".npy": lambda path, data: np.save(path, np.asfortranarray(data.astype(">u2"))),
    ".npz": np.savez,
    ".mat": lambda path, data: scipy.io.savemat(path, {"a": data, "gain": 2.0, "note": "text"}),
    ".fits": fits.writeto,
    ".fits.gz": fits.writeto,
    ".fits.fz": lambda path, data: fits.CompImageHDU(data).writeto(path),
    ".mrc": save_mrc,
}


@pytest.mark.parametrize("suffix", SAVERS)
def test_values_and_awkward_names(tmp_path, pixels, open_under, suffix):
    plane = pixels(60, 70, dtype="uint16") * 100
    SAVERS[suffix](tmp_path / f"a{suffix}", plane)
    path = (tmp_path / f"a{suffix}").rename(tmp_path / f"Zoë's cell [1].v2.5{suffix.upper()}")
    image = io.read(str(path))
    assert image.axes == "YX"
    assert io.stem(path) == "Zoë's cell [1].v2.5"
    assert image.data.dtype.isnative
    np.testing.assert_array_equal(image.data, plane)
    assert not open_under(tmp_path)


@pytest.mark.parametrize("suffix", [*SAVERS, ".jpg"])
@pytest.mark.parametrize("kept", [0, 0.01, 0.5])
def test_cut_files(tmp_path, pixels, suffix, kept):
    path = tmp_path / f"a{suffix}"
    SAVERS.get(suffix, imagecodecs.imwrite)(path, pixels(120, 130, dtype="uint8"))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(DeconvolutionError, match=r"damaged.*Copy it again"):
        io.read(path)


def test_mislabelled_and_missing_files(tmp_path, pixels):
    (tmp_path / "a.tif").write_bytes(imagecodecs.png_encode(pixels(8, 9, dtype="uint8")))
    (tmp_path / "b.nd2").write_text("<html>Please sign in</html>")
    (tmp_path / "c.docx").write_text("words")
    (tmp_path / "d.zarr").mkdir()
    (tmp_path / "e").mkdir()
    np.save(tmp_path / "f.npy", np.array([{}]), allow_pickle=True)
    messages = {
        "a.tif": r"holds PNG data. Rename it to a\.png",
        "b.nd2": "does not begin like one",
        "c.docx": "no format that can be read",
        "d.zarr": "hidden files",
        "e": "holds no TIFF",
        "f.npy": "holds no image",
        "g.tif": "does not exist",
    }
    for name, message in messages.items():
        with pytest.raises(DeconvolutionError, match=message):
            io.read(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "start", "module"),
    [
        ("a.nd2", b"\xda\xce\xbe\x0a", "nd2"),
        ("a.czi", b"ZISRAWFILE", "czifile"),
        ("a.lif", b"p\0\0\0abcd*", "liffile"),
        ("a.dv", bytes(96) + b"\xa0\xc0", "mrc"),
        ("a.mrc", bytes(208) + b"MAP ", "mrcfile"),
        ("a.fits", b"SIMPLE  =", "astropy.io.fits"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, start, module):
    (tmp_path / name).write_bytes(start)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DeconvolutionError, match=r"napari-hyperdeconv\[formats\]"):
        io.read(tmp_path / name)


def test_16_bit_colour_png_keeps_its_depth(tmp_path, pixels):
    picture = pixels(8, 9, 3, dtype="uint16") * 301
    imagecodecs.imwrite(tmp_path / "a.png", picture)
    image = io.read(tmp_path / "a.png")
    assert image.axes == "YXC"
    np.testing.assert_array_equal(image.data, picture)


def test_a_photograph_is_turned_upright(tmp_path):
    exif = PIL.Image.Exif()
    exif[0x0112] = 6
    PIL.Image.new("RGB", (30, 20)).save(tmp_path / "a.jpg", exif=exif)
    assert io.read(tmp_path / "a.jpg").shape == (30, 20, 3)


def test_mrc_is_calibrated_in_angstroms(tmp_path, pixels):
    save_mrc(tmp_path / "a.mrc", pixels(5, 8, 9))
    image = io.read(tmp_path / "a.mrc")
    assert (image.axes, image.spacing) == ("ZYX", (0.003, 0.002, 0.001))


def test_fits_scaling_and_blanks(tmp_path):
    hdu = fits.PrimaryHDU(np.array([[1, 2], [-9, 4]], "int16"))
    hdu.header.update(BSCALE=0.5, BZERO=10, BLANK=-9)
    hdu.writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(io.read(tmp_path / "a.fits").data, [[10.5, 11], [np.nan, 12]])


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr(tmp_path, pixels, version):
    stack = pixels(1, 2, 5, 8, 9)
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=version)
    well = group.create_group("0")
    well.create_array("s0", data=stack)
    kinds = zip("tczyx", ("time", "channel", "space", "space", "space"), strict=True)
    multiscale = {
        "axes": [
            {"name": n, "type": t, **({"unit": "nanometer"} if t == "space" else {})}
            for n, t in kinds
        ],
        "datasets": [
            {
                "path": "s0",
                "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 3, 1, 1]}],
            }
        ],
        "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 100, 100, 100]}],
    }
    notes = {"multiscales": [multiscale], "omero": {"channels": [{"label": "a"}, {"label": "b"}]}}
    well.attrs.update(notes if version == 2 else {"ome": {"version": "0.5", **notes}})
    image = io.read(tmp_path / "a.zarr")
    assert (image.axes, image.spacing, image.channel_names) == ("CZYX", (0.3, 0.1, 0.1), ("a", "b"))
    np.testing.assert_array_equal(image.data, stack[0])


@pytest.mark.parametrize("suffix", [".tif", ".png"])
def test_planes_are_taken_in_the_order_of_their_numbers(tmp_path, pixels, suffix):
    stack = pixels(12, 8, 9, dtype="uint8")
    for z, plane in enumerate(stack):
        SAVERS[suffix](tmp_path / f"run3 {z}{suffix}", plane)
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


def test_the_psf_among_several_arrays(tmp_path, pixels):
    scipy.io.savemat(tmp_path / "named.mat", {"b": pixels(9, 9), "s": {"PSF": pixels(9, 9) + 1}})
    assert io.read_psf(tmp_path / "named.mat").name == "s.PSF"
    scipy.io.savemat(tmp_path / "small.mat", {"x": pixels(40, 40), "f": pixels(5, 5)})
    with pytest.warns(DeconvolutionWarning, match="smallest"):
        assert io.read_psf(tmp_path / "small.mat").name == "f"
    np.savez(tmp_path / "many.npz", pixels(5, 5), pixels(7, 7))
    with pytest.raises(DeconvolutionError, match="Choose one"):
        io.read_psf(tmp_path / "many.npz")
    assert io.read_psf(tmp_path / "many.npz", "arr_1").shape == (7, 7)


def test_matlab_stacks_planes_along_the_third_axis(tmp_path, pixels):
    path, volume = tmp_path / "a.mat", pixels(8, 9, 5)
    scipy.io.savemat(path, {"psf": volume})
    np.testing.assert_array_equal(io.read_psf(path).data, volume)
    banner = b"MATLAB 5.0 MAT-file, Platform: PCWIN64".ljust(116)
    path.write_bytes(banner + path.read_bytes()[116:])
    np.testing.assert_array_equal(io.read_psf(path).data, np.moveaxis(volume, 2, 0))


def test_a_grey_kernel_saved_as_colour(tmp_path, pixels):
    kernel = pixels(7, 9, dtype="uint8")
    PIL.Image.fromarray(kernel).convert("RGBA").save(tmp_path / "k.png")
    np.testing.assert_array_equal(io.read_psf(tmp_path / "k.png").data, kernel)
