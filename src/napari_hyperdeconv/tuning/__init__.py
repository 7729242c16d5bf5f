"""Noise fit and choice of weights."""

from collections.abc import Callable, Sequence

from ..arrays import Shape
from ..model.noise import Noise
from ..model.problem import Problem
from ..solvers.auto.method import Auto
from ..solvers.base import Method
from .noise import Stated, fit_noise
from .search import Search


def crop_plan(shape: Shape, psf_shape: Shape) -> tuple[Shape, int]:
    """The shape of the crops to tune on, and how many at most."""
    if len(shape) == 2:
        side = min(max(256, 2 * max(psf_shape)), 320)
        return (min(shape[0], side), min(shape[1], side)), 4
    depth = min(shape[0], 32)
    side = round((2**17 / depth) ** 0.5)
    return (depth, min(shape[1], side), min(shape[2], side)), 4


def choose(
    method: Method, crops: Sequence[Problem], frame: Shape, pulse: Callable[[float], None]
) -> tuple[Method, Noise]:
    """Fit the noise and complete `method`, on crops from frames of the shape `frame`.

    `pulse` gets the share done, and may raise to cancel.
    """
    if not isinstance(method, Auto):
        noise = fit_noise(crops, Stated()).noise
        return method.completed(crops, noise), noise
    stated = Stated(method.noise_model, method.gain, method.dark_level, method.read_noise)
    fit = fit_noise(crops, stated)
    noise = fit.noise
    method = method.filled(
        noise_model=noise.model,
        gain=noise.gain,
        dark_level=noise.dark_level,
        read_noise=noise.read_noise,
        positive=fit.positive,
        noise_level=noise.effective_sigma,
        sky_level=fit.sky_level,
        mean_level=fit.mean_level,
    )
    if method.unset:
        method = Search(method, crops[0], fit, pulse).best(frame)
    pulse(1.0)
    return method, noise


def measure_noise(crops: Sequence[Problem]) -> Noise:
    """The noise of a channel, from its crops alone."""
    return fit_noise(crops, Stated()).noise
