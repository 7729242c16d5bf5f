"""Lone pixels that are brighter than a blurred point can be."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...kernels.survey import find_spikes
from ...kernels.threads import over_slabs
from ...model.psf_core import brightest_plane

_SPIKE_SIGMAS = 10.0


def as_volume(values: Array) -> Array:
    """A read-only view with three axes, so that each loop is compiled for one type only."""
    volume = values.reshape(-1, *values.shape[-2:])
    volume.flags.writeable = False
    return volume


@dataclass(frozen=True)
class SpikeRule:
    """How much lonelier than this PSF's own peaks a pixel must be to count as hot."""

    flatness: float
    pairs: bool

    @classmethod
    def of(cls, kernel: Array) -> "SpikeRule | None":
        """The rule for a kernel; `None` if a star could pass for a hot pixel."""
        plane = np.pad(brightest_plane(kernel), 1)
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
        runs = sample.ravel()[: sample.size // 16 * 16].reshape(-1, 16).mean(axis=1)
        ground = np.quantile(np.nan_to_num(runs, nan=np.nanmedian(sample)), 0.2) + 0.2 * sigma
        light = (np.nanmean(values, dtype=float) - ground) * values.size
        if heights.sum() > 0.15 * light > 0:
            return None, nothing
    # Faults stand apart from the rest. Where small spikes abound, they are the scene's own grain.
    while np.count_nonzero((heights > least / 2) & ~hot) > max(5, 0.3 * hot.sum()):
        least *= 2
        hot = heights > least
    return least, where[hot]
