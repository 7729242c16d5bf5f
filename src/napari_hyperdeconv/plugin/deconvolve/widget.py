"""The Deconvolve widget: an image, a PSF, a strength, Preview and Run."""

from dataclasses import replace
from typing import Any
from weakref import WeakValueDictionary

from ...errors import DeconvolutionError
from ...io import Image
from ...io.image import channel_count, spatial_axes
from ...pipeline import Recipe
from ...pipeline.recipes.arguments import in_micrometres
from ...pipeline.recipes.recipe import WORDS
from ...psf.models.metadata import in_words, settle
from ..layers import temporary_layers
from ..layers.layer_job import Job
from ..layers.result_layers import Finished, made_from, role_of, show
from ..layers.snapshots import Held, is_layer
from ..qt.controls import MAIN_BUTTON, Gauge, row
from ..qt.panel import Panel
from .details_form import Details, OpticsForm
from .full_run import Running
from .inputs_form import METADATA, RECIPE, InputsForm
from .preview import Previewing
from .recipe_form import RecipeForm
from .strength_slider import Strength

# The open Deconvolve widget of each viewer, by the viewer's id, for the Batch widget to ask.
OPEN: "WeakValueDictionary[int, DeconvolveWidget]" = WeakValueDictionary()

_EDITS = (
    "data",
    "paint",
    "scale",
    "translate",
    "rotate",
    "shear",
    "affine",
    "units",
    "axis_labels",
)
_SHOWN_AFTER = ("restored", "preview", "sweep", "running")
_AXIS_WORDS = {"T": "time points", "C": "channels"}


