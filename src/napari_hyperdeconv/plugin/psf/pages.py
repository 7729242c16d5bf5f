"""The PSF widget's pages for simple shapes, cross-channel PSFs, the tools and simulation."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import SpinBox, Table

from ... import psf
from ...errors import DeconvolutionError, warn
from ...io.record import KEY
from ...model.cross_channel import CrossChannelPSF
from ...psf.models.mixing import own_kernels
from ..layers import conversion
from ..layers.psf_layers import Spacing, psf_as_layers, varies, with_each_kernel
from ..layers.snapshots import Held, shape_of
from ..qt.controls import Choice, Note, Numbers, column
from ..qt.task import Link
from ..qt.typed_values import TypedValues
from .fields import (
    Job,
    Outcome,
    Page,
    chosen,
    filled_in,
    load,
    shape_field,
    show_spacing,
    spacing_field,
)
from .plots import widths_in_words

_LENGTH = " In µm if a voxel size is given, and otherwise in pixels."
_PER_AXIS = " One number, or one for each axis." + _LENGTH
_PARAMETERS = {
    "sigma": ("σ", "The standard deviation, which is FWHM / 2.355." + _PER_AXIS, "", "2"),
    "fwhm": ("FWHM", "The full width at half maximum." + _PER_AXIS, "", "4"),
    "beta": ("β", "Above 1. The lower, the stronger the wings.", "2.5"),
    "radius": ("Radius", "Of the disc, or of the first dark ring." + _LENGTH, "", "4"),
    "obstruction": ("Obstruction", "A central one, as a share of the aperture's diameter.", "0"),
    "width": ("Width", "The full width." + _PER_AXIS, "", "5"),
    "length": ("Length", "The distance moved." + _LENGTH, "", "15"),
    "angle": ("Angle (°)", "Anticlockwise from the horizontal.", "0"),
}
# Each shape's function and parameters, of which the first is required.
_SHAPES = {
    "Gaussian, by FWHM": ("gaussian", ("fwhm",)),
    "Gaussian, by σ": ("gaussian", ("sigma",)),
    "Moffat": ("moffat", ("fwhm", "beta")),
    "Airy": ("airy", ("radius", "obstruction")),
    "Defocus disc": ("disc", ("radius",)),
    "Box": ("box", ("width",)),
    "Linear motion": ("motion", ("length", "angle")),
}
_MOST_CHANNELS = 8


class ShapesPage(Page):
    """Adds a PSF of a simple shape."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.kind = Choice("Shape", "The form of the blur.", [(name, name) for name in _SHAPES])
        self.fields = {name: Numbers(*words[:3]) for name, words in _PARAMETERS.items()}
        for name, words in _PARAMETERS.items():
            self.fields[name].value = "".join(words[3:])
        self.spacing, self.size = spacing_field("none: lengths are pixels"), shape_field()
        self.append(column(self.kind, *self.fields.values(), self.spacing, self.size))
        self.kind.changed.connect(self._show_what_applies)
        self.spacing.changed.connect(self._show_what_applies)
        self._show_what_applies()

    def _show_what_applies(self) -> None:
        names = _SHAPES[self.kind.value][1]
        for name, box in self.fields.items():
            box.visible = name in names
        unit = "µm" if self.spacing.value.strip() else "px"
        self.fields[names[0]].label = f"{_PARAMETERS[names[0]][0]} ({unit})"

    def job(self) -> Job:
        function, names = _SHAPES[self.kind.value]
        options = filled_in({name: self.fields[name] for name in names})
        if names[0] not in options:
            raise DeconvolutionError(f"Fill in: {self.fields[names[0]].label}.")
        shape, spacing = self.size.get(), self.spacing.get()
        title = f"{self.kind.value.partition(',')[0]} PSF"
        image = self.likely_image()
        own = None if image is None else conversion.spacing_of(image)

        def work(_: Link) -> Outcome:
            kernel = getattr(psf, function)(shape, spacing, **options)
            steps = spacing or (own[-kernel.ndim :] if own and len(own) >= kernel.ndim else None)
            text = f"{' × '.join(map(str, kernel.shape))} voxels"
            if function in ("gaussian", "moffat", "airy"):
                text += "\n" + widths_in_words([kernel], steps)
            return Outcome(text, psf_as_layers(kernel, steps, title), kernel, steps, image)

        return work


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
        parts = [(Held.of(pick.layer, "PSF"), pick.channel) for pick in picks]
        try:
            matrix = np.array([[float(cell) for cell in row] for row in self.matrix.data.to_list()])
        except (TypeError, ValueError):
            raise DeconvolutionError(
                "The bleed-through table takes numbers, such as 0.2."
            ) from None
        spacing = next(filter(None, (conversion.spacing_of(pick.layer) for pick in picks)), None)
        image = self.likely_image()

        def work(_: Link) -> Outcome:
            lists = [(own_kernels(_on_voxels(held, spacing)), c) for held, c in parts]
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


def _on_voxels(held: Held, spacing: Spacing) -> list[Any] | CrossChannelPSF:
    """A layer's PSF, resampled where both voxel sizes are known."""
    kernels, own = load(held)
    if own is not None and spacing is not None and len(own) <= len(spacing):
        kernels = with_each_kernel(kernels, lambda k: psf.resample(k, own, spacing[-len(own) :]))
    return kernels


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
        held, tool = Held.of(chosen(self.layer), "PSF"), self.tool.value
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


class SimulatePage(Page):
    """Adds a blurred, noisy copy of a sharp image."""

    action = "Add blurred image"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.image = Choice("Sharp image", "The scene to blur.")
        self.layer = Choice("PSF", "The blur to apply.")
        self.fields = {
            "noise": Numbers(
                "Gaussian noise", "Its standard deviation, in the image's units.", "0"
            ),
            "peak_photons": Numbers(
                "Peak photons", "Photons in the brightest blurred pixel.", "no photon noise"
            ),
            "offset": Numbers("Camera offset", "The dark level to add.", "0"),
        }
        self.append(column(self.image, self.layer, *self.fields.values()))
        self.follow_layers()

    def follow_layers(self) -> None:
        self.offer_images(self.image)
        self.layer.offer([(layer.name, layer) for layer in self.psf_layers()])

    def job(self) -> Job:
        truth, stored = chosen(self.image), Held.of(chosen(self.layer), "PSF")
        if truth is self.layer.value:
            raise DeconvolutionError("The image and the PSF are the same layer. Make a PSF first.")
        data, axes, spacing = (
            conversion.full_resolution(truth),
            conversion.axes_of(truth),
            conversion.spacing_of(truth),
        )
        state, options, rgb = conversion.snapshot(truth), filled_in(self.fields), truth.rgb

        def work(_: Link) -> Outcome:
            scene = np.asarray(data)[..., :3] if rgb else data
            if rgb and data.shape[-1] == 4:
                warn("The picture's opacity is left out.")
            recorded = psf.simulate(scene, _on_voxels(stored, spacing), axes=axes, **options)
            look = {key: value for key, value in state.items() if key != "contrast_limits" or rgb}
            look |= {"name": f"{state['name']} blurred", "visible": True}
            look["metadata"] = {KEY: {"role": "input", "axes": axes}}
            for key in ("rotate", "affine"):
                look[key] = np.array(look[key])
            text = f"Deconvolve it with '{stored.name}', and compare with '{state['name']}'."
            return Outcome(text, [(recorded, look, "image")])

        return work
