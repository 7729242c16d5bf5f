"""Pictures of a restoration, and the one page that holds all the evidence.

Figures are made without pyplot, so they need no screen and can be drawn on any thread.
"""

import os
import textwrap
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..errors import DeconvolutionError
from .decorrelation import resolution
from .plots import brightest, plot_convergence, plot_profile, plot_resolution, plot_spectrum
from .verdict import judge
from .views import Report, View, alike, noise_of, without_background
from .words import describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = ("pdf", "png", "svg")
_MOST_CHANNELS = 6  # on one page
_RESIDUAL_REACH = 4.0  # times the noise, which chance hardly passes


def before_after(
    image: Any,
    restored: Any,
    *,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    channel: int | None = None,
    titles: tuple[str, str] = ("Before", "After"),
) -> "Figure":
    """The image and its restoration side by side, each with the contrast that suits it.

    A stack is shown by a plane and a vertical section through its brightest structure. Colour
    is shown as colour, unless a `channel` is chosen; of other channels, the first is shown.
    """
    from matplotlib.figure import Figure

    arrays = alike(image=image, result=restored)
    view = View.of(arrays[0].shape, axes, spacing)
    colour = channel is None and view.colour
    shown = range(3) if colour else [channel or 0]
    frames = [np.stack([view.frame(a, c) for c in shown], axis=-1) for a in arrays]
    sections = _sections(frames[1].sum(axis=-1), view)
    heights = [
        min(max(frames[1][cut].shape[0] * aspect / frames[1][cut].shape[1], 0.1), 1.6)
        for cut, aspect, _ in sections
    ]
    figure = Figure(figsize=(10, 4.9 * sum(heights) + 0.5), layout="constrained")
    grid = figure.subplots(len(sections), 2, squeeze=False, height_ratios=heights)
    spans = [_limits(*(frame[cut] for cut, _, _ in sections)) for frame in frames]
    if colour:
        spans[0] = spans[1]  # so that the colours can be compared
    for row, (cut, aspect, name) in zip(grid, sections, strict=True):
        for ax, frame, limits in zip(row, frames, spans, strict=True):
            _show(ax, frame[cut], aspect, "gray", limits)
        if len(sections) > 1:
            row[0].set_ylabel(name)
    for ax, title in zip(grid[0], titles, strict=True):
        ax.set_title(title)
    return figure


def _sections(frame: Array, view: View) -> list[tuple[tuple[Any, ...], float, str]]:
    """The index, the pixels' aspect and the name of each plane to show."""
    spacing = view.spacing or (1.0,) * frame.ndim
    if frame.ndim == 2:
        return [((), spacing[0] / spacing[1], "")]
    plane, row, _ = brightest(frame)
    z, y, x = (view.layout.axes[axis] for axis in view.layout.spatial)
    return [
        ((plane,), spacing[1] / spacing[2], x + y),
        ((slice(None), row), spacing[0] / spacing[2], x + z),
    ]


def _limits(*planes: Array) -> tuple[float, float]:
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    low, high = np.percentile(values, [0.1, 99.8]) if values.size else (0.0, 1.0)
    if high <= low:
        high = max(float(values.max()), low + (abs(low) or 1.0))
    return float(low), float(high)


def _show(
    ax: "Axes", plane: Array, aspect: float, colours: str, limits: tuple[float, float]
) -> Any:
    """Draw ``(y, x, channels)``: one channel through `colours`, or three as red, green and blue."""
    if plane.shape[-1] == 3:
        plane = np.nan_to_num((plane - limits[0]) / (limits[1] - limits[0])).clip(0, 1)
    ax.set(xticks=[], yticks=[])
    if not 0.05 < plane.shape[0] * aspect / plane.shape[1] < 20:
        aspect = plane.shape[1] / plane.shape[0] / 4
    return ax.imshow(plane, cmap=colours, vmin=limits[0], vmax=limits[1], aspect=aspect)


def save_page(
    path: str | os.PathLike[str],
    image: Any,
    restored: Any,
    residual: Any,
    zeta: Any,
    report: Report,
    *,
    overwrite: bool = False,
    psf: Any = None,
) -> Path:
    """Save pictures, plots, the verdict and the chosen values as one PDF, PNG or SVG page.

    `residual` and `zeta` may be `None`; `psf` serves the verdict, as in `judge`. The file appears
    whole or not at all, and replaces another only with `overwrite`.
    """
    path = Path(path)
    kind = path.suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise DeconvolutionError(
            f"Cannot save the page as {path.name}; end it in .pdf, .png or .svg."
        )
    if path.exists() and not overwrite:
        raise DeconvolutionError(f"{path} exists. Choose another name, or ask to overwrite it.")
    if not path.parent.is_dir():
        raise DeconvolutionError(f"The folder {path.parent} does not exist; make it first.")
    figure = _page(alike(image=image, result=restored, residual=residual, zeta=zeta), report, psf)
    unfinished = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        figure.savefig(unfinished, format=kind, dpi=130)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    return path


