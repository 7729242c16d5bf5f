"""Tune an image once, and size its tiles to the memory that is left."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from ...arrays import Shape
from ...errors import DeconvolutionError, collect_warnings, warn
from ...model.margins import as_part_of
from ...restore import deconvolve, memory, tune
from ...restore.job import Job, plan
from ...restore.source import Source, as_array
from ...tuning import crop_plan
from .. import memory_budget
from ..memory_budget import Memory
from ..recipes.psf_search import is_blind, searched, without_search
from ..status import ProgressReporter
from .geometry import Tiling, margin, varying_parts, whole_frames

TUNING_SHARE = 0.1  # of a tiled run's progress

_UNLOADED = 220e6  # bytes for the libraries that are yet to load, and for the compiler
_SLACK = 48e6  # for a tile's reading and writing, and what the allocator wastes
_SURVEY_BYTES = 12  # for each pixel of a block that tuning looks over
_SURVEY_PIXELS = 2**23
_MARGIN_SHARES = (1, 0.8, 0.6, 0.45, 0.3)  # tried in turn before a job is refused
_LOCAL = ("adaptive-tv", "sparse-sources")  # methods whose result depends on the frame's extent


def checked_job(shape: Shape, psf: Any, options: Mapping[str, Any]) -> Job:
    """The job for options of `deconvolve`, among which the method may be."""
    rest = {key: value for key, value in without_search(options).items() if key != "method"}
    with collect_warnings(quiet=True):
        return plan(tuple(map(int, shape)), psf, options.get("method"), rest)


def fits_in_memory(shape: Shape, psf: Any, memory: Memory = None, **options: Any) -> bool:
    """Whether an image can be loaded and restored in one piece.

    `memory` bounds the whole process; by default it follows what is free. The options are those
    of `deconvolve`.
    """
    return need(checked_job(shape, psf, options), shape) + _UNLOADED <= memory_budget.room(memory)


def need(job: Job, shape: Shape) -> float:
    """The bytes that reading, restoring and storing a piece of this shape takes."""
    piece = replace(job, layout=replace(job.layout, shape=tuple(shape)))
    kernels = sum(kernel.size for kernel in job.kernels)
    with as_part_of(job.layout.frame_shape if _is_free_volume(job) else None):
        return memory.needed(piece) + 8 * math.prod(shape) + 8 * kernels + _SLACK


def _is_free_volume(job: Job) -> bool:
    return len(job.layout.spatial) == 3 and job.boundary == "free"


def _padding(job: Job) -> tuple[Shape, ...]:
    """`Tiling.padding`. The faces of a plane have margins of their own."""
    if not _is_free_volume(job):
        return ()
    layout = job.layout
    grids = [dict(zip(layout.spatial, job.grid_shape(g), strict=True)) for g in job.groups]
    return tuple(tuple(grid.get(a, n) - n for a, n in enumerate(layout.shape)) for grid in grids)


def coarsest(job: Job) -> Tiling:
    layout = job.layout
    margins = margin([*job.kernels, *varying_parts(job.psf)], len(layout.blurred))
    if job.boundary != "free":
        # Only a free edge is modelled; any other rings where a tile is cut.
        margins = tuple(3 * extra for extra in margins)
    if job.boundary == "taper":
        margins = (0,) * len(margins)
    frames = whole_frames(
        layout.shape, layout.axes, layout.blurred, margins, job.boundary == "periodic"
    )
    return replace(frames, padding=_padding(job))


def sized(job: Job, room: float, bound: Memory, core: Any = None, at_least: int = 1) -> Tiling:
    """The tiling for `room` bytes a tile, or the one with the given `core`."""
    frames = coarsest(job)
    if core is None:
        for share in _MARGIN_SHARES:
            margins = tuple(math.ceil(share * extra) for extra in frames.margin)
            tiling = replace(frames, margin=margins)
            tiling = tiling.refined(lambda shape: need(job, shape) <= room, at_least)
            if need(job, tiling.largest) <= room:
                break
    else:
        tiling = replace(frames, core=_core(job, frames.core, core))
    lacking = need(job, tiling.largest) - room
    cut = [axis for axis in job.layout.blurred if tiling.counts[axis] > 1]
    if job.boundary == "taper" and (cut or lacking > 0):
        raise DeconvolutionError(
            "Tapering blends opposite edges of the whole image, so it cannot be done in tiles. "
            "Use the free boundary, or allow more memory."
        )
    moving = {a for psf in varying_parts(job.psf) for a in psf.axes.upper()}
    if tiling.wraps and any(job.layout.axes[axis] in moving for axis in cut):
        raise DeconvolutionError(
            "With a periodic boundary, tiles cannot be cut along an axis on which the PSF varies. "
            "Use the free boundary, or allow more memory."
        )
    if lacking > 0:
        size = " × ".join(str(tiling.largest[axis]) for axis in job.layout.blurred)
        raise memory_budget.too_little(
            bound, lacking, f"for a tile of {size} pixels with its margin"
        )
    return tiling


def warn_of_seams(job: Job, tiling: Tiling) -> None:
    """Say where these tiles cannot be trusted to match the whole."""
    cut = [axis for axis in job.layout.blurred if tiling.counts[axis] > 1]
    wanted = coarsest(job).margin
    if short := [axis for axis in cut if tiling.margin[axis] < wanted[axis]]:
        warn(
            f"Memory allows tiles a margin of only {tiling.margin[short[-1]]} pixels, where this "
            f"PSF needs {wanted[short[-1]]}, so seams may show. Allow more memory."
        )
    for name in {channel.method.name for channel in job.channels} & set(_LOCAL) if cut else ():
        warn(
            f"The method {name} adapts to each tile, so tiles can differ from an untiled result by "
            "several percent. Use another method, or allow enough memory for a whole frame."
        )


def _core(job: Job, frame: Shape, asked: Any) -> Shape:
    blurred = job.layout.blurred
    sizes = list(asked) if isinstance(asked, Sequence) else [asked]
    sizes *= len(blurred) if len(sizes) == 1 else 1
    if len(sizes) != len(blurred) or not all(isinstance(n, Integral) and int(n) > 0 for n in sizes):
        raise DeconvolutionError(
            f"The tile is {asked!r}; give its size in pixels, as one whole number or as one for "
            f"each of the {len(blurred)} blurred axes."
        )
    chosen = dict(zip(blurred, map(int, sizes), strict=True))
    return tuple(min(n, chosen.get(axis, n)) for axis, n in enumerate(frame))


@dataclass(frozen=True, eq=False)
class Tuned:
    """An image for which everything global has been chosen.

    Attributes
    ----------
    psf
        As it was given or found, for `deconvolve` with `settings`.
    stated
        The settings before tuning: `None` where one was left open, and False where turned off.
    estimate
        What a search for the PSF found, for the report.
    """

    source: Source
    psf: Any
    stated: dict[str, Any]
    settings: dict[str, Any]
    job: Job
    has_zeta: bool
    estimate: list[dict[str, Any]] | None


def tuned(
    image: Any, psf: Any, options: Mapping[str, Any], bound: Memory, tell: ProgressReporter
) -> Tuned:
    """Find the PSF if that is asked for, and tune."""
    data, refine = as_array(image, "image"), options.get("refine", False)
    if not isinstance(refine, bool | np.bool_) or (refine and psf is None):
        raise DeconvolutionError('Give refine=True with a PSF to fit, or "blind" to find one.')
    found = None
    if refine or is_blind(psf):
        psf, options, found = searched(
            image, psf, options, lambda step: tell("estimating", TUNING_SHARE / 2 * step.fraction)
        )
    settings = tuned_settings(image, psf, options, bound, tell)
    job = checked_job(data.shape, psf, settings)
    source = Source.of(data, options.get("mask"), job.layout)
    psf = [*map(_held, psf)] if isinstance(psf, list | tuple) else _held(psf)
    described = {name: settings[name] for name in ("axes", "spacing", "psf_spacing")}
    stated = _stated(checked_job(data.shape, psf, {**options, **described}))
    report = None if found is None else found.to_report()
    return Tuned(source, psf, stated, settings, job, _rehearse(job, settings), report)


def _held(psf: Any) -> Any:
    """The varying PSF in an opened file, so that tiles can move it; anything else as it is."""
    return next(iter(varying_parts(psf.data)), psf) if hasattr(psf, "optics") else psf


def _stated(job: Job) -> dict[str, Any]:
    stated = job.settings()
    for place, channel in enumerate(job.channels):
        for name, value in vars(channel).items():
            if value is False and name in stated:
                stated[name][place] = False
    return stated


def tuned_settings(
    image: Any, psf: Any, options: Mapping[str, Any], bound: Memory, tell: ProgressReporter
) -> dict[str, Any]:
    """`tune`, unless the bound on memory leaves no room for it."""
    if bound is not None:
        shape = as_array(image, "image").shape
        job = checked_job(shape, psf, options)
        layout = job.layout
        sides = crop_plan(layout.frame_shape, job.kernels[0].shape)[0]
        crop = dict(zip(reversed(layout.spatial), reversed(sides), strict=False))
        search = 1.2 * need(job, tuple(crop.get(axis, 1) for axis in range(len(shape))))
        survey = _SURVEY_BYTES * min(math.prod(layout.frame_shape), _SURVEY_PIXELS) + _SLACK
        if (lacking := max(search, survey) - memory_budget.room(bound)) > 0:
            raise memory_budget.too_little(bound, lacking + _UNLOADED, "to choose the weights")
    return tune(image, psf, callback=lambda p: tell("tuning", TUNING_SHARE * p.fraction), **options)


def _rehearse(job: Job, settings: Mapping[str, Any]) -> bool:
    """Restore a toy image, and say whether the method gives a ζ map.

    This loads or compiles the method's loops, so that their memory is counted before the tiles
    are sized.
    """
    layout = job.layout
    shape = [
        min(n, 12) if c != "C" else n for c, n in zip(layout.axes, coarsest(job).core, strict=True)
    ]
    toy = np.random.default_rng(0).random(shape) * (job.channels[0].data_range or 1)
    kernel = np.pad(np.full((1,) * len(layout.blurred), 50.0), 1, constant_values=1)
    options: dict[str, Any] = {
        **settings,
        "psf_spacing": None,
        "saturation": None,
        "background": None,
    }
    with collect_warnings(quiet=True):
        return deconvolve(toy, [kernel] * layout.channels, **options).zeta is not None
