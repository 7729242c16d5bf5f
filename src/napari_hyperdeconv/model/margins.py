"""How much unobserved scene a frame gets around it.

The grid is periodic, so one margin along each axis serves both faces. There are three sizes:

``"wide"``
    Each side face has room of its own for the PSF's faint wings, where that costs little.
``"shared"``
    In a stack, two faces share the room for the wings, and planes of the PSF that cannot carry
    light from one face to the other need none. In a plane this is ``"wide"``.
``"narrow"``
    At most half the frame: enough to compare settings, but not for a result.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, TypeAlias

import numpy as np

from ..arrays import Array, Shape
from ..kernels.transforms.fft import fast_length
from .problem import Boundary

Margins: TypeAlias = Literal["wide", "shared", "narrow"]

# What lies beyond one face fades into what lies before the other over this share of the margin, in
# its middle, where the frame sees least of it.
FADE = 1 / 3
# The share of a PSF's light that may lie beyond the margin, on each side of each axis.
_STRAY_LIGHT = 0.01
# A PSF's core is where it exceeds this share of its peak. Margins cost more in 3D than in 2D.
_CORE = {2: 2e-3, 3: 5e-2}
# A core ends at most this many pixels beyond the wings, whatever faint values lie further out.
_CORE_BEYOND_WINGS = 2
# Pixels between the parts of the margin that opposite faces see, so that the prior links neither:
# between those for the core, by the number of dimensions, and between those for the wings.
_CORE_GAP, _WING_GAP = {2: 20, 3: 6}, 6
# A wider margin is cheap on a grid of up to this many points, or if it adds at most this factor.
_SMALL_GRID, _CHEAP = 12e6, 1.2
# Even a narrow margin keeps the widest stencil, of five pixels, clear of the opposite face.
_LEAST_NARROW = 8
# How far beyond the core's reach a stack still sees the scene's detail, along z, y and x. With 2
# less, simulated widefield stacks lose 0.04 dB; with more they gain nothing.
_IN_FOCUS = (4, 8, 8)
# Sideways, haze that reaches beyond this many pixels gets that margin, or half its reach. This
# bounds the cost of a vast PSF and adds no error overall, but dims faint things at a face whose
# opposite is bright, so it is kept from usual PSFs. Halving the margin in depth costs 2 dB.
_EVEN_HAZE = 96

_whole_frame: ContextVar[Shape | None] = ContextVar("whole_frame", default=None)


@contextmanager
def as_part_of(frame: Shape | None) -> Iterator[None]:
    """Give grids the margins of a larger frame, so that a tile's faces meet as the whole's do."""
    token = _whole_frame.set(frame)
    try:
        yield
    finally:
        _whole_frame.reset(token)


def _whole(shape: Shape) -> Shape:
    whole = _whole_frame.get()
    return whole if whole and len(whole) == len(shape) else shape


def grid_shape(shape: Shape, psf: Array, boundary: Boundary, margins: Margins = "wide") -> Shape:
    """The least fast shape on which the wrap does not show. The PSF's last axes are spatial.

    Each face gets a margin of its own for the PSF's core. Wide, faint wings such as a widefield
    microscope's must not reach the opposite face, but two faces may share that part, and the first
    and the last plane always do.
    """
    if boundary in ("periodic", "taper"):
        return tuple(shape)
    whole, along = _whole(shape), reaches(psf, len(shape))
    if (deepest := _deepest(shape, boundary, margins)) < math.inf:
        (core, wings), *sides = along
        along = [(core, min(wings, int(deepest)))]
        along += [(core, min(wings, max(wings // 2, _EVEN_HAZE))) for core, wings in sides]
    shared, own = [], []
    for n, (core, wings) in zip(whole, along, strict=True):
        margin = max(2 * core + _CORE_GAP[len(shape)], wings)
        if margins == "narrow":
            margin = min(margin, max(n // 2, _LEAST_NARROW))
        seen = n + 2 * (boundary == "reflect") * max(core, wings)
        shared.append(fast_length(seen + margin) if n > 1 else 1)
        own.append(fast_length(seen + max(margin, 2 * wings + _WING_GAP)) if n > 1 else 1)
    own[:-2] = shared[:-2]
    cheap = math.prod(own) <= max(_SMALL_GRID, _CHEAP * math.prod(shared))
    wide = margins == "wide" or (margins == "shared" and len(shape) == 2)
    axes = zip(shape, whole, own if wide and cheap else shared, strict=True)
    return tuple(fast_length(n + period - m) if n > 1 else 1 for n, m, period in axes)


def folded(psf: Array, shape: Shape, boundary: Boundary, margins: Margins) -> Array:
    """The PSF for a grid: under shared margins, its far planes are added to its last near ones.

    Those are further from the centre than the stack is deep, so only the haze from beyond the
    stack changes, which is unknown anyway. The PSF keeps its light.
    """
    reach, centre = _deepest(shape, boundary, margins), psf.shape[-len(shape)] // 2
    if centre <= reach:
        return psf
    starts = [0, *range(centre - int(reach) + 1, centre + int(reach) + 1)]
    return np.add.reduceat(psf, starts, axis=-len(shape))


def _deepest(shape: Shape, boundary: Boundary, margins: Margins) -> float:
    """How many planes from its centre a PSF is kept as it is."""
    folds = margins == "shared" and len(shape) == 3 and boundary == "free"
    return _whole(shape)[0] + _IN_FOCUS[0] if folds else math.inf


def in_focus(shape: Shape, grid: Shape, psf: Array) -> tuple[Shape, Shape]:
    """The first index and the shape of the part of a grid whose detail a stack can see.

    That is the frame with a rim, or the whole axis where little would be left. A plane sees all.
    """
    first, sides = [0] * len(shape), list(grid)
    if len(shape) == 3:
        for axis, (core, _) in enumerate(reaches(psf, 3)):
            rim = core + _IN_FOCUS[axis]
            if shape[axis] + 2 * rim + _IN_FOCUS[0] < grid[axis]:
                first[axis], sides[axis] = -rim, shape[axis] + 2 * rim
    return tuple(first), tuple(sides)


def reaches(psf: Array, dimensions: int) -> list[tuple[int, int]]:
    """How far the PSF's core and its wings reach from the centre along each axis."""
    size, found = np.abs(psf), []
    for axis in range(psf.ndim - dimensions, psf.ndim):
        others = tuple(a for a in range(psf.ndim) if a != axis)
        peak, light = size.max(axis=others), size.sum(axis=others, dtype=float)
        distance = np.abs(np.arange(len(peak)) - len(peak) // 2)
        below = np.cumsum(light) / light.sum()
        held = (below > _STRAY_LIGHT) & (below - light / light.sum() < 1 - _STRAY_LIGHT)
        wings = int(distance[held].max())
        core = int(distance[peak >= _CORE[dimensions] * peak.max()].max())
        found.append((min(core, wings + _CORE_BEYOND_WINGS), wings))
    return found
