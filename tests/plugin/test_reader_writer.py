"""The reader and the writers, reached as napari reaches them."""

import json
import subprocess
import sys

import npe2
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.utils import Colormap

import napari_hyperdeconv as hd
from napari_hyperdeconv import io
from napari_hyperdeconv.model.optics import Optics
from napari_hyperdeconv.plugin.layers import conversion
from napari_hyperdeconv.plugin.layers.image_layers import result_layers
from napari_hyperdeconv.plugin.reader import get_reader

PLUGIN = "napari-hyperdeconv"
STACK = np.random.default_rng(0).random((5, 12, 14), dtype="float32")
TILTED = {
    "scale": (300, 100, 120),
    "translate": (1, 2, 3),
    "rotate": 30,
    "shear": (0, 0, 0.2),
    "affine": np.diag([2.0, 1, 1, 1]),
    "units": "nm",
    "axis_labels": ("depth", "row", "column"),
}


@pytest.fixture(autouse=True, scope="module")
def discovered():
    npe2.PluginManager.instance().discover()


def opened(path, **options):
    return ViewerModel().open(path, plugin=PLUGIN, **options)


def add_result(viewer, source, axes, **options):
    data = np.asarray(source.data, "float32")
    parts = {"zeta": data / data.max(), "residual": data - data.mean(), "psf": np.ones((3, 3))}
    options = {"report": {"method": "auto"}, **parts, **options}
    made = result_layers(data, name="a <µ&> restored", axes=axes, like=source, **options)
    return [viewer.add_image(data, **state) for data, state, _ in made]


@pytest.mark.parametrize("name", ["r.ome.tif", "r.ome.zarr", "r.fits"])
def test_saved_layers_come_back_as_they_were(tmp_path, name):
    viewer = ViewerModel()
    own = Colormap([[0, 0, 0], [1, 0.5, 0]], name="amber of our own")
    source = viewer.add_image(STACK, name="input", colormap=own, gamma=0.8, **TILTED)
    restored, *_ = add_result(viewer, source, "ZYX")
    viewer.layers.save(str(tmp_path / name), plugin=PLUGIN)
    assert io.read(tmp_path / name, 0).spacing == conversion.spacing_of(restored)
    again = opened(tmp_path / name)
    assert again[0].name == restored.name
    assert len(again) == len(viewer.layers)
    for layer in again:
        before = viewer.layers[layer.name]
        np.testing.assert_array_equal(layer.data, before.data)
        corner = (4, 11, 13)[-layer.ndim :]
        np.testing.assert_allclose(layer.data_to_world(corner), before.data_to_world(corner))
        np.testing.assert_array_equal(layer.colormap.colors, before.colormap.colors)
        for key in ("units", "axis_labels", "visible", "contrast_limits", "gamma"):
            assert getattr(layer, key) == getattr(before, key)
    assert conversion.info_of(again[0])["report"] == {"method": "auto"}
    json.dumps([layer.metadata for layer in again])


@pytest.mark.parametrize("name", ["r.ome.tif", "r.ij.tif"])
def test_a_single_layer_is_saved_by_its_ending(tmp_path, name):
    viewer = ViewerModel()
    counts = (STACK * 4000).astype("uint16")
    viewer.add_image([counts, counts[:, ::2, ::2]], scale=(3, 1, 1), units="um")
    viewer.layers.save(str(tmp_path / name))
    image = io.read(tmp_path / name)
    assert (image.spacing, image.data.dtype) == ((3, 1, 1), np.uint16)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / name), counts)


@pytest.mark.parametrize("dtype", ["int8", "int32", "uint32", "int64", "float64", "bool"])
def test_saving_a_layer_keeps_its_values(tmp_path, dtype):
    values = np.array([[2**24 + 1, 2**31 - 1], [0, 4]]).astype(dtype)
    (path,) = ViewerModel().add_image(values).save(str(tmp_path / "counts.ome.tif"))
    assert tifffile.imread(path).tolist() == values.tolist()


def test_naparis_own_points_have_one_reader_and_a_csv_psf_is_ours(tmp_path):
    (path,) = ViewerModel().add_points(np.ones((3, 2))).save(str(tmp_path / "beads.csv"))
    assert ViewerModel().open(path, plugin=None)[0].data.shape == (3, 2)
    for name in ("my psf.csv", "psf_488.csv", "kernel2.CSV"):
        np.savetxt(tmp_path / name, STACK[0], delimiter=",")
        np.testing.assert_allclose(opened(tmp_path / name)[0].data, STACK[0])


@pytest.mark.parametrize("order", [1, -1])
def test_a_result_lies_over_an_input_that_has_no_voxel_size(tmp_path, monkeypatch, order):
    viewer, spacing = ViewerModel(), (0.3, 0.1, 0.1)
    monkeypatch.setattr("napari_hyperdeconv.plugin.reader._window_viewer", lambda: viewer)
    files = [tmp_path / "raw.tif", tmp_path / "sharp.ome.tif"]
    tifffile.imwrite(files[0], STACK, metadata={"axes": "ZYX"})
    report = {"source": {"name": "raw.tif"}}
    hd.io.write(files[1], STACK, axes="ZYX", spacing=spacing, report=report)
    for file in files[::order]:
        viewer.open(file, plugin="napari-hyperdeconv")
    assert viewer.layers.units is not None
    assert [tuple(layer.scale) for layer in viewer.layers] == [pytest.approx(spacing)] * 2


