import numpy as np
import pytest
from napari.components import ViewerModel

import napari_hyperdeconv as hd
from napari_hyperdeconv.plugin.layers import conversion
from napari_hyperdeconv.plugin.layers.psf_layers import psf_as_layers, psf_in
from napari_hyperdeconv.plugin.layers.snapshots import LayerSnapshot

STACK = np.ones((5, 12, 14))


@pytest.mark.parametrize(
    ("state", "axes", "spacing"),
    [
        ({"scale": (3, 1, 1)}, "ZYX", None),
        ({"scale": (300, 100, 100), "units": "nm", "rotate": 40}, "ZYX", (0.3, 0.1, 0.1)),
        ({"units": "um", "affine": np.diag([3.0, 2, 1, 1])}, "ZYX", (3, 2, 1)),
        ({"scale": (9, 2, 2), "units": ("s", "mm", "um")}, "TYX", (2000, 2)),
        ({"units": ("pixel", "um", "um"), "axis_labels": ("c", "y", "x")}, "CYX", (1, 1)),
    ],
)
def test_axes_and_spacing_of_a_layer(state, axes, spacing):
    layer = ViewerModel().add_image(STACK, **state)
    for either in (layer, conversion.snapshot(layer)):
        assert conversion.axes_of(either) == axes
        assert conversion.spacing_of(either) == (spacing and pytest.approx(spacing))


@pytest.mark.parametrize(
    ("counts", "kernel", "shown"),
    [
        ({"z": 3}, (5, 7, 9), (5, 7, 27)),
        ({"y": 2}, (7, 9), (14, 9)),
        ({"y": 2, "x": 3}, (7, 9), (14, 27)),
        ({"z": 2, "y": 2, "x": 3}, (3, 7, 9), (3, 28, 27)),
    ],
)
def test_a_varying_psf_shows_its_kernels_side_by_side(viewer, tmp_path, counts, kernel, shown):
    kernels = np.random.default_rng(0).random((*counts.values(), *kernel))
    psf = hd.VaryingPSF(kernels, **{a: 10 * np.arange(n) for a, n in counts.items()})
    ((data, options, _),) = psf_as_layers(psf, (0.3, 0.1, 0.1), "PSF")
    layer = viewer.add_image(data, **options)
    assert data.shape == shown
    np.testing.assert_array_equal(data[..., -7:, -9:], psf.kernels[(-1,) * len(counts)])

    (path,) = layer.save(str(tmp_path / "psf.ome.tif"), plugin="napari-hyperdeconv")
    (reopened,) = viewer.open(path, plugin="napari-hyperdeconv")
    again, spacing = psf_in(LayerSnapshot.of(reopened))
    assert spacing == pytest.approx((0.3, 0.1, 0.1)[-len(kernel) :])
    for other in (again, hd.io.read_psf(path).data):
        np.testing.assert_allclose(other.kernels, psf.kernels, rtol=1e-6)
        assert other.to_dict() == psf.to_dict()

    layer.data = data[..., 1:, 1:]
    with pytest.raises(hd.DeconvolutionError, match="cropped"):
        psf_in(LayerSnapshot.of(layer))
