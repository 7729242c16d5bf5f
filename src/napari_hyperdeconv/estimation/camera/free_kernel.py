"""A kernel of any shape, pixel by pixel, fitted from coarse to fine."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ...likelihood import kernels
from ...likelihood.plane import Plane
from ...likelihood.posterior import Quadratic, ScenePosterior, log_likelihoods
from ..recording import ProgressCallback, part_of

WARM_UP = 4  # updates of a new scene before it is asked about the kernel

_STEP = math.sqrt(2)  # between the pixel sizes of two levels
_COARSEST_SIDE = 44  # pixels; fewer hold too few edges
# Gaussians to begin with. A narrow one can settle on one end of a long path, and a wide one on
# the scene's own pattern; the likelier outcome goes on.
_FIRST_WIDTHS = 0.8, 2.5
_START_LENGTH = 4  # pixels that a given kernel spans at first, so that its errors are about one
_SIDE = 288  # of the window that a level works on; it grows with the kernel, up to the next
_LARGEST_SIDE = 448
_COARSE_SIDE = 200  # takes the place of the first on pixels of twice the size or more
_SIDES_PER_KERNEL = 7
_LARGEST_KERNEL = 71  # a longer one is fitted on larger pixels, and enlarged
_MARGIN = 4  # pixels around a kernel into which it may grow on the next level
_PENALTY_FLOOR = 0.02  # of the kernel's peak: fainter values are all penalised alike
# Planes of fewer pixels settle the outline and cost little, so they get twice the rounds. They
# also hold more chance patterns, so this many pixels are added in the penalty.
_SMALL_PLANE = 20_000
_EVEN_LENGTH = 25  # pixels of shake that are alike over a window; a camera also turns
_NOISE_MARGIN = 1.3  # keeps the strongest noise from passing for edges
_QUADRATIC_STEPS = 20
_SOFTNESSES = np.linspace(0.6, 0.35, 11)  # Gaussians in pixels, as sharp photographs have them
_THINNING_MISFIT = 0.085  # about a fitted kernel's own error


@dataclass(frozen=True)
class _Stage:
    """How a kernel is fitted on one level.

    Attributes
    ----------
    least_noise
        What is left unexplained in any case, over the plane's contrast.
    penalty
        Nats for each unit of the kernel's logarithm, for each pixel of the plane.
    """

    rounds: int
    least_noise: float
    sparsity: float
    penalty: float
    momentum: float


# The kernel's outline comes from the strong edges alone, which no texture can imitate.
_OUTLINE = _Stage(rounds=20, least_noise=0.45, sparsity=1.6, penalty=5e-5, momentum=0.5)
# Its detail needs all that stands above the noise.
_DETAIL = _Stage(rounds=40, least_noise=0.12, sparsity=1.3, penalty=1.2e-4, momentum=0.7)


@dataclass(frozen=True, eq=False)
class Fit:
    """A kernel, with the window that it was fitted on, whose pixels are `scale` times as large."""

    kernel: Array
    plane: Plane
    scale: float


def detail_noise(plane: Plane, length: int = 0) -> float:
    """The noise, with the model's errors, that the last fit of a kernel this long assumes."""
    return max(plane.noise, _DETAIL.least_noise * max(1, length / _EVEN_LENGTH) * plane.contrast)


