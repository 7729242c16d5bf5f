"""The search for each channel's PSF: its arguments, what it reads, and what it hands back."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, get_args

import numpy as np

from ..arrays import Array, Shape, Window
from ..errors import DeconvolutionError, warn
from ..estimation.estimate import Estimate, Kind
from ..estimation.recording import ProgressCallback, Recording, part_of
from ..model.axes import Layout
from ..model.cross_channel import CrossChannelPSF
from ..model.optics import Optics
from ..model.problem import AT_LEAST, MEASURED, MISSING, Problem
from ..model.varying_psf import VaryingPSF
from .frames import FrameReader
from .job import Job, plan
from .methods import choices, plain
from .options import along_blurred, is_list
from .source import Source
from .survey import Survey

_LEAST_SIDE = 16  # pixels; a smaller frame holds too little to tell blur from scene
_SURVEY_SHARE = 0.05  # of a channel's search
# Until the PSF is known, hot pixels are told by this profile, the narrowest that is well sampled.
_NARROW = np.array([0.15, 0.7, 0.15], np.float32)


@dataclass(frozen=True, eq=False)
class PSFEstimate:
    """A PSF that was found in an image, with what was found and how surely.

    Attributes
    ----------
    psf
        On the image's own pixels: an array, a `VaryingPSF`, or a list with one a channel. The
        colours of a photograph share one.
    channels
        What was found in each channel.
    """

    psf: Any
    channels: tuple[Estimate, ...]

    @property
    def description(self) -> str:
        """What was found and how surely, in words; a line a channel where they differ."""
        lines = [f"{c.description} Confidence: {c.confidence}." for c in self.channels]
        if len(set(lines)) == 1:
            return lines[0]
        return "\n".join(f"Channel {number}: {line}" for number, line in enumerate(lines))

    def to_report(self) -> list[dict[str, Any]]:
        """Each channel's findings as JSON values, as ``report["psf_estimate"]`` holds them."""
        names = ("kind", "description", "confidence", "changed", "parameters")
        return [plain({name: getattr(c, name) for name in names}) for c in self.channels]

    def __repr__(self) -> str:
        return f"PSFEstimate({self.description!r})"


