"""A matplotlib plot in napari's colours: filled on any thread, shown on the GUI's."""

import threading
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QLabel, QSizePolicy

# matplotlib's text layout has shared state, so one figure is rendered at a time.
DRAWING = threading.Lock()

_DPI = 96


def drawn(plot: Callable[[Any], None], theme: str) -> Any:
    """A figure with one set of axes, which `plot` has filled."""
    from matplotlib.figure import Figure
    from napari.utils.theme import get_theme

    ink = get_theme(theme).text.as_hex()
    figure = Figure(layout="constrained", facecolor="none")
    ax = figure.subplots()
    ax.set_facecolor("none")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(ink)
    ax.tick_params(which="both", colors=ink, labelsize=8)
    for label in (ax.xaxis.label, ax.yaxis.label):
        label.set(color=ink, size=9)
    plot(ax)
    ax.set_title("")
    if (legend := ax.get_legend()) is not None:  # in a narrow dock it would cover the curves
        style = {"fontsize": 8, "handlelength": 1, "handletextpad": 0.4, "columnspacing": 0.8}
        legend.remove()
        figure.legend(loc="outside upper right", ncols=4, frameon=False, labelcolor=ink, **style)
    return figure


class PlotView(QLabel):
    """Shows a figure at the size that there is room for, or says why there is none."""

    def __init__(self) -> None:
        super().__init__()
        self.figure: Any = None
        self.setWordWrap(True)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setFixedHeight(205)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.setInterval(30)
        self._timer.timeout.connect(self._render)

    def put(self, figure: Any) -> None:
        """Show a figure, or words."""
        self.figure = None if isinstance(figure, str) else figure
        if self.figure is None:
            self.setText(figure)
        self._render()

    def resizeEvent(self, event: Any) -> None:
        self._timer.start()

    def showEvent(self, event: Any) -> None:
        self._timer.start()

    def _render(self) -> None:
        if self.figure is None or not self.isVisible():
            return
        if not DRAWING.acquire(blocking=False):
            self._timer.start()
            return
        try:
            from matplotlib.backends.backend_agg import FigureCanvasAgg

            ratio = self.devicePixelRatioF()
            self.figure.set_dpi(_DPI * ratio)
            self.figure.set_size_inches(max(self.width() - 4, 200) / _DPI, self.height() / _DPI)
            canvas: Any = FigureCanvasAgg(self.figure)
            pixels, (width, height) = canvas.print_to_buffer()
        finally:
            DRAWING.release()
        image = QImage(pixels, width, height, QImage.Format.Format_RGBA8888).copy()
        image.setDevicePixelRatio(ratio)
        self.setPixmap(QPixmap.fromImage(image))
