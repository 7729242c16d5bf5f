import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv import io

ESTIMATE = [{"kind": "stars", "confidence": "high", "changed": True, "parameters": {"fwhm": 2.5}}]
GRIDS = {
    "depth": ({"z": [0, 7.5, 20]}, (3, 5, 7)),
    "field": ({"y": [-2, 30], "x": [1, 9, 40]}, (5, 7)),
    "all": ({"z": [0, 9], "y": [3], "x": [1, 9]}, (3, 5, 3)),
    "line": ({"x": [1, 9]}, (5,)),
}


def varying(pixels, grid):
    positions, shape = GRIDS[grid]
    return hd.VaryingPSF(pixels(*map(len, positions.values()), *shape), **positions)


def assert_same(found, given):
    assert found.to_dict() == given.to_dict()
    np.testing.assert_array_equal(found.kernels, given.kernels, strict=True)


@pytest.mark.parametrize("grid", GRIDS)
def test_a_varying_psf_comes_back_whole(output, pixels, grid):
    psf = varying(pixels, grid)
    spacing = (0.3, 0.2, 0.1)[-len(psf.kernel_shape) :]
    io.write_psf(output, psf, spacing=spacing)
    file = io.read_psf(output)
    assert_same(file.data, psf)
    assert file.spacing == spacing


def test_the_other_writers_take_a_varying_psf_too(tmp_path, pixels):
    psf = varying(pixels, "field")
    io.write(tmp_path / "a.tif", psf, axes="YX", spacing=(0.2, 0.1))
    io.write_images(tmp_path / "b.fits", [io.read_psf(tmp_path / "a.tif")])
    assert_same(io.read_psf(tmp_path / "b.fits").data, psf)


@pytest.mark.parametrize("tiled", [False, True])
def test_a_result_carries_the_psf_that_was_found(output, pixels, tiled):
    data, psf = pixels(3, 8, 9), [varying(pixels, "field"), pixels(3, 3), None]
    found = {"psf": psf, "report": {"psf_estimate": ESTIMATE}}
    if tiled:
        with io.ResultStore(output, data.shape, axes="CYX", chunks=data.shape) as store:
            store.arrays["restored"][...] = data
            store.finish(**found)
    else:
        io.write(output, data, axes="CYX", **found)
    saved = io.read_result(output)
    assert saved.report["psf_estimate"] == ESTIMATE
    assert_same(saved.psf[0], psf[0])
    np.testing.assert_array_equal(saved.psf[1], psf[1])
    assert saved.psf[2] is None


@pytest.mark.parametrize(
    "fields",
    [{"kernel_index": (10**9,)}, {"kernel_index": (0, 1)}, {"kernel_positions": {"z": [0, 1]}}],
)
def test_a_record_that_declares_more_kernels_than_there_are(tmp_path, pixels, fields):
    io.write_images(tmp_path / "a.tif", [io.Image(pixels(3, 5, 5), "PYX", role="psf", **fields)])
    with pytest.raises(hd.DeconvolutionError, match=r"a\.tif .* Save"):
        io.read_result(tmp_path / "a.tif")
