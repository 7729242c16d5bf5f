"""The calls that users make."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array, Shape
from ..errors import DeconvolutionError, collect_warnings
from ..estimation.estimate import Kind
from ..model.optics import Optics
from ..model.problem import Boundary
from . import memory
from .calls import restore, search, search_and_restore, start_run
from .calls import usable_psf as usable_psf
from .job import plan
from .psf_search import PSFEstimate
from .result import Result
from .run import Callback

Levels = float | Sequence[float | None] | None
Switches = bool | Sequence[bool | None] | None


def deconvolve(
    image: Any,
    psf: Any,
    method: Any = None,
    *,
    refine: bool = False,
    blur_kind: Kind | None = None,
    optics: Optics | Sequence[Optics | None] | None = None,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    psf_spacing: Sequence[float] | None = None,
    strength: float = 1.0,
    boundary: Boundary = "free",
    mask: Any = None,
    saturation: Levels = None,
    background: Levels = None,
    data_range: Levels = None,
    no_data: Levels = None,
    hot_pixels: Levels = None,
    streaks: Levels = None,
    blanks: Switches = None,
    colour: Switches = None,
    noise: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Undo a blur: find the scene for which ``image = psf * scene + noise``.

    Parameters
    ----------
    image
        An array of any real type: NumPy (masked or not), dask, zarr, xarray or multiscale.
        It is never changed.
    psf
        An array, which is convolved and has its centre at ``n // 2``; a list with one array a
        channel; a `VaryingPSF` or `CrossChannelPSF`; ``"blind"``, to find it from the image; or
        `None`, to denoise. Its sum does not matter.
    method
        A method such as ``HybridTV(data_weight=2000)``, its name, a dict of its ``"name"`` and
        options, or a list of these, one a channel. By default all is chosen from the data.
    refine
        Fit the PSF to the image first. One that is right already stays as it is.
    blur_kind, optics
        What is known of the blur, for ``"blind"`` and `refine`: the `kind` and `optics` of
        `psf.estimate`.
    axes
        One letter an axis, such as ``"TCZYX"``; only Z, Y and X are blurred. Without it the PSF
        covers the last axes, and a last axis of 3 or 4 under a 2D PSF is colour.
    spacing, psf_spacing
        Voxel sizes in micrometres, in array order. Where they differ, the PSF is resampled.
    strength
        Above 1 smoother, below 1 sharper than the automatic choice.
    boundary
        ``"free"``: the scene goes on, unobserved, past the frame. Or ``"periodic"``,
        ``"reflect"``, or ``"taper"``, which blurs the edges into each other first.
    mask
        True where a pixel can be trusted. NaN and inf are left out by themselves.
    saturation
        Pixels at or above this are only a lower bound. By default a plateau at the image's
        highest value is taken for it; False turns that off.
    background
        A known pedestal to take off. Otherwise it stays in the result.
    data_range
        The span of values that the methods' weights take as 1; by default the image's own.
    no_data
        The value of regions that hold no measurement, which are left out and come back
        unchanged. By default it is found at the rim; False turns that off.
    hot_pixels
        How far a lone pixel must stand above its neighbours to be left out. By default ten times
        the noise; False turns that off.
    streaks
        The same for a thin line, such as a cosmic ray's track or a dead column.
    blanks
        Whether burnt-in bars and empty regions anywhere are left out, with their blended rims.
        By default they are where the image has any.
    colour
        Whether red, green and blue are restored together, as brightness and two colour
        differences, which `method` then lists. By default they are in a photograph.
    noise
        The noise fit from `tune`. Given with `data_range`, nothing more is searched for, so
        that any part of an image is treated as the whole was.
    callback
        Called with a `Progress`. It returns True to stop and keep, or raises to cancel.

    Returns
    -------
    Result
        With ``restored``, ``residual``, ``zeta`` and ``report``. After a search, ``psf`` is what
        was found, and ``report["psf_estimate"]`` describes it.

    Raises
    ------
    DeconvolutionError
        For bad input, or a job that does not fit in memory.

    Notes
    -----
    `saturation`, `background`, `data_range`, `no_data`, `hot_pixels`, `streaks` and `noise` are in
    the image's own units, and each may be a list with one value a channel.

    Examples
    --------
    >>> import napari_hyperdeconv as hd
    >>> sample = hd.samples.star_field()
    >>> hd.deconvolve(sample.image, sample.psf).restored.shape == sample.image.shape
    True
    """
    options = {
        "axes": axes,
        "spacing": spacing,
        "psf_spacing": psf_spacing,
        "strength": strength,
        "boundary": boundary,
        "mask": mask,
        "saturation": saturation,
        "background": background,
        "data_range": data_range,
        "no_data": no_data,
        "hot_pixels": hot_pixels,
        "streaks": streaks,
        "blanks": blanks,
        "colour": colour,
        "noise": noise,
        "callback": callback,
    }
    if not isinstance(refine, bool | np.bool_):
        raise DeconvolutionError(f"refine is {refine!r}; give True or False.")
    if refine and psf is None:
        raise DeconvolutionError('There is no PSF to refine. Give one, or "blind" to find it.')
    with collect_warnings() as warnings:
        if refine or _is_blind(psf):
            start = None if _is_blind(psf) else psf
            return search_and_restore(image, start, method, blur_kind, optics, options, warnings)
        if blur_kind is not None or optics is not None:
            raise DeconvolutionError(
                'blur_kind and optics guide the search for a PSF. Give "blind" as the PSF or '
                "refine=True, or leave them out."
            )
        return restore(start_run(image, psf, method, options), warnings)


