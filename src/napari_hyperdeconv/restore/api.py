"""The calls that users make."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array, Shape
from ..errors import DeconvolutionError, collect_warnings, warn
from ..model.problem import Boundary
from ..psf.prepare_checks import looks_swapped
from . import memory
from .job import Job, given_kernels, plan
from .result import Result
from .run import Callback, Run
from .source import Source, as_array, load, own_axes

Levels = float | Sequence[float | None] | None


def deconvolve(
    image: Any,
    psf: Any,
    method: Any = None,
    *,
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
    noise: Any = None,
    callback: Callback | None = None,
) -> Result:
    """Undo a known blur: find the scene for which ``image = psf * scene + noise``.

    Parameters
    ----------
    image
        An array of any real type: NumPy (masked or not), dask, zarr, xarray or multiscale.
        It is never changed.
    psf
        An array, which is convolved and has its centre at ``n // 2``; a list with one array a
        channel; a `CrossChannelPSF`; or `None`, to denoise. Its sum does not matter.
    method
        A method such as ``HybridTV(data_weight=2000)``, its name, a dict of its ``"name"`` and
        options, or a list of these, one a channel. By default all is chosen from the data.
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
    noise
        The noise fit from `tune`. Given with `data_range`, nothing more is searched for, so
        that any part of an image is treated as the whole was.
    callback
        Called with a `Progress`. It returns True to stop and keep, or raises to cancel.

    Returns
    -------
    Result
        With ``restored``, ``residual``, ``zeta`` and ``report``.

    Raises
    ------
    DeconvolutionError
        For bad input, or a job that does not fit in memory.

    Notes
    -----
    `saturation`, `background`, `data_range`, `no_data`, `hot_pixels` and `noise` are in the
    image's own units, and each may be a list with one value a channel.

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
        "noise": noise,
        "callback": callback,
    }
    with collect_warnings() as warnings:
        run = _start(image, psf, method, options)
        memory.refuse_if_too_large(run.job)
        run.tune(run.tuning_share)
        return run.solve(warnings)


def tune(image: Any, psf: Any, method: Any = None, **options: Any) -> dict[str, Any]:
    """Choose all that depends on the whole image, without restoring it.

    It takes the arguments of `deconvolve`. Lazy images are read a block at a time.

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
    with collect_warnings(quiet=True):
        return memory.needed(plan(tuple(map(int, shape)), psf, method, options))


def prepared_psfs(shape: Shape, psf: Any, method: Any = None, **options: Any) -> list[Array]:
    """Each channel's PSF as `deconvolve` would use it on an image of this shape.

    Each has one dimension for each blurred axis. Where channels mix, it is the sum of a row.
    """
    with collect_warnings(quiet=True):
        job = plan(tuple(map(int, shape)), psf, method, options)
    return [k.sum(axis=0) if k.ndim > len(job.layout.blurred) else k for k in job.kernels]


def _start(image: Any, psf: Any, method: Any, options: Mapping[str, Any]) -> Run:
    callback = options.get("callback")
    if callback is not None and not callable(callback):
        raise DeconvolutionError(f"callback is {callback!r}; give a function of one argument.")
    data = as_array(image, "image")
    shape, options = tuple(map(int, data.shape)), dict(options)
    if options.get("axes") is None:
        options["axes"] = own_axes(image)
    if options.get("spacing") is None and hasattr(image, "optics"):
        options["spacing"] = image.spacing
    if options.get("psf_spacing") is None and hasattr(psf, "optics"):
        options["psf_spacing"] = psf.spacing
    if options.get("noise") is None and options.get("psf_spacing") is None:
        _refuse_if_swapped(data, given_kernels(psf, shape, options["axes"])[0])
    job = plan(shape, psf, method, options)
    source = Source.of(data, options.get("mask"), job.layout)
    if job.layout.alpha and not job.channels[0].surveyed:
        _question_alpha(source, job)
    return Run(source, job, callback)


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
