"""From a channel's crops to its noise and its complete method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Shape
from ..errors import warn
from ..model.noise import Noise
from ..model.problem import Problem
from ..model.psf_core import brightest_plane
from ..solvers.auto.method import Auto
from ..solvers.auto.run import Prepared
from ..solvers.base import Method
from .blocks import Window
from .cells import without_dominant
from .glare import without_rings
from .noise import NoiseFit, Stated, fit_noise
from .psf_width import with_safe_width
from .scene_spectrum import SceneFit, fit_scene
from .search import Search

# The noise counts as uneven if a twentieth of a crop has this many times the fitted variance.
# Chance gives 1.4.
_UNEVEN = 2.0
_STOPPED = 0.003  # |H|² in the finest detail, from which a sharp scene's texture would pass for it


def crop_plan(shape: Shape, psf_shape: Shape) -> tuple[Shape, int]:
    """The shape of the crops to tune on, and how many at most."""
    if len(shape) == 2:
        side = min(max(256, 2 * max(psf_shape)), 320)
        return (min(shape[0], side), min(shape[1], side)), 4
    depth = min(shape[0], 32)
    side = round((2**17 / depth) ** 0.5)
    return (depth, min(shape[1], side), min(shape[2], side)), 4


def measure_noise(crops: Sequence[Problem]) -> Noise:
    """The noise of a channel, from its crops alone."""
    return fit_noise(crops, Stated()).noise


def choose(
    method: Method, crops: Sequence[Problem], frame: Shape, progress: Callable[[float], None]
) -> tuple[Method, Noise]:
    """Fit the noise and complete `method`, on crops from frames of the shape `frame`.

    `progress` gets the share done, and may raise to cancel.
    """
    if not isinstance(method, Auto):
        fit = fit_noise(crops, Stated())
        crop = without_dominant(crops[0], fit.noise)
        noise = _with_excess(fit.noise, fit_scene(crop, fit))
        return method.completed([crop, *crops[1:]], noise), noise
    method, crop, fit = measured(method, crops)
    if not method.filled(noise_level=1.0).unset:
        noise = _with_excess(fit.noise, fit_scene(crop, fit))
        progress(1.0)
        return method.filled(noise_level=noise.effective_sigma), noise

    def narrowed(scale: float) -> Search:
        own = replace(method, psf_scale=scale)
        return searching(own, own.narrowed(crop), fit, progress)

    search = searching(method, crop, fit, progress)
    # Trials with a stated weight or a stated length say nothing of the PSF.
    if method.psf_scale is None and not (method.data_weight or method.iterations):
        search, choice = with_safe_width(search, narrowed)
    else:
        choice = search.best()
    chosen = search.checked(choice, frame).filled(psf_scale=1.0)
    if method.glare_level is None and method.revision == 2:
        chosen = without_rings(chosen, search, crops[0])
    if chosen.caution != (method.caution or 1):
        warn(
            f"The result that the noise fit asked for was noisier than the input over empty "
            f"ground, so it is smoothed {chosen.caution:g} times as much. The image may have been "
            "filtered or compressed, or the PSF may be wrong."
        )
    progress(1.0)
    return chosen, search.fit.noise


def measured(method: Auto, crops: Sequence[Problem]) -> tuple[Auto, Problem, NoiseFit]:
    """`method` with what the noise fit gives filled in, the crop to search on, and that fit."""
    stated = Stated(method.noise_model, method.gain, method.dark_level, method.read_noise)
    fit = fit_noise(crops, stated)
    crop = method.narrowed(without_dominant(crops[0], fit.noise))
    if method.unset:
        floor_stated = method.positive is not None or method.dark_level is not None
        method = method.filled(revision=2, sky_floor=False if floor_stated else None)
    searched = method.revision is not None
    method = method.filled(
        noise_model=fit.noise.model,
        gain=fit.noise.gain,
        dark_level=fit.noise.dark_level,
        read_noise=fit.noise.read_noise,
        positive=fit.positive,
        sky_level=fit.sky_level,
        mean_level=fit.mean_level,
    )
    if searched and method.uneven_noise is None:
        # The map reads the finest detail, which tells nothing of noise with a colour.
        white = fit.colour.white and stated.read_noise is None
        plane = brightest_plane(crop.psf[0])
        smooth = Window((16, 16)).has_stop_band(plane / plane.sum(), _STOPPED)
        uneven = (
            white
            and smooth
            and _is_uneven(method.filled(noise_level=fit.noise.effective_sigma), crops)
        )
        method = replace(method, uneven_noise=uneven)
    return method, crop, fit


def searching(
    method: Auto, crop: Problem, fit: NoiseFit, progress: Callable[[float], None]
) -> Search:
    """The search for a `measured` method. Its noise has all that the crop adds to it."""
    scene = fit_scene(crop, fit)
    if method.uneven_noise:  # the map accounts for that part
        scene = replace(scene, excess=scene.excess / scene.extra_noise)
    fit = replace(fit, noise=_with_excess(fit.noise, scene))
    method = method.filled(noise_level=fit.noise.effective_sigma)
    return Search(method, crop, fit, scene, progress)


def _with_excess(noise: Noise, scene: SceneFit) -> Noise:
    effective = noise.effective_sigma * math.sqrt(scene.excess)
    return replace(noise, effective_sigma=effective, psf_error=scene.psf_error)


def _is_uneven(method: Auto, crops: Sequence[Problem]) -> bool:
    treatment = replace(method.treatment(), guarded=False, uneven_noise=True, sky_floor=False)
    scales = (Prepared(c, treatment).variance_scale for c in crops if min(c.shape[-2:]) >= 32)
    return any(scale is not None and np.quantile(scale, 0.95) > _UNEVEN for scale in scales)
