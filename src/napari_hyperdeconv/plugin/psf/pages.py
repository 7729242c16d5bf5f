"""The PSF widget's pages for simple shapes, cross-channel PSFs, the tools and simulation."""

from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, SpinBox, Table

from ... import psf
from ...arrays import Array
from ...errors import DeconvolutionError, warn
from ...io.record import KEY
from ...model.cross_channel import CrossChannelPSF
from ...psf.models.mixing import each_kernel, own_kernels
from ..layers import conversion
from .fields import (
    Job,
    Numbers,
    Outcome,
    Page,
    Spacing,
    StoredPSF,
    as_layer,
    chosen,
    filled_in,
    form,
    narrow,
    note,
    shape_field,
    spacing_field,
    widths_in_words,
)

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
        self.kind = ComboBox(label="Shape", choices=list(_SHAPES))
        self.fields = {name: Numbers(*words) for name, words in _PARAMETERS.items()}
        self.spacing, self.size = spacing_field("none: lengths are pixels"), shape_field()
        self.append(form(self.kind, *self.fields.values(), self.spacing, self.size))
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
        shape, spacing = self.size.read(), self.spacing.read()
        title = f"{self.kind.value.partition(',')[0]} PSF"
        # One layer in pixels would turn the units off for the whole viewer.
        calibrated = {step for one in self.images() if (step := conversion.spacing_of(one))}

        def work() -> Outcome:
            kernel = getattr(psf, function)(shape, spacing, **options)
            steps = spacing
            if spacing is None and len(calibrated) == 1 and len(min(calibrated)) >= kernel.ndim:
                steps = min(calibrated)[-kernel.ndim :]
            text = f"{' × '.join(map(str, kernel.shape))} voxels"
            if function in ("gaussian", "moffat", "airy"):
                text += "\n" + widths_in_words([kernel], steps)
            return Outcome(text, [as_layer([kernel], steps, title)])

        return work


class CrossChannelPage(Page):
    """Joins one PSF a dye with a bleed-through matrix."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.channels = SpinBox(label="Channels", value=2, min=2, max=_MOST_CHANNELS)
        self.dyes = [
            narrow(ComboBox(label=f"PSF of dye {i + 1}", choices=self._kernels))
            for i in range(_MOST_CHANNELS)
        ]
        self.matrix = Table(value=np.eye(2).tolist())
        header = self.matrix.native.horizontalHeader()
        header.setSectionResizeMode(header.ResizeMode.Stretch)
        hint = note()
        hint.value = "Bleed-through: each dye's signal in each channel, where 0.2 is 20%."
        self.extend([form(self.channels, *self.dyes), hint, self.matrix])
        self.channels.changed.connect(self._resize)
        self._offered = 0
        self._resize()
        self.reset_choices()

    def _kernels(self, _: Any) -> list[tuple[str, Any]]:
        found = []
        for layer in self.images(psfs=True):
            if not (stored := StoredPSF.of(layer)).mixes:
                for c in range(stored.channels):
                    name = f"{layer.name}, channel {c + 1}" if stored.channels > 1 else layer.name
                    found.append((name, _Kernel(layer, c)))
        return found

    def reset_choices(self, *_: Any) -> None:
        """Follow the layers; when more PSFs have come, offer them to the dyes in order."""
        super().reset_choices()
        choices = [choice for _, choice in self._kernels(None)]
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
        parts = [(StoredPSF.of(pick.layer), pick.channel) for pick in picks]
        try:
            matrix = np.array([[float(cell) for cell in row] for row in self.matrix.data.to_list()])
        except (TypeError, ValueError):
            raise DeconvolutionError(
                "The bleed-through table takes numbers, such as 0.2."
            ) from None
        spacing = next((stored.spacing for stored, _ in parts if stored.spacing), None)

        def work() -> Outcome:
            kernels = [own_kernels(_on_voxels(stored, spacing))[c] for stored, c in parts]
            mixed = psf.cross_channel(kernels, matrix)
            text = f"Deconvolving the {len(kernels)} channels with it also unmixes them."
            return Outcome(text, [as_layer(mixed, spacing, "Cross-channel PSF")])

        return work


class _Kernel:
    """One channel of a layer, as a choice in a list."""

    def __init__(self, layer: Any, channel: int) -> None:
        self.layer, self.channel = layer, channel

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Kernel) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((id(self.layer), self.channel))


def _on_voxels(stored: StoredPSF, spacing: Spacing) -> list[Array] | CrossChannelPSF:
    """A layer's PSF, resampled where both voxel sizes are known."""
    own = stored.spacing
    if own is None or spacing is None or len(own) > len(spacing):
        return stored.load()
    return each_kernel(stored.load(), lambda k: psf.resample(k, own, spacing[-len(own) :]))


