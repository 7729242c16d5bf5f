import os
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

import napari_hyperdeconv as hd

PATIENCE = 180_000  # milliseconds; the first run compiles


@pytest.fixture
def viewer():
    """A viewer without a window, which knows the installed plugins."""
    from napari.components import ViewerModel
    from npe2 import PluginManager

    if "napari-hyperdeconv" not in PluginManager.instance():
        PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture(scope="session")
def blurred():
    """Makes a seeded scene of blobs, with its Gaussian PSF and its noisy image."""

    def blurred(shape=(48, 56), sigma=1.5, ndim=2, seed=0):
        random = np.random.default_rng(seed)
        widths = (0,) * (len(shape) - ndim) + (1,) * ndim
        truth = 100 + 900.0 * (
            ndimage.gaussian_filter(random.normal(size=shape), 2 * np.array(widths)) > 0
        )
        offsets = np.indices((2 * int(3 * sigma) + 1,) * ndim) - int(3 * sigma)
        psf = np.exp(-(offsets**2).sum(axis=0) / (2 * sigma**2))
        image = ndimage.gaussian_filter(truth, sigma * np.array(widths), radius=int(3 * sigma))
        image = (image + random.normal(0, 5, shape)).astype(np.float32)
        return SimpleNamespace(image=image, psf=psf / psf.sum(), truth=truth)

    return blurred


@pytest.fixture
def scene(viewer, blurred):
    """A viewer with the layers "cells" and "psf"."""
    made = blurred()
    made.layer = viewer.add_image(made.image, name="cells", colormap="green")
    made.psf_layer = viewer.add_image(made.psf, name="psf")
    return made


def _join_tasks():
    for thread in threading.enumerate():
        if thread.name == "hyperdeconv-task":
            thread.join()


@pytest.fixture
def dock(viewer, qtbot):
    """Puts a widget of a class into a parent, as napari does, and closes it after the test."""
    from qtpy.QtWidgets import QVBoxLayout, QWidget

    parent, widgets = QWidget(), []
    layout = QVBoxLayout(parent)

    def dock(kind):
        widgets.append(kind(viewer))
        layout.addWidget(widgets[-1].native)
        parent.show()
        return widgets[-1]

    yield dock
    for widget in widgets:
        widget.native.setParent(None)
    parent.close()
    _join_tasks()


@pytest.fixture
def settle(qtbot):
    """Clicks any buttons given, and waits until the widget has nothing more to do."""

    def settle(widget, *buttons):
        for button in buttons:
            assert button.enabled
            button.native.click()
        qtbot.waitUntil(lambda: not widget.busy, timeout=PATIENCE)
        return widget.message.text

    return settle


@pytest.fixture
def panel(dock, settle):
    """The Deconvolve widget, set to a quick method."""
    from napari_hyperdeconv.plugin.deconvolve.widget import DeconvolveWidget

    widget = dock(DeconvolveWidget)
    widget.details.method.method.value = "hyper-laplacian"
    settle(widget)
    return widget


@pytest.fixture
def window(qtbot):
    """A real napari window."""
    if os.environ.get("QT_QPA_PLATFORM") in ("offscreen", "minimal"):
        pytest.skip("A napari window needs a screen with OpenGL; run the tests under xvfb-run")
    import napari

    viewer = napari.Viewer()
    yield viewer
    viewer.window.remove_dock_widget("all")
    _join_tasks()
    viewer.close()


@pytest.fixture(scope="session")
def two_channel_file(tmp_path_factory, blurred):
    """An OME-TIFF with axes ZCYX that states its optics, but for the immersion index."""
    from napari_hyperdeconv.model.optics import Optics

    path = tmp_path_factory.mktemp("files") / "two.ome.tif"
    data = np.moveaxis(blurred((2, 6, 24, 28), 1.0, ndim=3).image, 0, 1)
    optics = tuple(Optics(numerical_aperture=1.0, wavelength=w) for w in (0.52, 0.62))
    like = hd.io.Image(data, "ZCYX", (0.5, 0.12, 0.12), optics, ("GFP", "RFP"))
    hd.io.write_images(path, [like])
    return path
