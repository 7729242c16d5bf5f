import threading

import pytest
from qtpy.QtCore import QTimer

from napari_hyperdeconv.plugin.qt.task import while_drawing


def test_the_window_goes_on_while_its_thread_waits(qapp):
    drawn = threading.Event()
    QTimer.singleShot(0, drawn.set)
    assert while_drawing(lambda: drawn.wait(60))
    with pytest.raises(ZeroDivisionError):
        while_drawing(lambda: 1 / 0)
