"""Which of two kernels explains a plane better, in nats of log likelihood for each edge pixel."""

import math

from ...arrays import Array
from ...likelihood import kernels
from ...likelihood.plane import Plane
from ...likelihood.posterior import log_likelihoods
from .free_kernel import detail_noise

_OUTLINE_LENGTH = 12  # pixels that a kernel spans where only its outline is judged
_OUTLINE_NOISE = 0.3  # the share of the contrast that is then left unexplained


def gain_in_detail(plane: Plane, kernel: Array, *rivals: Array) -> float:
    """Of `kernel` over the best of its rivals, on the plane's own pixels."""
    return _gain(plane, [kernel, *rivals], detail_noise(plane))


def gain_in_outline(plane: Plane, kernel: Array, *rivals: Array) -> float:
    """The same on large pixels, where it does no harm that real shake is never quite even."""
    factor = max(1, max(kernels.extent(kernel)) / _OUTLINE_LENGTH)
    plane = plane.reduced(factor)
    if plane.featureless:
        return -math.inf
    reduced = [kernels.centred(each, 1 / factor) for each in (kernel, *rivals)]
    return _gain(plane, reduced, max(plane.noise, _OUTLINE_NOISE * plane.contrast))


def _gain(plane: Plane, compared: list[Array], noise: float) -> float:
    scores = log_likelihoods(plane, compared, noise)
    return (scores[0] - max(scores[1:])) / plane.edge_pixels
