"""The PSF widget's page for measuring and mending a PSF."""

from functools import partial
from typing import Any

from ... import psf
from ...errors import DeconvolutionError
from ...psf.models.mixing import own_kernels
from ..layers import conversion
from ..layers.psf_layers import psf_as_layers, varies, with_each_kernel
from ..layers.snapshots import LayerSnapshot
from ..qt.controls import Choice, Numbers, column
from ..qt.task import Link
from ..qt.typed_values import TypedValues
from .fields import (
    Job,
    Outcome,
    Page,
    chosen,
    load,
    shape_field,
    show_spacing,
    spacing_field,
)
from .plots import widths_in_words


def _words(*words: str) -> list[tuple[str, str]]:
    return [(word, word) for word in words]


class ToolsPage(Page):
    """Measures a PSF layer, or adds a mended copy of it."""

    action = "Apply"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.layer = Choice("PSF", "The layer to measure, or to add a mended copy of.")
        self.tool = Choice(
            "Tool", "What to do with it.", _words("Measure", "Clean", "Centre", "Crop", "Resample")
        )
        self.on = Choice("On its", "The point to bring to the middle.", _words("peak", "mass"))
        self.background = Numbers("Background", "The pedestal under the PSF.", "detected")
        self.size = shape_field()
        self.own = spacing_field("in pixels")
        self.wanted = Numbers("New voxels (µm)", "The voxel size to resample to: Z Y X, or Y X.")
        options = (self.on, self.background, self.size, self.wanted)
        self.append(column(self.layer, self.own, self.tool, *options))
        self._options = dict(zip(("Centre", "Clean", "Crop", "Resample"), options, strict=True))
        self.tool.changed.connect(self._show_what_applies)
        self.layer.changed.connect(self.follow_layers)
        self._typed = TypedValues([self.own, self.background])
        self._show_what_applies()
        self.follow_layers()

    def _show_what_applies(self) -> None:
        for tool, option in self._options.items():
            option.visible = tool == self.tool.value

    def follow_layers(self) -> None:
        self.layer.offer([(layer.name, layer) for layer in self.psf_layers()])
        self._typed.turn_to([] if self.layer.value is None else [self.layer.value])
        show_spacing(self.own, self.layer.value, "in pixels")

    def job(self) -> Job:
        held, tool = LayerSnapshot.of(chosen(self.layer), "PSF"), self.tool.value
        spacing = self.own.get() or conversion.spacing_of(self.layer.value)
        image = self.likely_image()
        image = None if image is self.layer.value else image
        options: dict[str, Any] = {"on": self.on.value} if tool == "Centre" else {}
        if tool == "Clean":
            options = {"background": self.background.get()}
        elif tool == "Crop":
            options = {"shape": self.size.get()}
        elif tool == "Resample":
            options = {"from_spacing": spacing, "to_spacing": self.wanted.get()}
            if None in options.values():
                raise DeconvolutionError("Fill in both the present and the new voxel size.")
            spacing = options["to_spacing"]

        def work(_: Link) -> Outcome:
            kernels, added = load(held)[0], []
            if tool != "Measure":
                kernels = with_each_kernel(kernels, partial(getattr(psf, tool.lower()), **options))
                ending = {"Clean": "cleaned", "Crop": "cropped"}.get(tool, tool.lower() + "d")
                added = psf_as_layers(kernels, spacing, f"{held.name} {ending}")
            if isinstance(kernels, list) and varies(kernels):
                text = widths_in_words(kernels, spacing)
            else:
                text = "\n\n".join(str(psf.measure(k, spacing)) for k in own_kernels(kernels))
            return Outcome(text, added, kernels, spacing, image)

        return work
