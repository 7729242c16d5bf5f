"""Frames with their residuals: as they were kept, or computed again from the PSF."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import collect_warnings
from ..model.gaps import fill_gaps
from ..model.grid import Grid
from ..model.problem import MEASURED, Problem
from ..restore.frames import FrameReader
from ..restore.job import Job, plan
from ..restore.methods import METHODS
from ..restore.source import Source
from .views import Report, View

_ENOUGH_PIXELS = 2**18  # of a series, whose frames are judged together
_MARGIN_STEPS = 20  # of conjugate gradients; the rim's residual then stops falling visibly
_SETTLED = 1e-8  # of the residual's power; a smaller gradient is mostly rounding
_RIM = 3  # pixels at each side, where the fitted margin leaves the most error


@dataclass(frozen=True)
class Judged:
    """One channel of a frame. The residual is 0 where pixels were left out of the fit."""

    image: Array
    residual: Array
    restored: Array | None


def job_of(shape: tuple[int, ...], psf: Any, report: Report) -> Job:
    """The run that a report describes, with a PSF that is as it was used or as it was given."""
    settings = dict(report["settings"])
    method, psf_spacing = settings.pop("method"), settings.pop("psf_spacing", None)
    if any(one["name"] not in METHODS for one in method):  # a user's own
        method = None
    with collect_warnings(quiet=True):
        job = plan(shape, psf, method, settings)
        used = [list(kernel.shape[-len(job.layout.blurred) :]) for kernel in job.kernels]
        if psf_spacing and any(size not in (report.get("psf_shapes") or ()) for size in used):
            job = plan(shape, psf, method, settings | {"psf_spacing": psf_spacing})
    return job


def judged_frames(
    view: View, channel: int, image: Any, restored: Any, residual: Any, job: Job | None
) -> list[Judged]:
    """Some frames from all through a series. Without `residual`, it takes `job` and `restored`."""
    frames = []
    wanted = _ENOUGH_PIXELS // math.prod(view.layout.frame_shape)
    for number in view.spread_frames(max(wanted, 1 if residual is None else 3)):
        if residual is not None:
            left = view.frame(residual, channel, number)
        else:
            assert job is not None
            left = _computed(view, job, image, restored, channel, number)
        result = None if restored is None else view.frame(restored, channel, number)
        frames.append(Judged(view.frame(image, channel, number), left, result))
    return frames


def _computed(view: View, job: Job, image: Any, restored: Any, channel: int, number: int) -> Array:
    group = next(group for group in job.groups if channel in group)
    problem = FrameReader(Source(image), job, group).read(number, view.middle).problem
    if narrowed := getattr(job.channels[channel].method, "narrowed", None):
        problem = narrowed(problem)
    scene = np.array([view.frame(restored, c, number) for c in group], np.float32)
    known = np.isfinite(scene)
    if problem.state is not None:
        known &= problem.state == MEASURED
    for part in scene:
        fill_gaps(part)
    with collect_warnings(quiet=True):
        left = _least_residual(problem, scene / np.float32(problem.data_range), known)
    for axis in (-2, -1):
        if left.shape[axis] > 8 * _RIM:
            np.moveaxis(left, axis, 0)[np.r_[:_RIM, -_RIM:0]] = 0
    return np.asarray(left[group.index(channel)] * problem.data_range, float)


def _least_residual(problem: Problem, scene: Array, known: Array) -> Array:
    """``image − blur(scene)``, with the scene beyond the frame fitted by least squares.

    A result does not keep that part, yet its light reaches the frame.
    """
    boundary = problem.boundary if problem.boundary == "periodic" else "free"
    grid = Grid(replace(problem, image=scene, boundary=boundary))
    grid.dark_level = float(scene.min())
    left = (problem.image - grid.crop(grid.blur(grid.data))) * known
    if grid.shape == problem.shape:
        return np.asarray(left)
    work, slope = np.empty_like(grid.data), np.empty_like(grid.data)
    direction, last = np.zeros_like(grid.data), math.inf
    for _ in range(_MARGIN_STEPS):
        grid.operator.adjoint(grid.padded(left, 0), slope)
        grid.crop(slope)[...] = 0
        if not (size := float(np.vdot(slope, slope))) > _SETTLED * np.vdot(left, left):
            break
        direction *= size / last
        direction += slope
        change = grid.crop(grid.operator.forward(direction, work)) * known
        if not (curvature := float(np.vdot(change, change))) > 0:
            break
        left -= size / curvature * change
        last = size
    return np.asarray(left)
