"""The widget that makes, measures and mends PSFs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Container, PushButton, Widget
from qtpy.QtWidgets import QScrollArea, QSizePolicy

from ..layers import conversion
from ..qt.task import Runner, plain
from .beads_page import BeadsPage
from .fields import Job, Outcome, Page, note
from .optics_page import OpticsPage
from .pages import CrossChannelPage, ShapesPage, SimulatePage, ToolsPage


class PSFWidget(Container[Widget]):
    """Adds a calibrated PSF layer: from the optics, from beads or stars, or as a simple shape."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        # napari's proxy would wrap each layer anew, and the lists must recognise their choices.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._runner = Runner(self.native, self._finish)
        self.optics, self.beads = OpticsPage(viewer), BeadsPage(viewer, self._start)
        self.shapes, self.cross_channel = ShapesPage(viewer), CrossChannelPage(viewer)
        self.tools, self.simulate = ToolsPage(viewer), SimulatePage(viewer)
        self._pages: dict[str, Page] = {
            "From the optics": self.optics,
            "From beads or stars": self.beads,
            "A simple shape": self.shapes,
            "Cross-channel, with bleed-through": self.cross_channel,
            "Measure or mend a PSF": self.tools,
            "Blur a known image": self.simulate,
        }
        self.source = ComboBox(choices=list(self._pages))
        self.button, self.status = PushButton(), note()
        self._body: Container[Widget] = Container(labels=False)
        self._body.extend([self.source, *self._pages.values(), self.button, self.status])
        self._body.native.layout().addStretch(1)
        # napari docks a container without its scroll area, and the window would outgrow a laptop.
        scroll = QScrollArea()
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        scroll.setMinimumWidth(360)
        scroll.setWidget(self._body.native)
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(scroll)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.source.changed.connect(self._turn_page)
        self.button.changed.connect(self._press)
        for event in ("inserted", "removed", "reordered", "renamed"):
            getattr(viewer.layers.events, event).connect(self._follow_layers)
        self._turn_page()

    @property
    def busy(self) -> bool:
        """Whether a job is running."""
        return self._runner.busy

    def _follow_layers(self, *_: Any) -> None:
        self._body.reset_choices()
        self.optics.read_image()

    def _turn_page(self) -> None:
        for title, page in self._pages.items():
            page.visible = title == self.source.value
        self._finish("")

    def _press(self) -> None:
        if self.busy:
            self._finish("Cancelled.")
        else:
            self._start(self._pages[self.source.value].job)

    def _start(self, prepare: Callable[[], Job]) -> None:
        try:
            job = prepare()
        except Exception as error:
            self._finish(plain(error))
            return
        self._runner.start(lambda _: job(), self._show)
        self.button.text, self.status.value = "Cancel", "Working…"

    def _show(self, outcome: Outcome, warnings: list[str]) -> None:
        for data, options, _ in outcome.added:
            layer = self._viewer.add_image(data, **options)
            if conversion.info_of(layer).get("role") == "psf":
                self._offer(layer)
        if outcome.then is not None:
            outcome.then()
        self._finish("\n\n".join([outcome.text, *(f"⚠ {warning}" for warning in warnings)]))

    def _offer(self, layer: Any) -> None:
        """Choose a new PSF in the lists, and bring its middle plane into view."""
        self.tools.layer.value = self.simulate.layer.value = layer
        if (axes := conversion.axes_of(layer)).endswith("ZYX"):
            middle = layer.data_to_world(np.array(layer.data.shape) // 2)
            self._viewer.dims.set_point(axes.index("Z") - len(axes), middle[-3])

    def _finish(self, text: str) -> None:
        self._runner.cancel()
        self.button.text, self.status.value = self._pages[self.source.value].action, text
