"""A varying PSF with its kernels side by side, so that one layer shows them all. No Qt.

The last list of positions runs along a row, and any others down the rows. Kernels over the field
thus lie as they do in the image, and those over depth from left to right.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...errors import DeconvolutionError
from ...io.image import Image
from ...io.psf_images import POSITION_AXIS


def _grid(positions: Mapping[str, Sequence[float]]) -> tuple[int, int]:
    counts = [len(positions[letter]) for letter in "zyx" if letter in positions]
    down = "x" not in positions and "y" in positions
    return (math.prod(counts), 1) if down else (math.prod(counts[:-1]), counts[-1])


def as_mosaic(image: Image) -> Image:
    """From the form that files store, with the kernels along a first axis; others are unchanged."""
    if not image.kernel_positions:
        return image
    (rows, columns), (*planes, height, width) = _grid(image.kernel_positions), image.shape[1:]
    cells = np.asarray(image.data).reshape(rows, columns, -1, height, width)
    data = cells.transpose(2, 0, 3, 1, 4).reshape(*planes, rows * height, columns * width)
    return replace(image, data=data, axes=image.axes[1:], levels=(), placement=None)


def from_mosaic(image: Image) -> Image:
    """Undo `as_mosaic`."""
    if not image.kernel_positions:
        return image
    (rows, columns), (*planes, height, width) = _grid(image.kernel_positions), image.shape
    if height % rows or width % columns:
        raise DeconvolutionError(
            f"{image.name} should show {rows} × {columns} kernels of one size, but its shape is "
            f"{image.shape}. It seems to have been cropped; make or open the PSF again."
        )
    kernel = height // rows, width // columns
    cells = np.asarray(image.data).reshape(-1, rows, kernel[0], columns, kernel[1])
    data = cells.transpose(1, 3, 0, 2, 4).reshape(rows * columns, *planes, *kernel)
    return replace(image, data=data, axes=POSITION_AXIS + image.axes, placement=None)
