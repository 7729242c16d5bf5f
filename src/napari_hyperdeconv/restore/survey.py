"""One pass over a channel, in blocks: its range, its defects, and the crops to tune on."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .. import tuning
from ..arrays import Array, Shape, Window
from ..errors import DeconvolutionError, warn
from ..kernels.survey import window_moments
from ..kernels.threads import over_slabs
from ..model.problem import Problem
from . import defects
from .defects.pixels import Pixels
from .frames import FrameReader
from .options import Channel, is_level, level_of
from .source import out_of_range

_BLOCK = 2**23  # pixels in memory at once
_MOST_PIXELS = 2**27  # of one channel; beyond it, evenly spread blocks stand for the rest
_MOST_BLOCKS = 512
# An amplifying detector gives a photon a random height, and none reaches this many times the gain.
_TALLEST_PHOTON = 10
_WHOLE = 1.25  # an axis up to this many times the crop's is not cut


@dataclass(frozen=True)
class _Place:
    """A possible crop, with the share of it that is known, and its mean and contrast."""

    frame: int
    window: Window
    known: float
    mean: float
    contrast: float


@dataclass
class _Findings:
    """What the blocks of one channel have shown so far."""

    lowest: float = math.inf
    highest: float = -math.inf
    saturated: bool = False
    no_data: float | None = None
    hot_levels: list[float] = field(default_factory=list)
    hot_found: bool = False
    streaks_found: bool = False
    blanks_found: bool = False


class Survey:
    """The look over one group of channels. Nothing is read until something is asked for."""

    def __init__(self, reader: FrameReader, progress: Callable[[float], None]) -> None:
        self._reader, self._progress = reader, progress
        self._layout = reader.job.layout
        shape = self._layout.frame_shape
        crop, self._most_crops = tuning.crop_plan(shape, reader.psf.shape[-len(shape) :])
        self._crop = tuple(n if n <= _WHOLE * c else c for n, c in zip(shape, crop, strict=True))
        self._findings = [_Findings() for _ in reader.group]
        self._partial = False

    def channels(self) -> list[Channel]:
        """The group's options, with the range and the levels of defects filled in."""
        given = [self._reader.job.channels[c] for c in self._reader.group]
        if given[0].surveyed:
            return given
        self._places  # noqa: B018 - the pass that makes the findings
        found = [f for f in self._findings if f.lowest <= f.highest]
        lowest = min((f.lowest for f in found), default=0.0)
        highest = max((f.highest for f in found), default=0.0)
        data_range = given[0].data_range or _span(lowest, highest)
        if found:
            _check_scale(max(abs(lowest), abs(highest)), data_range)
        channels = [
            self._settled(channel, findings, data_range)
            for channel, findings in zip(given, self._findings, strict=True)
        ]
        return self._sparing_photons(given, channels)

    def _sparing_photons(self, given: list[Channel], channels: list[Channel]) -> list[Channel]:
        """Raise the levels that were found for hot pixels and streaks above any single photon."""
        found = [
            [n for n in ("hot_pixels", "streaks") if getattr(new, n) != getattr(old, n)]
            for old, new in zip(given, channels, strict=True)
        ]
        if not any(found):
            return channels
        job, group = self._reader.job, self._reader.group
        job.channels[group.start : group.stop] = channels
        least = _TALLEST_PHOTON * tuning.measure_noise(self._crops).gain
        raised = []
        for channel, names in zip(channels, found, strict=True):
            levels: dict[str, Any] = {name: max(getattr(channel, name), least) for name in names}
            raised.append(dataclasses.replace(channel, **levels))
        if raised != channels:
            del self._crops
        return raised

    @property
    def empty(self) -> bool:
        """Whether the pass met no usable pixel."""
        return not any(place.known for place in self._places)

    def _settled(self, channel: Channel, found: _Findings, data_range: float) -> Channel:
        if is_level(channel.saturation) and channel.saturation <= found.lowest < math.inf:
            raise DeconvolutionError(
                f"saturation is {channel.saturation:g}, so every pixel counts as saturated: the "
                f"lowest is {found.lowest:g}. Give the level in the image's own units."
            )
        if channel.background is not None and channel.background > found.highest > found.lowest:
            warn(
                f"The background of {channel.background:g} is above every pixel (the highest is "
                f"{found.highest:g}), so no light is left. Give it in the image's own units."
            )
        changes: dict[str, Any] = {"data_range": data_range}
        if channel.saturation is None and found.saturated:
            changes["saturation"] = found.highest
        if channel.no_data is None:
            changes["no_data"] = found.no_data
        if channel.hot_pixels is None and found.hot_levels and (found.hot_found or self._partial):
            changes["hot_pixels"] = float(np.median(found.hot_levels))
        if channel.streaks is None and found.streaks_found:
            changes["streaks"] = level_of(channel.hot_pixels) or float(np.median(found.hot_levels))
        if channel.blanks is None and found.blanks_found:
            changes["blanks"] = True
        return dataclasses.replace(channel, **changes)

    @cached_property
    def _places(self) -> list[_Place]:
        places = []
        blocks = self._blocks()
        for done, (frame, block) in enumerate(blocks):
            self._progress(done / len(blocks))
            windows = _cover(tuple(s.stop - s.start for s in block), self._crop)
            moments = np.zeros((3, len(windows)))
            for place, number in enumerate(self._reader.group):
                pixels = self._reader.pixels(number, frame, block)
                scale = self._inspect(pixels, place)
                moments += _moments(pixels.values, windows, scale) / len(self._findings)
            for window, (known, mean, contrast) in zip(windows, moments.T, strict=True):
                moved = tuple(
                    slice(b.start + w.start, b.start + w.stop)
                    for b, w in zip(block, window, strict=True)
                )
                places.append(_Place(frame, moved, known, mean, contrast))
        return places

    def _blocks(self) -> list[tuple[int, Window]]:
        shape = self._layout.frame_shape
        size = list(shape)
        while math.prod(size) > _BLOCK and size != list(self._crop):
            axis = max(range(len(size)), key=lambda a: size[a] / self._crop[a])
            size[axis] = max(self._crop[axis], -(-size[axis] // 2))
        starts = [_starts(n, s) for n, s in zip(shape, size, strict=True)]
        counts = (self._layout.frames, *map(len, starts))
        total = math.prod(counts)
        wanted = min(total, _MOST_BLOCKS, max(1, _MOST_PIXELS // math.prod(size)))
        self._partial = wanted < total
        blocks = []
        for step in range(wanted):
            # A stride that shares a factor with the grid would visit one column of it only.
            jitter = (step * 0.6180339887 + 0.5) % 1 if self._partial else 0
            frame, *cell = np.unravel_index(int((step + jitter) * total / wanted), counts)
            corner = [line[i] for line, i in zip(starts, cell, strict=True)]
            window = tuple(slice(c, c + s) for c, s in zip(corner, size, strict=True))
            blocks.append((int(frame), window))
        return blocks

    def _inspect(self, pixels: Pixels, place: int) -> float:
        """Leave out a block's defects, note its limits, and give its largest magnitude."""
        job, found = self._reader.job, self._findings[place]
        channel = job.channels[self._reader.group[place]]
        search = not channel.surveyed and not _as_published(channel, job.boundary)
        if search and channel.no_data is None and found.no_data is None:
            found.no_data = defects.find_no_data(pixels.values)
        level = channel.no_data if is_level(channel.no_data) else found.no_data
        anywhere = search and channel.blanks is None and channel.no_data is not False
        pixels.leave_out_blanks(level, anywhere or bool(channel.blanks))
        found.blanks_found |= pixels.counts["blank"] > 0
        self._leave_out_sharp(pixels, place, search)
        lowest, highest = pixels.limits()
        if math.isnan(lowest):
            return 1.0
        if highest > found.highest:
            found.highest, found.saturated = highest, False
        if search and channel.saturation is None and highest == found.highest:
            found.saturated = found.saturated or defects.is_saturated(
                pixels.values, lowest, highest
            )
        found.lowest = min(found.lowest, lowest)
        return max(abs(lowest), abs(highest)) or 1.0

    def _leave_out_sharp(self, pixels: Pixels, place: int, search: bool) -> None:
        found, rules = self._findings[place], self._reader.rules[place]
        channel = self._reader.job.channels[self._reader.group[place]]
        hot, streaks = level_of(channel.hot_pixels), level_of(channel.streaks)
        lone = True
        if search and rules.spike and channel.hot_pixels is None:
            hot, places = defects.find_hot_pixels(pixels.values, rules.spike)
            found.hot_levels += [] if hot is None else [hot]
            lone = len(places) > 0
        open_ = search and channel.streaks is None
        if open_ and rules.streak and hot and rules.streak.finds_flaws(pixels.values, hot):
            streaks, found.streaks_found = hot, True
        rules.leave_out_sharp(pixels, hot if lone else None, streaks)
        found.hot_found |= pixels.counts["hot"] > 0

    @cached_property
    def _crops(self) -> list[Problem]:
        picked = _pick(self._places, self._most_crops)
        return [self._reader.read(place.frame, place.window).problem for place in picked]

    def crops(self) -> Sequence[Problem]:
        """The crops to tune on: that with the most structure, then others from dark to bright."""
        return _Deferred(lambda: self._crops)


class _Deferred(Sequence[Problem]):
    """Crops that are read only if the method looks at them."""

    def __init__(self, read: Callable[[], list[Problem]]) -> None:
        self._read = read

    def __getitem__(self, index: Any) -> Any:
        return self._read()[index]

    def __iter__(self) -> Iterator[Problem]:
        return iter(self._read())

    def __len__(self) -> int:
        return len(self._read())


def _as_published(channel: Channel, boundary: str) -> bool:
    """Whether the call asks for a paper's algorithm, which takes every pixel at its word."""
    weight = getattr(channel.method, "data_weight", None)
    return boundary == "periodic" and channel.data_range is not None and weight is not None


def _span(lowest: float, highest: float) -> float:
    """The data's span; for a flat image, its level."""
    magnitude = max(abs(lowest), abs(highest))
    return highest - lowest if highest - lowest > 1e-5 * magnitude else magnitude or 1.0


def _check_scale(magnitude: float, data_range: float) -> None:
    if magnitude > 1e36 or 0 < magnitude < 1e-32:
        raise out_of_range(f"of about {magnitude:.0e}")
    if magnitude and not 1e-9 < magnitude / data_range < 1e9:
        raise DeconvolutionError(
            f"data_range is {data_range:g}, but the image's values reach {magnitude:g}. Give it "
            "in the image's own units, or leave it out."
        )


def _starts(length: int, size: int) -> list[int]:
    """Where windows start that cover an axis, placed alike from both of its ends."""
    room, count = length - size, -(-length // size)
    if count == 1:
        return [0]
    count += count % 2 and room % 2
    half = [room * i // (count - 1) for i in range((count + 1) // 2)]
    return sorted({*half, *(room - start for start in half)})


def _cover(shape: Shape, size: Shape) -> list[Window]:
    lines = [[slice(s, s + k) for s in _starts(n, k)] for n, k in zip(shape, size, strict=True)]
    return list(itertools.product(*lines))


def _moments(values: Array, windows: list[Window], scale: float) -> Array:
    """The known share, the mean and the standard deviation of windows of one size."""
    lift = 3 - values.ndim
    corners = np.array([[0] * lift + [s.start for s in window] for window in windows], np.int64)
    size = np.array([1] * lift + [s.stop - s.start for s in windows[0]], np.int64)
    sums = np.empty((len(windows), 3))
    arguments = defects.as_volume(values), corners, size, 1 / scale, sums
    over_slabs(window_moments, len(windows), values.size, *arguments)
    count = np.maximum(sums[:, 0], 1)
    mean = sums[:, 1] / count
    contrast = np.sqrt(np.maximum(sums[:, 2] / count - mean**2, 0))
    return np.array([sums[:, 0] / size.prod(), mean * scale, contrast * scale])


def _pick(places: list[_Place], most: int) -> list[_Place]:
    fullest = max(place.known for place in places)
    usable = [place for place in places if place.known >= 0.95 * fullest]
    if len(usable) < most:
        usable = [place for place in places if place.known >= 0.6 * fullest]
    usable = [place for place in usable if place.contrast > 0] or usable[:1]
    picked = [max(usable, key=lambda place: place.contrast * place.known)]
    rest = sorted((place for place in usable if place is not picked[0]), key=lambda p: p.mean)
    strata = min(most - 1, len(rest))
    for i in range(strata):
        stratum = rest[len(rest) * i // strata : len(rest) * (i + 1) // strata]
        seen = {place.frame for place in picked}
        fresh = [place for place in stratum if place.frame not in seen] or stratum
        picked.append(fresh[len(fresh) // 2])
    return picked
