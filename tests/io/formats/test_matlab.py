import numpy as np
import pytest
import scipy.io

from napari_hyperdeconv import io


def test_matlab_stacks_planes_along_the_third_axis(tmp_path, pixels):
    path, volume = tmp_path / "a.mat", pixels(8, 9, 5)
    scipy.io.savemat(path, {"psf": volume})
    np.testing.assert_array_equal(io.read_psf(path).data, volume)
    banner = b"MATLAB 5.0 MAT-file, Platform: PCWIN64".ljust(116)
    path.write_bytes(banner + path.read_bytes()[116:])
    np.testing.assert_array_equal(io.read_psf(path).data, np.moveaxis(volume, 2, 0))


@pytest.mark.parametrize("options", [{}, {"do_compression": True}])
def test_arrays_are_found_among_other_variables(tmp_path, pixels, options):
    import scipy.sparse

    cell = np.empty((1, 2), object)
    cell[0, 0], cell[0, 1] = "text", pixels(4, 5)
    content = {"s": {"c": cell, "e": np.zeros((0, 3))}, "m": scipy.sparse.eye(3000).tocsc()}
    scipy.io.savemat(tmp_path / "a.mat", content, **options)
    assert io.list_images(tmp_path / "a.mat") == ["s.c{1,2}"]


def test_version_4(tmp_path, pixels):
    scipy.io.savemat(tmp_path / "a.mat", {"a": pixels(4, 5)}, format="4")
    np.testing.assert_array_equal(io.read(tmp_path / "a.mat").data, pixels(4, 5))
