"""Frames of bounded size out of the arrays that a report describes."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array, Window
from ..errors import DeconvolutionError
from ..model.axes import Layout, blurred_axes, resolve_axes
from ..model.noise import Noise
from ..restore.options import along_blurred
from ..restore.run import REPORT_FORMAT
from ..restore.source import as_array, load

Report: TypeAlias = Mapping[str, Any]

_MOST_PIXELS = 2**22


def checked(report: Any) -> Report:
    """`report`, if it is one that this release understands."""
    if not isinstance(report, Mapping) or not {"channels", "settings", "axes"} <= set(report):
        raise DeconvolutionError("That is not the report of a restoration; give result.report.")
    if report.get("format_version", 1) > REPORT_FORMAT:
        raise DeconvolutionError(
            f"The report was written by napari-hyperdeconv {report.get('version')}, in a newer "
            "format than this release reads. Upgrade napari-hyperdeconv."
        )
    return report


def noise_of(report: Report, channel: int) -> Noise | None:
    """A channel's noise fit; there is none if the run was stopped while tuning."""
    fit = report["channels"][channel]["noise"]
    names = {field.name for field in dataclasses.fields(Noise)}
    return Noise(**{k: v for k, v in fit.items() if k in names}) if fit else None


def psf_estimate_of(report: Report, channel: int) -> Mapping[str, Any] | None:
    """What the search found for a channel's PSF, if there was one."""
    found = report.get("psf_estimate")
    return found[min(channel, len(found) - 1)] if found else None


def searched_earlier(report: Report) -> bool:
    """Whether a recipe brought the found PSF along, perhaps from another image."""
    return "psf_estimate" in (report.get("inputs") or {})


def alike(**arrays: Any) -> list[Any]:
    """The named arrays, which must be of one shape; those that are `None` stay so."""
    given = {name: as_array(a, name) for name, a in arrays.items() if a is not None}
    if len({tuple(array.shape) for array in given.values()}) > 1:
        shapes = ", ".join(f"the {name} {tuple(a.shape)}" for name, a in given.items())
        raise DeconvolutionError(f"The shapes differ: {shapes}. Give arrays of the same scene.")
    return [given.get(name) for name in arrays]


@dataclass(frozen=True)
class View:
    """How to take frames out of arrays of one shape.

    Attributes
    ----------
    spacing
        Along a frame's axes, in micrometres; `None` for pixels.
    """

    layout: Layout
    spacing: tuple[float, ...] | None

    @classmethod
    def of(
        cls,
        shape: Sequence[int],
        axes: str | None,
        spacing: Sequence[float] | None = None,
        dimensions: int | None = None,
    ) -> "View":
        """From axes and a voxel size; a frame has `dimensions`, or all the spatial axes."""
        axes = resolve_axes(tuple(shape), dimensions, axes)
        layout = Layout(tuple(shape), axes, blurred_axes(axes, dimensions))
        if spacing is None:
            return cls(layout, None)
        sizes = along_blurred("spacing", list(spacing), layout)
        kept = tuple(sizes[layout.blurred.index(axis)] for axis in layout.spatial)
        return cls(layout, kept[:1] * (2 - len(kept)) + kept)

    @classmethod
    def from_report(cls, shape: Sequence[int], report: Report) -> "View":
        """For the image that a report describes, or for any cut of it that keeps its axes."""
        axes = checked(report)["axes"]
        if len(axes) != len(shape):
            raise DeconvolutionError(
                f"The report is for an image with axes {axes}, but the arrays have shape "
                f"{tuple(shape)}. Give the arrays of that run, with all their axes."
            )
        dimensions = len(report["blurred_axes"]) if "blurred_axes" in report else None
        return cls.of(shape, axes, report["settings"].get("spacing"), dimensions)

    @property
    def colour(self) -> bool:
        """Whether the channels are red, green and blue, perhaps with opacity."""
        return self.layout.axes[-1] == "C" and self.layout.channels in (3, 4)

    @property
    def middle(self) -> Window:
        """The whole frame, or its middle where it is large."""
        shape = self.layout.frame_shape
        size = list(shape)
        while math.prod(size) > _MOST_PIXELS:
            size = [min(n, max(size) * 7 // 8) for n in size]
        return tuple(slice((n - k) // 2, (n + k) // 2) for n, k in zip(shape, size, strict=True))

    def frame(self, array: Any, channel: int = 0, number: int | None = None) -> Array:
        """`middle` of a frame, by default the central one, as float64 with NaN where not finite."""
        if not 0 <= channel < self.layout.channels:
            raise DeconvolutionError(
                f"There is no channel {channel}; choose from 0 to {self.layout.channels - 1}."
            )
        number = self.layout.frames // 2 if number is None else number
        part = load(array, self.layout.index(number, range(channel, channel + 1), self.middle))
        return np.asarray(self.layout.as_frame(as_floats(part))[0])

    def spread_frames(self, most: int) -> list[int]:
        """The numbers of some frames from all through the series."""
        count = min(most, self.layout.frames)
        return [(2 * i + 1) * self.layout.frames // (2 * count) for i in range(count)]


def as_floats(part: Array) -> Array:
    """A float64 copy with NaN for all that is masked or not finite."""
    values = np.array(np.ma.filled(part.astype(float), np.nan))
    values[~np.isfinite(values)] = np.nan
    return values


def without_background(image: Array, report: Report, channel: int) -> Array:
    """The input on the same footing as a result from which a background was taken."""
    background = report["settings"].get("background")
    if isinstance(background, Sequence):
        background = background[min(channel, len(background) - 1)]
    return image - (background or 0.0)
