"""What the pages of the PSF widget share: their fields, and PSFs to and from layers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Container, Label, LineEdit, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy

from ...arrays import Array
from ...errors import DeconvolutionError
from ...io.image import Image
from ...io.record import KEY
from ...model.cross_channel import CrossChannelPSF
from ...psf.arguments import per_axis
from ...psf.models.mixing import stacked
from ...psf.widths import by_axis, measure
from ..layers import conversion

Spacing = tuple[float, ...] | None


@dataclass(frozen=True)
class Outcome:
    """What a job hands back: words for the user, layers to add, and anything else to do."""

    text: str
    added: Sequence[conversion.LayerData] = field(default_factory=list)
    then: Callable[[], None] | None = None


# Runs off the GUI thread, so it must not touch a widget or a layer.
Job = Callable[[], Outcome]


class Numbers(LineEdit):
    """A field for no, one or several numbers."""

    def __init__(self, label: str, tooltip: str, empty: str = "", value: str = "") -> None:
        super().__init__(value=value, label=label, tooltip=tooltip)
        self.native.setPlaceholderText(empty)

    def read(self) -> Any:
        """`None`, a number, or a list of them."""
        text = self.value.strip()
        if "." not in text and re.fullmatch(r"(\d+,\d+\s*)+", text):
            raise DeconvolutionError(
                f"{self.label} is '{text}'. Write decimals with a point, and put a space between "
                "several numbers."
            )
        try:
            numbers = [float(part) for part in re.split(r"[\s,;×x]+", text) if part]
        except ValueError:
            raise DeconvolutionError(f"{self.label} is '{text}'; give numbers only.") from None
        return numbers if len(numbers) > 1 else next(iter(numbers), None)

    def fill(self, numbers: Sequence[float] | None) -> None:
        self.value = "  ".join(f"{number:.6g}" for number in numbers or ())


def spacing_field(empty: str) -> Numbers:
    return Numbers("Voxel size (µm)", "Z Y X for a stack, or Y X for a plane.", empty)


def shape_field() -> Numbers:
    return Numbers("Size (voxels)", "The PSF's size, as Z Y X or Y X.", "fitted")


def filled_in(fields: dict[str, Numbers]) -> dict[str, Any]:
    """The values of those fields that are not empty."""
    return {name: value for name, box in fields.items() if (value := box.read()) is not None}


def note() -> Label:
    """A label for sentences, which wraps and can be copied."""
    label = Label()
    label.native.setWordWrap(True)
    label.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def form(*widgets: Widget) -> Container[Widget]:
    """Widgets with their labels, and no margin."""
    container: Container[Widget] = Container()
    container.extend(widgets)  # unlike the constructor, this lines the labels up
    container.margins = (0, 0, 0, 0)
    return container


class Page(Container[Widget]):
    """One way to get a PSF. `action` names its button, which runs what `job` returns."""

    action = "Add PSF"

    def __init__(self, viewer: Any) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self.viewer = viewer

    def job(self) -> Job:
        raise NotImplementedError

    def images(self, *, psfs: bool = False) -> list[Any]:
        """The image layers: those that are no PSF, or with `psfs` all of them, PSFs first."""
        from napari.layers import Image

        found = [layer for layer in self.viewer.layers if isinstance(layer, Image)]
        others = [layer for layer in found if conversion.info_of(layer).get("role") != "psf"]
        return [layer for layer in found if layer not in others] + others if psfs else others

    def chooser(self, label: str, *, psfs: bool = False) -> ComboBox:
        """A list of `images`."""
        return narrow(
            ComboBox(
                label=label, choices=lambda _: [(one.name, one) for one in self.images(psfs=psfs)]
            )
        )


def narrow(box: ComboBox) -> ComboBox:
    """`box`, which a long layer name will no longer widen."""
    box.native.setSizeAdjustPolicy(
        box.native.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    box.native.setMinimumContentsLength(12)
    return box


def chosen(box: ComboBox) -> Any:
    if box.value is None:
        raise DeconvolutionError(f"Nothing is chosen under '{box.label}'. Open or make it first.")
    return box.value


@dataclass(frozen=True)
class StoredPSF:
    """What a PSF layer holds, taken on the GUI thread and loaded off it."""

    name: str
    data: Any
    axes: str
    spacing: Spacing
    mixes: bool

    @classmethod
    def of(cls, layer: Any) -> "StoredPSF":
        mixes = bool(conversion.info_of(layer).get("cross_channel"))
        data, axes = conversion.full_resolution(layer), conversion.axes_of(layer)
        return cls(layer.name, data, axes, conversion.spacing_of(layer), mixes)

    @property
    def channels(self) -> int:
        return int(self.data.shape[self.axes.index("C")]) if "C" in self.axes else 1

    def load(self) -> list[Array] | CrossChannelPSF:
        """One kernel a channel, or the cross-channel PSF."""
        if len(self.data.shape) > 3 + ("C" in self.axes) + self.mixes:
            raise DeconvolutionError(f"'{self.name}' has the axes {self.axes}; choose a PSF layer.")
        data = np.asarray(self.data)
        if self.mixes:
            return CrossChannelPSF(data)
        return list(np.moveaxis(data, self.axes.index("C"), 0)) if "C" in self.axes else [data]


def as_layer(
    kernels: list[Array] | CrossChannelPSF, spacing: Any, name: str
) -> conversion.LayerData:
    """One PSF, one for each channel, or a cross-channel one, as a layer."""
    if isinstance(kernels, CrossChannelPSF):
        data, leading = np.array(kernels.kernels), "QC"
    else:
        data, leading = (kernels[0], "") if len(kernels) == 1 else (stacked(kernels), "C")
    ndim = data.ndim - len(leading)
    steps = None if spacing is None else per_axis("The voxel size", spacing, ndim)
    image = Image(data, leading + "ZYX"[-ndim:], steps, name=name, role="psf")
    data, options, kind = conversion.layer_data(image)
    options["metadata"][KEY]["cross_channel"] = len(leading) == 2
    if len(leading) == 2:
        options["axis_labels"] = ["to", "from", *image.axes[2:]]
    return data, options, kind


def widths_in_words(kernels: list[Array], spacing: Any) -> str:
    found = [measure(kernel, spacing) for kernel in kernels]
    return "\n".join(f"FWHM: {by_axis(one.fwhm, one.unit)}" for one in found)