def _page(arrays: list[Any], report: Report, psf: Any) -> "Figure":
    from matplotlib.figure import Figure

    image, restored, residual, _ = arrays
    view = View.from_report(image.shape, report)
    count = min(len(report["channels"]), view.layout.channels)
    groups = [range(3)] if view.colour else [range(c, c + 1) for c in range(count)][:_MOST_CHANNELS]
    shown = len(groups)
    paragraphs, channel = describe(report).splitlines(), 0
    findings = []
    if (residual is not None or psf is not None) and all(c["noise"] for c in report["channels"]):
        verdict = judge(image, restored, report, psf=psf, residual=residual)
        findings, channel = [verdict.text], verdict.channel
    findings.append(str(resolution(image, restored, report, channel=channel)))
    paragraphs = [*findings, "", *paragraphs]
    if count > 1:
        paragraphs.append(f"The plots are of channel {channel}.")
    if count > _MOST_CHANNELS:
        paragraphs.append(f"The pictures show the first {shown} of {count} channels.")
    lines = [line for text in paragraphs for line in textwrap.wrap(text, 165) or [""]]

    shape, spacing = view.frame(restored).shape, view.spacing or (1.0,) * 3
    width = shape[-1] * spacing[-1]
    heights = [
        float(np.clip(2.7 * shape[axis] * spacing[axis] / width, 0.5, 4.5)) + 0.15
        for axis in (-2, -3)[: len(shape) - 1]
    ]
    parts = [shown * sum(heights) + 0.8, 2.9, 0.17 * len(lines) + 0.3]
    figure = Figure(figsize=(11.7, sum(parts) + 0.4), layout="constrained")
    size = " × ".join(map(str, image.shape))
    figure.suptitle(f"napari-hyperdeconv {report['version']}: {report['axes']} image of {size}")
    pictures, plots, words = np.ravel(np.asarray(figure.subfigures(3, 1, height_ratios=parts)))

    columns = sum(array is not None for array in arrays)
    grid = pictures.subplots(
        shown * len(heights), columns, squeeze=False, height_ratios=heights * shown
    )
    for group, rows in zip(groups, np.split(grid, shown), strict=True):
        drawn = _channel_pictures(rows, arrays, view, report, group)
    for column, (title, picture) in zip(grid.T, drawn, strict=True):
        column[0].set_title(title)
        # Each channel has its own brightness, and colours have no bar.
        if not view.colour and (shown == 1 or title not in ("Before", "After")):
            bar = pictures.colorbar(
                picture, ax=list(column), location="bottom", shrink=0.8, pad=0.02, aspect=30
            )
            bar.ax.ticklabel_format(axis="x", scilimits=(-3, 4))

    first, second, third, fourth = plots.subplots(1, 4)
    plot_convergence(first, report)
    plot_profile(second, image, restored, report, channel=channel)
    plot_spectrum(third, image, restored, report, residual, channel=channel)
    plot_resolution(fourth, image, restored, report, channel=channel)
    words.text(0.02, 0.97, "\n".join(lines), va="top", size=9, linespacing=1.3, parse_math=False)
    return figure


def _channel_pictures(
    rows: Array, arrays: list[Any], view: View, report: Report, channels: range
) -> list[tuple[str, Any]]:
    """Draw the planes of a channel, or of three in colour; give each column's title and picture."""

    def stacked(array: Any) -> Array:
        return np.stack([view.frame(array, channel) for channel in channels], axis=-1)

    image, restored = map(stacked, arrays[:2])
    residual, zeta = (None if array is None else stacked(array) for array in arrays[2:])
    sections = _sections(restored.sum(axis=-1), view)
    before = np.stack(
        [without_background(image[..., i], report, c) for i, c in enumerate(channels)], -1
    )
    spans = [_limits(*(frame[cut] for cut, _, _ in sections)) for frame in (before, restored)]
    columns = [
        ("Before", before, "gray", spans[view.colour]),  # so that colours can be compared
        ("After", restored, "gray", spans[1]),
    ]
    if residual is not None:
        title, reach = "Residual", _limits(np.abs(residual))[1]
        noises = [noise for channel in channels if (noise := noise_of(report, channel))]
        if len(noises) == len(channels):
            title, reach = "Residual over noise", _RESIDUAL_REACH
            for place, noise in enumerate(noises):
                variance = noise.pixel_share * noise.variance(
                    image[..., place] - residual[..., place]
                )
                residual[..., place] /= np.sqrt(
                    np.maximum(variance, (0.3 * noise.sigma) ** 2 or 1.0)
                )
        title += f"\n(grey is 0; ±{reach:.3g})" if view.colour else ""
        columns.append((title, residual, "RdBu_r", (-reach, reach)))
    if zeta is not None:
        columns.append(("ζ", zeta.mean(axis=-1, keepdims=True), "viridis", (0, 1)))
    for row, (cut, aspect, name) in zip(rows, sections, strict=True):
        drawn = [
            (title, _show(ax, frame[cut], aspect, colours, span))
            for ax, (title, frame, colours, span) in zip(row, columns, strict=True)
        ]
        several = len(report["channels"]) > len(channels)
        row[0].set_ylabel(f"channel {channels[0]} {name}" if several else name)
    return drawn
