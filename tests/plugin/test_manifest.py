"""Each contribution through napari itself, since validating the manifest misses most faults."""

from importlib.resources import files
from pathlib import Path

import npe2
import numpy as np
import pytest
from napari.components import ViewerModel

import napari_hyperdeconv as hd
from napari_hyperdeconv.plugin.deconvolve.widget import DeconvolveWidget
from napari_hyperdeconv.plugin.layers import placement
from napari_hyperdeconv.plugin.layers.psf_layers import psf_as_layers

PLUGIN = "napari-hyperdeconv"
ROOT_FILE = Path(__file__).parents[2] / "napari.yaml"
OFFERED = npe2.PluginManifest.from_file(ROOT_FILE).contributions


def test_the_installed_copy_is_the_root_file():
    installed = files("napari_hyperdeconv_manifest") / "napari.yaml"
    assert installed.read_bytes() == ROOT_FILE.read_bytes(), "Install the package again."


def test_every_command_is_offered_and_every_sample_has_one():
    kinds = OFFERED.widgets, OFFERED.readers, OFFERED.writers, OFFERED.sample_data
    assert {c.command for kind in kinds for c in kind} == {c.id for c in OFFERED.commands}
    assert {sample.key for sample in OFFERED.sample_data} == {*hd.samples.SAMPLES, "blind"}


def test_each_sample_opens_and_is_paired_with_its_psf(viewer, panel):
    for key in hd.samples.SAMPLES:
        image, psf, truth = viewer.open_sample(PLUGIN, key)
        assert (panel.inputs.image.value, panel.inputs.psf.value) == (image, psf)
        assert (image.visible, psf.visible, truth.visible) == (True, False, False)
        assert (image.units, image.rgb) == (psf.units, key == "photograph")
        assert image.data.shape == truth.data.shape
    image, _ = viewer.open_sample(PLUGIN, "blind")
    assert (panel.inputs.image.value, panel.inputs.psf.value) == (image, "blind")


@pytest.mark.parametrize("writer", OFFERED.writers, ids=lambda writer: writer.display_name)
def test_each_writers_file_is_read_back(viewer, scene, tmp_path, writer):
    if writer.display_name == "FITS":
        pytest.importorskip("astropy")
    (path,) = scene.layer.save(str(tmp_path / f"a{writer.filename_extensions[0]}"), plugin=PLUGIN)
    (layer,) = ViewerModel().open(path, plugin=PLUGIN)
    np.testing.assert_array_equal(layer.data, scene.image)


@pytest.mark.parametrize("offer", OFFERED.widgets, ids=lambda offer: offer.display_name)
def test_each_widget_is_found_and_opens_without_compiling(dock, scene, offer):
    from napari.plugins._npe2 import get_widget_contribution
    from numba.core import event

    with event.install_recorder("numba:compiler_lock") as recorder:
        widget = dock(get_widget_contribution(PLUGIN, offer.display_name)[0])
    assert not recorder.buffer
    assert widget.native.minimumSizeHint().height() < 640


def menu_action(menu, *titles):
    menu.aboutToShow.emit()
    action = next(a for a in menu.actions() if a.text().replace("&", "").startswith(titles[0]))
    return menu_action(action.menu(), *titles[1:]) if titles[1:] else action


def test_clicks_lead_from_a_sample_to_a_saved_result(window, settle, qtbot, tmp_path, monkeypatch):
    menus = window.window
    menu_action(menus.file_menu, "Open Sample", "HyperDeconv", "Star field").trigger()
    menu_action(menus.layers_menu, "Filter", "Deconvolve").trigger()
    (panel,) = menus.dock_widgets.values()
    assert isinstance(panel, DeconvolveWidget)
    assert settle(panel, panel.preview_button).startswith("Preview")
    assert settle(panel, panel.run_button).startswith("Done")

    panel.inspect_button.native.click()
    inspector = list(menus.dock_widgets.values())[-1]
    settle(inspector)
    before, after = (float(line.split()[2]) for line in inspector.figures.text.splitlines()[-2:])
    assert after > before + 1

    path = str(tmp_path / "stars.ome.tif")
    chosen = path, "HyperDeconv OME-TIFF"
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getSaveFileName", lambda *_, **__: chosen)
    menu_action(menus.file_menu, "Save Selected").trigger()
    saved = hd.io.read(path)
    np.testing.assert_array_equal(saved.data, window.layers["Star field restored"].data)
    assert saved.report["method"] == "auto"

    panel.optics.boxes["numerical_aperture"].value = "1.2"
    panel._make_psf()
    assert panel.open_panel("Make a PSF").optics.fields["numerical_aperture"].get() == 1.2

    menu_action(menus.plugins_menu, "HyperDeconv", "Batch").trigger()
    assert len(menus.dock_widgets) == len(OFFERED.widgets)
    settle(inspector)
    docks = [widget.native.parent() for widget in menus.dock_widgets.values()]
    qtbot.waitUntil(
        lambda: len(docks[0].parent().tabifiedDockWidgets(docks[0])) == 3, timeout=120_000
    )
    assert [dock.windowTitle() for dock in docks] == [
        "Deconvolve",
        "Inspect",
        "Make a PSF",
        "Batch",
    ]
    assert menu_action(menus.layers_menu, "Measure", "Inspect").isEnabled()


def test_showing_and_hiding_a_deep_psf_leaves_the_plane_in_view(window):
    image = window.add_image(np.ones((8, 6, 6)))
    window.dims.set_point(0, 2)
    psf = placement.add_psf(window, psf_as_layers(np.ones((41, 3, 3)), None, "PSF")[0], image)
    for shown in (True, False):
        psf.visible = shown
        assert window.dims.point[0] == 2
