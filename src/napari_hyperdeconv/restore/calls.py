"""The steps behind the public calls: take in the arguments, search, and restore."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DeconvolutionError, warn
from ..estimation.estimate import Kind
from ..estimation.recording import ProgressCallback
from ..model.varying_psf import VaryingPSF
from ..psf.prepare_checks import looks_swapped
from ..solvers.base import Method
from . import memory
from .job import Job, given_kernels, plan
from .psf_search import PSFEstimate, PSFSearch
from .result import Progress, Result
from .run import Callback, Run
from .source import Source, as_array, load, own_axes

_SEARCH_SHARE = 0.6  # of the progress of a call that looks for its PSF


class _StoppedError(Exception):
    """Unwinds the search for a PSF when the callback asks to stop."""


def search(
    image: Any, start: Any, kind: Kind | None, optics: Any, options: Mapping[str, Any]
) -> PSFEstimate:
    """The search for a PSF alone."""
    data, options = _inputs(image, start, options)
    planned = PSFSearch(tuple(data.shape), start, kind, _optics_of(image, optics), options)
    source = Source.of(data, options["mask"], planned.job.layout)
    try:
        return planned.run(source, _estimating(options["callback"], 1.0))
    except _StoppedError:
        raise DeconvolutionError(
            "The search was stopped before the PSF was found. Let it finish to get one."
        ) from None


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


def search_and_restore(
    image: Any,
    start: Any,
    method: Any,
    kind: Kind | None,
    optics: Any,
    options: Mapping[str, Any],
    warnings: list[str],
) -> Result:
    """Find the PSF, or fit `start`, and restore with the outcome."""
    data, options = _inputs(image, start, options)
    shape, callback = tuple(data.shape), options["callback"]
    psf_search = PSFSearch(shape, start, kind, _optics_of(image, optics), options)
    job = psf_search.job
    fitted = {**options, "axes": job.layout.axes, "psf_spacing": None}
    planned = plan(shape, job.psf, method, fitted)
    memory.refuse_if_too_large(planned)
    try:
        source = Source.of(data, options["mask"], job.layout)
        found = psf_search.run(source, _estimating(callback, _SEARCH_SHARE))
    except _StoppedError:
        run = start_run(data, start, method, {**options, "axes": job.layout.axes, "callback": None})
        run.stopped = True
        return run.solve(warnings)

    def after_search(progress: Progress) -> object:
        fraction = 1 - (1 - _SEARCH_SHARE) * (1 - progress.fraction)
        return callback(dataclasses.replace(progress, fraction=max(fraction, _SEARCH_SHARE)))

    fitted["callback"] = callback and after_search
    methods = [channel.method for channel in planned.channels]
    result = restore(start_run(data, usable_psf(found.psf, methods), method, fitted), warnings)
    result.report["psf_estimate"] = found.to_report()
    return result


def restore(run: Run, warnings: list[str]) -> Result:
    """Tune and solve; `warnings` is the list that is collecting this call's."""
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


def start_run(image: Any, psf: Any, method: Any, options: Mapping[str, Any]) -> Run:
    """A run whose arguments are checked."""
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