def fit_kernel(plane: Plane, start: Array | None, progress: ProgressCallback) -> Fit:
    """Fit a kernel from nothing, or from `start`. Its size is found along the way."""
    top = max(0, int(math.log(min(plane.values.shape) / _COARSEST_SIDE, _STEP)))
    if start is None:
        rivals = [ndimage.gaussian_filter(np.pad([[1.0]], _MARGIN), w) for w in _FIRST_WIDTHS]
    else:
        top = min(top, max(0, round(math.log(max(kernels.extent(start)) / _START_LENGTH, _STEP))))
        rivals = [kernels.reframed(start, _STEP**-top, _MARGIN)]
    costs = np.cumsum([0, *(min(plane.values.size / 2**n, _SIDE**2) for n in range(top, -1, -1))])
    shares = costs / (costs[-1] + (costs[-1] - costs[-2]) * _DETAIL.rounds / _OUTLINE.rounds)
    for done, level in enumerate(range(top, -1, -1)):
        scale = _STEP**level
        least = _SIDE if level < 2 else _COARSE_SIDE
        side = min(max(least, _SIDES_PER_KERNEL * max(rivals[0].shape)), _LARGEST_SIDE)
        window = plane.reduced(scale).busiest(side)
        noise = max(_NOISE_MARGIN * window.noise, _OUTLINE.least_noise * window.contrast)
        step = part_of(progress, *shares[done:][:2])
        rivals = [_fitted(window, kernel, noise, _OUTLINE, step) for kernel in rivals]
        large = level == 0 or window.values.size > _SMALL_PLANE / 2
        if rivals[1:] and large and not window.featureless:
            rivals = [rivals[np.argmax(log_likelihoods(window, rivals, noise))]]
        finer = [kernels.reframed(kernel, _STEP, _MARGIN) for kernel in rivals]
        if level == 0 or max(finer[0].shape) > _LARGEST_KERNEL:
            break
        rivals = finer
    kernel = kernels.reframed(rivals[0], 1, _MARGIN - 1)
    rest = part_of(progress, shares[done + 1], 1)
    noise = detail_noise(window, max(kernels.extent(kernel)))
    return Fit(_fitted(window, kernel, noise, _DETAIL, rest), window, scale)


def without_scene_softness(kernel: Array, scale: float) -> Array:
    """A fitted kernel less the scene's own softness, on pixels `scale` times as fine as the fit's.

    The fit cannot tell the two apart. Too thick a kernel does far more harm than too thin a one,
    so the widest Gaussian is taken out that the kernel can hold.
    """
    for width in _SOFTNESSES * scale:
        thin = kernels.thinned(kernel, width)
        misfit = ndimage.gaussian_filter(thin, width, mode="constant") - kernel
        if np.linalg.norm(misfit) < _THINNING_MISFIT * np.linalg.norm(kernel):
            break
    return thin


def _fitted(
    plane: Plane, kernel: Array, noise: float, stage: _Stage, progress: ProgressCallback
) -> Array:
    """Fisher scoring with momentum; the scene follows the kernel by one update a round."""
    kernel = kernels.within(kernel, [n // 2 for n in plane.values.shape]).astype(np.float32)
    if not plane.contrast:
        return kernel
    scene = ScenePosterior(plane, kernel.shape, noise, stage.sparsity)
    if scene.pixels < kernel.size:
        return kernel
    ahead = kernel
    scene.update(kernel, WARM_UP)
    rounds = stage.rounds * (2 if plane.values.size < _SMALL_PLANE else 1)
    for done in range(rounds):
        progress(done / rounds)
        scene.update(ahead)
        # The penalty is by a value's surroundings: it clears specks and spares a faint trail.
        around = ndimage.gaussian_filter(ahead, 0.8, mode="constant")
        penalty = (
            stage.penalty * (scene.pixels + _SMALL_PLANE) / (around + _PENALTY_FLOOR * around.max())
        )
        previous, kernel = kernel, _best_nonnegative(scene.quadratic(), ahead, penalty)
        if not kernel.any():
            return previous
        kernel /= kernel.sum()
        ahead = np.maximum(kernel + stage.momentum * (kernel - previous), 0)
        ahead /= ahead.sum()
    return kernel


def _best_nonnegative(model: Quadratic, start: Array, penalty: Array) -> Array:
    """Climb ``model − penalty · kernel`` from `start`, by accelerated projected gradients."""
    slope, kernel, ahead = model.slope - penalty, start, start
    for step in range(_QUADRATIC_STEPS):
        move = (slope - model.curvature(ahead - start)) / model.largest_curvature
        previous, kernel = kernel, np.maximum(ahead + move, 0)
        ahead = kernel + step / (step + 3) * (kernel - previous)
    return kernel
