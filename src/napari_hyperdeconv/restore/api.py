"""The calls that users make."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array, Shape
from ..errors import DeconvolutionError, collect_warnings, warn
from ..estimation.estimate import Kind
from ..estimation.recording import ProgressCallback
from ..model.optics import Optics
from ..model.problem import Boundary
from ..model.varying_psf import VaryingPSF
from ..psf.prepare_checks import looks_swapped
from ..solvers.base import Method
from . import memory
from .job import Job, given_kernels, plan
from .psf_search import PSFEstimate, PSFSearch
from .result import Progress, Result
from .run import Callback, Run
from .source import Source, as_array, load, own_axes

Levels = float | Sequence[float | None] | None
Switches = bool | Sequence[bool | None] | None

_SEARCH_SHARE = 0.6  # of the progress of a call that looks for its PSF


class _StoppedError(Exception):
    """Unwinds the search for a PSF when the callback asks to stop."""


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
            return _search_and_restore(image, start, method, blur_kind, optics, options, warnings)
        if blur_kind is not None or optics is not None:
            raise DeconvolutionError(
                'blur_kind and optics guide the search for a PSF. Give "blind" as the PSF or '
                "refine=True, or leave them out."
            )
        return _restore(_start(image, psf, method, options), warnings)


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
    start = None if _is_blind(start) else start
    with collect_warnings():
        data, given = _inputs(image, start, {**options, "callback": callback})
        search = PSFSearch(tuple(data.shape), start, kind, _optics_of(image, optics), given)
        try:
            return search.run(Source.of(data, mask, search.job.layout), _estimating(callback, 1.0))
        except _StoppedError:
            raise DeconvolutionError(
                "The search was stopped before the PSF was found. Let it finish to get one."
            ) from None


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
        run = _start(image, psf, method, options)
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


def _optics_of(image: Any, optics: Any) -> Any:
    return getattr(image, "optics", None) if optics is None else optics


def _estimating(callback: Callback | None, share: float) -> ProgressCallback:
    """Passes on a search's progress as the first `share` of a call's."""
    reached = 0.0

    def progress(done: float) -> None:
        nonlocal reached
        reached = min(max(reached, done), 1.0)
        if callback is not None and callback(Progress("estimating", share * reached)):
            raise _StoppedError

    return progress


def _search_and_restore(
    image: Any,
    start: Any,
    method: Any,
    kind: Kind | None,
    optics: Any,
    options: Mapping[str, Any],
    warnings: list[str],
) -> Result:
    data, options = _inputs(image, start, options)
    shape, callback = tuple(data.shape), options["callback"]
    search = PSFSearch(shape, start, kind, _optics_of(image, optics), options)
    job = search.job
    fitted = {**options, "axes": job.layout.axes, "psf_spacing": None}
    planned = plan(shape, job.psf, method, fitted)
    memory.refuse_if_too_large(planned)
    try:
        source = Source.of(data, options["mask"], job.layout)
        found = search.run(source, _estimating(callback, _SEARCH_SHARE))
    except _StoppedError:
        run = _start(data, start, method, {**options, "axes": job.layout.axes, "callback": None})
        run.stopped = True
        return run.solve(warnings)

    def after_search(progress: Progress) -> object:
        fraction = 1 - (1 - _SEARCH_SHARE) * (1 - progress.fraction)
        return callback(dataclasses.replace(progress, fraction=max(fraction, _SEARCH_SHARE)))

    fitted["callback"] = callback and after_search
    methods = [channel.method for channel in planned.channels]
    result = _restore(_start(data, usable_psf(found.psf, methods), method, fitted), warnings)
    result.report["psf_estimate"] = found.to_report()
    return result


def usable_psf(psf: Any, methods: list[Method]) -> Any:
    """The PSF that was found, or its mean where it varies and a method cannot follow that."""
    if isinstance(psf, list):
        return [usable_psf(one, [method]) for one, method in zip(psf, methods, strict=True)]
    if not isinstance(psf, VaryingPSF) or all(method.takes_varying_psf for method in methods):
        return psf
    warn(
        f"The PSF varies over the image, which the method {methods[0].name} cannot follow, so its "
        "mean was used. The automatic method and Richardson-Lucy can."
    )
    return psf.mean()


def _restore(run: Run, warnings: list[str]) -> Result:
    memory.refuse_if_too_large(run.job)
    run.tune(run.tuning_share)
    return run.solve(warnings)


def _inputs(image: Any, psf: Any, options: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The image's array, and the options with what the image and the PSF say of themselves."""
    callback = options.get("callback")
    if callback is not None and not callable(callback):
        raise DeconvolutionError(f"callback is {callback!r}; give a function of one argument.")
    data, options = as_array(image, "image"), dict(options)
    for caution in getattr(image, "cautions", ()):
        warn(caution)
    if options.get("axes") is None:
        options["axes"] = own_axes(image)
    if options.get("spacing") is None and hasattr(image, "optics"):
        options["spacing"] = image.spacing
    if options.get("psf_spacing") is None and hasattr(psf, "optics"):
        options["psf_spacing"] = psf.spacing
    if options.get("noise") is None and options.get("psf_spacing") is None:
        _refuse_if_swapped(data, given_kernels(psf, tuple(data.shape), options["axes"])[0])
    return data, options


def _start(image: Any, psf: Any, method: Any, options: Mapping[str, Any]) -> Run:
    data, options = _inputs(image, psf, options)
    job = plan(tuple(map(int, data.shape)), psf, method, options)
    source = Source.of(data, options.get("mask"), job.layout)
    if job.layout.alpha and not job.channels[0].surveyed:
        _question_alpha(source, job)
    return Run(source, job, options.get("callback"))


def _refuse_if_swapped(image: Any, kernel: Array | None) -> None:
    if kernel is None or math.prod(image.shape) > 4 * kernel.size:
        return
    if looks_swapped(np.ma.filled(load(image), 0), kernel):
        raise DeconvolutionError(
            f"The image and the PSF seem to be swapped: the PSF, of shape {kernel.shape}, looks "
            f"like a picture, and the image, of shape {tuple(image.shape)}, like a PSF. Give the "
            "image first and the PSF second."
        )


def _question_alpha(source: Source, job: Job) -> None:
    """Opacity is flat or smooth; a fourth channel with noise in it is more likely a measurement."""
    layout = job.layout
    middle = tuple(slice(max(n // 2 - 64, 0), n // 2 + 64) for n in layout.frame_shape)
    values = source.read(layout.index(0, range(3, 4), middle), masked=False)[0]
    bends = np.abs(np.diff(np.nan_to_num(values).astype(float), 2))
    if bends.size and np.median(bends) > 0.01 * np.ptp(np.nan_to_num(values).astype(float)):
        warn(
            "The last of four channels is taken for opacity and left as it is, but it looks like "
            "a measurement. To restore it too, give a list of four PSFs, or put channels first."
        )
