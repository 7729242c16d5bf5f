"""What the pages of the PSF widget share: their fields, their choice of layers, and their jobs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from magicgui.widgets import Container, Widget

from ... import psf
from ...errors import DeconvolutionError
from ...model.cross_channel import CrossChannelPSF
from ..layers import conversion, likely_inputs, placement
from ..layers.conversion import role_of
from ..layers.psf_layers import Spacing, psf_in, with_each_kernel
from ..layers.snapshots import LayerSnapshot
from ..qt.controls import Choice, Numbers
from ..qt.task import Link


@dataclass(frozen=True)
class Outcome:
    """What a job hands back.

    Attributes
    ----------
    text, added
        Words for the user, and layers to add.
    psf, spacing
        The PSF to draw, and its voxel size.
    beside
        The image layer beside which a new PSF belongs.
    first
        What to do on the GUI thread before the layers are added; it may have a remark to make.
    channels
        The channels' names, for warnings.
    """

    text: str
    added: Sequence[conversion.LayerData] = field(default_factory=list)
    psf: Any = None
    spacing: Any = None
    beside: Any = None
    first: Callable[[], str | None] | None = None
    channels: Sequence[str] = ()


# Runs off the GUI thread, so it must not touch a widget or a layer.
Job = Callable[[Link], Outcome]


def spacing_field(empty: str) -> Numbers:
    return Numbers("Voxel size (µm)", "Z Y X for a stack, or Y X for a plane.", empty)


def shape_field() -> Numbers:
    return Numbers("Size (voxels)", "The PSF's size, as Z Y X or Y X.", "fitted")


def filled_in(fields: dict[str, Numbers]) -> dict[str, Any]:
    """The values of those fields that are not empty."""
    return {name: value for name, box in fields.items() if (value := box.get()) is not None}


def show_spacing(box: Numbers, layer: Any, otherwise: str) -> Spacing:
    """Let an empty box stand for the layer's own voxel size, and return that."""
    own = None if layer is None else conversion.spacing_of(layer)
    box.hint(own or otherwise)
    return own


class Page(Container[Widget]):
    """One way to get a PSF. `action` names its button, which runs what `job` returns."""

    action = "Add PSF"

    def __init__(self, viewer: Any) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self.viewer = viewer

    def job(self) -> Job:
        raise NotImplementedError

    def follow_layers(self) -> None:
        """Offer the layers that are there now."""

    def offer_images(self, box: Choice, *others: tuple[str, Any]) -> None:
        """List the images that are no PSF, and take one that has just been opened."""
        layers = list(self.viewer.layers)
        images = [x for x in likely_inputs.usable(layers) if role_of(x) != "psf"]
        opened = [x for x in images if x not in box.choices and role_of(x) == "input"]
        opened = [x for x in opened if not likely_inputs.psf_likeness(x)]
        kept = box.value in images
        box.offer([*((layer.name, layer) for layer in images), *others])
        if images and (opened or not (kept or box.value in [value for _, value in others])):
            likely = likely_inputs.likely_image(
                opened or images, self.viewer.layers.selection.active
            )
            box.pick(likely_inputs.channels_with(images, likely)[0])

    def psf_layers(self) -> list[Any]:
        """All image layers, those that are known to be PSFs first."""
        return sorted(likely_inputs.usable(self.viewer.layers), key=lambda x: role_of(x) != "psf")

    def likely_image(self) -> Any:
        """The image that is being worked on, if any is open."""
        images = [x for x in likely_inputs.usable(self.viewer.layers) if role_of(x) == "input"]
        return likely_inputs.likely_image(images, self.viewer.layers.selection.active)

    def calibrate(self, image: Any, spacing: Any) -> str | None:
        """Give an image without a voxel size the one that was typed for it, and say so."""
        if image is None or image not in self.viewer.layers or not isinstance(spacing, list):
            return None
        channels = likely_inputs.channels_with(self.viewer.layers, image)
        if placement.calibrate(self.viewer, channels, conversion.axes_of(image), spacing):
            return f"{image.name} now has this voxel size too."
        return None


def chosen(box: Choice) -> Any:
    if box.value is None:
        raise DeconvolutionError(f"Nothing is chosen under '{box.label}'. Open or make it first.")
    return box.value


def load(held: LayerSnapshot) -> tuple[list[Any] | CrossChannelPSF, Spacing]:
    """A layer's PSF for each channel, or its cross-channel one, and the voxel size."""
    found, spacing = psf_in(held)
    if getattr(found, "ndim", 0) > 3:
        raise DeconvolutionError(f"'{held.name}' has the shape {held.shape}; choose a PSF layer.")
    return found if isinstance(found, list | CrossChannelPSF) else [found], spacing


def on_voxels(held: LayerSnapshot, spacing: Spacing) -> list[Any] | CrossChannelPSF:
    """A layer's PSF, resampled where both voxel sizes are known."""
    kernels, own = load(held)
    if own is not None and spacing is not None and len(own) <= len(spacing):
        kernels = with_each_kernel(kernels, lambda k: psf.resample(k, own, spacing[-len(own) :]))
    return kernels