class PSFSearch:
    """One search, checked as it is made. No pixel is read before `run`.

    Attributes
    ----------
    job
        The call as it would be with the PSF to refine, or with a placeholder.
    """

    def __init__(
        self, shape: Shape, start: Any, kind: Any, optics: Any, options: Mapping[str, Any]
    ) -> None:
        if kind is not None and str(kind) not in get_args(Kind):
            known = choices(str(kind), get_args(Kind))
            raise DeconvolutionError(f"There is no kind of blur {kind!r}. {known}")
        if isinstance(start, CrossChannelPSF):
            raise DeconvolutionError(
                "A cross-channel PSF cannot be fitted to the image. Use it as it is, or give one "
                "PSF a channel."
            )
        self._kind: Kind | None = kind
        self._blind = start is None
        if self._blind:
            layout = plan(shape, None, None, options).layout
            planar = len(layout.spatial) < 3 or kind not in (None, "fluorescence")
            count = min(len(layout.blurred), 2 if planar else 3)
            start = reduce(np.multiply.outer, [_NARROW] * count)
            options = {**options, "axes": layout.axes, "psf_spacing": None}
        self.job: Job = plan(shape, start, None, options)
        layout = self.job.layout
        if min(layout.frame_shape[-2:]) < _LEAST_SIDE:
            raise DeconvolutionError(
                f"Frames of shape {layout.frame_shape} are too small to show their PSF. Give an "
                f"image of at least {_LEAST_SIDE} pixels a side, or a PSF to use as it is."
            )
        self._optics = _optics_by_channel(optics, layout)
        self._colour = (
            layout.channels == 3
            and layout.axes.index("C") > max(layout.blurred)
            and len(layout.spatial) == 2
            and kind != "fluorescence"
            and not any(self._optics)
            and not isinstance(self.job.psf, list)
        )

    def run(self, source: Source, progress: ProgressCallback) -> PSFEstimate:
        """Search each channel, or once for the colours of a photograph."""
        from ..estimation import dispatch

        channels = list(range(self.job.layout.channels))
        groups = [channels] if self._colour else [[c] for c in channels]
        found: list[Estimate] = []
        for place, group in enumerate(groups):
            step = part_of(progress, place / len(groups), (place + 1) / len(groups))
            readers = [FrameReader(source, self.job, range(c, c + 1)) for c in group]
            for reader in readers:
                survey = Survey(reader, part_of(step, 0, _SURVEY_SHARE))
                self.job.channels[reader.group.start] = survey.channels()[0]
            recording, rest = self._recording(readers), part_of(step, _SURVEY_SHARE, 1)
            if self._blind:
                estimate = dispatch.find(recording, self._kind, rest)
            elif isinstance(start := self._given(group[0]), VaryingPSF) or start.size == 1:
                words = "A PSF that varies, or that is one pixel, is not fitted; it was kept."
                estimate = Estimate(start, self._kind or "fluorescence", words, "low", False)
            else:
                estimate = dispatch.refine(recording, readers[0].psf[0], self._kind, rest)
            if self._blind and estimate.confidence == "low":
                where = f" of channel {place}" if groups[1:] else ""
                warn(f"The PSF{where} is uncertain. {estimate.description}")
            found += [self._over_blurred_axes(estimate, group[0])] * len(group)
        progress(1.0)
        psf = [estimate.psf for estimate in found] if groups[1:] else found[0].psf
        return PSFEstimate(psf, tuple(found))

    def _given(self, channel: int) -> Any:
        """A channel's PSF to refine, on the image's pixels."""
        return self.job.psf[channel] if isinstance(self.job.psf, list) else self.job.psf

    def _recording(self, readers: list[FrameReader]) -> Recording:
        job, layout, spacing = self.job, self.job.layout, None
        if job.spacing is not None:
            sizes = along_blurred("spacing", job.spacing, layout)
            spacing = tuple(sizes[layout.blurred.index(axis)] for axis in layout.spatial)
        optics = self._optics[readers[0].group.start]
        read = partial(_brightness, readers)
        return Recording(layout.frame_shape, read, layout.frames, spacing, optics, self._colour)

    def _over_blurred_axes(self, estimate: Estimate, channel: int) -> Estimate:
        """The estimate with a PSF that `deconvolve` lays along the same axes as this search."""
        layout, psf = self.job.layout, estimate.psf
        if not self._blind and not estimate.changed:
            psf = self._given(channel)
        elif isinstance(psf, np.ndarray):
            flat = [i for i, axis in enumerate(layout.blurred) if axis not in layout.spatial]
            psf = np.expand_dims(psf / psf.sum(), flat).astype(np.float32)
        return dataclasses.replace(estimate, psf=psf)


def _optics_by_channel(optics: Any, layout: Layout) -> list[Optics | None]:
    """Each channel's optics; `None` where nothing at all is stated."""
    listed = list(optics) if is_list(optics) else [optics]
    if not all(item is None or isinstance(item, Optics) for item in listed):
        raise DeconvolutionError(
            f"optics is {optics!r}; give a psf.Optics, or a list with one a channel."
        )
    if len(listed) not in (0, 1, layout.channels, layout.channels + layout.alpha):
        raise DeconvolutionError(
            f"optics lists {len(listed)} values, but the image has {layout.channels} channel(s), "
            f"with axes {layout.axes}. Give one value, or one a channel."
        )
    listed = listed if listed[1:] else (listed or [None]) * layout.channels
    return [None if item == Optics() else item for item in listed[: layout.channels]]


def _brightness(readers: list[FrameReader], frame: int, window: Window) -> Problem:
    """A window of one channel, or of the mean of several; a defect in any is one in the mean."""
    first, *others = problems = [reader.read(frame, window).problem for reader in readers]
    if not others:
        return first
    span = sum(problem.data_range for problem in problems)
    image = np.sum([p.image * np.float32(p.data_range / span) for p in problems], axis=0)
    state: Array | None = None
    if states := [problem.state for problem in problems if problem.state is not None]:
        state = np.full(image.shape, MEASURED, np.uint8)
        for mark in (AT_LEAST, MISSING):
            state[np.any(np.equal(states, mark), axis=0)] = mark
    return dataclasses.replace(first, image=image, state=state, data_range=span / len(problems))
