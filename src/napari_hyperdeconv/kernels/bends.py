"""The few places where an image bends sharply, so that closer looks can be spared elsewhere."""

import math

import numpy as np

from ..arrays import Array
from .threads import over_slabs

_STRIP = 2**16  # values that stay in cache


def sharp_bends(values: Array, axis: int, least: float, *, rim: int) -> tuple[Array, int]:
    """The flat indices at which the second difference exceeds `least` in size, and their stride.

    The `rim` at either end of `axis`, which counts from the last, is left out.
    """
    flat, length = values.reshape(-1), values.shape[axis]
    stride = math.prod(values.shape[axis:]) // length

    def slab(start: int, stop: int) -> Array:
        found, stop = [np.empty(0, np.intp)], min(stop, flat.size - stride)
        for first in range(max(start, stride), stop, _STRIP):
            last = min(first + _STRIP, stop)
            with np.errstate(over="ignore", invalid="ignore"):
                slopes = flat[first : last + stride] - flat[first - stride : last]
                bends = slopes[stride:] - slopes[:-stride]
            found.append(first + np.flatnonzero(np.abs(bends, out=bends) > least))
        return np.concatenate(found)

    places = np.concatenate(over_slabs(slab, flat.size, flat.size))
    along = places // stride % length
    return places[(along >= rim) & (along < length - rim)], stride
