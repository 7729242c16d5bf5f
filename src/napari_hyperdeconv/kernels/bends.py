"""The few places where an image bends sharply, so that closer looks can be spared elsewhere."""

import numpy as np

from ..arrays import Array
from .threads import over_slabs

_STRIP = 2**16  # values that stay in cache


def sharp_bends(flat: Array, stride: int, least: float) -> Array:
    """The indices at which the second difference over `stride` exceeds `least` in size."""

    def slab(start: int, stop: int) -> Array:
        found, stop = [np.empty(0, np.intp)], min(stop, flat.size - stride)
        for first in range(max(start, stride), stop, _STRIP):
            last = min(first + _STRIP, stop)
            with np.errstate(over="ignore", invalid="ignore"):
                slopes = flat[first : last + stride] - flat[first - stride : last]
                bends = slopes[stride:] - slopes[:-stride]
            found.append(first + np.flatnonzero(np.abs(bends, out=bends) > least))
        return np.concatenate(found)

    return np.concatenate(over_slabs(slab, flat.size, flat.size))
