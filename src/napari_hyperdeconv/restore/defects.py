"""Pixels that do not show the blurred scene: no-data regions, hot pixels and saturation.

Each kind has a test that sets one level for a whole channel, and a rule that marks pixels from
that level and their near neighbours alone, so that tiles agree with the whole. The tests compare
the image only with itself: neither its type nor its scale matters. NaN marks a missing pixel.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kernels.survey import find_spikes
from ..kernels.threads import over_slabs

_LEAST_RUN = 8  # equal pixels in a row along the rim that raise the question of no data
_SPIKE_SIGMAS = 10.0


def as_volume(values: Array) -> Array:
    """A read-only view with three axes, so that each loop is compiled for one type only."""
    volume = values.reshape(-1, *values.shape[-2:])
    volume.flags.writeable = False
    return volume


def _spread(marks: Array, steps: int, join: Callable[..., Array] = np.logical_or) -> Array:
    """Dilate within planes by a square; with `logical_and`, erode."""
    marks = marks.copy()
    for lines in (marks, marks.swapaxes(-1, -2)):
        for _ in range(steps):
            before = lines.copy(order="K")
            join(lines[..., 1:], before[..., :-1], out=lines[..., 1:])
            join(lines[..., :-1], before[..., 1:], out=lines[..., :-1])
    return marks


def _patches(equal: Array, reach: int) -> Array:
    """The marks in or near a solid patch of them, or a strip along an edge."""
    solid = _spread(equal, 2, np.logical_and)
    for marks, lines in ((solid, equal), (solid.swapaxes(-1, -2), equal.swapaxes(-1, -2))):
        if lines.shape[-1] >= 2 * _LEAST_RUN:
            for edge in (np.s_[..., :1, :], np.s_[..., -1:, :]):
                marks[edge] |= _spread(lines[edge], _LEAST_RUN - 1, np.logical_and)
    return np.asarray(_spread(solid, reach) & equal)


def no_data_region(values: Array, level: float) -> Array:
    """Pixels equal to `level`, but for strays that fit in, as zeros do among photon counts."""
    equal = values == np.float32(level)
    if not equal.any():
        return np.asarray(equal)
    region = _patches(equal, _LEAST_RUN)
    if (equal & ~region).any():
        from scipy import ndimage

        box = (1,) * (values.ndim - 2) + (9, 9)
        distance = np.abs(np.nan_to_num(values, nan=level) / 2 - np.float32(level / 2))
        nearest = ndimage.minimum_filter(np.where(distance > 0, distance, np.inf), box)
        region |= equal & (nearest > ndimage.maximum_filter(distance, box) / 2)
    return region


def find_no_data(values: Array) -> float | None:
    """The value of a constant region at the rim that ends as abruptly as no blurred thing can."""
    level = _rim_level(values)
    if level is None:
        return None
    equal = values == np.float32(level)
    inside = _patches(equal, 3)
    planes = as_volume(inside).all(axis=(1, 2))
    rings = []
    for _ in range(3):
        grown = _spread(inside, 1)
        ring = values[grown & ~inside]
        rings.append(ring[np.isfinite(ring)].astype(float))
        inside = grown
    near, middle, far = rings
    if not (near.size and middle.size and far.size):  # whole planes of a stack, or nothing
        rest = as_volume(equal)[~planes]
        return level if planes.any() and rest.size and rest.mean() < 0.01 else None
    # Darkness and clipped noise fray into single pixels of the level, and blur rises gradually.
    step, beyond = (np.abs(ring[ring != level] - level) for ring in (near, far))
    if (np.concatenate([middle, far]) == level).mean() > 0.08 or not step.size:
        return None
    if np.log(step).mean() < np.log(0.55 * beyond).mean():
        return None
    gaps = np.diff(np.unique(np.concatenate(rings)))
    if len(gaps) < 4 or (np.diff(middle) != 0).mean() < 0.5:
        return None
    rounding = 1e-5 * float(np.abs(values[np.isfinite(values)]).max())
    return level if np.median(step) > max(2.5 * gaps.min(), rounding) else None


def _rim_level(values: Array) -> float | None:
    """The value that most often makes long runs along the rim of a plane."""
    runs = []
    for lines in (values, values.swapaxes(-1, -2)):
        if lines.shape[-1] >= _LEAST_RUN:
            edges = lines[..., [0, -1], :]
            windows = np.lib.stride_tricks.sliding_window_view(edges, _LEAST_RUN, axis=-1)
            equal = windows[..., 0] == windows[..., 1]
            for shift in range(2, _LEAST_RUN):
                equal &= windows[..., 0] == windows[..., shift]
            runs.append(windows[..., 0][equal])
    levels, counts = np.unique(np.concatenate([np.empty(0), *runs]), return_counts=True)
    return float(levels[counts.argmax()]) if len(levels) else None


@dataclass(frozen=True)
class SpikeRule:
    """How much lonelier than this PSF's own peaks a pixel must be to count as hot."""

    flatness: float
    pairs: bool

    @classmethod
    def of(cls, kernel: Array) -> "SpikeRule | None":
        """The rule for a kernel; `None` if a star could pass for a hot pixel."""
        planes = as_volume(kernel)
        plane = np.pad(planes[planes.max(axis=(1, 2)).argmax()], 1)
        patches = np.lib.stride_tricks.sliding_window_view(plane, (3, 3))
        patches = patches[plane[1:-1, 1:-1] >= 0.3 * plane.max()].reshape(-1, 9)
        around = np.sort(np.delete(patches, 4, axis=1), axis=1)
        rise = patches[:, 4] - around[:, 0]
        for pairs in (True, False):
            top = around[:, -2 if pairs else -1]
            peaks = patches[:, 4] > top
            own = ((top - around[:, 0])[peaks] / rise[peaks]).min(initial=0.5)
            if own > 0.1:
                return cls(0.4 * float(own), pairs)
        return None

    def spikes(self, values: Array, least: float) -> tuple[Array, Array]:
        """Flat indices and heights of the pixels that stand out by more than `least`."""
        volume = as_volume(values)
        found = []
        if min(volume.shape[1:]) >= 3:
            lines = len(volume) * volume.shape[1]
            arguments = volume, float(least), self.flatness, self.pairs
            found = [
                s for slab in over_slabs(find_spikes, lines, volume.size, *arguments) for s in slab
            ]
        return np.array([s[0] for s in found], np.intp), np.array([s[1] for s in found])