class DeconvolveWidget(Panel):
    """Restores a layer in the background, and adds the result, its ζ map and its residual."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._job: Job | None = None
        self._run_for: Job | None = None
        self._recipe = Recipe()  # the last one loaded, for the files that it names
        self._flipped: list[Any] = []
        self._describer = self.runner(self._misread)
        self._describe_soon = self.delayed(150, self._describe)

        make_psf = self.button("Make…", "Make a PSF from optics or beads.", self._make_psf)
        self.inputs = InputsForm(self.viewer, self._on_edit, make_psf)
        self.optics, self.details = OpticsForm(self._on_edit), Details(self._on_edit)
        self.previewing, self.running = Previewing(self), Running(self)
        self.strength = Strength(self.previewing.nudge)
        self._make_buttons()
        self.gauge = Gauge(self.stop_button, self.cancel_button)
        self.recipes = RecipeForm(self)
        self.lay_out(
            self.inputs,
            self.optics.fold,
            self.strength,
            row(self.preview_button, self.run_button),
            row(self.region_button, self.sweep_button),
            self._afterwards,
            self.gauge,
            self.message,
            *self.details.folds,
            self.recipes.fold,
        )
        OPEN[id(self.viewer)] = self
        self._state: tuple[Any, ...] = ()
        self.layers_changed()

    def _make_buttons(self) -> None:
        make = self.button
        self.preview_button = make(
            "Preview",
            "Restore what is in view, or a drawn rectangle, and follow the strength as it moves.",
            self.toggle_preview,
        )
        self.run_button = make("Run", "Restore the whole image into new layers.", self.run)
        self.run_button.native.setStyleSheet(MAIN_BUTTON)
        self.region_button = make(
            "Draw a region",
            "Drag a rectangle for the preview. Hide or delete its layer to preview the view again.",
            self.draw_region,
        )
        self.sweep_button = make(
            "Sweep", "Preview seven strengths, as a stack to scroll through.", self.sweep
        )
        self.flip_button = make("Show before", "Flip between the input and the result.", self.flip)
        self.inspect_button = make(
            "Inspect", "Check the result: its residual, plots and chosen values.", self._inspect
        )
        self._afterwards = row(self.flip_button, self.inspect_button)
        self.stop_button = make(
            "Stop and keep", "End now, and keep the estimate so far.", self.running.stop_and_keep
        )
        self.cancel_button = make("Cancel", "End now, and keep nothing.", self.cancel)

    # What is chosen

    def recipe(self) -> Recipe:
        """The settings as they stand. A PSF or mask that is a layer is not part of it."""
        source, loaded = self.inputs.psf.value, self._recipe
        entries: dict[str, Any] = self.details.get() | {"strength": self.strength.get()}
        if source == RECIPE:
            entries |= {"psf": loaded.psf, "psf_image": loaded.psf_image}
        elif source in WORDS:
            entries |= {"psf": source, "optics": self.optics.get() if source == METADATA else None}
        if self.details.mask.value == RECIPE:
            entries["mask"] = loaded.mask
        return Recipe(**entries)

    def _new_job(self, psf: Any, **changes: Any) -> Job:
        mask = self.details.mask.value
        return Job(
            tuple(map(Held.of, self.inputs.images)),
            psf,
            replace(self.recipe(), **changes),
            mask=Held.of(mask, "mask") if is_layer(mask) else None,
            mask_excludes=self.details.mask_excludes.value,
        )

    def fresh_job(self) -> Job:
        if not self.inputs.images:
            raise DeconvolutionError(
                "Open an image first, or try File > Open Sample > HyperDeconv."
            )
        return self._new_job(self.inputs.held_psf())

    def job(self) -> Job:
        """The job that previews share, so that it is tuned once until a choice changes."""
        if self._job is None:
            self._job = self.fresh_job()
        return self._job

    def _on_edit(self) -> None:
        self._job = None
        self._offer_masks()
        self._state = self._chosen()
        self.optics.fold.native.setHidden(self.inputs.psf.value != METADATA)
        self.details.mask_excludes.visible = is_layer(self.details.mask.value)
        self.details.retitle()
        # A recipe's PSF voxel size is that of its own PSF.
        own, box = self._recipe.psf not in (None, *WORDS), self.details.psf_spacing
        if own and box.unchanged:
            with box.changed.blocked():
                box.put(self._recipe.psf_spacing if self.inputs.psf.value == RECIPE else None)
        if self.message.tone != "plain" or not self.previewing.on:
            self.message.say()
        self._describer.cancel()
        self._describe_soon.start()
        self.previewing.nudge()
        self.update_buttons()

    def _offer_masks(self) -> None:
        layers = [(layer.name, layer) for layer in self.inputs.mask_layers()]
        files = [("From the recipe's file", RECIPE)] * (self._recipe.mask is not None)
        self.details.mask.offer([("None", "none"), *layers, *files])

    def _chosen(self) -> tuple[Any, ...]:
        return self.inputs.state, getattr(self.details.mask.value, "unique_id", None)

    def layers_changed(self) -> None:
        self.inputs.refresh()
        self._offer_masks()
        self.previewing.layers_changed()
        if self._chosen() != self._state:
            self._on_edit()
        self.update_buttons()

    def layer_edited(self, layer: Any, what: str) -> None:
        if what in _EDITS:
            if layer in (*self.inputs.images, *self.inputs.psf_layers, self.details.mask.value):
                self._on_edit()
            elif role_of(layer) == "input":
                self.previewing.nudge()
        elif what == "visible":
            self.previewing.nudge()
            self.update_buttons()

    # How it is read

    @property
    def busy(self) -> bool:
        """Whether anything is still being worked out or saved."""
        parts = self._describer, self.recipes.saver, self.previewing, self.running
        return self._describe_soon.isActive() or any(part.busy for part in parts)

    def _describe(self) -> None:
        self.inputs.origin.say()
        if not self.inputs.images:
            self.inputs.reading.say("Open an image, or try File > Open Sample > HyperDeconv.")
            return
        try:
            held = [Held.of(layer, "PSF") for layer in self.inputs.psf_layers]
            job = self._new_job(held if held[1:] else next(iter(held), None))
        except DeconvolutionError as error:
            self.inputs.reading.fail(str(error))
            return
        self._describer.start(lambda _: job.described(), lambda image, _: self._read(job, image))

    def _misread(self, text: str) -> None:
        self.inputs.reading.fail(text)
        if "axes" in text:
            self.details.geometry_fold.set_open()

    def _read(self, job: Job, image: Image) -> None:
        spacing = job.recipe.spacing or image.spacing
        spacing = (
            [spacing] * len(spatial_axes(image.axes)) if isinstance(spacing, float) else spacing
        )
        flat = [held for held in job.psf_layers if len(held.shape) == 2]
        by_plane = bool(flat) and len(spatial_axes(image.axes)) == 3
        remark = " The PSF is 2D, so each plane is restored by itself." * by_plane
        self.inputs.reading.say(_summary(image, spacing) + remark)
        self.details.axes.native.setPlaceholderText(image.axes[job.several :])
        own = " ".join(f"{size:.4g}" for size in image.spacing or ())
        self.details.spacing.native.setPlaceholderText(own or "not known")
        channels = channel_count(image.axes, image.shape)
        self.details.bleed_through.visible = channels > 1 or self.details.bleed_through.filled
        self.inputs.channels_within = 1 if job.several else channels
        if any(optics.numerical_aperture for optics in image.optics):
            self.inputs.optics_in_file_of = job.images[0].identity
        self.layers_changed()
        if self.inputs.psf.value == METADATA:
            self._read_optics(job, image, spacing)

    def _read_optics(self, job: Job, image: Image, spacing: Any) -> None:
        channels = settle(image.optics, **(job.recipe.optics or {}))
        lacking = {name for channel in channels for name in channel.lacking}
        read, missing = in_words(channels, spacing)
        self.optics.hint([channel.values for channel in channels], lacking)
        if lacking or spacing is None:
            self.inputs.origin.say(read, warnings=[f"{missing} Fill in what is missing below."])
        else:
            self.inputs.origin.say(f"{read} {missing}")
        if lacking:
            self.optics.fold.set_open()
        if spacing is None:
            self.details.geometry_fold.set_open()

    # What the buttons do

    def update_buttons(self) -> None:
        running, made = self.running.busy, self._made()
        for each in (self.preview_button, self.run_button, self.sweep_button, self.region_button):
            each.enabled = not running
        self.preview_button.text = "End preview" if self.previewing.on else "Preview"
        self._afterwards.native.setHidden(not made)
        self.flip_button.text = "Show before" if any(x.visible for x in made) else "Show after"
        self.inspect_button.enabled = any(role_of(layer) == "restored" for layer in made)
        self.stop_button.visible = running
        self.stop_button.enabled = self.running.can_stop
        if not (running or self.previewing.working):
            self.gauge.end()
        elif running and self.gauge.native.isHidden():
            self.gauge.begin()

    def _identities(self) -> list[str]:
        return [str(layer.unique_id) for layer in self.inputs.images]

    def _made(self) -> list[Any]:
        made = made_from(self.viewer.layers, self._identities())
        return [layer for layer in made if role_of(layer) in _SHOWN_AFTER]

    def _face(self) -> None:
        self.job()
        temporary_layers.face(self.viewer, self.inputs.image.value, self.inputs.psf_layers)

    def toggle_preview(self) -> None:
        if self.previewing.on:
            self.previewing.stop()
            self.message.say()
        else:
            self._face()
            self.previewing.start()

    def draw_region(self) -> None:
        self._face()
        temporary_layers.draw_on(
            self.viewer, self.inputs.image.value, "preview region", "add_rectangle"
        )
        self.message.say("Drag a rectangle over the image.")
        self.previewing.await_rectangle()

    def sweep(self) -> None:
        self._face()
        self.previewing.sweep()

    def run(self) -> None:
        """Restore the whole image in the background."""
        self._face()
        # Pixels can be edited without an event, so a run takes nothing over from the preview.
        job = replace(self.fresh_job(), **self.details.means())
        self.previewing.stop()
        self._run_for = self._job
        self.running.start(job)

    def finished(self, finished: Finished) -> None:
        """A run has ended; previews with the same choices can use its weights."""
        if self._job is not None and self._job is self._run_for:
            self._job.settings = finished.report["settings"]
        self._flipped = []
        self.update_buttons()

    def cancel(self) -> None:
        if self.running.busy:
            self.running.cancel()
        else:
            self.previewing.stop()
            self.message.say("Cancelled.")

    def flip(self) -> None:
        """Show the input if a result is showing, and else the result."""
        made = self._made()
        if showing := [layer for layer in made if layer.visible]:
            self._flipped = [layer.unique_id for layer in showing]
            show(self.viewer, self._identities(), [])
        else:
            latest = [made_from(made, [identity])[-1:] for identity in self._identities()]
            again = [layer for layer in made if layer.unique_id in self._flipped]
            show(self.viewer, self._identities(), again or [x for part in latest for x in part])

    def _make_psf(self) -> None:
        self.open_panel("Make a PSF")

    def _inspect(self) -> None:
        self.open_panel("Inspect")

    def closed(self) -> None:
        self.previewing.stop()
        self.running.clear()
        if OPEN.get(id(self.viewer)) is self:
            del OPEN[id(self.viewer)]

    def take(self, recipe: Recipe) -> None:
        """Set every control from a recipe."""
        self._recipe = recipe
        self.details.put(recipe)
        self.optics.put(recipe.optics)
        self.strength.put(recipe.strength or 1.0)
        self.inputs.recipe_has_psf = recipe.psf not in (None, *WORDS)
        if recipe.psf is None:
            self.inputs.refresh()
        else:
            self.inputs.choose_psf(RECIPE if self.inputs.recipe_has_psf else recipe.psf)
        self._offer_masks()
        self.details.mask.pick("none" if recipe.mask is None else RECIPE)
        self._on_edit()


def _summary(image: Image, spacing: Any) -> str:
    """Such as "Read as TZYX: 3 time points, 10 × 31 × 38; voxel size not known."."""
    lengths = dict(zip(image.axes, image.shape, strict=True))
    space = " × ".join(str(lengths[a]) for a in spatial_axes(image.axes))
    stacked = {a: n for a, n in lengths.items() if a not in "ZYX"}
    others = [f"{n} {_AXIS_WORDS.get(a, 'images')}" for a, n in stacked.items() if n > 1]
    size = f"voxels of {in_micrometres(spacing)}" if spacing else "voxel size not known"
    how = "Taken as" if image.axes_guessed and len(image.axes) > 2 else "Read as"
    return f"{how} {image.axes}: {', '.join([*others, space])}; {size}."
