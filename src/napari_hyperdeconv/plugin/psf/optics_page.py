"""The PSF widget's page for computing a PSF from the optics."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox

from ...errors import DeconvolutionError
from ...io.image import spatial_axes
from ...model.optics import Optics
from ...psf.models.metadata import MICROSCOPES, for_image, settle
from ..layers import placement
from ..layers.likely_inputs import channels_with
from ..layers.psf_layers import psf_as_layers
from ..layers.snapshots import LayerSnapshot, channel_names, is_layer
from ..qt.controls import Choice, Numbers, column
from ..qt.note import Note
from ..qt.task import Link
from ..qt.typed_values import TypedValues
from ..wording import optics_in_words
from .fields import Job, Outcome, Page, filled_in, shape_field, spacing_field
from .plots import widths_in_words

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
    "first_plane_depth": (
        "First plane (µm)",
        "How far the stack's first plane lies from the coverslip. In place of the depth, and with "
        "the sample's index, it gives a PSF that changes with depth.",
        "one PSF for all depths",
    ),
    "coverslip_thickness": ("Coverslip (µm)", "The thickness of the coverslip in use.", "170"),
    "design_coverslip_thickness": (
        "Designed for (µm)",
        "The coverslip that the objective was made for, or its collar is set to.",
        "170",
    ),
}
_MODELS = ("vectorial", "gibson-lanni", "born-wolf")


class OpticsPage(Page):
    """Computes a PSF for each channel. Grey hints show what the chosen image states."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.image = Choice("For", "The image that the PSF is to restore; it is sized to suit it.")
        self.origin = Note(quiet=True)
        self.modality = Choice(
            "Microscope",
            "The kind of microscope that recorded the image.",
            [("As in the file", None), *((name.capitalize(), name) for name in MICROSCOPES)],
        )
        self.fields = {name: Numbers(*words) for name, words in (_MAIN | _MORE).items()}
        self.spacing = spacing_field("")
        self.more = CheckBox(text="Sample, coverslip and model")
        self.model = Choice(
            "Model",
            "Vectorial is right at any aperture; the others are classic approximations.",
            [(name, name) for name in _MODELS],
        )
        self.size = shape_field()
        self.reverse_z = CheckBox(text="The first plane is the deepest")
        more = (*(self.fields[n] for n in _MORE), self.model, self.size, self.reverse_z)
        self._details = column(*more)
        main = column(self.image, self.modality, *(self.fields[n] for n in _MAIN), self.spacing)
        self.extend([main, self.origin, self.more, self._details])
        controls = [self.modality, *self.fields.values(), self.spacing, self.size, self.reverse_z]
        self._typed = TypedValues(controls)
        self._layers: list[Any] = []
        self._held: list[LayerSnapshot] = []
        for control in (self.image, self.more, *controls):
            control.changed.connect(self._describe)
        self.follow_layers()

    def follow_layers(self) -> None:
        self.offer_images(self.image, ("No image", "none"))
        self._describe()

    def fill_in(self, optics: dict[str, Any]) -> None:
        """Put these values into the boxes that are empty."""
        for name, box in self.fields.items():
            if name in optics and not box.filled:
                box.put(optics[name])
                self.more.value = self.more.value or name in _MORE
        if self.modality.value is None and optics.get("modality") in self.modality.choices:
            self.modality.value = optics.get("modality")

    def _stated(self) -> tuple[list[Optics], list[float] | None]:
        """The optics of the image's channels, and its voxel size."""
        if not self._held:
            return [], None
        axes = self._held[0].axes(None)
        sizes, letters = self._held[0].voxel_size(axes), spatial_axes(axes)
        optics = [own for held in self._held for own in held.optics or (Optics(),)]
        return optics, [sizes[a] for a in letters] if set(letters) <= set(sizes) else None

    def _given(self) -> dict[str, Any]:
        shown = filled_in({n: box for n, box in self.fields.items() if self._applies(n)})
        return shown | ({"modality": self.modality.value} if self.modality.value else {})

    def _applies(self, name: str) -> bool:
        stated = [o.modality for held in self._held for o in held.optics]
        kinds = {self.modality.value or own or "widefield" for own in stated or [None]}
        specific = name in _MAIN and name not in ("numerical_aperture", "immersion_index")
        return not specific or any(name in MICROSCOPES[k][1] for k in kinds & set(MICROSCOPES))

    def _describe(self) -> None:
        """Show what the image states and what was typed for it, and say what is still missing."""
        image = self.image.value
        self._layers = channels_with(self.viewer.layers, image) if is_layer(image) else []
        self._typed.turn_to(self._layers)
        self._held = [LayerSnapshot.of(layer) for layer in self._layers]
        self._details.visible = self.more.value
        for name in _MAIN:
            self.fields[name].visible = self._applies(name)
        try:
            optics, own = self._stated()
            self._hint(optics, own)
            given = self.spacing.filled or (own is not None and placement.spacing_was_given(image))
            channels = settle(optics, **self._given())
            known, missing = optics_in_words(channels, self.spacing.get() or own, given)
        except DeconvolutionError as error:
            self.origin.say(warnings=[str(error)])
        else:
            self.origin.say(f"{known} {missing}" if self._layers else "")

    def _hint(self, optics: list[Optics], spacing: list[float] | None) -> None:
        for name, (_, _, otherwise) in (_MAIN | _MORE).items():
            values = [getattr(own, name, None) for own in optics]
            stated = [] if None in values else values if len(set(values)) > 1 else values[:1]
            self.fields[name].hint(stated or otherwise)
        self.spacing.hint(spacing or "such as 0.2 0.08 0.08")
        kinds = dict.fromkeys(own.modality for own in optics if own.modality)
        self.modality.native.setItemText(
            0, f"As read: {', '.join(kinds)}" if kinds else "Not stated"
        )

    def job(self) -> Job:
        self._describe()
        stated, own = self._stated()
        options = self._given() | {"model": self.model.value, "reverse_z": self.reverse_z.value}
        shape = self.size.get()
        spacing: Any = self.spacing.get() or own
        channels = settle(stated, **options)
        lacking = [self.fields[name].label for channel in channels for name in channel.lacking]
        if lacking := lacking + [self.spacing.label] * (not isinstance(spacing, list)):
            raise DeconvolutionError(
                f"Fill in: {', '.join(dict.fromkeys(lacking))}."
                + " The voxel size is Z Y X, or Y X for a plane." * (not isinstance(spacing, list))
            )
        held, image = self._held, next(iter(self._layers), None)
        axes = held[0].axes(None) if held else None
        title = f"{channels[0].values['modality'].capitalize()} PSF"
        extent = _extent(held[0], spacing, own) if held else None

        def work(link: Link) -> Outcome:
            link.tell("Computing the PSF")
            ndim = len(shape) if isinstance(shape, list) else None
            found = for_image(
                stated, spacing, ndim, axes=axes, image_shape=extent, shape=shape, **options
            )
            made_for = {"input": held[0].identity} if held else {}
            if len(held) == len(found.psfs):
                added = [
                    psf_as_layers(psf, spacing, f"{x.name} PSF", psf_settings=[used], **made_for)[0]
                    for psf, x, used in zip(found.psfs, held, found.settings, strict=True)
                ]
            else:
                facts = made_for | {"psf_settings": found.settings}
                added = psf_as_layers(found.psfs, spacing, title, **facts)
            words = widths_in_words(found.psfs, spacing[-(ndim or 3) :])
            first = partial(self.calibrate, image, spacing)
            return Outcome(words, added, found.psfs, spacing, image, first, channel_names(held))

        return work


def _extent(
    image: LayerSnapshot, spacing: list[float], own: list[float] | None
) -> list[int] | None:
    """The image's size in the PSF's voxels, if it has as many axes in space as the PSF."""
    sides = [n for a, n in zip(image.axes(None), image.shape, strict=True) if a in "ZYX"]
    if len(sides) < len(spacing) or min(spacing) <= 0:
        return None
    steps = zip(sides[::-1], (own or spacing)[::-1], spacing[::-1], strict=False)
    return [max(round(n * theirs / ours), 1) for n, theirs, ours in steps][::-1]
