"""From a part of the image to the problem that a solver is given, and back."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array, Window
from ..kernels.survey import in_strips
from ..model.gaps import fill_gaps
from ..model.problem import AT_LEAST, MEASURED, MISSING, Problem
from .defects.pixels import Pixels, Rules
from .job import Job
from .options import level_of
from .source import Source, out_of_range


@dataclass(frozen=True)
class Frame:
    """A problem, with what is needed to put its solution back.

    Attributes
    ----------
    counts
        For each channel, how many pixels there are of each of `pixels.KINDS`.
    blanks
        For each channel with blank regions, their place and values, which the result keeps.
    """

    problem: Problem
    counts: list[dict[str, int]]
    blanks: dict[int, tuple[Array, Array]]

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
        kernels = [k.sum(axis=0) if mixed else k for k in self.psf]
        if job.varying_psf(group):  # only what is sharper than every kernel is a defect
            kernels = [max(job.frame_kernels(group), key=lambda k: np.vdot(k, k))] * len(group)
        self.rules = [Rules.of(kernel) for kernel in kernels]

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
            given = pixels.values if pixels.whole else pixels.values.copy()
            kept = pixels.leave_out_blanks(level_of(channel.no_data), bool(channel.blanks))
            if kept is not None:
                blanks[place] = kept, given[kept]
            levels = level_of(channel.hot_pixels), level_of(channel.streaks)
            self.rules[place].leave_out_sharp(pixels, *levels)
            in_strips(partial(_scale, channel.background, data_range), pixels.values, image[place])
            marks = _state(pixels, level_of(channel.saturation))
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
