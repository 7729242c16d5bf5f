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
from .measures import residual_verdict
from .plots import brightest, plot_convergence, plot_profile, plot_spectrum
from .views import Report, View, alike, noise_of, without_background
from .words import describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = ("pdf", "png", "svg")
_MOST_CHANNELS = 6  # on one page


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
    layout = view.layout
    colour = channel is None and layout.axes[-1] == "C" and layout.channels in (3, 4)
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
            plane = frame[cut]
            if colour:
                plane = np.nan_to_num((plane - limits[0]) / (limits[1] - limits[0])).clip(0, 1)
            _show(ax, plane if colour else plane[..., 0], aspect, "gray", limits)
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
) -> Path:
    """Save pictures, plots, the verdict and the chosen values as one PDF, PNG or SVG page.

    `residual` and `zeta` may be `None`. The file appears whole or not at all, and replaces
    another only with `overwrite`.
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
    figure = _page(alike(image=image, result=restored, residual=residual, zeta=zeta), report)
    unfinished = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        figure.savefig(unfinished, format=kind, dpi=130)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    return path


def _page(arrays: list[Any], report: Report) -> "Figure":
    from matplotlib.figure import Figure

    image, restored, residual, _ = arrays
    view = View.from_report(image.shape, report)
    count = min(len(report["channels"]), view.layout.channels)
    shown = min(count, _MOST_CHANNELS)
    paragraphs, channel = describe(report).splitlines(), 0
    if residual is not None and all(c["noise"] for c in report["channels"]):
        verdict = residual_verdict(image, residual, report)
        paragraphs, channel = [verdict.text, "", *paragraphs], verdict.channel
    if count > 1:
        paragraphs.append(f"The plots are of channel {channel}.")
    if count > shown:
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
    for number, rows in enumerate(np.split(grid, shown)):
        drawn = _channel_pictures(rows, arrays, view, report, number)
    for column, (title, picture) in zip(grid.T, drawn, strict=True):
        column[0].set_title(title)
        if shown == 1 or title not in ("Before", "After"):  # each channel has its own brightness
            pictures.colorbar(
                picture, ax=list(column), location="bottom", shrink=0.8, pad=0.02, aspect=30
            )

    first, second, third = plots.subplots(1, 3)
    plot_convergence(first, report)
    plot_profile(second, image, restored, report, channel=channel)
    plot_spectrum(third, image, restored, report, residual, channel=channel)
    words.text(0.02, 0.97, "\n".join(lines), va="top", size=9, linespacing=1.3, parse_math=False)
    return figure


def _channel_pictures(
    rows: Array, arrays: list[Any], view: View, report: Report, channel: int
) -> list[tuple[str, Any]]:
    """Draw a channel's planes, and give each column's title and picture."""
    image, restored = (view.frame(array, channel) for array in arrays[:2])
    residual, zeta = (None if a is None else view.frame(a, channel) for a in arrays[2:])
    sections = _sections(restored, view)
    before = without_background(image, report, channel)
    columns = [
        (title, frame, "gray", _limits(*(frame[cut] for cut, _, _ in sections)))
        for title, frame in (("Before", before), ("After", restored))
    ]
    if residual is not None and (noise := noise_of(report, channel)):
        variance = np.maximum(noise.variance(image - residual), (0.3 * noise.sigma) ** 2 or 1.0)
        columns.append(("Residual over noise", residual / np.sqrt(variance), "RdBu_r", (-4, 4)))
    elif residual is not None:
        reach = _limits(np.abs(residual))[1]
        columns.append(("Residual", residual, "RdBu_r", (-reach, reach)))
    if zeta is not None:
        columns.append(("ζ", zeta, "viridis", (0, 1)))
    for row, (cut, aspect, name) in zip(rows, sections, strict=True):
        drawn = [
            (title, _show(ax, frame[cut], aspect, colours, span))
            for ax, (title, frame, colours, span) in zip(row, columns, strict=True)
        ]
        row[0].set_ylabel(f"channel {channel} {name}" if len(report["channels"]) > 1 else name)
    return drawn