class ToolsPage(Page):
    """Measures a PSF layer, or adds a mended copy of it."""

    action = "Apply"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.layer = self.chooser("PSF", psfs=True)
        self.tool = ComboBox(
            label="Tool", choices=["Measure", "Clean", "Centre", "Crop", "Resample"]
        )
        self.on = ComboBox(label="On its", choices=["peak", "mass"])
        self.background = Numbers("Background", "The pedestal under the PSF.", "detected")
        self.size = shape_field()
        self.own = spacing_field("in pixels")
        self.wanted = Numbers("New voxels (µm)", "The voxel size to resample to: Z Y X, or Y X.")
        options = (self.on, self.background, self.size, self.wanted)
        self.append(form(self.layer, self.own, self.tool, *options))
        self._options = dict(zip(("Centre", "Clean", "Crop", "Resample"), options, strict=True))
        self.tool.changed.connect(self._show_what_applies)
        self.layer.changed.connect(self._read_spacing)
        self._show_what_applies()
        self._read_spacing()

    def _show_what_applies(self) -> None:
        for tool, option in self._options.items():
            option.visible = tool == self.tool.value

    def _read_spacing(self) -> None:
        self.own.fill(self.layer.value and conversion.spacing_of(self.layer.value))

    def job(self) -> Job:
        stored, tool, spacing = StoredPSF.of(chosen(self.layer)), self.tool.value, self.own.read()
        options: dict[str, Any] = {"on": self.on.value} if tool == "Centre" else {}
        if tool == "Clean":
            options = {"background": self.background.read()}
        elif tool == "Crop":
            options = {"shape": self.size.read()}
        elif tool == "Resample":
            options = {"from_spacing": spacing, "to_spacing": self.wanted.read()}
            if None in options.values():
                raise DeconvolutionError("Fill in both the present and the new voxel size.")
            spacing = options["to_spacing"]

        def work() -> Outcome:
            kernels, added = stored.load(), []
            if tool != "Measure":
                kernels = each_kernel(kernels, lambda k: getattr(psf, tool.lower())(k, **options))
                ending = {"Clean": "cleaned", "Crop": "cropped"}.get(tool, tool.lower() + "d")
                added = [as_layer(kernels, spacing, f"{stored.name} {ending}")]
            found = [str(psf.measure(kernel, spacing)) for kernel in own_kernels(kernels)]
            return Outcome("\n\n".join(found), added)

        return work


class SimulatePage(Page):
    """Adds a blurred, noisy copy of a sharp image."""

    action = "Add blurred image"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.image, self.layer = self.chooser("Sharp image"), self.chooser("PSF", psfs=True)
        self.fields = {
            "noise": Numbers(
                "Gaussian noise", "Its standard deviation, in the image's units.", "0"
            ),
            "peak_photons": Numbers(
                "Peak photons", "Photons in the brightest blurred pixel.", "no photon noise"
            ),
            "offset": Numbers("Camera offset", "The dark level to add.", "0"),
        }
        self.append(form(self.image, self.layer, *self.fields.values()))

    def job(self) -> Job:
        truth, stored = chosen(self.image), StoredPSF.of(chosen(self.layer))
        if truth is self.layer.value:
            raise DeconvolutionError("The image and the PSF are the same layer. Make a PSF first.")
        data, axes, spacing = (
            conversion.full_resolution(truth),
            conversion.axes_of(truth),
            conversion.spacing_of(truth),
        )
        state, options, rgb = conversion.snapshot(truth), filled_in(self.fields), truth.rgb

        def work() -> Outcome:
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
