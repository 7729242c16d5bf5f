"""The PSF widget's page for blur that mixes channels."""

from typing import Any

import numpy as np
from magicgui.widgets import SpinBox, Table

from ... import psf
from ...errors import DeconvolutionError
from ...psf.models.mixing import own_kernels
from ..layers import conversion
from ..layers.psf_layers import psf_as_layers
from ..layers.snapshots import LayerSnapshot, shape_of
from ..qt.controls import Choice, column
from ..qt.note import Note
from ..qt.task import Link
from .fields import (
    Job,
    Outcome,
    Page,
    chosen,
    on_voxels,
)

_MOST_CHANNELS = 8


class CrossChannelPage(Page):
    """Joins one PSF a dye with a bleed-through matrix."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.channels = SpinBox(label="Channels", value=2, min=2, max=_MOST_CHANNELS)
        self.dyes = [
            Choice(f"PSF of dye {i + 1}", "The blur of this dye's light.")
            for i in range(_MOST_CHANNELS)
        ]
        self.matrix = Table(value=np.eye(2).tolist())
        header = self.matrix.native.horizontalHeader()
        header.setSectionResizeMode(header.ResizeMode.Stretch)
        hint = Note(quiet=True)
        hint.say("Bleed-through: each dye's signal in each channel, where 0.2 is 20%.")
        self.extend([column(self.channels, *self.dyes), hint, self.matrix])
        self.channels.changed.connect(self._resize)
        self._offered = 0
        self._resize()
        self.follow_layers()

    def _kernels(self) -> list[tuple[str, Any]]:
        found = []
        for layer in self.psf_layers():
            info, axes = conversion.info_of(layer), conversion.axes_of(layer)
            count = shape_of(layer)[axes.index("C")] if "C" in axes else 1
            if not (info.get("cross_channel") or info.get("kernel_positions")):
                for c in range(count):
                    name = f"{layer.name}, channel {c + 1}" if count > 1 else layer.name
                    found.append((name, _Kernel(layer, c)))
        return found

    def follow_layers(self) -> None:
        """When more PSFs have come, offer them to the dyes in order."""
        entries = self._kernels()
        for box in self.dyes:
            box.offer(entries)
        choices = [choice for _, choice in entries]
        marked = sum(conversion.info_of(one.layer).get("role") == "psf" for one in choices)
        if marked > self._offered:
            for index, box in enumerate(self.dyes):
                box.value = choices[min(index, marked - 1)]
        self._offered = marked

    def _resize(self) -> None:
        count, before = self.channels.value, self.matrix.data.to_list()
        cells = np.eye(count).tolist()
        for row, old in zip(cells, before, strict=False):
            row[: len(old)] = old[:count]
        self.matrix.value = {
            "data": cells,
            "index": [f"Channel {i + 1}" for i in range(count)],
            "columns": [f"Dye {i + 1}" for i in range(count)],
        }
        self.matrix.max_height = (count + 1) * self.matrix.native.rowHeight(0) + 10
        for index, box in enumerate(self.dyes):
            box.visible = index < count

    def job(self) -> Job:
        picks = [chosen(box) for box in self.dyes[: self.channels.value]]
        parts = [(LayerSnapshot.of(pick.layer, "PSF"), pick.channel) for pick in picks]
        try:
            matrix = np.array([[float(cell) for cell in row] for row in self.matrix.data.to_list()])
        except (TypeError, ValueError):
            raise DeconvolutionError(
                "The bleed-through table takes numbers, such as 0.2."
            ) from None
        spacing = next(filter(None, (conversion.spacing_of(pick.layer) for pick in picks)), None)
        image = self.likely_image()

        def work(_: Link) -> Outcome:
            lists = [(own_kernels(on_voxels(held, spacing)), c) for held, c in parts]
            kernels = [own[c % len(own)] for own, c in lists]  # equal channels load as one
            mixed = psf.cross_channel(kernels, matrix)
            text = f"Deconvolving the {len(kernels)} channels with it also unmixes them."
            return Outcome(text, psf_as_layers(mixed, spacing, "Cross-channel PSF"), beside=image)

        return work


class _Kernel:
    """One channel of a layer, as a choice in a list."""

    def __init__(self, layer: Any, channel: int) -> None:
        self.layer, self.channel = layer, channel

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Kernel) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((id(self.layer), self.channel))
