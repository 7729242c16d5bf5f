"""Noise fit and choice of weights."""

from collections.abc import Callable, Sequence

from ..arrays import Shape
from ..model.noise import Noise
from ..model.problem import Problem
from ..solvers.auto import Auto
from ..solvers.base import Method
from .noise import Stated, fit_noise


def crop_plan(shape: Shape, psf_shape: Shape) -> tuple[Shape, int]:
    """The shape of the crops to tune on, and how many at most."""
    side = 256 if len(shape) == 2 else 96
    return tuple(min(n, side) for n in shape), 4


def choose(
    method: Method, crops: Sequence[Problem], pulse: Callable[[float], None]
) -> tuple[Method, Noise]:
    """Fit the noise and complete `method`; `pulse` gets the share done and may raise to cancel."""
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
    weight = 0.1 if len(crops[0].shape) == 2 else 0.01
    method = method.filled(
        data_weight=crops[0].data_range / (weight * noise.effective_sigma),
        balance=0.5,
        exponent=0.8,
        softness=0.3,
        adaptation=float(noise.gain > 0),
        iterations=30,
    )
    pulse(1.0)
    return method, noise
