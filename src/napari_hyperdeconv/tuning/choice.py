"""From a channel's crops to its noise and its complete method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Shape
from ..errors import warn
from ..model.noise import Noise
from ..model.problem import Problem
from ..solvers.auto.method import Auto
from ..solvers.auto.run import Prepared
from ..solvers.base import Method
from .cells import without_dominant
from .noise import NoiseFit, Stated, fit_noise
from .scene_spectrum import SceneFit, fit_scene
from .search import Search

# The noise counts as uneven if a twentieth of a crop has this many times the fitted variance. Chance
# gives 1.25.
_UNEVEN = 1.6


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
        noise = _with_excess(fit.noise, fit_scene(crop, fit, check_width=False))
        return method.completed([crop, *crops[1:]], noise), noise
    method, crop, fit, scene = measured(method, crops)
    if method.unset:
        method = Search(method, crop, fit, scene, progress).best(frame)
    progress(1.0)
    return method, fit.noise


def measured(method: Auto, crops: Sequence[Problem]) -> tuple[Auto, Problem, NoiseFit, SceneFit]:
    """`method` with all but its prior filled in, the crop to search on, and the two fits."""
    searching = bool(method.unset)
    stated = Stated(method.noise_model, method.gain, method.dark_level, method.read_noise)
    if method.positive is not None or method.dark_level is not None:
        method = method.filled(sky_floor=False) if searching else method
    fit = fit_noise(crops, stated)
    crop = method.narrowed(without_dominant(crops[0], fit.noise))
    check_width = searching and method.psf_scale is None and crop.variation is None
    scene = fit_scene(crop, fit, check_width=check_width)
    noise = fit.noise
    method = method.filled(
        noise_model=noise.model,
        gain=noise.gain,
        dark_level=noise.dark_level,
        read_noise=noise.read_noise,
        positive=fit.positive,
        sky_level=fit.sky_level,
        mean_level=fit.mean_level,
    )
    if searching:
        white = fit.colour.white and stated.read_noise is None
        uneven = white and _is_uneven(method.filled(noise_level=noise.effective_sigma), crops)
        method = method.filled(revision=2, uneven_noise=uneven, psf_scale=min(scene.psf_scale, 1))
        crop = method.narrowed(crop) if check_width else crop
        _warn_of_width(scene.psf_scale)
    if method.uneven_noise:  # the map accounts for that part
        scene = replace(scene, excess=scene.excess / scene.extra_noise)
    fit = replace(fit, noise=_with_excess(noise, scene))
    return method.filled(noise_level=fit.noise.effective_sigma), crop, fit, scene


def _warn_of_width(scale: float) -> None:
    remedy = "Check its pixel size and optics, or fit it to the image with refine=True."
    if scale < 1:
        warn(
            f"The PSF seems too wide: the image holds finer detail than it lets through. Only "
            f"{scale:.0%} of its width is undone, which gives a softer result. {remedy}"
        )
    elif scale > 1:
        warn(f"The PSF seems too narrow, so some of the blur stays in the result. {remedy}")


def _with_excess(noise: Noise, scene: SceneFit) -> Noise:
    effective = noise.effective_sigma * math.sqrt(scene.excess)
    return replace(noise, effective_sigma=effective, psf_error=scene.psf_error)


def _is_uneven(method: Auto, crops: Sequence[Problem]) -> bool:
    treatment = replace(method.treatment(), guarded=False, uneven_noise=True, sky_floor=False)
    for crop in crops:
        scale = Prepared(crop, treatment).variance_scale
        if scale is not None and min(crop.shape[-2:]) >= 32 and np.quantile(scale, 0.95) > _UNEVEN:
            return True
    return False
