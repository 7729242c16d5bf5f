"""All that is chosen in the Deconvolve widget, and the recipe and the job that follow from it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakValueDictionary

from magicgui.widgets import PushButton

from ...errors import DeconvolutionError
from ...io.image import spatial_axes
from ...pipeline import Recipe
from ...pipeline.recipes.recipe import WORDS
from ..jobs.job_memory import Searches
from ..jobs.layer_job import Job
from ..layers import placement
from ..layers.conversion import axes_of
from ..layers.snapshots import LayerSnapshot, is_layer, shape_of
from ..qt.typed_values import TypedValues
from .details_form import Details, OpticsForm
from .inputs_form import BLIND, METADATA, RECIPE, InputsForm
from .strength_slider import Strength

# Those of each viewer's open Deconvolve widget, by the viewer's id, for the other widgets to ask.
OPEN: "WeakValueDictionary[int, Choices]" = WeakValueDictionary()


class Choices:
    """The widget's forms. It calls `edited` when the job changes, and `nudged` for the strength."""

    def __init__(
        self,
        viewer: Any,
        make_psf: PushButton,
        edited: Callable[[], None],
        nudged: Callable[[], None],
    ) -> None:
        self._viewer, self._edited = viewer, edited
        self._searches = Searches()
        self._job: Job | None = None
        self._loaded = Recipe()  # the last one loaded, for the files that it names
        self._state: tuple[Any, ...] = ()
        self.inputs = InputsForm(viewer, self.on_edit, make_psf)
        self.optics, self.details = OpticsForm(self.on_edit), Details(self.on_edit)
        self.strength = Strength(nudged)
        self._offer_masks()
        self._of_image = TypedValues([*self.details.of_image, *self.optics.controls])
        self._of_psf = TypedValues([self.details.psf_spacing])

    def recipe(self) -> Recipe:
        """The settings as they stand. A PSF or mask that is a layer is not part of it."""
        source, loaded = self.inputs.psf.value, self._loaded
        entries: dict[str, Any] = self.details.get() | {"strength": self.strength.get()}
        if source == RECIPE:
            entries |= {key: getattr(loaded, key) for key in ("psf", "psf_image", "psf_estimate")}
        elif source == METADATA:
            entries |= {"psf": source, "optics": self.optics.get(), "psf_extent": loaded.psf_extent}
        elif source in WORDS:
            entries |= {
                "psf": source,
                "blur_kind": self.inputs.kind.value if source == BLIND else None,
            }
        entries["refine"] = self.inputs.fitting or None
        if self.details.mask.value == RECIPE:
            entries["mask"] = loaded.mask
        return Recipe(**entries)

    def job_with(self, psf: Any) -> Job:
        """A new job, with these held layers as its PSF."""
        mask = self.details.mask.value
        return Job(
            tuple(map(LayerSnapshot.of, self.inputs.images)),
            psf,
            self.recipe(),
            mask=LayerSnapshot.of(mask, "mask") if is_layer(mask) else None,
            mask_excludes=self.details.mask_excludes.value,
            searches=self._searches,
        )

    def job(self) -> Job:
        """The job that previews and runs share, so that it is tuned once until a choice changes."""
        if not self.inputs.images:
            raise DeconvolutionError(
                "Open an image first, or try File > Open Sample > HyperDeconv."
            )
        if self._job is None:
            self._job = self.job_with(self.inputs.held_psf())
        return self._job

    def job_to_run(self) -> Job:
        """The job with the strength, the memory limit and the layers' looks as they are now."""
        shared = self.job()
        now = self.job_with(self.inputs.held_psf())
        return replace(now, tuning=shared.tuning, **self.details.means())

    def calibrate(self) -> None:
        """Give the image a voxel size that was typed for it, if its file stated none."""
        spacing, images = self.recipe().spacing, self.inputs.images
        if spacing and images:
            axes = self.details.axes.value.replace(" ", "").upper() or axes_of(images[0])
            if len(axes) == len(shape_of(images[0])):
                sizes = (
                    spacing if isinstance(spacing, list) else [spacing] * len(spatial_axes(axes))
                )
                placement.calibrate(self._viewer, images, axes, sizes)

    def uses(self, layer: Any) -> bool:
        return layer in (*self.inputs.images, *self.inputs.psf_layers, self.details.mask.value)

    def follow_layers(self) -> None:
        """Offer the layers that are there now."""
        self.inputs.refresh()
        self._offer_masks()
        if self._chosen() != self._state:
            self.on_edit()

    def on_edit(self) -> None:
        self._job = None
        self._turn_to_layers()
        self._state = self._chosen()
        self.inputs.depth_given = self.optics.boxes["first_plane_depth"].filled
        self.inputs.offer_search()
        self.optics.fold.native.setHidden(self.inputs.psf.value != METADATA)
        self.details.mask_excludes.visible = is_layer(self.details.mask.value)
        self.details.retitle()
        self._edited()

    def _turn_to_layers(self) -> None:
        self._offer_masks()
        self._of_image.turn_to(self.inputs.images)
        self._of_psf.turn_to(self.inputs.psf_layers or [self.inputs.psf.value])

    def _offer_masks(self) -> None:
        layers = [(layer.name, layer) for layer in self.inputs.mask_layers()]
        files = [("From the recipe's file", RECIPE)] * (self._loaded.mask is not None)
        self.details.mask.offer([("None", "none"), *layers, *files])

    def _chosen(self) -> tuple[Any, ...]:
        return self.inputs.state, getattr(self.details.mask.value, "unique_id", None)

    def advise(self, step: str, image: Any, psfs: list[Any], strength: float) -> bool:
        """Turn to a result's image, PSF and strength, and set up a verdict's step if possible."""
        inputs = self.inputs
        if image not in inputs.images:
            inputs.image.value = image
        if len(psfs) == 1 and psfs[0] in inputs.psf.choices and psfs != inputs.psf_layers:
            inputs.psf.value = psfs[0]
        factors = {"lower_strength": 0.5, "higher_strength": 2.0}
        self.strength.put(strength * factors.get(step, 1.0))
        if step == "refine":
            inputs.fit.value = True
        return step != "refine" or inputs.fitting

    def take(self, recipe: Recipe) -> None:
        """Set every control from a recipe, which then holds for the images to come as well."""
        self._loaded = recipe
        self.inputs.recipe_has_psf = recipe.psf not in (None, *WORDS)
        if recipe.psf is None:
            self.inputs.refresh()
        else:
            self.inputs.choose_psf(RECIPE if self.inputs.recipe_has_psf else recipe.psf)
        self.inputs.set_search(recipe)
        self._turn_to_layers()
        self.details.put(recipe)
        self.optics.put(recipe.optics)
        self.strength.put(recipe.strength or 1.0)
        self.details.mask.pick("none" if recipe.mask is None else RECIPE)
        self._of_image.take_as_defaults()
        self.on_edit()