def test_a_readers_warning_is_shown_in_the_window_each_time(tmp_path, monkeypatch):
    shown, path = [], tmp_path / "half.ome.tif"
    tifffile.imwrite(path, STACK, metadata={"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 1})
    with pytest.warns(hd.DeconvolutionWarning) as said:
        opened(path)
    monkeypatch.setattr("napari_hyperdeconv.plugin.reader._window_viewer", ViewerModel)
    monkeypatch.setattr("napari.utils.notifications.show_warning", shown.append)
    opened(path), opened(path)
    assert len(shown) == 2
    assert shown[0][:40] == str(said[0].message)[:40]


def test_a_saved_result_names_no_folder(tmp_path, blurred):
    viewer, made = ViewerModel(), blurred()
    np.save(tmp_path / "psf.npy", made.psf)
    layer = viewer.add_image(made.image)
    restored = hd.plugin.deconvolve_layer(viewer, layer, tmp_path / "psf.npy", method="wiener")[0]
    (path,) = restored.save(str(tmp_path / "r.ome.tif"), plugin=PLUGIN)
    assert io.read(path).report["inputs"]["psf"] == "psf.npy"


def test_results_look_as_they_should():
    viewer = ViewerModel()
    source = viewer.add_image(STACK, colormap="green", **TILTED)
    restored, zeta, residual, psf = add_result(viewer, source, "ZYX")
    assert (restored.colormap.name, restored.visible) == ("green", True)
    assert (zeta.name, zeta.contrast_limits, zeta.visible) == ("a <µ&> ζ", [0, 1], False)
    assert (sum(residual.contrast_limits), residual.visible) == (0, False)
    for layer in (restored, zeta, residual):
        np.testing.assert_allclose(layer.data_to_world((1, 2, 3)), source.data_to_world((1, 2, 3)))
    assert conversion.spacing_of(psf) == conversion.spacing_of(source)[1:]


def test_colour_stays_colour(tmp_path):
    viewer = ViewerModel()
    source = viewer.add_image((np.moveaxis(STACK[:4], 0, 2) * 255).astype("uint8"), rgb=True)
    restored, zeta, *_ = add_result(viewer, source, "YXC")
    assert (restored.contrast_limits, zeta.data.shape) == ([0, 255], (12, 14, 3))
    viewer.layers.save(str(tmp_path / "r.ome.tif"), plugin=PLUGIN)
    assert [layer.rgb for layer in opened(tmp_path / "r.ome.tif")] == [True] * 4 + [False]


def test_a_voxel_size_typed_for_the_run_is_saved(tmp_path):
    viewer = ViewerModel()
    report = {"settings": {"spacing": [0.3, 0.1, 0.1]}}
    restored, *_ = add_result(viewer, viewer.add_image(STACK), "ZYX", report=report)
    restored.save(str(tmp_path / "r.ome.tif"), plugin=PLUGIN)
    assert io.read(tmp_path / "r.ome.tif").spacing == (0.3, 0.1, 0.1)
    assert list(opened(tmp_path / "r.ome.tif")[0].scale) == [1, 1, 1]


def test_channels_open_as_layers_and_a_result_lies_over_them(tmp_path):
    data = np.random.default_rng(0).random((3, 5, 2, 12, 14), dtype="float32")
    optics = (Optics(1.2, wavelength=0.52), Optics(1.2, wavelength=0.61))
    facts = {"axes": "TZCYX", "spacing": (0.5, 0.1, 0.1), "channel_names": ("GFP", "RFP")}
    io.write(tmp_path / "in.ome.tif", data, optics=optics, **facts)
    io.write(tmp_path / "out.ome.tif", data, report={"method": "auto"}, **facts)
    viewer = ViewerModel()
    _, red, result = viewer.open([tmp_path / "in.ome.tif", tmp_path / "out.ome.tif"], plugin=PLUGIN)
    assert (red.name, conversion.axes_of(red), conversion.optics_of(red)) == (
        "in RFP",
        "TZYX",
        optics[1:],
    )
    assert conversion.spacing_of(red) == conversion.spacing_of(result) == (0.5, 0.1, 0.1)
    np.testing.assert_array_equal(result.data[1], red.data)
    assert viewer.layers.extent.units is not None


def test_the_input_is_not_saved_over(tmp_path):
    io.write(tmp_path / "in.ome.tif", STACK, axes="ZYX")
    viewer = ViewerModel()
    (source,) = viewer.open(tmp_path / "in.ome.tif", plugin=PLUGIN)
    restored, *_ = add_result(viewer, source, "ZYX")
    with pytest.raises(OSError, match="never overwritten"):
        restored.save(str(tmp_path / "in.ome.tif"), plugin=PLUGIN)


def test_a_folder_and_a_stack_of_files(tmp_path):
    for z, plane in enumerate(STACK):
        tifffile.imwrite(tmp_path / f"z{z}.tif", plane)
    np.testing.assert_array_equal(opened(tmp_path)[0].data, STACK)
    np.testing.assert_array_equal(opened(sorted(tmp_path.iterdir()), stack=True)[0].data, STACK)
    (tmp_path / "points.csv").write_text("index,axis-0,axis-1\n0,1.5,2\n1,3,4\n")
    assert get_reader(str(tmp_path / "points.csv")) is None
    assert get_reader(str(tmp_path / "missing.tif")) is None


def test_the_reader_loads_no_solver():
    code = (
        "import sys, napari_hyperdeconv.plugin.reader; "
        "print([m for m in ('restore', 'psf') if f'napari_hyperdeconv.{m}' in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_real_format_opens(real_data):
    for path in sorted((real_data / "formats").iterdir()):
        first = opened(path)[0]
        assert conversion.spacing_of(first) == pytest.approx(io.read(path, 0).spacing), path.name
        assert first.visible
