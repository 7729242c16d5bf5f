import sys

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import scipy.io
import tifffile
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


def test_a_grey_kernel_saved_as_colour(tmp_path, pixels):
    kernel = pixels(7, 9, dtype="uint8")
    PIL.Image.fromarray(kernel).convert("RGBA").save(tmp_path / "k.png")
    np.testing.assert_array_equal(io.read_psf(tmp_path / "k.png").data, kernel)


def test_an_old_library_is_named_and_the_file_not_blamed(tmp_path, monkeypatch):
    (tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\x0a")
    monkeypatch.setattr("nd2.__version__", "0.7.2")
    with pytest.raises(DeconvolutionError, match=r"need nd2 .* or newer, and 0\.7\.2 is installed"):
        io.read(tmp_path / "a.nd2")


def test_the_oldest_libraries_are_those_of_the_formats_extra():
    import tomllib
    from pathlib import Path

    from napari_hyperdeconv.io.file_errors import OLDEST_LIBRARIES

    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))[
        "project"
    ]
    bounds = dict(need.split(">=") for need in project["optional-dependencies"]["formats"])
    assert bounds == OLDEST_LIBRARIES


def test_importing_loads_no_formats_library():
    import subprocess

    libraries = {"astropy", "dask", "imagecodecs", "tifffile", "zarr"}
    code = f"import sys, napari_hyperdeconv.io; sys.exit(str({libraries} & set(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.stderr.strip() == "set()"
