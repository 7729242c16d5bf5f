"""Line plots onto matplotlib axes that the caller owns."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..errors import DeconvolutionError
from ..restore.source import load
from .decorrelation import decorrelations
from .measures import radial_spectrum
from .views import Report, View, alike, as_floats, checked, noise_of, without_background

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Told apart on light and dark grounds, and with any colour vision.
_BEFORE, _AFTER, _RESIDUAL, _NOISE = "#8c8c8c", "#1f8fd6", "#e69f00", "#d55e00"


def plot_convergence(ax: "Axes", report: Report) -> None:
    """The estimate's relative change at each iteration, one line for each channel and frame."""
    lines = defaultdict(list)
    for step in checked(report).get("history", ()):
        if (step.get("change") or 0) > 0:
            lines[step["channel"], step["frame"]].append((step["iteration"], step["change"]))
    named = set()
    for (channel, _), points in lines.items():
        label = None if channel in named else f"channel {channel}"
        ax.plot(*np.transpose(points), ".-", color=f"C{channel}", ms=3, lw=1, label=label)
        named.add(channel)
    if not lines:
        ax.text(
            0.5, 0.5, "No iterations to show", ha="center", color=_BEFORE, transform=ax.transAxes
        )
        ax.set(xticks=[], yticks=[])
    elif len(named) > 1:
        _legend(ax)
    if lines:
        ax.set_yscale("log")
        ax.locator_params("x", integer=True)
    ax.set(xlabel="iteration", ylabel="relative change", title="Convergence")


def plot_profile(
    ax: "Axes",
    image: Any,
    restored: Any,
    report: Report,
    start: Sequence[float] | None = None,
    end: Sequence[float] | None = None,
    *,
    channel: int = 0,
) -> None:
    """Values along a line, before and after.

    `start` and `end` are array coordinates, one for each of the image's axes, or for each but
    the channels'. Without them the line runs along X through the brightest structure.
    """
    image, restored = alike(image=image, result=restored)
    view = View.from_report(image.shape, report)
    if start is None or end is None:
        before, after = view.frame(image, channel), view.frame(restored, channel)
        *row, column = brightest(after)
        cut: tuple[Any, ...] = (*row, slice(max(column - 80, 0), column + 81))
        before, after = before[cut], after[cut]
        distance = np.arange(len(after)) * (view.spacing[-1] if view.spacing else 1.0)
    else:
        points = _line(view, start, end, channel)
        before, after = _sampled(image, points), _sampled(restored, points)
        if "C" in view.layout.axes:
            channel = int(points[view.layout.axes.index("C"), 0])
        steps = (points - points[:, :1])[list(view.layout.spatial)]
        sizes = np.array(view.spacing or (1.0,) * len(steps))[-len(steps) :]
        distance = np.linalg.norm(steps.T * sizes, axis=1)
    ax.plot(distance, without_background(before, report, channel), c=_BEFORE, lw=1, label="before")
    ax.plot(distance, after, c=_AFTER, lw=1.3, label="after")
    unit = "µm" if view.spacing else "pixels"
    ax.set(xlabel=f"distance ({unit})", ylabel="intensity", title="Line profile")
    _legend(ax)


