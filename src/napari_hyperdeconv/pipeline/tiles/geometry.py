"""The geometry of tiles: how far they overlap, and how large they can be."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import Shape, Window
from ...kernels.transforms.fft import fast_length
from ...model.varying_psf import VaryingPSF

_LIGHT_BEYOND = 0.01  # the share of a PSF's light that may fall outside its reach
# A regularised inverse filter is this many times as wide as the blur's core. In a volume, where a
# microscope's cone of light leaves much undetermined, its width follows the whole cone.
_CORE_WIDTHS, _CONE_WIDTHS = 8, 4
_PRIOR_REACH = 16  # pixels over which smoothing carries an edge's influence
_STRIP_SHARE = 0.6  # of the margin; with 0.3 a widefield stack's faces are off by 3%, not 1%

# Tiles above this size gain nothing, and are cut while the overlap stays cheap.
_AMPLE_PIXELS = 2**23
_CHEAP_OVERLAP = 1.2
_LEAST_CORE = 16
_CHUNK_PIXELS = 2**20


def margin(psf: Any, ndim: int | None = None) -> tuple[int, ...]:
    """The pixels needed on each side of a region to restore it as the whole image would be.

    Parameters
    ----------
    psf
        A kernel on the image's grid, a `VaryingPSF`, or a list of them, as `Result.psf` holds them.
    ndim
        The number of blurred axes, which are the kernel's last.
    """
    if isinstance(psf, VaryingPSF):
        return margin(list(psf.kernels.reshape(-1, *psf.kernel_shape)), ndim)
    kernels = getattr(psf, "kernels", psf)
    if isinstance(kernels, list | tuple):
        return tuple(map(max, zip(*(margin(kernel, ndim) for kernel in kernels), strict=True)))
    if kernels is None:
        return (_PRIOR_REACH,) * (ndim or 2)
    light = np.abs(kernels)
    ndim = ndim or light.ndim - 2 * hasattr(psf, "kernels")
    margins = []
    for axis in range(light.ndim - ndim, light.ndim):
        length = light.shape[axis]
        profile = light.sum(tuple(a for a in range(light.ndim) if a != axis), dtype=float)
        by_distance = np.bincount(np.abs(np.arange(length) - length // 2), profile)
        beyond = np.cumsum(by_distance[:0:-1])
        reach, core = (
            int((beyond > share * profile.sum()).sum()) for share in (_LIGHT_BEYOND, 0.5)
        )
        in_plane = max(reach, _CORE_WIDTHS * min(reach, 2 * core + 2, 16))
        margins.append(_PRIOR_REACH + (_CONE_WIDTHS * reach if ndim == 3 else in_plane))
    return tuple(margins)


def varying_parts(psf: Any) -> list[VaryingPSF]:
    """The channels' PSFs that depend on the position."""
    parts = psf if isinstance(psf, list | tuple) else [psf]
    return [part for part in parts if isinstance(part, VaryingPSF)]


def psf_within(psf: Any, axes: str, origin: Shape) -> Any:
    """The PSF of a part of the image: any positions count from that part's first pixel."""
    if not varying_parts(psf):
        return psf
    if not isinstance(psf, VaryingPSF):
        return [psf_within(part, axes, origin) for part in psf]
    moved = {a: places - origin[axes.index(a.upper())] for a, places in psf.positions.items()}
    return VaryingPSF(psf.kernels, **moved)


