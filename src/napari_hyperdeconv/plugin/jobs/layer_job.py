"""From chosen layers and options to the arguments of `deconvolve`. No Qt.

A `Job` is made on the GUI thread, which costs nothing. All that reads or computes is left to its
methods, which any thread may call.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ...arrays import Shape
from ...errors import DeconvolutionError, collect_warnings, warn
from ...io.image import channel_count, spatial_axes
from ...model.axes import resolve_axes
from ...model.optics import Optics
from ...model.varying_psf import VaryingPSF
from ...pipeline import Recipe
from ...pipeline.recipes.arguments import gather, read_psfs
from ...pipeline.recipes.psf_search import is_blind, searched, without_search
from ...pipeline.recipes.recipe import WORDS
from ...pipeline.tiles.planning import checked_job
from ...restore import Progress, tune
from ...restore.api import usable_psf
from ...restore.job import given_kernels
from ..layers.conversion import info_of, spacing_of
from ..layers.psf_layers import kernels_of, on_one_grid
from ..layers.snapshots import LayerSnapshot, lazy, stacked
from .job_memory import Call, Search, Searches, Tuning, fingerprint

Callback = Callable[[Progress], object]

# The entries of a recipe on which a search for the PSF does not depend.
_AFTER_THE_SEARCH = ("method", "strength", "boundary", "noise")


@dataclass(eq=False)
class Job:
    """One restoration of one layer, or of several layers that are the channels of one image.

    Attributes
    ----------
    psf
        A held layer, a list of them, or whatever `deconvolve` takes. `None` leaves it to `recipe`.
    recipe
        The options, and a PSF or mask that comes from files or from the optics.
    mask_excludes
        Whether the mask marks the pixels to leave out, and not those to trust.
    memory, folder
        A job that does not fit in `memory` goes to a Zarr store in `folder`.
    tuning, searches
        What it has worked out, which a later job can take over.
    """

    images: tuple[LayerSnapshot, ...]
    psf: Any
    recipe: Recipe
    mask: Any = None
    mask_excludes: bool = False
    memory: Any = None
    folder: Path | None = None
    tuning: Tuning = field(default_factory=Tuning)
    searches: Searches = field(default_factory=Searches)

    def __post_init__(self) -> None:
        if not self.images:
            raise DeconvolutionError("No image is given. Open one, and choose its layer.")
        first = self.images[0]
        for other in self.images[1:]:
            if other.shape != first.shape or other.state.get("rgb"):
                raise DeconvolutionError(
                    f"{first.name} and {other.name} cannot be channels of one image: their shapes "
                    f"are {first.shape} and {other.shape}. Run them one at a time."
                )
        if {held.identity for held in self.psf_layers} & {held.identity for held in self.images}:
            raise DeconvolutionError(
                "The same layer is chosen as the image and as the PSF. Choose another PSF."
            )

    @property
    def psf_layers(self) -> list[LayerSnapshot]:
        listed = self.psf if isinstance(self.psf, list) else [self.psf]
        return [item for item in listed if isinstance(item, LayerSnapshot)]

    @property
    def several(self) -> bool:
        """Whether layers are stacked, so that the image has a first axis that they lack."""
        return len(self.images) > 1

    @property
    def shape(self) -> Shape:
        return (len(self.images),) * self.several + self.images[0].shape

    def described(self) -> io.Image:
        """The image's axes, voxel size and optics as they will be used, without its pixels."""
        return self._described(kernels_of(self.psf)[0])

    def _described(self, psf: Any) -> io.Image:
        first = self.images[0]
        own = self._typed_axes() or first.axes(*self._psf_form(psf))
        if self.several and "C" in own:
            if self._typed_axes() or first.stated_axes:
                raise DeconvolutionError(
                    f"The layers are run together as channels, but their axes, {own}, have a "
                    "channel axis of their own. Run them one at a time, or correct the axes."
                )
            own = own.replace("C", next(a for a in "TQR" if a not in own))
        axes, sizes = "C" * self.several + own, first.voxel_size(own)
        known = set(spatial_axes(axes)) <= set(sizes)
        optics = tuple(o for held in self.images for o in held.optics or (Optics(),))
        count = channel_count(axes, self.shape)
        return io.Image(
            np.broadcast_to(np.float32(0), self.shape),
            axes,
            tuple(sizes[a] for a in spatial_axes(axes)) if known else None,
            self._with_psf_settings(optics if len(optics) == count else optics[:1] * count),
            name=" + ".join(held.name for held in self.images),
            voxel_size=sizes,
            axes_guessed=not (self.recipe.axes or first.stated_axes),
            role="restored" if first.fact("role") == "restored" else "input",
            bayer=first.fact("bayer"),
            deconvolved=first.fact("deconvolved"),
        )

    def _with_psf_settings(self, optics: tuple[Optics, ...]) -> tuple[Optics, ...]:
        """The optics from which the PSF's layers were computed, as a start for fitting them."""
        used = [s for held in self.psf_layers for s in info_of(held.state).get("psf_settings", ())]
        used *= len(optics) if len(used) == 1 else 1
        if len(used) != len(optics):
            return optics
        names = {entry.name for entry in fields(Optics)}
        pairs = zip(optics, used, strict=True)
        return tuple(replace(own, **{n: s[n] for n in names & set(s)}) for own, s in pairs)

    def _typed_axes(self) -> str | None:
        """The recipe's axes for one layer, which may lack the channels or time that they name."""
        if self.recipe.axes is None:
            return None
        axes, shape = self.recipe.axes.upper(), self.images[0].shape
        for spare in "CT":
            if len(axes) > len(shape) and len(axes) > len(spatial_axes(axes)):
                axes = axes.replace(spare, "")
        if self.images[0].state.get("rgb") and len(axes) == len(shape) - 1 and "C" not in axes:
            axes += "C"
        return resolve_axes(shape, None, axes if len(axes) == len(shape) else self.recipe.axes)

    def _psf_form(self, psf: Any) -> tuple[int | None, int | None]:
        """The PSF's dimensions, and the channels that it gives away within one layer."""
        if psf is None and self.recipe.psf not in (None, *WORDS):
            psf = read_psfs(self.recipe, self.recipe.spacing)[0]
        listed = psf if isinstance(psf, list) else [psf]
        if any(isinstance(own, VaryingPSF) for own in listed):
            psf = [own.mean() if isinstance(own, VaryingPSF) else own for own in listed]
        kernels = given_kernels(psf, self.images[0].shape, None)
        ndim = next((kernel.ndim for kernel in kernels if kernel is not None), None)
        return ndim, len(kernels) if len(kernels) > 1 and not self.several else None

    def call(self, callback: Callback | None = None) -> Call:
        """Read, compute or search for the PSF. This happens once; each caller gets the warnings."""
        tuning = self.tuning
        with tuning.lock:
            if tuning.call is None:
                tuning.pixels = self._pixels()
                with collect_warnings() as tuning.warnings:
                    tuning.call = self._searched(self._gathered(), callback)
            call = tuning.call
        for message in tuning.warnings:
            warn(message)
        return call

    def forget_if_edited(self) -> None:
        """Start afresh if pixels have changed since the job was first worked on."""
        tuning = self.tuning
        with tuning.lock:
            if tuning.call is not None and tuning.pixels != self._pixels():
                tuning.call = tuning.settings = None

    def _pixels(self) -> list[Any]:
        layers = [
            *self.images,
            *self.psf_layers,
            *[self.mask] * isinstance(self.mask, LayerSnapshot),
        ]
        return [(held.identity, fingerprint(held.data)) for held in layers]

    def _searched(self, call: Call, callback: Callback | None) -> Call:
        if not self.recipe.searches:
            return call
        options = without_search(call.options)
        # Whatever is wrong with the options is refused before the search, and not after it.
        planned = checked_job(self.shape, None if is_blind(call.psf) else call.psf, options)
        asked = {k: v for k, v in self.recipe.as_dict().items() if k not in _AFTER_THE_SEARCH}
        geometry = [call.options.get(name) for name in ("axes", "spacing", "psf_spacing")]
        question = self.tuning.pixels, asked, geometry, self.mask_excludes
        search = self.searches.latest
        if search is None or search.question != question:
            with collect_warnings() as warnings:
                estimate = searched(call.image, call.psf, call.options, callback)[2]
            search = self.searches.latest = Search(question, estimate, warnings)
        for message in search.warnings:
            warn(message)
        psf = usable_psf(search.estimate.psf, [channel.method for channel in planned.channels])
        return replace(call, psf=psf, options=options | {"psf_spacing": None}, search=search)

    def _gathered(self) -> Call:
        psf, sizes = kernels_of(self.psf)
        image = self._described(psf)
        recipe = replace(self.recipe, axes=image.axes)
        if recipe.psf_spacing is None and sizes:
            spacing = recipe.spacing or image.spacing
            if spacing is None:
                self._question_bare_scales()
                # A size that only the PSF's file knows would be compared with nothing.
                shown = any(spacing_of(held.state) for held in self.psf_layers)
                sizes = sizes if shown else [None]
            psf, own = on_one_grid(psf, sizes, spacing)
            recipe = replace(recipe, psf_spacing=own)
        psf, options, origin = gather(recipe, image, psf)
        if self.mask is not None:
            mask = self.mask.data if isinstance(self.mask, LayerSnapshot) else self.mask
            if self.mask_excludes:
                mask = (mask if isinstance(mask, np.ndarray) else lazy(mask)) == 0
            # The user may go on painting in the layer.
            options["mask"] = mask.copy() if isinstance(mask, np.ndarray) else mask
        arrays = [held.data for held in self.images]
        return Call(stacked(arrays) if self.several else arrays[0], psf, options, origin)

    def _question_bare_scales(self) -> None:
        ours = np.abs(self.images[0].state["scale"][-2:])
        for held in self.psf_layers:
            theirs = np.abs(held.state["scale"][-2:])
            bare = "pixel" in held.state["units"][-1] and (theirs != 1).any() and (ours != 1).any()
            if bare and not np.allclose(ours, theirs, rtol=0.01):
                warn(
                    f"The layers {self.images[0].name} and {held.name} differ in scale, but have "
                    "no units, so the PSF is not resampled. Give the voxel size of both."
                )

    def tuned(self, callback: Callback | None = None) -> dict[str, Any]:
        """The settings that a run of the whole image chooses; they are found once."""
        call, tuning = self.call(callback), self.tuning
        if tuning.settings is None:
            with collect_warnings() as warnings:
                tuning.settings = tune(call.image, call.psf, callback=callback, **call.options)
            tuning.warnings = [*tuning.warnings, *warnings]
        return tuning.settings

    def options(self) -> dict[str, Any]:
        """The keywords of a run: with all that has been tuned so far, and this job's strength."""
        strength = {} if self.recipe.strength is None else {"strength": self.recipe.strength}
        return self.call().options | (self.tuning.settings or {}) | strength
