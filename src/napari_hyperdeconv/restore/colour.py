"""Whether an image is a colour photograph, whose channels are best restored together."""

from dataclasses import replace

import numpy as np

from ..errors import DeconvolutionError
from ..solvers.auto import Auto
from .job import Job
from .source import Source

_SAMPLE = 512  # pixels along each side of the part that is looked at
_CELL = 4  # pixels that are averaged, so that noise does not hide what the colours share
# Of the detail in any two channels. Photographs have more, even colourful and blurred ones.
# Separate dyes have less in at least one pair, unless all three mark the same things.
_LEAST_CORRELATION = 0.4
_MOST_RATIO = 4.0  # of their contrasts; a much fainter channel would take on the others' errors
_LEAST_STEPS = 100


def settle_colour(source: Source, job: Job) -> None:
    """Set `colour` in the job's channels, where it is to be found, and check it where it is not."""
    stated = {channel.colour for channel in job.channels}
    obstacle = _obstacle(job)
    if True in stated and (len(stated) > 1 or obstacle):
        raise DeconvolutionError(
            f"colour=True needs {obstacle or 'to hold for all three channels'}. Leave it out to "
            "restore each channel by itself."
        )
    first, layout = job.channels[0], job.layout
    if stated != {None} or obstacle or first.noise is not None:
        return
    # A weight that the user has stated is meant for red, green and blue.
    untouched = all(c.method == Auto() for c in job.channels)
    interleaved = layout.axes.index("C") > max(layout.blurred)
    if untouched and interleaved and _share_their_detail(source, job):
        job.channels[:] = [replace(channel, colour=True) for channel in job.channels]
        job.notes.append(
            "The three channels are taken for the colours of a photograph, and restored together. "
            "The methods listed are those of the brightness and of two colour differences."
        )


def _obstacle(job: Job) -> str | None:
    """What the job lacks to be restored in colour."""
    first, *others = job.channels
    if len(others) != 2 or len(job.layout.spatial) != 2:
        return "three channels of a 2D image"
    if not all(isinstance(channel.method, Auto) for channel in job.channels):
        return "the automatic method"
    if not all(np.array_equal(kernel, job.kernels[0]) for kernel in job.kernels):
        return "one PSF for all colours"
    if any((c.data_range, c.background) != (first.data_range, first.background) for c in others):
        return "one data_range and one background for all colours"
    return None


def _share_their_detail(source: Source, job: Job) -> bool:
    layout = job.layout
    middle = tuple(slice(max(n - _SAMPLE, 0) // 2, (n + _SAMPLE) // 2) for n in layout.frame_shape)
    values, hidden = source.read(layout.index(0, range(3), middle))
    if hidden is not None:
        values = np.where(hidden, np.nan, values)
    colours = layout.as_frame(values).astype(float)
    rows, columns = (n // _CELL for n in colours.shape[1:])
    cells = colours[:, : rows * _CELL, : columns * _CELL].reshape(3, rows, _CELL, columns, _CELL)
    with np.errstate(invalid="ignore"):
        means = cells.mean(axis=(2, 4))
        steps = np.concatenate([np.diff(means, axis=a).reshape(3, -1) for a in (1, 2)], axis=1)
    steps = steps[:, np.isfinite(steps).all(axis=0)]
    # Roots, so that one lamp or the rim of an empty region does not speak for the picture.
    steps = np.sign(steps) * np.sqrt(np.abs(steps))
    products = steps @ steps.T
    sizes = np.sqrt(np.outer(np.diag(products), np.diag(products)))
    alike = sizes.max() <= _MOST_RATIO * sizes.min()
    return steps.shape[1] >= _LEAST_STEPS and bool(
        alike and (products > _LEAST_CORRELATION * sizes).all()
    )