def find_hot_pixels(values: Array, rule: SpikeRule) -> tuple[float | None, Array]:
    """The height above its neighbours from which a pixel counts as hot, and those that do."""
    nothing = np.empty(0, np.intp)
    rows = values.reshape(-1, values.shape[-1])
    half = np.arange(0, (len(rows) + 1) // 2, max(1, rows.size // 2**15))
    sample = rows[np.union1d(half, len(rows) - 1 - half)].astype(float)
    bends = np.abs(np.diff(sample, 2))
    bends = bends[bends > 0]  # so that sparse counts give the size of a photon, not 0
    if bends.size < 16:
        return None, nothing
    sigma = float(np.median(bends)) / (0.6745 * np.sqrt(6))
    least = _SPIKE_SIGMAS * sigma
    where, heights = rule.spikes(values, least / 2)
    hot = heights > least
    if hot.sum() > 0.03 * values.size:
        return None, nothing
    # Single photons on an amplifying camera are spikes too, but of every height, and they carry
    # much of the light.
    if hot.sum() >= 10 and np.quantile(heights, 0.1) < 2.5 * least:
        light = (np.nanmean(values, dtype=float) - np.nanmedian(sample)) * values.size
        if heights.sum() > 0.15 * light > 0:
            return None, nothing
    # Faults stand apart from the rest. Where small spikes abound, they are the scene's own grain.
    while np.count_nonzero((heights > least / 2) & ~hot) > max(5, 0.3 * hot.sum()):
        least *= 2
        hot = heights > least
    return least, where[hot]


def is_saturated(values: Array, lowest: float, highest: float) -> bool:
    """Whether the top of the image is cut off: a pile of pixels at its highest value."""
    top = values == np.float32(highest)
    count = int(np.count_nonzero(top))
    if count < 4 or highest == lowest:
        return False
    touching = np.zeros_like(top)
    for axis in range(top.ndim):
        marks, lines = np.moveaxis(touching, axis, 0), np.moveaxis(top, axis, 0)
        both = lines[1:] & lines[:-1]
        marks[1:] |= both
        marks[:-1] |= both
    drops = highest - values[_spread(top, 1) & ~top].astype(float)
    drops = drops[np.isfinite(drops)]
    # A flat top without noise is approached smoothly, or in a few equal steps.
    if len(np.unique(drops)) < min(8, len(drops) // 2 + 1):
        return False
    # Scattered pixels matter only as the tips of stars, not as noise that grazes the limit.
    least = 1e-3 if np.count_nonzero(touching) >= 0.5 * count else 0.1
    if np.median(drops) < least * (highest - lowest):
        return False
    _, piles = np.unique(values[(values >= highest - np.median(drops)) & ~top], return_counts=True)
    return bool(count >= 3 * piles[-3:].mean())
