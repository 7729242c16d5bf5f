"""The widget that makes, measures and mends PSFs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...kernels.warmup import warm_up
from ..layers import conversion, placement
from ..qt.controls import MAIN_BUTTON, Choice, Gauge, column
from ..qt.panel import Panel
from ..qt.plot_view import PlotView, drawn
from ..qt.task import Link
from ..wording import by_channel_name
from .beads_page import BeadsPage
from .cross_channel_page import CrossChannelPage
from .fields import Job, Outcome, Page
from .optics_page import OpticsPage
from .plots import plot_psf
from .shapes_page import ShapesPage
from .simulate_page import SimulatePage
from .tools_page import ToolsPage


class PSFWidget(Panel):
    """Adds a calibrated PSF layer: from the optics, from beads or stars, or as a simple shape."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        viewer, self._runner = self.viewer, self.runner(self._failed)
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
        self.source = Choice("Source", "Where the PSF comes from.", [(t, t) for t in self._pages])
        self.main_button = self.button("", "Work it out in the background.", self._press)
        self.main_button.native.setStyleSheet(MAIN_BUTTON)
        self.cancel_button = self.button("Cancel", "End now, and keep nothing.", self.cancel)
        self.gauge, self.plot, holder = Gauge(self.cancel_button), PlotView(), column()
        holder.native.layout().addWidget(self.plot)
        pages = self._pages.values()
        self.lay_out(self.source, *pages, self.main_button, self.gauge, self.message, holder)
        self.source.changed.connect(self._turn_page)
        self._turn_page()
        warm_up()

    @property
    def busy(self) -> bool:
        """Whether a job is running."""
        return self._runner.busy or self.steps.busy

    def make_for(self, image: Any, optics: dict[str, Any] | None = None) -> None:
        """Have the optics' page make the PSF for this layer, with any `optics` typed for it."""
        if image in self.optics.image.choices:
            self.optics.image.value = image
            self.optics.fill_in(optics or {})

    def layers_changed(self) -> None:
        for page in self._pages.values():
            page.follow_layers()

    def layer_edited(self, layer: Any, what: str) -> None:
        if what in ("scale", "units", "metadata"):
            self.layers_changed()

    def update_buttons(self) -> None:
        self.main_button.text = self._pages[self.source.value].action
        self.main_button.enabled = not self.busy
        if not self._runner.busy:
            self.gauge.end()

    def _turn_page(self) -> None:
        for title, page in self._pages.items():
            page.visible = title == self.source.value
        self._runner.cancel()
        self._clear()

    def _clear(self) -> None:
        self.message.say()
        self.plot.hide()
        self.update_buttons()

    def cancel(self) -> None:
        self._runner.cancel()
        self.message.say("Cancelled.")

    def closed(self) -> None:
        self.update_buttons()

    def _press(self) -> None:
        self._start(self._pages[self.source.value].job)

    def _start(self, prepare: Callable[[], Job]) -> None:
        with self.reporting():
            job, theme = prepare(), self.viewer.theme

            def work(link: Link) -> tuple[Outcome, Any]:
                outcome = job(link)
                plot = partial(plot_psf, psf=outcome.psf, spacing=outcome.spacing)
                return outcome, None if outcome.psf is None else drawn(plot, theme)

            self._runner.start(work, self._show, self.gauge.follow)
            self._clear()
            self.gauge.begin()

    def _failed(self, text: str) -> None:
        self.message.fail(text)
        self.update_buttons()

    def _show(self, made: tuple[Outcome, Any], warnings: list[str]) -> None:
        self.steps.start(self._present(*made, warnings))
        self.update_buttons()

    def _present(self, outcome: Outcome, figure: Any, warnings: list[str]) -> Iterator[None]:
        remark, added = outcome.first() if outcome.first else None, []
        for layer in outcome.added:
            yield
            added.append(self._add(layer, outcome.beside))
        yield
        hidden = [layer.name for layer in added if not layer.visible]
        names = f"Added {', '.join(hidden)}, hidden so that the view stays." * bool(hidden)
        warnings = by_channel_name(warnings, outcome.channels)
        self.message.say("\n".join(filter(None, [outcome.text, names, remark])), warnings=warnings)
        if figure is not None:
            self.plot.show()
            self.plot.put(figure)

    def _add(self, made: conversion.LayerData, image: Any) -> Any:
        """Add a layer. A PSF goes beside its image, or without one comes into view."""
        data, options, _ = made
        is_psf = conversion.info_of(options).get("role") == "psf"
        if is_psf and image is not None and image in self.viewer.layers:
            layer = placement.add_psf(self.viewer, made, image)
        else:
            layer = self.viewer.add_image(data, **options)
            if is_psf and conversion.axes_of(layer).endswith("ZYX"):
                self.viewer.dims.set_point(-3, layer.data_to_world(np.array(data.shape) // 2)[-3])
        if is_psf:
            self.tools.layer.value = self.simulate.layer.value = layer
        return layer