def estimate(
    image: Any,
    start: Any = None,
    *,
    kind: Kind | None = None,
    optics: Optics | Sequence[Optics | None] | None = None,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    psf_spacing: Sequence[float] | None = None,
    mask: Any = None,
    callback: Callback | None = None,
) -> PSFEstimate:
    """Find an image's PSF from the image itself, or fit to it one that is roughly right.

    The search runs on crops, once for each channel, and once for all the colours of a photograph.
    The same image always gives the same PSF.

    Parameters
    ----------
    image, axes, spacing, psf_spacing, mask
        As in `deconvolve`. Lazy images are read a block at a time.
    start
        The PSF to fit, or a list with one a channel. Without it, nothing is assumed.
    kind
        ``"shake"``, ``"defocus"`` (or any general softness), ``"stars"`` or ``"fluorescence"``.
        By default it is told from the image. The first three take a stack plane by plane.
    optics
        What is known of the microscope, or a list with one a channel; by default an opened file's.
    callback
        Called with a `Progress` whose stage is ``"estimating"``. It raises to cancel.

    Returns
    -------
    PSFEstimate
        With ``psf``, on the image's own pixels, and a ``description`` of what was found.
    """
    options = {"axes": axes, "spacing": spacing, "psf_spacing": psf_spacing, "mask": mask}
    with collect_warnings():
        given = None if _is_blind(start) else start
        return search(image, given, kind, optics, {**options, "callback": callback})


def tune(image: Any, psf: Any, method: Any = None, **options: Any) -> dict[str, Any]:
    """Choose all that depends on the whole image, without restoring it.

    It takes the arguments of `deconvolve`, but does not search for a PSF: settings hold for one
    PSF and do not contain it, so get that from `psf.estimate` first. Lazy images are read a block
    at a time.

    Returns
    -------
    dict
        Keywords for `deconvolve`, as JSON values. With them it does no tuning, treats any crop
        or tile as it would the whole, and on the whole gives the same result as without them.
        ``strength`` can be changed in them freely.

    Examples
    --------
    >>> import napari_hyperdeconv as hd
    >>> sample = hd.samples.star_field()
    >>> settings = hd.tune(sample.image, sample.psf)
    >>> smoother = hd.deconvolve(sample.image, sample.psf, **{**settings, "strength": 2})
    """
    options = _without_search(psf, options)
    with collect_warnings():
        run = start_run(image, psf, method, options)
        run.tune(1.0)
    if run.stopped:
        raise DeconvolutionError(
            "Tuning was stopped before the settings were chosen. Let it finish to get them."
        )
    return run.job.settings()


def memory_needed(shape: Shape, psf: Any, method: Any = None, **options: Any) -> int:
    """The bytes that `deconvolve` needs for an image of this shape, beside the image itself."""
    options = _without_search(psf, options)
    with collect_warnings(quiet=True):
        return memory.needed(plan(tuple(map(int, shape)), psf, method, options))


def prepared_psfs(shape: Shape, psf: Any, method: Any = None, **options: Any) -> list[Array]:
    """Each channel's PSF as `deconvolve` would use it on an image of this shape.

    Each has one dimension for each blurred axis. Where channels mix, it is the sum of a row.
    """
    with collect_warnings(quiet=True):
        job = plan(tuple(map(int, shape)), psf, method, options)
    return [k.sum(axis=0) if k.ndim > len(job.layout.blurred) else k for k in job.kernels]


def _is_blind(psf: Any) -> bool:
    return isinstance(psf, str) and psf == "blind"


def _without_search(psf: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a call that needs the PSF itself."""
    searching = ("refine", "blur_kind", "optics")
    if _is_blind(psf) or any(options.get(name) for name in searching):
        raise DeconvolutionError(
            "This call does not search for a PSF. Find it once with psf.estimate(image, start), "
            "and pass on that result's psf."
        )
    return {name: value for name, value in options.items() if name not in searching}
