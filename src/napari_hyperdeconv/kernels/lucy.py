"""The pointwise parts of a Richardson-Lucy iteration, on flat arrays."""

import numpy as np

from ..arrays import Array
from .jit import kernel

# Light never falls to 0, from which it could not return, nor to slow denormal numbers.
FLOOR = 1e-12

_F = np.float32


@kernel
def extrapolate(current: Array, previous: Array, momentum: float) -> None:
    """Overwrite `previous` with a point beyond `current` that keeps some of each pixel's light."""
    for i in range(len(current)):
        ahead = current[i] + momentum * (current[i] - previous[i])
        previous[i] = max(ahead, _F(0.25) * current[i])


@kernel
def multiply_by_correction(x: Array, correction: Array, seen: Array) -> None:
    """``x ← x · (1 + correction / seen)``."""
    for i in range(len(x)):
        x[i] = max(x[i] * (_F(1) + correction[i] / seen[i]), _F(FLOOR))
