"""From a part of the image to the problem that a solver is given, and back."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array, Window
from ..kernels.survey import extremes, in_strips
from ..model.problem import AT_LEAST, MEASURED, MISSING, Problem
from .defects import SpikeRule, no_data_region
from .job import Job
from .options import is_level
from .source import Source, out_of_range

KINDS = ("non_finite", "masked", "no_data", "hot", "saturated")


class Pixels:
    """One channel's values, with NaN where they are left out, and a count of each kind."""

    def __init__(self, values: Array, masked: Array | None) -> None:
        self.values = values
        self.counts = dict.fromkeys(KINDS, 0) | {"total": values.size}
        self._own = False
        self.lowest, self.highest = extremes(values)
        if masked is not None:
            self.leave_out("masked", masked)
        if not np.isfinite([self.lowest, self.highest]).all():
            self.leave_out("non_finite", ~np.isfinite(values))

    @property
    def whole(self) -> bool:
        """Whether nothing has been left out."""
        return not self._own

    def leave_out(self, kind: str, where: Array) -> None:
        """Drop the pixels of a boolean array, or at flat indices."""
        count = int(np.count_nonzero(where)) if where.dtype == bool else len(where)
        if not count:
            return
        if not self._own:
            self.values, self._own = self.values.copy(), True
        self.values.reshape(-1)[where.reshape(-1)] = np.nan
        self.counts[kind] += count

    def limits(self) -> tuple[float, float]:
        """The lowest and highest of what is left; NaN if nothing is."""
        if self.whole:
            return self.lowest, self.highest
        flat = self.values.reshape(-1)
        return float(np.fmin.reduce(flat)), float(np.fmax.reduce(flat))


@dataclass(frozen=True)
class Frame:
    """A problem, with what is needed to put its solution back.

    Attributes
    ----------
    counts
        For each channel, how many pixels there are of each of `KINDS`.
    blanks
        For each channel with a no-data region, its place and value, which the result keeps.
    """

    problem: Problem
    counts: list[dict[str, int]]
    blanks: dict[int, tuple[Array, float]]

    def write(self, scene: Array, target: Array) -> bool:
        """Put ``(channels, *spatial)`` values into `target`, in the image's units.

        Returns whether all of them are finite.
        """

        def rescale(strip: Array, out: Array) -> bool:
            with np.errstate(over="ignore", under="ignore"):
                np.multiply(strip, np.float32(self.problem.data_range), out=out)
            return bool(np.isfinite(out).all())

        finite = all(in_strips(rescale, scene, target))
        for channel, (region, value) in self.blanks.items():
            target[channel][region] = value
        return finite


class FrameReader:
    """Reads the frames of a group of channels that are solved together."""

    def __init__(self, source: Source, job: Job, group: range) -> None:
        self.source, self.job, self.group = source, job, group
        self.psf = job.frame_psf(group)
        mixed = self.psf.ndim > len(job.layout.frame_shape) + 1
        self.rules = [SpikeRule.of(k.sum(axis=0) if mixed else k) for k in self.psf]

    def pixels(self, channel: int, frame: int, window: Window | None = None) -> Pixels:
        """One channel's values, less those that are masked or not finite."""
        layout = self.job.layout
        values, masked = self.source.read(layout.index(frame, range(channel, channel + 1), window))
        return Pixels(layout.as_frame(values)[0], masked)

    def read(self, frame: int, window: Window | None = None) -> Frame:
        """A frame, or a window of it, scaled and with its defects marked and filled."""
        job, first = self.job, self.job.channels[self.group[0]]
        data_range = first.data_range or 1.0
        counts, blanks, state = [], {}, None
        for place, number in enumerate(self.group):
            channel, pixels = job.channels[number], self.pixels(number, frame, window)
            if place == 0:
                image = np.empty((len(self.group), *pixels.values.shape), np.float32)
            if is_level(channel.no_data):
                region = no_data_region(pixels.values, channel.no_data)
                pixels.leave_out("no_data", region)
                blanks[place] = region, channel.no_data
            if is_level(channel.hot_pixels) and (rule := self.rules[place]):
                pixels.leave_out("hot", rule.spikes(pixels.values, channel.hot_pixels)[0])
            in_strips(partial(_scale, channel.background, data_range), pixels.values, image[place])
            marks = _state(pixels, channel.saturation if is_level(channel.saturation) else None)
            if marks is not None:
                if state is None:
                    state = np.full(image.shape, MEASURED, np.uint8)
                state[place] = marks
            if not pixels.whole:
                fill_gaps(image[place])
            counts.append(pixels.counts)
        if state is not None and not state.any():
            state = None  # nothing is known, so the frame is solved as darkness
        part = image.shape[1:] != job.layout.frame_shape
        boundary = "free" if part else job.boundary
        background = first.background or 0.0
        psf, variation = self.psf, None
        if job.varying_psf(self.group):
            psf, variation = job.local_psf(self.group, job.layout.index(frame, self.group, window))
        problem = Problem(image, psf, job.voxel, boundary, state, data_range, background, variation)
        return Frame(problem, counts, blanks)


def _scale(background: float | None, data_range: float, values: Array, out: Array) -> None:
    with np.errstate(over="raise", under="ignore"):
        try:
            if background:
                values = np.subtract(values, np.float32(background), out=out)
            np.divide(values, np.float32(data_range), out=out)
        except FloatingPointError:
            raise out_of_range(f"far above the data_range of {data_range:g}") from None


def _state(pixels: Pixels, saturation: float | None) -> Array | None:
    """What is known of each pixel; `None` if all are measured."""
    saturated = None
    if saturation is not None and not pixels.highest < np.float32(saturation):
        saturated = pixels.values >= np.float32(saturation)
        pixels.counts["saturated"] = int(np.count_nonzero(saturated))
    if pixels.whole and not pixels.counts["saturated"]:
        return None
    state = np.where(np.isnan(pixels.values), np.uint8(MISSING), np.uint8(MEASURED))
    if saturated is not None:
        state[saturated] = AT_LEAST
    return state


def fill_gaps(values: Array) -> None:
    """Replace NaN, in place, by the mean of the known pixels in the least box that has some."""
    missing = np.isnan(values)
    if missing.all():
        values[...] = 0
        return
    if np.count_nonzero(missing) < 0.02 * values.size:
        _fill_from_neighbours(values, np.nonzero(missing))
        missing = np.isnan(values)
    if not missing.any():
        return
    from scipy import ndimage

    size = 3
    while missing.any():
        share = ndimage.uniform_filter(~missing, size, np.float32, "constant")
        total = ndimage.uniform_filter(np.where(missing, 0, values), size, np.float32, "constant")
        reached = missing & (share > max(0.5 / size**values.ndim, 1e-4 * share.max()))
        values[reached] = total[reached] / share[reached]
        missing &= ~reached
        size = min(3 * size, 2 * max(values.shape) + 1)


def _fill_from_neighbours(values: Array, where: tuple[Array, ...]) -> None:
    """The quick way for scattered pixels: only they and their direct neighbours are touched."""
    total, count = np.zeros(len(where[0])), np.zeros(len(where[0]))
    for axis, length in enumerate(values.shape):
        for step in (-1, 1):
            beside = np.clip(where[axis] + step, 0, length - 1)
            neighbours = values[(*where[:axis], beside, *where[axis + 1 :])]
            total += np.nan_to_num(neighbours)
            count += ~np.isnan(neighbours)
    values[where] = np.where(count > 0, total / np.maximum(count, 1), np.nan)
