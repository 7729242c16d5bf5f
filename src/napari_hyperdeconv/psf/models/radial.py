"""Round patterns: from a profile along the radius to pixels."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse, special

from ...arrays import Array
from ..arguments import offsets


def gauss_nodes(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes on (0, 1), and weights that sum to 1."""
    nodes, weights = special.roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def voxel_nodes(step: float, band_limit: float | None) -> tuple[Array, Array]:
    """Offsets and weights that average detail up to `band_limit` over a voxel of size `step`.

    Without a band limit, the voxel's middle alone is taken.
    """
    count = 1 if band_limit is None else 2 + math.ceil(1.6 * step * band_limit)
    nodes, weights = gauss_nodes(count)
    return (nodes - 0.5) * step, weights


def averaging(radii: Array, weights: Array, length: int) -> sparse.csr_array:
    """The matrix whose row i gives the weighted mean of a profile at ``radii[i]``.

    Radii count in samples of the profile, which has `length` of them and is even about 0.
    It is interpolated with cubics.
    """
    below = radii.astype(np.intp)
    t = radii - below
    cubic = (
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    )
    rows = np.repeat(np.arange(len(radii)), radii.shape[1])
    matrix = sparse.csr_array((len(radii), length))
    for shift, factor in enumerate(cubic, -1):
        entries = (factor * weights).ravel(), (rows, np.abs(below + shift).ravel())
        matrix += sparse.csr_array(entries, shape=matrix.shape)
    return matrix


def profile_length(shape: Sequence[int], spacing: Sequence[float], step: float) -> int:
    """How many samples, `step` apart, reach the corners of a plane."""
    corner = math.hypot(*((n // 2 + 0.5) * d for n, d in zip(shape, spacing, strict=True)))
    return math.ceil(corner / step) + 3


def on_pixels(
    profiles: Array,
    step: float,
    shape: Sequence[int],
    spacing: Sequence[float],
    band_limit: float | None,
) -> Array:
    """Turn ``(radii, planes)`` profiles, sampled `step` apart, into ``(planes, *shape)`` images.

    Each pixel is the mean over its area, or without `band_limit` the value at its middle.
    """
    (dy, y_weights), (dx, x_weights) = (voxel_nodes(d, band_limit) for d in spacing)
    weights = np.outer(y_weights, x_weights).ravel()
    x = np.arange(shape[1] // 2 + 1)[:, None, None] * spacing[1] + dx
    quadrant = np.empty((profiles.shape[1], shape[0] // 2 + 1, len(x)), np.float32)
    rows = max(1, 2**19 // (len(x) * len(weights)))
    for first in range(0, quadrant.shape[1], rows):
        block = quadrant[:, first : first + rows]
        y = (first + np.arange(block.shape[1]))[:, None, None, None] * spacing[0] + dy[:, None]
        radii = np.hypot(y, x).reshape(-1, len(weights)) / step
        block[...] = (averaging(radii, weights, len(profiles)) @ profiles).T.reshape(block.shape)
    np.maximum(quadrant, 0, out=quadrant)
    down, across = (np.abs(offsets(n)).astype(np.intp) for n in shape)
    return quadrant[:, down[:, None], across]


def through_pinhole(profiles: Array, radius: float, band_limit: float, length: int) -> Array:
    """The first `length` samples of profiles averaged over a disc; lengths count in samples."""
    cycles = radius * band_limit
    rings, ring_weights = gauss_nodes(4 + math.ceil(2 * cycles))
    spokes = 5 + math.ceil(3.5 * cycles)
    turns = np.exp(1j * np.pi * (np.arange(spokes) + 0.5) / spokes)
    points = (radius * rings[:, None] * turns).ravel()
    weights = np.repeat(2 * rings * ring_weights / spokes, spokes)
    blocks = np.array_split(np.arange(length), 1 + length * len(points) // 2**19)
    return np.concatenate(
        [averaging(np.abs(r[:, None] + points), weights, len(profiles)) @ profiles for r in blocks]
    )
