"""From a PSF as it was given to the kernel that solvers use. Every repair is warned of."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import DeconvolutionError, warn
from ..model.cross_channel import common_shape, padded_to
from . import prepare_checks as checks

# The voxel sizes of the PSF and of the image.
Scales = tuple[tuple[float, ...], tuple[float, ...]]

_NEGLIGIBLE = 1e-5  # the share of the light that trimming may drop
_ROUNDING = 1e-4  # negative values up to this share of the light come from arithmetic


def voxel_sizes(own: Sequence[float], image: Sequence[float] | None) -> Scales | None:
    """The sizes to resample between, in one unit; `None` if the PSF can stay as it is."""
    if image is None:
        warn(
            "The PSF has a voxel size and the image has none, so they are taken to be the same. "
            "Give spacing if they are not."
        )
        return None
    ratios = np.divide(own, image)
    for factor, which in ((1e3, "PSF's"), (1e-3, "image's")):
        if (np.abs(np.log10(ratios / factor)) < 1).all():
            warn(
                f"The PSF's voxel size is {list(own)} and the image's {list(image)}, so the "
                f"{which} is taken to be in nanometres. Give both in micrometres."
            )
            ratios = ratios / factor
    if (np.abs(np.log10(ratios)) >= 2).any():
        raise DeconvolutionError(
            f"The PSF's voxel size {list(own)} is too far from the image's {list(image)} for it "
            "to be resampled. Give both in micrometres."
        )
    if np.allclose(ratios, 1, rtol=0, atol=2e-3):
        return None
    return tuple(float(r * size) for r, size in zip(ratios, image, strict=True)), tuple(image)


def prepare(psf: Array, scales: Scales | None = None, name: str = "PSF") -> Array:
    """A float32 kernel without negative values, of sum 1, on the image's grid.

    Its centre stays at ``n // 2``. `name` is what messages call it.
    """
    kernel = _finite(psf, name)
    kernel = _without_floor(kernel, name)
    if (unwrapped := checks.unwrapped(kernel)) is not None:
        warn(
            f"The {name} is centred in its corner, as an FFT wants it, and was moved to the "
            "middle. Apply numpy.fft.fftshift to it to do this yourself."
        )
        kernel = unwrapped
    for doubt in checks.doubts(kernel):
        warn(f"The {name} {doubt}")
    kernel = _trimmed(_resampled(kernel, scales))
    return np.asarray(kernel / kernel.sum(), np.float32)


def prepare_table(table: Array, scales: Scales | None = None) -> Array:
    """The same for ``(to, from, *kernel)``; each kernel keeps its share of the light."""
    sums = table.sum(axis=tuple(range(2, table.ndim)), dtype=float)
    kernels = {
        at: sums[at] * prepare(table[at], scales, f"PSF from channel {at[1]} to {at[0]}")
        for at in np.ndindex(sums.shape)
        if table[at].any()
    }
    shape = common_shape(list(kernels.values()))
    prepared = np.zeros((*sums.shape, *shape))
    for at, kernel in kernels.items():
        prepared[at] = padded_to(kernel, shape)
    return prepared


def warn_if_shallow(kernel: Array, image_shape: Sequence[int], name: str = "PSF") -> None:
    """Warn if a prepared widefield PSF has too few planes for a stack of this spatial shape."""
    if doubt := checks.too_shallow(kernel, image_shape):
        warn(f"The {name} {doubt}")


def _finite(psf: Array, name: str) -> Array:
    """A float64 copy with a peak of 1."""
    with np.errstate(over="ignore"):
        kernel = np.array(psf, float, order="C")
    bad = ~np.isfinite(kernel)
    if bad.all():
        raise DeconvolutionError(f"The {name} is all NaN or inf. Check how it was made or read.")
    kernel[bad] = 0
    if not kernel.any():
        raise DeconvolutionError(
            f"The {name} is all zero. Check how it was made or read; saving it as integers can "
            "round it away. To denoise only, give None as the PSF."
        )
    if kernel.max() <= -kernel.min():
        raise DeconvolutionError(
            f"The {name} is as much negative as positive, so it does not describe a blur. Give "
            "the image of a point of light, bright on dark."
        )
    if bad.any():
        warn(f"The {name} has {int(bad.sum())} NaN or infinite value(s), which were set to 0.")
    return np.asarray(kernel / kernel.max())


def _without_floor(kernel: Array, name: str) -> Array:
    """Take off a camera's pedestal, and the noise around the spot."""
    floor = checks.floor_of(kernel)
    if floor is not None:
        level, noise = floor
        cleaned = checks.above_noise(kernel - level, noise)
        if cleaned.any():
            found = (
                f"sits on a pedestal of {level:.2%} of its peak, which was taken off"
                if level > noise
                else f"has noise of {noise:.2%} of its peak around it, which was set to 0"
                if level > -noise
                else f"has a negative floor of {level:.2%} of its peak, which was raised to 0"
            )
            warn(f"The {name} {found}. Check the result's psf, or clean the PSF beforehand.")
            return np.asarray(cleaned / cleaned.max())
    if kernel.min() < 0:
        negative = -kernel[kernel < 0].sum() / kernel[kernel > 0].sum()
        if negative > _ROUNDING:
            warn(
                f"The {name} has negative values, {negative:.2%} of its light, which were set to "
                "0. If they are more than noise, check the background that was taken off it."
            )
        return np.maximum(kernel, 0)
    return kernel


def _resampled(kernel: Array, scales: Scales | None) -> Array:
    if scales is None:
        return kernel
    from .tools import resample

    if kernel.size * np.prod(np.divide(*scales)) > 2**27:
        raise DeconvolutionError(
            f"Resampled from voxels of {list(scales[0])} to {list(scales[1])}, the PSF would be "
            "vast. Check both sizes, which are in micrometres, or crop the PSF."
        )
    return np.asarray(np.maximum(resample(kernel, *scales), 0), float)


def _trimmed(kernel: Array) -> Array:
    """Without the rims that hold next to no light, cut alike on both sides of the centre."""
    allowed, window = _NEGLIGIBLE * kernel.sum() / kernel.ndim, []
    for axis, length in enumerate(kernel.shape):
        centre = length // 2
        by_distance = np.bincount(np.abs(np.arange(length) - centre), checks.profile(kernel, axis))
        half = int(np.count_nonzero(np.cumsum(by_distance[:0:-1]) > allowed))
        window.append(slice(centre - half, centre + half + 1))
    return np.asarray(kernel[tuple(window)])
