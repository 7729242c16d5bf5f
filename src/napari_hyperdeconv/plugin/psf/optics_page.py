"""The PSF widget's page for computing a PSF from the optics."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox

from ...errors import DeconvolutionError
from ...io.record import KEY
from ...model.optics import Optics
from ...psf.models.metadata import MICROSCOPES, for_image, in_words, settle
from ..layers import conversion
from ..layers.likely_inputs import channels_with
from .fields import (
    Job,
    Numbers,
    Outcome,
    Page,
    as_layer,
    filled_in,
    form,
    note,
    shape_field,
    spacing_field,
    widths_in_words,
)

_EACH = " For several channels, give one each."
_MAIN = {
    "numerical_aperture": ("Numerical aperture", "As engraved on the objective.", "such as 1.4"),
    "immersion_index": (
        "Immersion index",
        "1 for air, 1.333 for water, 1.406 for silicone, 1.47 for glycerol, 1.515 for oil.",
        "oil is 1.515",
    ),
    "wavelength": ("Emission (µm)", "The emitted light's wavelength." + _EACH, "such as 0.52"),
    "excitation_wavelength": ("Excitation (µm)", "The laser's wavelength." + _EACH, ""),
    "pinhole": ("Pinhole (AU)", "Its diameter in Airy units." + _EACH, "1"),
    "sheet_thickness": ("Sheet FWHM (µm)", "The light sheet's full width at half maximum.", ""),
}
_MORE = {
    "sample_index": ("Sample index", "The mounting medium's refractive index.", "the immersion's"),
    "depth": ("Depth (µm)", "How far the object lies from the coverslip.", "0"),
    "coverslip_thickness": ("Coverslip (µm)", "The thickness of the coverslip in use.", "170"),
    "design_coverslip_thickness": (
        "Designed for (µm)",
        "The coverslip that the objective was made for, or its collar is set to.",
        "170",
    ),
}
_FROM_FILES = (*list(_MAIN)[:-1], "sample_index")


class OpticsPage(Page):
    """Computes a PSF for each channel, from values that the chosen image fills in."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.image = self.chooser("Read from")
        self.origin = note()
        self.modality = ComboBox(label="Microscope", choices=list(MICROSCOPES))
        self.fields = {name: Numbers(*words) for name, words in (_MAIN | _MORE).items()}
        self.spacing = spacing_field("such as 0.2  0.08  0.08")
        self.more = CheckBox(text="Sample, coverslip and model")
        self.model = ComboBox(
            label="Model",
            choices=["vectorial", "gibson-lanni", "born-wolf"],
            tooltip="Vectorial is right at any aperture; the others are classic approximations.",
        )
        self.size = shape_field()
        self.reverse_z = CheckBox(text="The first plane is the deepest")
        self._details = form(
            *(self.fields[n] for n in _MORE), self.model, self.size, self.reverse_z
        )
        main = form(self.image, self.modality, *(self.fields[n] for n in _MAIN), self.spacing)
        self.extend([main, self.origin, self.more, self._details])
        self._read: list[Optics] = []
        self._filled: dict[str, str] = {}
        self._read_from: list[Any] = []
        self.image.changed.connect(self.read_image)
        self.modality.changed.connect(self._show_what_applies)
        self.more.changed.connect(self._show_what_applies)
        self.read_image()

    def read_image(self) -> None:
        """Fill in what the image states, and say what it does not. What was typed stays."""
        layer = self.image.value
        sources = [] if layer is None else channels_with(self.images(), layer)
        if sources != self._read_from or not sources:
            self._read_from = sources
            self._read = [optics for one in sources for optics in conversion.optics_of(one)]
            spacing = conversion.spacing_of(sources[0]) if sources else None
            for name in _FROM_FILES:
                values = [getattr(optics, name) for optics in self._read]
                known = [] if None in values else values
                self._fill(name, self.fields[name], known if len(set(known)) > 1 else known[:1])
            self._fill("spacing", self.spacing, spacing)
            stated = next((optics.modality for optics in self._read if optics.modality), None)
            if stated or self.modality.value == self._filled.get("modality"):
                self.modality.value = self._filled["modality"] = stated or "widefield"
            self.origin.value = " ".join(in_words(settle(self._read), spacing)) if sources else ""
        self._show_what_applies()

    def _fill(self, name: str, box: Numbers, values: Any) -> None:
        if values or box.value == self._filled.get(name):
            box.fill(values)
            self._filled[name] = box.value

    def _applies(self, name: str) -> bool:
        specific = name in _MAIN and name not in ("numerical_aperture", "immersion_index")
        return not specific or name in MICROSCOPES[self.modality.value][1]

    def _show_what_applies(self) -> None:
        for name in _MAIN:
            self.fields[name].visible = self._applies(name)
        self._details.visible = self.more.value
        self.origin.visible = bool(self.origin.value)

    def job(self) -> Job:
        self.read_image()
        options = filled_in({n: box for n, box in self.fields.items() if self._applies(n)})
        # A file may hold channels of several kinds, which stay so unless the user chooses one.
        mixed = len({optics.modality for optics in self._read}) > 1
        if not mixed or self.modality.value != self._filled.get("modality"):
            options["modality"] = self.modality.value
        options |= {"model": self.model.value, "reverse_z": self.reverse_z.value}
        shape, spacing, stated = self.size.read(), self.spacing.read(), self._read
        channels = settle(stated, **options)
        lacking = [self.fields[name].label for channel in channels for name in channel.lacking]
        if lacking := lacking + [self.spacing.label] * (not isinstance(spacing, list)):
            raise DeconvolutionError(
                f"Fill in: {', '.join(dict.fromkeys(lacking))}."
                + " The voxel size is Z Y X, or Y X for a plane." * (not isinstance(spacing, list))
            )
        names = [layer.name for layer in self._read_from]
        axes = conversion.axes_of(self._read_from[0]) if names else None
        title = f"{self.modality.value.capitalize()} PSF"

        def work() -> Outcome:
            ndim = len(shape) if isinstance(shape, list) else None
            found = for_image(stated, spacing, ndim, axes=axes, shape=shape, **options)
            steps = spacing[-found.psfs[0].ndim :]
            if len(names) == len(found.psfs):
                pairs = zip(found.psfs, names, strict=True)
                added = [as_layer([kernel], steps, f"{name} PSF") for kernel, name in pairs]
                settings = [[values] for values in found.settings]
            else:
                added, settings = [as_layer(found.psfs, steps, title)], [found.settings]
            for (_, layer, _), values in zip(added, settings, strict=True):
                layer["metadata"][KEY]["psf_settings"] = values
            return Outcome(widths_in_words(found.psfs, steps), added)

        return work
