"""Pixel steps on the vector of differences at each pixel, for `Differences.sweep`.

A `block` is ``(components, pixels)``. State that lasts between sweeps covers the whole grid, and
`first` is where the block's pixels begin in it.
"""

import numpy as np

from ..arrays import Array
from .jit import inline, kernel

_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-30)


@inline
def _lengths(block: Array) -> Array:
    total = np.zeros(block.shape[1], np.float32)
    for k in range(len(block)):
        row = block[k]
        for i in range(len(row)):
            total[i] += row[i] * row[i]
    for i in range(len(total)):
        total[i] = np.sqrt(total[i])
    return total


@kernel
def lengths(block: Array) -> Array:
    """The length of the vector at each pixel."""
    return _lengths(block)


@inline
def _kept_share(block: Array, thresholds: Array, scale: np.float32) -> Array:
    """The factor by which shrinkage by ``scale · thresholds`` shortens each vector."""
    share = _lengths(block)
    for i in range(len(share)):
        share[i] = max(share[i] - scale * thresholds[i], _ZERO) / max(share[i], _TINY)
    return share


@kernel
def shrink(block: Array, first: int, weights: Array, scale: np.float32, kept: Array) -> None:
    """Replace each ``v`` by ``argmin scale · weight · |w| + |w − v|² / 2``; copy it to `kept`."""
    last = first + block.shape[1]
    share = _kept_share(block, weights[first:last], scale)
    for k in range(len(block)):
        row, copy = block[k], kept[k, first:last]
        for i in range(len(row)):
            copy[i] = row[i] = row[i] * share[i]


@kernel
def shrink_residual(
    block: Array, first: int, weights: Array, scale: np.float32, kept: Array
) -> float:
    """How far `kept` is from being the shrinkage of `block`: r₁ and r₂ of Yang et al., Eq. 3.27."""
    last = first + block.shape[1]
    size, thresholds = np.zeros(block.shape[1], np.float32), weights[first:last]
    for k in range(len(block)):
        old = kept[k, first:last]
        for i in range(len(old)):
            size[i] += old[i] * old[i]
    stretch = np.empty_like(size)
    for i in range(len(size)):
        stretch[i] = _ONE + scale * thresholds[i] / max(np.sqrt(size[i]), np.float32(1e-18))
    for k in range(len(block)):
        row, old = block[k], kept[k, first:last]
        for i in range(len(row)):
            row[i] -= stretch[i] * old[i] if size[i] > 0 else _ZERO
    gap, worst = _lengths(block), _ZERO
    for i in range(len(gap)):
        worst = max(worst, gap[i] if size[i] > 0 else gap[i] - scale * thresholds[i])
    return float(worst)


@kernel
def admm_shrink(
    block: Array,
    first: int,
    thresholds: Array,
    pending: Array,
    finish: np.float32,
    step: np.float32,
) -> None:
    """Finish the last multiplier update, shrink, and leave the next linear step's target.

    With the scaled multiplier ``b``, the update ``b ← b − step · (v − Df)`` needs the next ``f``,
    so `pending` holds ``b − step · v`` until then. `finish` is `step`, or 0 on the first sweep.
    The block comes in as ``Df`` and goes out as ``v − b``; `thresholds` cover its pixels alone.
    """
    last = first + block.shape[1]
    for k in range(len(block)):
        row, multiplier = block[k], pending[k, first:last]
        for i in range(len(row)):
            multiplier[i] += finish * row[i]
            row[i] += multiplier[i]
    share = _kept_share(block, thresholds, _ONE)
    for k in range(len(block)):
        row, multiplier = block[k], pending[k, first:last]
        for i in range(len(row)):
            shrunk = row[i] * share[i]
            row[i] = shrunk - multiplier[i]
            multiplier[i] -= step * shrunk


@kernel
def chambolle_step(block: Array, first: int, dual: Array, step: np.float32) -> None:
    """``p ← (p + step · g) / (1 + step · |g|)``; the block comes in as ``g``, goes out as ``p``."""
    last = first + block.shape[1]
    factor = _lengths(block)
    for i in range(len(factor)):
        factor[i] = _ONE / (_ONE + step * factor[i])
    for k in range(len(block)):
        row, field = block[k], dual[k, first:last]
        for i in range(len(row)):
            field[i] = row[i] = (field[i] + step * row[i]) * factor[i]


@kernel
def directions(block: Array, softening: Array) -> None:
    """Divide each vector by its length plus its `softening`."""
    size = _lengths(block)
    for k in range(len(block)):
        row = block[k]
        for i in range(len(row)):
            row[i] /= size[i] + softening[i]
