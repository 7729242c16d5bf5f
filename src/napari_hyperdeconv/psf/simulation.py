"""Blur an image and add noise, to try settings against a known truth."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Shape
from ..errors import DeconvolutionError
from ..kernels.transforms.fft import Fourier, fast_length
from ..model.axes import blurred_axes, resolve_axes
from ..model.blur import BlurOperator, Convolution
from ..model.cross_channel import CrossChannelPSF
from ..model.varying_blur import VaryingConvolution
from ..model.varying_psf import VaryingPSF
from .arguments import number, real_array
from .models.mixing import stacked


def simulate(
    image: ArrayLike,
    psf: Any,
    *,
    noise: float = 0.0,
    gain: float | None = None,
    peak_photons: float | None = None,
    offset: float = 0.0,
    axes: str | None = None,
    boundary: Literal["reflect", "periodic"] = "reflect",
    seed: int | None = 0,
) -> Array:
    """Record a sharp image as an instrument would: ``photons(blur(image)) + noise + offset``.

    The result stays in the image's units, so a perfect restoration gives ``image + offset``.

    Parameters
    ----------
    image
        The truth.
    psf
        As for `deconvolve`: an array, a list with one for each channel, a `CrossChannelPSF`, one
        `VaryingPSF`, or `None` for no blur. It is scaled to a sum of 1.
    noise
        The standard deviation of Gaussian noise, such as a camera's read noise, in image units.
    gain, peak_photons
        Either one adds photon noise: the image units that a photon counts for, or the number of
        photons in the brightest blurred pixel.
    offset
        The camera's dark level.
    axes
        As for `deconvolve`.
    boundary
        How the scene continues past the frame. Crop both images afterwards for a frame whose
        surroundings are unknown, as in real data.
    seed
        The same seed gives the same noise, and `None` fresh noise.

    Returns
    -------
    numpy.ndarray
        float32 of the image's shape, neither rounded nor clipped.
    """
    scene = real_array("image", image, np.float32)
    if not np.isfinite(scene).all():
        raise DeconvolutionError("The image holds NaN or infinity; a truth needs every pixel.")
    if boundary not in ("reflect", "periodic"):
        raise DeconvolutionError(f"boundary is {boundary!r}; give 'reflect' or 'periodic'.")
    if gain is not None and peak_photons is not None:
        raise DeconvolutionError("Both gain and peak_photons are given; give one of them.")
    if not math.isfinite(offset):
        raise DeconvolutionError(f"offset is {offset!r}; give a finite number.")
    number("noise", noise, zero=True)
    counts_photons = bool(gain) or peak_photons is not None
    if counts_photons and (scene.min() < 0 or scene.max() == 0):
        raise DeconvolutionError(
            "Photon noise needs an image with light and no negative values; use noise= instead."
        )

    varying = psf if isinstance(psf, VaryingPSF) else None
    kernels = _kernels(psf if varying is None else varying.mean())
    ndim = None if kernels is None else kernels.ndim - (2 if _mixes(psf) else 1)
    channels = None if kernels is None or len(kernels) == 1 else len(kernels)
    letters = resolve_axes(scene.shape, ndim, axes, channels=channels)
    light = scene
    if axes is None and letters[-1] == "C" and scene.shape[-1] == 4 and channels != 4:
        light = scene[..., :3]  # the fourth channel of a picture is its opacity
    if kernels is not None:
        _blur(light, letters, kernels, blurred_axes(letters, ndim), boundary, varying)

    random = np.random.default_rng(seed)
    if peak_photons is not None:
        gain = float(light.max()) / number("peak_photons", peak_photons)
    if gain:
        if light.max() / number("gain", gain) > 1e15:
            raise DeconvolutionError("That is over 1e15 photons a pixel; give a larger gain.")
        light[...] = gain * random.poisson(np.maximum(light, 0) / np.float64(gain))
    if noise:
        light += noise * random.standard_normal(light.shape, np.float32)
    light += offset
    return scene


def _mixes(psf: Any) -> bool:
    return isinstance(psf, CrossChannelPSF)


def _kernels(psf: Any) -> Array | None:
    """``(to, from, ...)`` for a cross-channel PSF, else ``(channels or 1, ...)``."""
    if psf is None:
        return None
    if _mixes(psf):
        return np.asarray(psf.kernels)
    several = isinstance(psf, list | tuple) and len(psf) > 0 and np.ndim(psf[0]) >= 2
    return stacked(psf if several else [psf])


def _blur(
    image: Array,
    letters: str,
    kernels: Array,
    spatial: Shape,
    boundary: str,
    varying: VaryingPSF | None,
) -> None:
    """Blur `image` in place along the axes `spatial`."""
    ndim = len(spatial)
    if "C" not in letters:
        image, letters = image[..., None], letters + "C"
    frames = np.moveaxis(image, [letters.index("C"), *spatial], range(-ndim - 1, 0))
    channels, *shape = frames.shape[-ndim - 1 :]
    if len(kernels) not in (1, channels):
        raise DeconvolutionError(
            f"There are PSFs for {len(kernels)} channels, but the image has {channels}; "
            "name its channel axis with axes=."
        )
    margins = [(0, 0)] * ndim
    if boundary == "reflect":
        sizes = zip(shape, kernels.shape[-ndim:], strict=True)
        margins = [(k // 2, fast_length(n + k) - n - k // 2) for n, k in sizes]
    fourier = Fourier(tuple(n + sum(margin) for n, margin in zip(shape, margins, strict=True)))
    window = [slice(first, first + n) for n, (first, _) in zip(shape, margins, strict=True)]
    blur: BlurOperator
    if varying is None:
        blur = Convolution(fourier, fourier.transfer(kernels))
    else:
        starts = {letters[axis].lower(): p.start for axis, p in zip(spatial, window, strict=True)}
        if "".join(starts) != "zyx"[-ndim:] or not set(varying.axes) <= set(starts):
            raise DeconvolutionError(
                f"The PSF varies along {', '.join(varying.axes)} and its kernels cover the axes "
                f"{''.join(starts).upper()}. To be simulated, they must cover each axis along "
                "which it varies, in the order ZYX."
            )
        places = {letter: at + starts[letter] for letter, at in varying.positions.items()}
        blur = VaryingConvolution(VaryingPSF(varying.kernels, **places), *[fourier.shape] * 2)
    for index in np.ndindex(frames.shape[: -ndim - 1]):
        padded = np.ascontiguousarray(np.pad(frames[index], [(0, 0), *margins], "symmetric"))
        frames[index] = blur.forward(padded, np.empty_like(padded))[(slice(None), *window)]
