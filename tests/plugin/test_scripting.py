import json
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest

import napari_hyperdeconv as hd
from napari_hyperdeconv.plugin import deconvolve_layer

QUICK = "hyper-laplacian"
MICRONS = {"units": "um"}


def report_of(layer):
    return layer.metadata["hyperdeconv"]["report"]


def test_the_default_adds_restored_zeta_and_residual(viewer, scene):
    restored, zeta, residual = deconvolve_layer(viewer, scene.layer, scene.psf_layer)
    result = hd.deconvolve(scene.image, scene.psf)
    assert list(viewer.layers)[2:] == [restored, zeta, residual]
    for layer, array in zip(
        (restored, zeta, residual), (result.restored, result.zeta, result.residual), strict=True
    ):
        np.testing.assert_array_equal(layer.data, array)
    assert restored.colormap.name == "green"
    assert [restored.visible, zeta.visible, residual.visible] == [True, False, False]
    assert zeta.contrast_limits == [0, 1]
    assert residual.contrast_limits[0] == -residual.contrast_limits[1]
    assert json.loads(json.dumps(report_of(restored)))["settings"] == result.report["settings"]


def test_results_lie_exactly_over_the_input(viewer, blurred):
    made = blurred()
    affine = np.array([[1, 0.2, 5], [0, 1, -3], [0, 0, 1]])
    placement = {"scale": (0.2, 0.1), "translate": (4, 9), "rotate": 30, "affine": affine}
    layer = viewer.add_image(made.image, axis_labels=("up", "along"), **placement, **MICRONS)
    for added in deconvolve_layer(viewer, layer, made.psf, method="hybrid-tv"):
        assert (added.units, added.axis_labels) == (layer.units, layer.axis_labels)
        for corner in ((0, 0), (47, 0), (0, 55)):
            np.testing.assert_allclose(added.data_to_world(corner), layer.data_to_world(corner))


def test_a_psf_in_nanometres_on_a_finer_grid_is_resampled(viewer, blurred):
    made, fine = blurred(), blurred(sigma=3).psf
    layer = viewer.add_image(made.image, scale=(0.1, 0.1), **MICRONS)
    psf = viewer.add_image(fine, scale=(50, 50), units="nm")
    restored = deconvolve_layer(viewer, layer, psf, method=QUICK)[0]
    expected = hd.deconvolve(made.image, fine, QUICK, spacing=(0.1, 0.1), psf_spacing=(0.05, 0.05))
    np.testing.assert_allclose(restored.data, expected.restored, rtol=1e-5)


def test_scales_without_units_that_differ_are_warned_of(viewer, scene):
    scene.layer.scale, scene.psf_layer.scale = (0.1, 0.1), (0.05, 0.05)
    with pytest.warns(hd.DeconvolutionWarning, match="no units"):
        restored = deconvolve_layer(viewer, scene.layer, scene.psf_layer, method=QUICK)[0]
    assert "no units" in report_of(restored)["warnings"][0]


def test_a_lazy_pyramid_is_restored_at_full_resolution(viewer, blurred):
    made = blurred()
    levels = [da.from_array(made.image, 16), da.from_array(made.image[::2, ::2], 16)]
    restored = deconvolve_layer(viewer, viewer.add_image(levels), made.psf, method=QUICK)[0]
    np.testing.assert_array_equal(
        restored.data, hd.deconvolve(made.image, made.psf, QUICK).restored
    )


@pytest.mark.parametrize("channels", [3, 4])
def test_colour_stays_colour(viewer, blurred, channels):
    made = blurred((channels, 32, 36))
    colour = (np.moveaxis(made.image, 0, -1) / 4.2).astype(np.uint8)
    colour[..., 3:] = 200
    layer = viewer.add_image(colour, rgb=True)
    restored, residual = deconvolve_layer(viewer, layer, made.psf, method=QUICK)
    assert restored.rgb
    assert (residual.ndim, sum(residual.contrast_limits)) == (2, 0)
    residual.visible = True
    middle = np.s_[10:22, 10:22, :3]
    assert residual.thumbnail[middle].mean() == pytest.approx(128, abs=15)
    assert restored.thumbnail[middle].mean() == pytest.approx(colour[..., :3].mean(), abs=60)
    np.testing.assert_array_equal(restored.data, hd.deconvolve(colour, made.psf, QUICK).restored)


