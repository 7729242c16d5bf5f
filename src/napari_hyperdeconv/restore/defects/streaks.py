"""Lines one or two pixels wide, bright or dark, that are sharper than the PSF can draw.

They are the tracks of cosmic rays, dead and hot columns, and thin lettering. Across such a line the
image is level, jumps, and is level again, while a blurred line has shoulders.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...kernels.bends import sharp_bends
from ...model.gaps import dilated
from ...model.psf_core import brightest_plane

# A shoulder is the step beside a line over the line's height. A streak's is at most this, and at
# most this share of the PSF's own, which may be wrong, and depends on a source's place in a pixel.
_MOST_SHOULDER, _SHARE_OF_OWN = 0.15, 0.4
_LEAST_SHOULDER = 0.1  # noise makes that much, so under a sharper PSF streaks cannot be told
# Where noise or the scene hides a part of a streak, it is followed with these looser limits.
_LOOSE_SHOULDER, _LOOSE_HEIGHT, _FOLLOWED = 0.6, 0.5, 4
_LEAST_LENGTH = 3  # shorter bright ones are hot pixels, or photons
_ROUGHNESS = 0.15  # the usual step around a streak over its height, which is then over 6 sigma


@dataclass(frozen=True)
class StreakRule:
    """The greatest shoulder of a streak, across rows and across columns; 0 where none is told."""

    shoulders: tuple[float, float]

    @classmethod
    def of(cls, kernel: Array) -> "StreakRule | None":
        """The rule for a kernel; `None` if it draws lines as thin."""
        plane = np.pad(brightest_plane(kernel), 4)
        bright, limits = np.flatnonzero(plane >= 0.3 * plane.max()), []
        for stride in (plane.shape[1], 1):
            heights, shoulders = _profiles(plane.ravel(), bright, stride)
            own = shoulders[heights > 0.1 * plane.max()].min(initial=1)
            limit = min(_SHARE_OF_OWN * float(own), _MOST_SHOULDER)
            limits.append(limit if limit >= _LEAST_SHOULDER else 0.0)
        return cls((limits[0], limits[1])) if any(limits) else None

    def streaks(self, values: Array, least: float) -> Array:
        """Flat indices of the streaks that stand out by more than `least`."""
        return self._found(values, least)[0]

    def finds_flaws(self, values: Array, least: float) -> bool:
        """Whether there are streaks, and they stand apart.

        A scene with thin lines of its own has as many that are nearly sharp enough.
        """
        streaks, nearly = self._found(values, least)
        return len(streaks) > 2 * len(np.setdiff1d(nearly, streaks))

    def _found(self, values: Array, least: float) -> tuple[Array, Array]:
        """The streaks, and all that is at most twice as blunt."""
        flat, nothing = values.reshape(-1), np.empty(0, np.intp)
        sure, nearly = [nothing], [nothing]
        for limit, places, sizes, shoulders in self._lines(values, least):
            nearly.append(places[shoulders < 2 * limit])
            # Without any shoulder it is a gap in a saturated area.
            sharp = (shoulders < limit) & (shoulders > 0)
            places, sizes = places[sharp], sizes[sharp]
            sure.append(places[_roughness(flat, places, values.shape[-1]) < _ROUGHNESS * sizes])
        streaks = np.concatenate(sure)
        if len(streaks):
            lines = self._lines(values, _LOOSE_HEIGHT * least)
            loose = [places[shoulders < _LOOSE_SHOULDER] for _, places, _, shoulders in lines]
            streaks = _followed(values, streaks, np.concatenate(loose))
        return streaks, np.concatenate(nearly)

    def _lines(self, values: Array, least: float) -> Iterator[tuple[float, Array, Array, Array]]:
        """For each axis its limit, and the places, heights and shoulders of the lines across it."""
        flat = values.reshape(-1)
        for axis, limit in zip((-2, -1), self.shoulders, strict=True):
            if limit and values.shape[axis] >= 8:
                places, stride = sharp_bends(values, axis, least, rim=3)
                heights, shoulders = _profiles(flat, places, stride)
                high = np.abs(heights) > least
                yield limit, places[high], np.abs(heights[high]), shoulders[high]


def _profiles(flat: Array, places: Array, stride: int) -> tuple[Array, Array]:
    """The signed height and the shoulder of the sharpest line through each place."""
    line = flat[places + stride * np.arange(-3, 4)[:, None]].astype(float)
    best_height, best = np.zeros(len(places)), np.full(len(places), np.inf)
    for left, right in ((2, 4), (1, 4), (2, 5)):
        rises = np.concatenate([line[left + 1 : right] - line[side] for side in (left, right)])
        height = np.maximum(rises.min(axis=0), 0) + np.minimum(rises.max(axis=0), 0)
        beside = np.abs(line[[left, right]] - line[[left - 1, right + 1]]).max(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            shoulder = beside / np.abs(height)
        better = shoulder < best
        best_height[better], best[better] = height[better], shoulder[better]
    return best_height, best


def _roughness(flat: Array, places: Array, columns: int) -> Array:
    """The median step between neighbours in the 7 × 7 pixels round each place."""
    offsets = np.add.outer(np.arange(-3, 4) * columns, np.arange(-3, 4))
    patches = flat.take(places[:, None, None] + offsets, mode="clip").astype(float)
    steps = [np.diff(patches, axis=axis).reshape(-1, 42) for axis in (1, 2)]
    return np.asarray(np.median(np.abs(np.nan_to_num(np.concatenate(steps, axis=1))), axis=1))


def _followed(values: Array, seeds: Array, loose: Array) -> Array:
    """The seeds with what continues them, less the bright ones that stay too short."""
    from scipy import ndimage

    marks, allowed = np.zeros((2, *values.shape), bool)
    marks.flat[seeds] = allowed.flat[loose] = True
    for _ in range(_FOLLOWED):
        marks = dilated(marks, 1) & allowed
    in_plane = np.zeros((3,) * values.ndim)
    in_plane[(1,) * (values.ndim - 2)] = 1
    places = np.flatnonzero(marks)
    labels = ndimage.label(marks, in_plane)[0].ravel()[places]
    flat = values.reshape(-1)
    dark = flat[places] < np.minimum(*(flat.take(places + step, mode="clip") for step in (-2, 2)))
    return np.asarray(places[(np.bincount(labels)[labels] >= _LEAST_LENGTH) | dark])
