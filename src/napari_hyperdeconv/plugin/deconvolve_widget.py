"""The Deconvolve widget: an image, a PSF, a strength, Preview and Run."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from ..errors import DeconvolutionError
from ..io import Image
from ..io.image import channel_count, spatial_axes
from ..pipeline import Recipe
from ..pipeline.inputs import in_micrometres
from ..pipeline.recipe import WORDS
from ..psf.metadata import in_words, settle
from . import staging
from .controls import Fold, Gauge, Note, ask_file, row
from .details_form import Details, OpticsForm
from .held import Held, is_layer
from .inputs_form import METADATA, RECIPE, InputsForm
from .job import Job
from .panel import Panel
from .previewing import Previewing
from .results import Finished, made_from, role_of, show
from .running import Running
from .strength import Strength

RECIPE_FILES = "Recipes (*.yaml *.yml *.json)"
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
        self._saver = self.runner()
        self._describe_soon = self.delayed(150, self._describe)

        make_psf = self.button("Make…", "Make a PSF from optics or beads.", self._make_psf)
        self.inputs = InputsForm(self.viewer, self._on_edit, make_psf)
        self.optics, self.details = OpticsForm(self._on_edit), Details(self._on_edit)
        self.previewing, self.running = Previewing(self), Running(self)
        self.strength = Strength(self.previewing.nudge)
        self._make_buttons()
        self.gauge = Gauge(self.stop_button, self.cancel_button)
        self.recipe_note = Note(quiet=True)
        files = row(self.load_button, self.save_button, self.reset_button)
        self.recipe_fold = Fold("Recipe", files, self.recipe_note)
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
            self.recipe_fold,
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
        self.run_button.native.setStyleSheet("font-weight: bold;")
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
        self.load_button = make("Load…", "Take settings from a recipe or a result.", self._load)
        self.save_button = make("Save…", "Save these settings with their PSF.", self._save)
        self.reset_button = make("Reset", "Return to the automatic settings.", self.reset)

    # What is chosen

    def recipe(self) -> Recipe:
        """The settings as they stand. A PSF or mask that is a layer is not part of it."""
        source, loaded = self.inputs.psf.value, self._recipe
        entries = self.details.get() | {"strength": self.strength.get()}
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

    def _checked_job(self) -> Job:
        if not self.inputs.images:
            raise DeconvolutionError(
                "Open an image first, or try File > Open Sample > HyperDeconv."
            )
        return self._new_job(self.inputs.held_psf())

    def job(self) -> Job:
        """The job that previews share, so that it is tuned once until a choice changes."""
        if self._job is None:
            self._job = self._checked_job()
        return self._job

    def _on_edit(self) -> None:
        self._job = None
        self._offer_masks()
        self._state = self._chosen()
        self.optics.fold.native.setHidden(self.inputs.psf.value != METADATA)
        self.details.mask_excludes.visible = is_layer(self.details.mask.value)
        self.details.method_fold.retitle(f"Method: {self.details.method.method.current_choice}")
        if self.message.tone == "error":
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
    def reading(self) -> bool:
        """Whether the line on axes and voxel size is still being worked out."""
        return self._describer.busy or self._describe_soon.isActive()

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
        self.inputs.reading.say(_summary(image, spacing))
        self.details.axes.native.setPlaceholderText(image.axes[job.several :])
        own = " ".join(f"{size:.4g}" for size in image.spacing or ())
        self.details.spacing.native.setPlaceholderText(own or "not known")
        channels = channel_count(image.axes, image.shape)
        self.details.bleed_through.visible = channels > 1 or self.details.bleed_through.filled
        self.inputs.channels_within = 1 if job.several else channels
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
        elif self.gauge.native.isHidden():
            self.gauge.begin()

    def _identities(self) -> list[str]:
        return [str(layer.unique_id) for layer in self.inputs.images]

    def _made(self) -> list[Any]:
        made = made_from(self.viewer.layers, self._identities())
        return [layer for layer in made if role_of(layer) in _SHOWN_AFTER]

    def _face(self) -> None:
        self.job()
        staging.face(self.viewer, self.inputs.image.value, self.inputs.psf_layers)

    def toggle_preview(self) -> None:
        if self.previewing.on:
            self.previewing.stop()
            self.message.say()
        else:
            self._face()
            self.previewing.start()

    def draw_region(self) -> None:
        self._face()
        staging.draw_on(self.viewer, self.inputs.image.value, "preview region", "add_rectangle")
        self.message.say("Drag a rectangle over the image.")
        self.previewing.await_rectangle()

    def sweep(self) -> None:
        self._face()
        self.previewing.sweep()

    def run(self) -> None:
        """Restore the whole image in the background."""
        self._face()
        # Pixels can be edited without an event, so a run takes nothing over from the preview.
        job = replace(self._checked_job(), **self.details.means())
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

    # Recipes

    def _load(self) -> None:
        results = "Saved results (*.tif *.tiff *.fits)"
        if path := ask_file(self, "Load a recipe", f"{RECIPE_FILES};;{results}"):
            self.load_recipe(path)

    def load_recipe(self, path: str | Path) -> None:
        """Set every control from a recipe, or from a saved result."""
        recipe = Recipe.load(path)
        self._take(recipe)
        fixed = " It fixes the noise fit and the weights; Reset frees them." * bool(recipe.noise)
        self.recipe_note.say(f"Loaded {Path(path).name}.{fixed}")
        self.recipe_fold.retitle(f"Recipe: {Path(path).stem[:24]}")

    def reset(self) -> None:
        self._take(Recipe())
        self.recipe_note.say()
        self.recipe_fold.retitle("Recipe")

    def _take(self, recipe: Recipe) -> None:
        self.details.put(recipe)
        self._recipe = recipe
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

    def _save(self) -> None:
        if path := ask_file(self, "Save the recipe", RECIPE_FILES, "recipe.yaml"):
            self.save_recipe(path)

    def save_recipe(self, path: str | Path) -> None:
        """Save the settings in the background, with PSF and mask layers as files beside them."""
        job = self._checked_job()
        self._saver.start(
            lambda _: _save_recipe(job, path),
            lambda saved, _: self.message.say(f"Saved {saved}.", "good"),
        )


def _save_recipe(job: Job, path: str | Path) -> Path:
    call = job.call()
    used = {key: call.options.get(key) for key in ("axes", "spacing", "psf_spacing")}
    if job.several:  # a file may hold its channels along any axis
        used["axes"] = None
    psf = None if job.psf is None else call.psf
    mask = None if job.mask is None else call.options["mask"]
    return replace(job.recipe, **used).save(path, psf=psf, mask=mask, overwrite=True)


def _summary(image: Image, spacing: Any) -> str:
    """Such as "Read as TZYX: 3 time points of 10 × 31 × 38 pixels; 0.5 × 0.17 × 0.17 µm"."""
    lengths = dict(zip(image.axes, image.shape, strict=True))
    space = " × ".join(str(lengths[a]) for a in spatial_axes(image.axes))
    others = [f"{n} {_AXIS_WORDS.get(a, 'images')}" for a, n in lengths.items() if a not in "ZYX"]
    size = f"voxels of {in_micrometres(spacing)}" if spacing else "voxel size not known"
    how = "Taken as" if image.axes_guessed and len(image.axes) > 2 else "Read as"
    return f"{how} {image.axes}: {', '.join([*others, space])}; {size}."