def test_channel_layers_each_get_their_psf_and_their_result(viewer, blurred):
    first, second = blurred(), blurred(sigma=2, seed=1)
    stack = np.stack([first.image, second.image])
    layers = viewer.add_image(stack, channel_axis=0, name=["a", "b"])
    psfs = [viewer.add_image(first.psf), viewer.add_image(second.psf)]
    added = deconvolve_layer(viewer, layers, psfs, method=QUICK)
    expected = hd.deconvolve(stack, [first.psf, second.psf], QUICK).restored
    assert [layer.name for layer in added[:2]] == ["a restored", "b restored"]
    np.testing.assert_array_equal([layer.data for layer in added[:2]], expected)
    assert [layer.colormap for layer in added[:2]] == [layer.colormap for layer in layers]
    assert not layers[1].visible, "an additive input would be added to its result"


def test_what_the_built_in_reader_drops_is_taken_from_the_file(viewer, two_channel_file):
    (layer,) = viewer.open(two_channel_file, plugin="napari")
    optics = {"immersion_index": 1.33, "shape": [3, 9, 9]}
    with hd.errors.collect_warnings(quiet=True):
        restored = deconvolve_layer(viewer, layer, "auto", optics=optics, method="wiener")[0]
    report = report_of(restored)
    assert (report["axes"], report["settings"]["spacing"]) == ("ZCYX", [0.5, 0.12, 0.12])
    assert "0.52, 0.62" in report["notes"][-1]


def test_weighted_tv_gives_its_weights_a_layer(viewer, scene):
    method = hd.TotalVariation(edge_weighting=15)
    added = deconvolve_layer(viewer, scene.layer, scene.psf_layer, method=method)
    assert added[1].name == "cells edge weights"


def test_a_second_run_keeps_the_first(viewer, scene):
    first = deconvolve_layer(viewer, scene.layer, scene.psf_layer, method=QUICK)[0]
    kept = first.data.copy()
    second = deconvolve_layer(viewer, scene.layer, None, method=QUICK)[0]
    assert (first.name, second.name) == ("cells restored", "cells (2) restored")
    assert first in viewer.layers
    np.testing.assert_array_equal(first.data, kept)
    np.testing.assert_array_equal(second.data, hd.deconvolve(scene.image, None, QUICK).restored)


def test_a_job_too_large_comes_back_from_a_store(viewer, blurred, tmp_path, monkeypatch):
    monkeypatch.setattr(hd.pipeline, "fits_in_memory", lambda *_, **__: False)
    made = blurred((2, 48, 56))
    layers = viewer.add_image(made.image, channel_axis=0, name=["a/1", "b"], translate=(3, 4))
    added = deconvolve_layer(viewer, layers, made.psf, method=QUICK, folder=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["a_1 restored.ome.zarr"]
    assert isinstance(added[1].data, da.Array)
    assert list(added[1].translate) == [3, 4]
    expected = hd.deconvolve(made.image, made.psf, QUICK).restored
    np.testing.assert_allclose(added[1].data, expected[1], atol=0.01 * np.ptp(expected))


def test_a_store_holds_what_the_search_found(viewer, scene, tmp_path, monkeypatch):
    monkeypatch.setattr(hd.pipeline, "fits_in_memory", lambda *_, **__: False)
    np.save(tmp_path / "psf.npy", scene.psf)
    options = {"method": QUICK, "refine": True, "folder": tmp_path}
    layer = deconvolve_layer(viewer, scene.layer, tmp_path / "psf.npy", **options)[0]
    report, store = layer.metadata["hyperdeconv"]["report"], tmp_path / "cells restored.ome.zarr"
    stored = hd.io.read_result(store).report
    assert stored["psf_estimate"] == report["psf_estimate"]
    assert stored["inputs"] == {"psf": "psf.npy", "refine": True}
    assert not hd.pipeline.Recipe.load(store).searches


def test_bad_arguments_are_named_and_add_nothing(viewer, scene):
    points = viewer.add_points([[1, 1]])
    cases = [
        ((scene.layer, scene.layer), {}, "same layer"),
        ((points, scene.psf_layer), {}, "Points layer"),
        ((scene.image, scene.psf_layer), {}, "Give an Image layer"),
        ((scene.psf_layer, scene.layer), {}, "swapped"),
        ((scene.layer, scene.psf_layer), {"strenght": 2}, "Did you mean 'strength'"),
        ((scene.layer, scene.psf_layer), {"axes": "ZYX"}, "names 3 axes"),
        ((scene.layer, "auto"), {}, "numerical aperture"),
        (([scene.layer, scene.psf_layer], None), {}, "cannot be channels"),
    ]
    for arguments, options, words in cases:
        with pytest.raises(hd.DeconvolutionError, match=words):
            deconvolve_layer(viewer, *arguments, **options)
    assert len(viewer.layers) == 3


def test_importing_it_loads_no_qt():
    code = (
        "import sys, napari_hyperdeconv as hd; hd.plugin.deconvolve_layer; "
        "print([m for m in sys.modules if m.startswith(('qtpy', 'PySide', 'PyQt', 'magicgui'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