def brightest(frame: Array) -> tuple[int, ...]:
    """The place of the brightest patch, away from the rim where there is room."""
    smooth = ndimage.uniform_filter(np.nan_to_num(frame - np.fmin.reduce(frame, None)), 3)
    rim = [n // 8 for n in frame.shape]
    inner = smooth[tuple(slice(r, n - r) for r, n in zip(rim, frame.shape, strict=True))]
    place = np.unravel_index(inner.argmax(), inner.shape)
    return tuple(int(i) + r for i, r in zip(place, rim, strict=True))


def _line(view: View, start: Sequence[float], end: Sequence[float], channel: int) -> Array:
    """Points ``(axis, count)`` about a pixel apart, less those outside the image."""
    layout, ends = view.layout, [list(start), list(end)]
    for point in ends:
        if "C" in layout.axes and len(point) == len(layout.axes) - 1:
            point.insert(layout.axes.index("C"), channel)
        if len(point) != len(layout.axes) or not np.isfinite(point).all():
            raise DeconvolutionError(
                f"Give each end of the line as coordinates along {layout.axes}."
            )
    first, last = np.array(ends, float)
    fixed = [axis for axis, letter in enumerate(layout.axes) if letter not in "ZYX"]
    first[fixed] = last[fixed] = np.rint(first[fixed])
    points = np.linspace(first, last, min(int(np.ceil(np.linalg.norm(last - first))), 10**5) + 1)
    limit = np.array(layout.shape) - 1
    points = points[((points > -0.5) & (points < limit + 0.5)).all(axis=1)]
    if not len(points):
        raise DeconvolutionError("The line lies outside the image; draw it across the image.")
    return np.asarray(points.clip(0, limit).T)


def _sampled(array: Any, points: Array) -> Array:
    """Linear interpolation, reading only the boxes around short pieces of the line."""
    pieces = []
    for piece in np.array_split(points, points.shape[1] // 256 + 1, axis=1):
        low, high = np.floor(piece.min(axis=1)).astype(int), np.ceil(piece.max(axis=1)).astype(int)
        box = load(array, tuple(slice(int(a), int(b) + 1) for a, b in zip(low, high, strict=True)))
        at = piece - low[:, None]
        pieces.append(ndimage.map_coordinates(as_floats(box), at, order=1, mode="nearest"))
    return np.concatenate(pieces)


def plot_spectrum(
    ax: "Axes", image: Any, restored: Any, report: Report, residual: Any = None, *, channel: int = 0
) -> None:
    """Power against spatial frequency within planes, with the fitted noise as a floor.

    The image carries information up to where its curve meets the floor. What the result has
    beyond that frequency comes from the method's assumptions.
    """
    image, restored, residual = alike(image=image, result=restored, residual=residual)
    view = View.from_report(image.shape, report)
    spacing = view.spacing or (1.0, 1.0)
    curves = (
        (image, _BEFORE, "before"),
        (restored, _AFTER, "after"),
        (residual, _RESIDUAL, "residual"),
    )
    for array, colour, label in curves:
        if array is not None:
            frequency, power = radial_spectrum(view.frame(array, channel), spacing)
            if (power > 0).any():
                ax.plot(frequency, power, c=colour, lw=1.2, label=label)
                ax.set_yscale("log")
    if channel < len(report["channels"]) and (noise := noise_of(report, channel)):
        # Noise of the fitted size goes the curves' way, which weights a frame's middle the most.
        deviation = np.sqrt(noise.variance(view.frame(image, channel)))
        signs = np.random.default_rng(0).choice([-1, 1], deviation.shape)
        frequency, power = radial_spectrum(deviation * signs, spacing)
        floor = float(np.average(power, weights=frequency)) if len(power) else 0.0
        if floor > 0:
            ax.axhline(floor, c=_NOISE, ls="--", lw=1, label="noise floor")
            if ax.get_yscale() == "log":
                ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-3 * floor))
    unit = "µm" if view.spacing else "pixel"
    ax.set(xlabel=f"frequency (cycles per {unit})", ylabel="power", title="Power spectrum")
    _legend(ax)


def plot_resolution(
    ax: "Axes", image: Any, restored: Any, report: Report, *, channel: int = 0
) -> None:
    """The decorrelation curves behind `resolution`, with a mark at each cut-off."""
    view, before, after = decorrelations(image, restored, report, channel)
    unit = "µm" if view.spacing else "pixel"
    for found, colour, name in ((before, _BEFORE, "before"), (after, _AFTER, "after")):
        label = f"{name}: no cut-off"
        if np.isfinite(found.cutoff):
            label = f"{name}: {1 / found.cutoff:.3g} {'µm' if view.spacing else 'px'}"
            ax.axvline(found.cutoff, c=colour, ls=":", lw=1)
        ax.plot(found.frequencies, found.curve, c=colour, lw=1.2, label=label)
    ax.set(xlabel=f"frequency (cycles per {unit})", ylabel="correlation", title="Resolution")
    _legend(ax)


def _legend(ax: "Axes") -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", labelcolor=ax.xaxis.label.get_color())
