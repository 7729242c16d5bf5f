"""The error of JPEG compression, read from the pixels.

JPEG rounds the cosine transform of each 8×8 block. That leaves quiet blocks without any noise, and
puts an error into the busy ones, so no fit of the quiet blocks can see it. But the coefficients
still lie at whole multiples of their steps, and rounding to a step ``q`` errs by ``q² / 12``.
"""

import numpy as np
import scipy.fft

from ..arrays import Array

_SIDE = 8
_COSINES = scipy.fft.dct(np.eye(_SIDE, dtype=np.float32), axis=0, norm="ortho")
# The coefficients in which a blurred scene meets the error, by row and column.
_COARSE = [(u, v) for u in range(4) for v in range(4) if 1 <= u + v <= 3]
_LEAST_BLOCKS = 64
_STEPS = np.geomspace(1 / 200, 1 / 3, 140)  # of the plane's range, 3% apart
_MULTIPLES = 3.5  # beyond so many steps, 3% of a step no longer finds the multiples
# Coefficients lie at a step's multiples if their mean cosine is this high, and this many standard
# errors above that of chance.
_ALIGNED, _PROOF = 0.5, 5.0
_LEAST_FOUND = 3  # of the coarse coefficients


def compression_variance(plane: Array) -> float:
    """The variance that compression added to a plane's coarser detail; 0 if it shows none."""
    if (plane.shape[0] // _SIDE - 1) * (plane.shape[1] // _SIDE - 1) < _LEAST_BLOCKS:
        return 0.0
    top, left = _first_edge(plane.T), _first_edge(plane)
    steps = _steps(plane[top:, left:])
    # A pattern that repeats has few different coefficients too, wherever the blocks are cut.
    if len(steps) < _LEAST_FOUND or len(_steps(plane[top + 3 :, left + 3 :])) >= _LEAST_FOUND:
        return 0.0
    return float(np.median(steps)) ** 2 / 12


def _first_edge(plane: Array) -> int:
    """The column at which blocks begin: those that are cut there hold the least fine detail."""
    width = (plane.shape[1] // _SIDE - 1) * _SIDE
    cuts = (plane[:, first : first + width].reshape(-1, _SIDE) for first in range(_SIDE))
    return int(np.argmin([np.abs(cut @ _COSINES[_SIDE // 2 :].T).mean() for cut in cuts]))


def _steps(plane: Array) -> list[float]:
    """The steps of those coarse coefficients that have one."""
    rows, columns = (n // _SIDE for n in plane.shape)
    blocks = plane[: rows * _SIDE, : columns * _SIDE].reshape(rows, _SIDE, columns, _SIDE)
    spectra = _COSINES @ blocks.swapaxes(1, 2) @ _COSINES.T
    steps, found = np.float32(np.ptp(plane) or 1) * _STEPS.astype(np.float32), []
    for u, v in _COARSE:
        multiples = np.abs(spectra[..., u, v]).ravel() / steps[:, None]
        counted = (multiples > 0.5) & (multiples < _MULTIPLES)
        sums = (np.cos(2 * np.pi * multiples) * counted).sum(axis=1)
        counts = np.maximum(counted.sum(axis=1), 1)
        scores = sums / np.sqrt(counts / 2)
        best = int(np.argmax(scores))
        if scores[best] > _PROOF and sums[best] > _ALIGNED * counts[best]:
            found.append(float(steps[best]))
    return found
