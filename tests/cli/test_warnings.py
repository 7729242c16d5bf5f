"""Every warning reaches the terminal, once, with the name of its file."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits

import napari_hyperdeconv as hd
from napari_hyperdeconv.cli import main

pytestmark = pytest.mark.usefixtures("frame")


def run(line):
    return main(["run", *line.split(), "--method", "wiener", "-q"])


def warnings_in(capsys):
    return [line for line in capsys.readouterr().err.splitlines() if line.startswith("Warning: ")]


@pytest.mark.parametrize("way", ["-o out/both.ome.tif", "-o out/both.ome.tif --tile 32", "-o out"])
def test_what_the_report_warns_of_is_shown(capsys, way):
    psf, two = tifffile.imread("psf.tif"), hd.io.read("two.ome.tif")
    np.save("shifted.npy", np.pad(psf, (6, 0)))
    np.save("raised.npy", np.pad(psf, 6) + 0.005)
    hd.io.write_images("both.ome.tif", [two, two])
    assert run(f"both.ome.tif --psf shifted.npy raised.npy --spacing 0.2 {way}") == 0
    shown, saved = warnings_in(capsys), hd.io.read("out/both.ome.tif").report["warnings"]
    assert [sum(message in line for line in shown) for message in saved] == [1] * len(shown)
    assert all("both.ome.tif" in line for line in shown)
    for words in [
        ("2 images",),
        ("voxel size",),
        ("channel 0", "centre"),
        ("channel 1", "pedestal"),
    ]:
        assert any(all(word in line for word in words) for line in shown), words


def test_a_result_is_not_restored_again_without_a_word(capsys):
    assert run("in.tif --psf psf.tif -o a.ome.tif") == 0
    assert not [line for line in warnings_in(capsys) if "deconvolved" in line]
    assert run("a.ome.tif --psf psf.tif -o b.ome.tif") == 0
    assert [line for line in warnings_in(capsys) if "already been deconvolved" in line]
    assert "already been deconvolved" in hd.io.read("b.ome.tif").report["warnings"][0]


def test_a_raw_bayer_frame_is_refused_by_name(frame, capsys):
    fits.writeto("raw.fits", frame, fits.Header({"BAYERPAT": "RGGB"}))
    for line in ("run raw.fits --psf psf.tif -o a.fits", "psf estimate raw.fits -o a.fits"):
        assert main(line.split()) == 2
        assert "Error: raw is a raw Bayer mosaic (RGGB)" in capsys.readouterr().err
        assert not Path("a.fits").exists()
    assert run("raw.fits --psf psf.tif -o a.fits --ignore-bayer") == 0
