"""The top of the Deconvolve widget: which image, with which channels, and which PSF."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import CheckBox, Container, PushButton

from ...errors import DeconvolutionError
from ...model.optics import Optics
from ...pipeline import Recipe
from ...psf.models.metadata import MICROSCOPES
from ..jobs.layer_job import Job
from ..layers import likely_inputs
from ..layers.conversion import PASSING, info_of, optics_of, role_of
from ..layers.snapshots import LayerSnapshot, channel_names, is_layer, kind_of
from ..qt.controls import Choice, column, tip, titled
from ..qt.note import Note
from ..wording import by_channel_name

METADATA, BLIND, DENOISE = "auto", "blind", "none"  # as recipes name them
UNCHOSEN, EACH, RECIPE = "unchosen", "each", "recipe"

_KINDS = [
    ("Tell by itself", None),
    ("Camera shake", "shake"),
    ("Defocus or softness", "defocus"),
    ("A star field", "stars"),
    ("Fluorescence", "fluorescence"),
]


def describes_a_psf(optics: Sequence[Optics]) -> bool:
    """Whether a PSF can be computed from these optics, once the user has filled in the rest."""
    return any(o.numerical_aperture and o.modality in (None, *MICROSCOPES) for o in optics)


class InputsForm(Container[Any]):
    """Follows the layer list with its best guess, until the user chooses otherwise."""

    def __init__(self, viewer: Any, changed: Callable[[], None], make_psf: PushButton) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(4)
        self._viewer, self._changed = viewer, changed
        self._chosen: set[str] = set()
        self._seen = {layer.unique_id for layer in viewer.layers}
        self._channel_names: list[str] = []
        self.recipe_has_psf = self.from_recipe = self.depth_given = False
        # What the widget finds out in the background: the channels along an axis of the layer,
        # and the id of a layer whose file states optics that its reader left out.
        self.channels_within, self.optics_in_file_of = 1, ""
        self.image = Choice("Image", "The blurred image.")
        self.reading = Note(quiet=True)
        self.together = CheckBox(
            value=True, tooltip=tip("Each channel gets its own weights and its own layers.")
        )
        self.psf = Choice(
            "PSF",
            "The point spread function: the image of one point of light, which is the blur. "
            "“From metadata” computes it from the optics that the image's file states.",
        )
        self.kind = Choice(
            "Blur", "What blurred the image. Name it if the search mistakes it.", _KINDS
        )
        self._kind_row = titled("Blur", self.kind)
        self.fit = CheckBox(
            text="Fit the PSF to this image",
            tooltip=tip(
                "Correct a PSF that is only roughly right, as a computed one usually is. One that "
                "is right stays as it is."
            ),
        )
        self.found = Note()
        self._last: tuple[Any, Any] = None, None  # the image and the PSF at the last refresh
        self.each = column()
        self.origin = Note(quiet=True)
        image_row, psf_row = titled("Image", self.image), titled("PSF", self.psf, make_psf)
        self.extend([image_row, self.reading, self.together, psf_row, self.each, self._kind_row])
        self.extend([self.fit, self.origin, self.found])
        self.kind.changed.connect(changed)
        self.fit.changed.connect(lambda: self._on_choice("fit"))
        self.image.changed.connect(lambda: self._on_choice("image"))
        self.psf.changed.connect(lambda: self._on_choice("psf"))
        self.together.changed.connect(lambda: self._on_choice("together"))
        self.refresh(viewer.layers.selection.active)

    def _on_choice(self, which: str) -> None:
        self._chosen.add(which)
        self.from_recipe = self.from_recipe and which != "psf"
        self.refresh()
        self._changed()

    def choose_psf(self, value: Any) -> None:
        self.refresh()
        self._chosen.add("psf")
        self.psf.pick(value)
        self.refresh()

    def set_search(self, recipe: Recipe) -> None:
        """Take from a recipe whether the PSF is fitted, and the kind of a blur that is unknown."""
        self.from_recipe = recipe.psf is not None
        self.kind.pick(recipe.blur_kind)
        self._chosen.discard("fit")
        if recipe.psf is not None or recipe.refine is not None:
            self._chosen.add("fit")
            with self.fit.changed.blocked():
                self.fit.value = bool(recipe.refine)
        self.refresh()

    @property
    def fitting(self) -> bool:
        """Whether a given PSF is to be fitted to the image."""
        return bool(self.fit.value) and self.psf.value not in (BLIND, DENOISE)

    def tell_of_search(self, job: Job) -> None:
        """Say what a job has found out about the PSF, if it is still the chosen image's."""
        call, chosen = job.tuning.call, [str(layer.unique_id) for layer in self.images]
        if call and call.search and chosen == [held.identity for held in job.images]:
            lines = call.search.estimate.description.splitlines()
            if (
                text := "\n".join(by_channel_name(lines, channel_names(job.images)))
            ) != self.found.text:
                self.found.say(text)

    def still_to_say(self, job: Job, warnings: Sequence[str]) -> list[str]:
        """A job's warnings by channel, less the sentences that this form is showing already."""
        self.tell_of_search(job)
        search = job.tuning.call and job.tuning.call.search
        found = [own.description for own in search.estimate.channels] if search else []
        fresh = [warning for warning in warnings if warning not in self.reading.text]
        for text in found:
            if text in self.found.text:
                fresh = [warning.removesuffix(text).strip() for warning in fresh]
        return by_channel_name(filter(None, fresh), channel_names(job.images))

    @property
    def images(self) -> list[Any]:
        """The layers to restore."""
        if self.image.value is None:
            return []
        channels = likely_inputs.channels_with(self._viewer.layers, self.image.value)
        return channels if self.together.value else [self.image.value]

    @property
    def psf_layers(self) -> list[Any]:
        chosen = [box.value for box in self.each] if self.psf.value == EACH else [self.psf.value]
        return [layer for layer in chosen if is_layer(layer)]

    @property
    def state(self) -> tuple[Any, ...]:
        """Changes whenever the choice does."""
        word = None if is_layer(self.psf.value) else self.psf.value
        return word, *(layer.unique_id for layer in (*self.images, *self.psf_layers))

    def refresh(self, selected: Any = None) -> None:
        """Offer the layers that are there now."""
        layers = list(self._viewer.layers)
        offered = likely_inputs.usable(layers)
        new = [layer for layer in offered if layer.unique_id not in self._seen]
        self._seen = {layer.unique_id for layer in layers}
        before = self.image.value
        if before not in offered:
            self._chosen.discard("image")
        self.image.offer([(layer.name, layer) for layer in offered])
        opened = any(role_of(layer) == "input" for layer in new)
        if offered and "image" not in self._chosen and (opened or before not in offered):
            self.image.pick(likely_inputs.likely_image(layers, selected))
        image = self.image.value
        channels = likely_inputs.channels_with(layers, image) if image is not None else []
        self.together.text = f"Run the {len(channels)} channels together"
        self.together.visible = len(channels) > 1
        brought = [x for x in new if likely_inputs.psf_likeness(x) > 1 and "run" not in info_of(x)]
        if brought and self.psf.value != EACH:
            self._chosen.discard("psf")
        if self._last[0] is not None and self._last[0] not in [x.unique_id for x in channels]:
            self._leave_image()
        self._offer_psfs([layer for layer in offered if layer not in self.images], layers)
        self.offer_search()

    def _leave_image(self) -> None:
        """Drop the choices that were made for the last image alone. A loaded recipe stays."""
        made_for_it = any("input" in info_of(layer) for layer in self.psf_layers)
        if made_for_it or (self.psf.value in (METADATA, BLIND, DENOISE) and not self.from_recipe):
            self._chosen.discard("psf")
        if not self.from_recipe:
            self.kind.pick(None)
            self._chosen.discard("fit")

    def offer_search(self) -> None:
        """Show the controls of the search that suits the PSF, with its default."""
        word = None if is_layer(self.psf.value) else self.psf.value
        psf = word, [layer.unique_id for layer in self.psf_layers]
        if psf != self._last[1]:
            self._chosen.discard("fit")
        self._last = getattr(self.image.value, "unique_id", None), psf
        if "fit" not in self._chosen:
            # A PSF that varies cannot be fitted.
            infos = [info_of(layer) for layer in self.psf_layers]
            computed = any("psf_settings" in i and "kernel_positions" not in i for i in infos)
            with self.fit.changed.blocked():
                self.fit.value = computed or (word == METADATA and not self.depth_given)
        self.fit.native.setHidden(word in (BLIND, DENOISE))
        self._kind_row.native.setHidden(word != BLIND)

    def _offer_psfs(self, offered: list[Any], layers: list[Any]) -> None:
        names, likely = self._names(), likely_inputs.likely_psfs(layers, self.image.value)
        entries = [(layer.name, layer) for layer in offered]
        words = [("From metadata", METADATA), ("Find it from the image", BLIND)]
        words += [("A layer for each channel", EACH)] * (len(names) > 1)
        words += [("From the recipe's files", RECIPE)] * self.recipe_has_psf
        words += [("None: only denoise", DENOISE)]
        if self.psf.value not in [value for _, value in entries + words]:
            self._chosen.discard("psf")
        self.psf.offer([*entries, *words])
        paired = likely_inputs.psf_for_each(names, likely)
        if "psf" not in self._chosen:
            own = optics_of(self.images[0]) if self.images else ()
            stated = describes_a_psf(own) or any(
                str(layer.unique_id) == self.optics_in_file_of for layer in self.images
            )
            self.psf.pick(EACH if paired else next(iter(likely), METADATA if stated else BLIND))
        renamed, self._channel_names = names != self._channel_names, names
        if renamed:
            self.each.clear()
            for name in names if len(names) > 1 else ():
                self.each.append(Choice(name[-14:], f"The PSF of {name}."))
                self.each[-1].changed.connect(lambda: self._on_choice("psf"))
        for place, box in enumerate(self.each):
            box.offer([("Choose…", UNCHOSEN), *entries])
            if paired and (renamed or "psf" not in self._chosen):
                box.pick(paired[place])
        self.each.native.setHidden(self.psf.value != EACH)

    def _names(self) -> list[str]:
        """The channels' names, be they layers or an axis of one layer."""
        images = self.images
        if len(images) != 1:
            return [(info_of(x).get("channel_names") or [x.name])[0] for x in images]
        info = info_of(images[0])
        if images[0].rgb:
            return ["Red", "Green", "Blue"]
        count = self.channels_within
        names = info.get("channel_names", ())
        return list(names) if len(names) == count else [f"Channel {c + 1}" for c in range(count)]

    def held_psf(self) -> Any:
        """The PSF's layers, held; `None` where it does not come from layers."""
        if self.psf.value == EACH and len(self.psf_layers) < len(self.each):
            raise DeconvolutionError("Choose a PSF for each channel.")
        held = [LayerSnapshot.of(layer, "PSF") for layer in self.psf_layers]
        return held if self.psf.value == EACH else next(iter(held), None)

    def mask_layers(self) -> list[Any]:
        """The layers that could be a mask."""
        used = [*self.images, *self.psf_layers]
        made = ("restored", "zeta", "residual", "psf", *PASSING)
        layers = [x for x in self._viewer.layers if kind_of(x) in ("Labels", "Image")]
        return [layer for layer in layers if layer not in used and role_of(layer) not in made]