@dataclass(frozen=True)
class Tile:
    """A `core` to restore, the `outer` window to solve for it, and the `inner` place in that.

    Attributes
    ----------
    strips
        Along each axis, how many of the image's last pixels follow `outer` or, if negative, how
        many of its first pixels come before it.
    """

    core: Window
    outer: Window
    strips: Shape

    @property
    def origin(self) -> Shape:
        """The index in the image that the tile's first pixel would have, seen from the core."""
        return tuple(o.start + min(n, 0) for o, n in zip(self.outer, self.strips, strict=True))

    @property
    def inner(self) -> Window:
        pairs = zip(self.core, self.origin, strict=True)
        return tuple(slice(core.start - first, core.stop - first) for core, first in pairs)

    def runs(self, shape: Shape) -> list[list[slice]]:
        """Along each axis, the runs of the image's pixels that make up the tile, in order."""
        found = []
        for part, strip, length in zip(self.outer, self.strips, shape, strict=True):
            turns = range(part.start // length * length, part.stop, length)
            runs = [slice(max(part.start - t, 0), min(part.stop - t, length)) for t in turns]
            before, after = [slice(0, -strip)], [slice(length - strip, length)]
            found.append(before * (strip < 0) + runs + after * (strip > 0))
        return found


@dataclass(frozen=True)
class Tiling:
    """Cores that cover an image, each with a margin along the blurred axes.

    Attributes
    ----------
    wraps
        Whether a margin goes on past the image's edge, to be read from the opposite side.
    padding
        For each channel of a volume, what the whole image's grid adds along each axis. Haze joins
        opposite faces across that. So a tile at one face also gets a strip of the other, and a
        length that leaves the same distance between the two.
    """

    shape: Shape
    core: Shape
    margin: Shape
    wraps: bool = False
    padding: tuple[Shape, ...] = ()

    @property
    def counts(self) -> Shape:
        return tuple(-(-n // c) for n, c in zip(self.shape, self.core, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __getitem__(self, number: int) -> Tile:
        if number >= len(self):
            raise IndexError(number)
        place = np.unravel_index(number, self.counts)
        return Tile(*zip(*(self._span(a, int(i)) for a, i in enumerate(place)), strict=True))

    def _span(self, axis: int, place: int) -> tuple[slice, slice, int]:
        """A `Tile`'s fields along one axis."""
        length, size, extra = self.shape[axis], self.core[axis], self.margin[axis]
        core = slice(place * size, min((place + 1) * size, length))
        if self.wraps and size < length:
            return core, slice(core.start - extra, core.stop + extra), 0
        start, stop = max(core.start - extra, 0), min(core.stop + extra, length)
        if not (self.padding and extra) or (start == 0) == (stop == length):
            return core, slice(start, stop), 0
        pads = tuple(pad[axis] for pad in self.padding)
        total = _length_for(stop - start + math.ceil(_STRIP_SHARE * extra), pads)
        if total >= length:
            return core, slice(0, length), 0
        return core, slice(start, stop), (total - stop + start) * (1 if start == 0 else -1)

    def _lengths(self, axis: int) -> list[int]:
        spans = (self._span(axis, place) for place in range(self.counts[axis]))
        return [outer.stop - outer.start + abs(strip) for _, outer, strip in spans]

    @property
    def largest(self) -> Shape:
        """The shape of the largest tile, margin included."""
        return tuple(max(self._lengths(axis)) for axis in range(len(self.shape)))

    @property
    def overlap(self) -> float:
        """The pixels that are solved, over those of the image."""
        return math.prod(sum(self._lengths(a)) / n for a, n in enumerate(self.shape))

    @property
    def chunks(self) -> Shape:
        """Chunks to store the result in, such that no two tiles write to the same one."""
        chunks = list(self.core)
        while math.prod(chunks) > _CHUNK_PIXELS:
            free = [a for a, n in enumerate(chunks) if n % 2 == 0 or self.counts[a] == 1]
            if not free:
                break
            # Viewers show planes, so leading axes are made thin first.
            axis = max(free, key=lambda a: chunks[a] * (16 if a < len(chunks) - 2 else 1))
            chunks[axis] = -(-chunks[axis] // 2)
        return tuple(chunks)

    def _cut(self, axis: int) -> "Tiling | None":
        """The next finer tiling along an axis that has smaller tiles."""
        length, before = self.shape[axis], max(self._lengths(axis))
        count = self.counts[axis]
        while True:
            count = max(count + 1, int(1.1 * count))
            size = -(-length // count // 8) * 8
            if size < max(_LEAST_CORE, self.margin[axis] // 2) or count > length:
                return None
            finer = replace(self, core=(*self.core[:axis], size, *self.core[axis + 1 :]))
            if max(finer._lengths(axis)) < before:
                return finer

    def refined(self, fits: Callable[[Shape], bool], at_least: int = 1) -> "Tiling":
        """Cut until the largest tile `fits`, each time where that adds the least overlap.

        If it never does, this is the finest tiling that makes sense. `at_least` that many tiles
        are made where that is cheap.
        """
        tiling = self
        while True:
            cuts = [tiling._cut(axis) for axis, extra in enumerate(self.margin) if extra]
            finer = min((cut for cut in cuts if cut), key=tiling._price, default=None)
            if finer is None:
                return tiling
            wanted = math.prod(tiling.largest) > _AMPLE_PIXELS or len(tiling) < at_least
            if not (wanted and finer.overlap <= _CHEAP_OVERLAP) and fits(tiling.largest):
                return tiling
            tiling = finer

    def _price(self, finer: "Tiling") -> float:
        saved = math.log(math.prod(self.largest) / math.prod(finer.largest))
        return math.log(finer.overlap / self.overlap) / saved


@lru_cache(maxsize=1024)
def _length_for(least: int, pads: Shape) -> int:
    """A length from `least` up to which each of `pads` adds up to a fast one, or most nearly."""
    lengths = range(least, fast_length(fast_length(least + pads[0]) + 1) - pads[0] + 1)
    return min(lengths, key=lambda n: max(fast_length(n + pad) - n - pad for pad in pads))


def whole_frames(
    shape: Shape, axes: str, blurred: Sequence[int], margins: Sequence[int], wraps: bool
) -> Tiling:
    """The coarsest tiling: a tile for each frame, with all its channels."""
    extras = dict(zip(blurred, margins, strict=True))
    core = tuple(n if a in extras or axes[a] == "C" else 1 for a, n in enumerate(shape))
    return Tiling(shape, core, tuple(extras.get(a, 0) for a in range(len(shape))), wraps)
