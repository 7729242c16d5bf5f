"""The colour of noise that neighbours share, as after any interpolation or smoothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# The logarithm of the power falls along straight pieces in sin²(πf), each steeper than the last,
# which begin here. Two or three of them follow linear and cubic interpolation, and a Gaussian.
_KNOTS = (0.0, 0.25, 0.5, 0.75)


@dataclass(frozen=True, eq=False)
class Colour:
    """The noise's power by frequency, over that at low frequencies. Without terms it is white."""

    terms: Array | None = None

    @property
    def white(self) -> bool:
        return self.terms is None

    def at(self, frequencies: Sequence[Array]) -> Array:
        """The power at points with these frequencies along each axis, which broadcast."""
        fall = np.zeros(np.broadcast_shapes(*(f.shape for f in frequencies)), np.float32)
        if self.terms is not None:
            for term, shape in zip(self.terms, colour_basis(frequencies), strict=True):
                fall += term * shape
        return np.asarray(np.exp(-fall))

    def mean(self, dimensions: int) -> float:
        """The power over all frequencies, which is a pixel's variance."""
        line = (np.arange(16) + 0.5) / 32
        return float(self.at(np.meshgrid(*[line] * dimensions, sparse=True)).mean())


def colour_basis(frequencies: Sequence[Array]) -> list[Array]:
    """The shapes whose sum, each times its term, is the fall in the logarithm of the power.

    First come the pieces along each axis, and then the gentler fall of an amplifier with a memory.
    The last two are of the plane's corners, which demosaicking and rotation empty.
    """
    sines = [np.sin(np.pi * f) ** 2 for f in frequencies]
    pieces = [np.maximum(sine - knot, 0) for knot in _KNOTS for sine in sines]
    corners = [np.maximum((sines[-2] + sines[-1]) / 2 - knot, 0) for knot in _KNOTS[-2:]]
    return [*pieces, *(np.log1p(4 * sine) for sine in sines), *corners]


def term_limits(dimensions: int) -> tuple[Array, Array]:
    """The cost of a unit of each term in a fit, and the term's greatest value.

    The first pieces are cheapest: where scene and noise cannot be told apart they give more to the
    noise, which is the safer mistake. A memory looks much like a scene, and has a single pole.
    """
    counts = [dimensions, (len(_KNOTS) - 1) * dimensions, dimensions, 2]
    return np.repeat([1.0, 4, 16, 4], counts), np.repeat([60.0, 60, 1, 60], counts)
