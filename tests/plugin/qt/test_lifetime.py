"""An exception in a slot aborts PyQt, so these run in a process of their own."""

import subprocess
import sys

CODE = """
import gc
import numpy as np
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication
app = QApplication([])
from napari.components import ViewerModel
from napari_hyperdeconv.plugin.batch.widget import BatchWidget
from napari_hyperdeconv.plugin.deconvolve.widget import DeconvolveWidget
from napari_hyperdeconv.plugin.inspect.widget import InspectWidget
from napari_hyperdeconv.plugin.psf.widget import PSFWidget

for kind in (DeconvolveWidget, PSFWidget, InspectWidget, BatchWidget):
    kind(ViewerModel())
    gc.collect()
    app.processEvents()
    viewer = ViewerModel()
    widget = kind(viewer)
    widget.native.deleteLater()
    app.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    viewer.add_image(np.ones((4, 4)))
print("alive")
"""


def test_a_widget_can_be_dropped_or_destroyed_before_its_viewer():
    ended = subprocess.run([sys.executable, "-c", CODE], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout.strip()) == (0, "alive"), ended.stderr
    assert "Traceback" not in ended.stderr
