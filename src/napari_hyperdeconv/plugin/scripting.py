"""The Deconvolve widget's job, from a script."""

import os
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ..errors import DeconvolutionError
from ..pipeline import Recipe
from ..pipeline.recipes.validation import refuse_unknown
from .jobs.job_run import perform
from .jobs.layer_job import Job
from .jobs.result_layers import add_results
from .layers.snapshots import LayerSnapshot, is_layer, unwrapped


def deconvolve_layer(
    viewer: Any,
    image_layer: Any,
    psf_layer: Any,
    *,
    recipe: Recipe | str | os.PathLike[str] | None = None,
    mask: Any = None,
    memory: str | float | None = None,
    folder: str | os.PathLike[str] | None = None,
    callback: Callable[[Any], object] | None = None,
    **options: Any,
) -> list[Any]:
    """Restore a layer, and add the result, its ζ map and its residual exactly over it.

    Axes and voxel sizes come from the layers unless they are given. The call returns when the
    work is done, and needs no window.

    Parameters
    ----------
    viewer
        A ``napari.Viewer`` or a ``ViewerModel``.
    image_layer
        An Image layer, or a list of layers that are the channels of one image.
    psf_layer
        A layer; a list of them, one a channel; an array, a `VaryingPSF` or a `CrossChannelPSF`; a
        file's name; ``"auto"``, to compute it from the image's metadata; ``"blind"``, to find it
        from the image; or `None`, to denoise, unless the recipe names a PSF.
    recipe
        A `pipeline.Recipe` or its file. Options that are given here replace its own.
    mask
        A Labels or Image layer, or an array, that is not zero where pixels can be trusted.
    memory, folder
        A job that does not fit in `memory`, by default what is free, runs in tiles. It goes to an
        OME-Zarr store in `folder` and comes back as lazy layers. By default the store lies beside
        the image's file, or else in ``hyperdeconv`` in the home folder.
    callback
        Gets a `Progress`, or a `pipeline.Status` if the job runs in tiles.
    **options
        Those of `deconvolve`, such as ``method``, ``strength``, ``refine`` and ``blur_kind``, and
        a recipe's ``optics`` and ``bleed_through``.

    Returns
    -------
    list of napari.layers.Image
        The restored layer first, one for each input; then ζ, if the method has one, the
        residual, and a PSF that was found or fitted, all hidden. The report is in
        ``layer.metadata["hyperdeconv"]["report"]``.

    Examples
    --------
    >>> image, psf, *_ = viewer.open_sample("napari-hyperdeconv", "stars")  # doctest: +SKIP
    >>> restored, *_ = deconvolve_layer(viewer, image, psf, strength=1.5)  # doctest: +SKIP
    """
    viewer = unwrapped(viewer)
    if not hasattr(viewer, "add_image"):
        raise DeconvolutionError(
            "The first argument is not a viewer. Give the viewer, then the image and the PSF."
        )
    known = [field.name for field in fields(Recipe) if field.name not in ("psf", "image")]
    refuse_unknown(options, [*known, "recipe", "memory", "folder", "callback"], "the options")
    base = Recipe.load(recipe) if isinstance(recipe, str | os.PathLike) else recipe or Recipe()
    psf = _held(psf_layer, "PSF")
    if _names_files(psf):
        options["psf"], psf = psf, None
    else:
        options["psf"] = (base.psf or "none") if psf is None else None
    if isinstance(mask, str | os.PathLike):
        options["mask"], mask = mask, None
    listed = image_layer if isinstance(image_layer, list | tuple) else [image_layer]
    job = Job(
        tuple(LayerSnapshot.of(layer) for layer in listed),
        psf,
        replace(base, **options),
        mask=_held(mask, "mask"),
        memory=memory,
        folder=None if folder is None else Path(folder).expanduser(),
    )
    return add_results(viewer, perform(job, callback, callback))


def _held(given: Any, purpose: str) -> Any:
    if isinstance(given, list | tuple) and any(map(is_layer, given)):
        return [_held(item, purpose) for item in given]
    return LayerSnapshot.of(given, purpose) if is_layer(given) else given


def _names_files(psf: Any) -> bool:
    if isinstance(psf, list):
        return bool(psf) and all(map(_names_files, psf))
    return isinstance(psf, str | os.PathLike)
