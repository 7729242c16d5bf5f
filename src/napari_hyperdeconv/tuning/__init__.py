"""Noise fit and choice of weights."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Shape
from ..model.noise import Noise
from ..model.problem import Problem
from ..solvers.base import Method


def crop_plan(shape: Shape, psf_shape: Shape) -> tuple[Shape, int]:
    """The shape of the crops to tune on, and how many at most."""
    side = 320 if len(shape) == 2 else 128
    return tuple(min(n, side) for n in shape), 4


def choose(
    method: Method, crops: Sequence[Problem], pulse: Callable[[float], None]
) -> tuple[Method, Noise]:
    """Fit the noise and complete `method`; `pulse` gets the share done and may raise to cancel."""
    detail = crops[0].image
    for axis in range(1, detail.ndim):
        if detail.shape[axis] > 2:
            detail = np.diff(detail, 2, axis) / np.sqrt(6)
    sigma = max(float(np.median(np.abs(detail))) / 0.6745, 1e-5) * crops[0].data_range
    noise = Noise(sigma, 0.0, 0.0, sigma, sigma)
    pulse(1.0)
    return method.completed(crops, noise), noise
