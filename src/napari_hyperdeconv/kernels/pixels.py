"""Pointwise loops that several methods share. Arrays are flat unless said otherwise."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from .jit import inline, kernel
from .threads import over_slabs

T = TypeVar("T")

_ZERO, _ONE = np.float32(0), np.float32(1)

# The codes of model.problem for what is known of a pixel; any other code is a lower bound.
_MISSING, _MEASURED = 0, 1


def each_pixel(loop: Callable[..., T], *arguments: Any) -> list[T]:
    """Run `loop` on all threads, each with its own stretch of the arrays among `arguments`.

    The arrays are C-contiguous and of one size. Floats are passed in single precision.
    """
    flat = [a.reshape(-1) if isinstance(a, np.ndarray) else a for a in arguments]
    flat = [np.float32(a) if isinstance(a, float) else a for a in flat]

    def work(start: int, stop: int) -> T:
        return loop(*(a[start:stop] if isinstance(a, np.ndarray) else a for a in flat))

    return over_slabs(work, flat[0].size, flat[0].size)


@inline
def _residual(predicted: np.float32, data: np.float32, state: int) -> np.float32:
    gap = data - predicted if state != _MISSING else _ZERO
    return gap if state == _MEASURED or gap > 0 else _ZERO


@kernel
def residual(predicted: Array, data: Array, state: Array, out: Array) -> None:
    """Data less prediction; 0 where data are missing or a lower bound is met."""
    for i in range(len(out)):
        out[i] = _residual(predicted[i], data[i], state[i])


@kernel
def relative_residual(predicted: Array, data: Array, state: Array, damping: float) -> None:
    """Overwrite a prediction with its `residual` over itself.

    Where the Poisson deviance is below `damping`, the result fades out by White's polynomial.
    """
    rounding = np.float32(1e-6)  # a blur's error, on the unit range
    if damping == 0:
        for i in range(len(data)):
            predicted[i] = _residual(predicted[i], data[i], state[i]) / max(predicted[i], rounding)
        return
    for i in range(len(data)):
        mean, count = max(predicted[i], rounding), np.float64(data[i])
        deviance = 2 * (count * np.log(max(count, 1e-30) / mean) + mean - count)
        u = min(deviance / damping, 1.0)
        predicted[i] = u**9 * (10 - 9 * u) * _residual(predicted[i], data[i], state[i]) / mean


@kernel
def retarget(
    target: Array, predicted: Array, data: Array, state: Array, coupling: float, relaxation: float
) -> float:
    """One relaxed ADMM step on the split ``z = Hx``; returns the sum of the squared moves.

    `target` is ``z`` less its scaled multiplier. With a `coupling` of 1 it stays equal to the
    data wherever they were measured.
    """
    share, moved = _ONE / (_ONE + coupling), 0.0
    for i in range(len(target)):
        multiplier = predicted[i] - target[i]
        misfit = _residual(predicted[i] + multiplier, data[i], state[i])
        move = relaxation * (multiplier + share * misfit)
        target[i] += move
        moved += move * move
    return moved


@kernel
def admm_clip(
    estimate: Array,
    pending: Array,
    pull: Array,
    limits: tuple[float, float],
    finish: float,
    step: float,
    penalty: float,
) -> None:
    """As `shrink.admm_shrink`, for the box; ``penalty · (u − b)`` is added to `pull`."""
    lower, upper = np.float32(limits[0]), np.float32(limits[1])
    for i in range(len(estimate)):
        multiplier = pending[i] + finish * estimate[i]
        clipped = min(max(estimate[i] + multiplier, lower), upper)
        pull[i] += penalty * (clipped - multiplier)
        pending[i] = multiplier - step * clipped


@kernel
def combine(out: Array, a: float, first: Array, b: float, second: Array) -> None:
    """``out = a · first + b · second``."""
    for i in range(len(out)):
        out[i] = a * first[i] + b * second[i]


@kernel
def energy(values: Array) -> float:
    """The sum of squares."""
    total = 0.0
    for i in range(len(values)):
        total += values[i] * values[i]
    return total


@kernel
def moments(
    new: Array, old: Array, rows: Array, width: int, origin: np.float32, start: int, stop: int
) -> tuple[float, float, float]:
    """``Σ (new − old)²``, ``Σ (new − origin)`` and ``Σ (new − origin)²``.

    The arrays are ``(rows, columns)``; the sums cover the first `width` columns of `rows`.
    """
    moved = total = squares = 0.0
    for row in rows[start:stop]:
        after, before = new[row], old[row]
        row_moved = row_total = row_squares = _ZERO
        for i in range(width):
            move, value = after[i] - before[i], after[i] - origin
            row_moved += move * move
            row_total += value
            row_squares += value * value
        moved += float(row_moved)
        total += float(row_total)
        squares += float(row_squares)
    return moved, total, squares
