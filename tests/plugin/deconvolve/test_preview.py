import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.plugin.deconvolve.preview import SWEEP
from napari_hyperdeconv.plugin.jobs import layer_job as job
from napari_hyperdeconv.plugin.jobs import preview_region as region
from napari_hyperdeconv.plugin.layers.psf_layers import psf_as_layers

QUICK = "hyper-laplacian"


def where(preview, layer):
    """The pixels of `layer` that the preview lies over."""
    start = layer.world_to_data(preview.data_to_world((0,) * preview.ndim))
    np.testing.assert_allclose(start, np.rint(start), atol=1e-4)
    sizes = preview.data.shape[-layer.ndim :]
    return tuple(slice(round(a), round(a) + n) for a, n in zip(start, sizes, strict=True))


def assert_matches(preview, whole):
    np.testing.assert_allclose(preview, whole, atol=0.01 * np.ptp(whole))


@pytest.fixture
def series(viewer, blurred):
    """Three time points, zoomed in on the pixels 60 to 99 and 85 to 114."""
    made = blurred((3, 160, 170))
    placement = {"scale": (1, 0.5, 0.5), "translate": (0, 10, -20), "axis_labels": list("tyx")}
    made.layer = viewer.add_image(made.image, name="cells", **placement)
    viewer.add_image(made.psf, name="psf")
    viewer.canvas.size = 400, 300
    viewer.scene.camera.zoom = 20
    viewer.scene.camera.center = made.layer.data_to_world((0, 79.5, 99.5))[1:]
    viewer.dims.set_point(0, 2)
    return made


def test_it_follows_view_time_and_strength_and_tunes_once(
    viewer, series, panel, settle, monkeypatch
):
    tunings = []
    monkeypatch.setattr(job, "tune", lambda *a, **k: tunings.append(1) or hd.tune(*a, **k))
    settle(panel, panel.preview_button)
    preview = viewer.layers["cells preview"]
    assert where(preview, series.layer) == np.s_[2:3, 60:100, 85:115]
    whole = hd.deconvolve(series.image, series.psf, QUICK, axes="TYX").restored
    assert_matches(preview.data, whole[2:3, 60:100, 85:115])

    panel.strength.box.value = 8
    viewer.dims.set_point(0, 0)
    viewer.scene.camera.center = series.layer.data_to_world((0, 9.5, 99.5))[1:]
    settle(panel)
    assert where(preview, series.layer) == np.s_[0:1, 0:30, 85:115]
    smoother = hd.deconvolve(series.image, series.psf, QUICK, axes="TYX", strength=8).restored
    assert_matches(preview.data, smoother[0:1, 0:30, 85:115])
    assert np.abs(preview.data - whole[0:1, 0:30, 85:115]).max() > 0.05 * np.ptp(whole)
    assert (len(tunings), len(viewer.layers)) == (1, 3)


def test_a_rectangle_on_a_rotated_stack_with_a_mask(viewer, panel, settle, blurred):
    made = blurred((10, 90, 100), 1.0, ndim=3)
    turn = [[1, 0, 0], [0, 0, -1], [0, 1, 0]]
    layer = viewer.add_image(made.image, name="cells", rotate=turn, scale=(2, 1, 1))
    viewer.add_image(made.psf, name="psf")
    trusted = np.ones((90, 100), np.uint8)
    trusted[42:46, 52:56] = 0
    panel.details.mask.value = viewer.add_labels(trusted)
    settle(panel, panel.region_button)
    assert "cells preview" not in viewer.layers
    corners = [layer.data_to_world((0, y, x))[1:] for y, x in ((40, 50), (59, 64))]
    viewer.layers["preview region"].add_rectangles([corners])
    assert "rectangle" in settle(panel)
    assert where(viewer.layers["cells preview"], layer) == np.s_[0:10, 40:60, 50:65]
    whole = hd.deconvolve(made.image, made.psf, QUICK, mask=trusted).restored
    assert_matches(viewer.layers["cells preview"].data, whole[:, 40:60, 50:65])
    assert viewer.layers.selection.active.name == "preview region"


def test_a_varying_psf_keeps_its_places_under_the_preview(viewer, series, panel, settle):
    kernels = [hd.psf.gaussian((15, 15), sigma=sigma) for sigma in (0.6, 2.0)]
    psf = hd.VaryingPSF(kernels, x=[70, 130])
    ((data, options, _),) = psf_as_layers(psf, None, "varying")
    assert viewer.add_image(data, **options) is panel.inputs.psf.value
    panel.details.method.method.value = "richardson-lucy"
    panel.details.method.options["iterations"].value = "8"
    viewer.scene.camera.zoom = 20
    viewer.scene.camera.center = series.layer.data_to_world((0, 79.5, 99.5))[1:]
    assert settle(panel, panel.preview_button).startswith("Preview")
    whole = hd.deconvolve(series.image, psf, hd.RichardsonLucy(iterations=8), axes="TYX").restored
    assert_matches(viewer.layers["cells preview"].data, whole[2:3, 60:100, 85:115])


def test_a_view_too_large_is_cut_to_its_middle(viewer, series, panel, settle, monkeypatch):
    monkeypatch.setitem(region._BUDGETS, False, 100)
    viewer.scene.camera.zoom = 1
    assert "the middle of the view" in settle(panel, panel.preview_button)
    assert where(viewer.layers["cells preview"], series.layer) == np.s_[2:3, 32:128, 37:133]


def test_a_view_beside_the_image_is_said_to_be_so(viewer, series, panel, settle):
    viewer.scene.camera.center = 900, 900
    assert "lies outside" in settle(panel, panel.preview_button)
    viewer.scene.camera.center = 40, 20
    assert settle(panel).startswith("Preview")


@pytest.mark.parametrize("gone", ["cells preview", "cells"])
def test_deleting_it_or_its_image_ends_it(viewer, series, panel, settle, gone):
    settle(panel, panel.preview_button)
    viewer.layers.remove(gone)
    settle(panel)
    assert panel.preview_button.text == "Preview"
    assert "cells preview" not in viewer.layers


def test_a_sweep_is_one_stack_whose_slider_sets_the_strength(viewer, series, panel, settle):
    settle(panel, panel.sweep_button)
    settle(panel, panel.sweep_button)
    sweep = viewer.layers[-1]
    assert (len(viewer.layers), viewer.dims.axis_labels[0]) == (3, "strength")
    assert where(sweep, series.layer) == np.s_[2:3, 60:100, 85:115]
    viewer.dims.set_point(0, 5)
    assert panel.strength.get() == SWEEP[5]
    settle(panel, panel.run_button)
    assert [layer.name for layer in viewer.layers][2:] == ["cells restored", "cells residual"]
    assert_matches(sweep.data[5], viewer.layers["cells restored"].data[2:3, 60:100, 85:115])


@pytest.mark.parametrize("rgb", [False, True])
def test_channels_are_previewed_and_swept(viewer, panel, settle, blurred, rgb):
    made = blurred((3, 32, 36))
    if rgb:
        viewer.add_image(np.moveaxis(made.image, 0, -1) / 1100, rgb=True)
    else:
        viewer.add_image(made.image, channel_axis=0)
    viewer.add_image(made.psf, name="psf")
    viewer.add_points(np.zeros((1, 3)))
    count = len(viewer.layers)
    for button, shape in ((panel.preview_button, (32, 36)), (panel.sweep_button, (7, 1, 32, 36))):
        settle(panel, button)
        shapes = [layer.data.shape for layer in viewer.layers[count - 1 : -1]]
        assert shapes == ([(*shape, 3)] if rgb else [shape] * 3)
