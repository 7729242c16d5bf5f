"""A scene as a camera records it, and what may happen to the recording before it is restored."""

import io
from dataclasses import dataclass, replace

import numpy as np
import scenes
from PIL import Image
from scipy import ndimage, signal

OFFSET = 200.0  # counts without light


@dataclass(frozen=True)
class Frame:
    """`judged` is False where a mishap has ruined the image, and just around it."""

    name: str
    image: np.ndarray
    psf: np.ndarray
    truth: np.ndarray
    judged: np.ndarray

    def error(self, estimate):
        """The mean squared error, in decibels."""
        return 10 * np.log10(np.mean(np.square(estimate - self.truth)[self.judged]))

    def spoilt(self, image, where, reach):
        clear = ndimage.distance_transform_edt(~where) > reach
        return replace(self, image=image, judged=self.judged & clear)


def recorded(seed, dimensions=2):
    """A clean frame. The scene goes on beyond it, and has from 40 to 8,000 photons at its peak."""
    random = np.random.default_rng(seed)
    psf = np.asarray(scenes.some_psf(random, dimensions), float)
    psf /= psf.sum()
    shape = (208, 208) if dimensions == 2 else (24, 72, 72)
    kinds = scenes.PLANES if dimensions == 2 else scenes.STACKS
    kind = kinds[random.integers(len(kinds))]
    scene = kind(random, tuple(np.add(shape, psf.shape) - 1))
    light = signal.fftconvolve(scene, psf, "valid").clip(0)
    truth = scene[tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, shape, strict=True))]
    photons, gain = np.exp(random.uniform(np.log([40, 0.5]), np.log([8000, 4])))
    scale, stray = photons / light.max(), 1 + photons / 100
    counts = random.normal(random.poisson(scale * light + stray), 1.5)
    image, truth = (gain * a + OFFSET for a in (counts, scale * truth + stray))
    name = f"{kind.__name__}, {photons:.0f} photons"
    return Frame(name, image.round(), psf, truth, np.ones(shape, bool))


def clean(frame, random):
    return frame


def aligned(frame, random):
    """Moved by a part of a pixel, with linear interpolation."""
    shift = random.uniform(0.2, 0.5, frame.image.ndim)
    image, truth = (
        ndimage.shift(a, shift, order=order, mode="reflect")
        for a, order in ((frame.image, 1), (frame.truth, 5))
    )
    return replace(frame, image=image, truth=truth)


def smoothed(frame, random):
    return replace(frame, image=ndimage.gaussian_filter(frame.image, random.uniform(0.5, 0.9)))


def saved_as_jpeg(frame, random):
    low, step, file = frame.image.min(), np.ptp(frame.image) / 255, io.BytesIO()
    grey = Image.fromarray(np.rint((frame.image - low) / step).astype(np.uint8))
    grey.save(file, "JPEG", quality=int(random.integers(75, 95)))
    return replace(frame, image=low + step * np.asarray(Image.open(file), float))


def flat_fielded(frame, random):
    """One side had a fifth of the light or so, and its noise was raised with it."""
    noise = np.sqrt(np.mean(np.diff(frame.image, 2) ** 2) / 6)
    extra = np.linspace(0, random.uniform(1.5, 3), frame.image.shape[-1]) * noise
    return replace(frame, image=random.normal(frame.image, extra))


def with_a_bead(frame, random):
    """It outshines the scene up to a hundredfold, and may saturate."""
    point = np.zeros(frame.image.shape)
    point[tuple(random.integers(n // 4, 3 * n // 4) for n in point.shape)] = 1
    height = np.ptp(frame.image) * 10 ** random.uniform(1, 2) / frame.psf.max()
    light = signal.fftconvolve(height * point, frame.psf, "same").clip(0)
    image = frame.image + random.poisson(light)
    image = image.clip(None, random.choice([np.inf, 2 * frame.image.max()]))
    return frame.spoilt(image, point > 0, 20 if point.ndim == 2 else 10)


def with_defects(frame, random):
    """Tracks of cosmic rays, hot pixels and a dead column."""
    hit = random.random(frame.image.shape) < 3e-4
    for _ in range(4):
        angle, (*plane, y, x) = random.uniform(0, 7), (random.integers(9, n - 9) for n in hit.shape)
        along = np.arange(random.integers(4, 9))
        rows, columns = (np.rint(f(angle) * along).astype(int) for f in (np.sin, np.cos))
        hit[(*plane, y + rows, x + columns)] = True
    dead = np.zeros_like(hit)
    dead[..., random.integers(9, hit.shape[-1] - 9)] = True
    image = frame.image + hit * np.ptp(frame.image) * random.uniform(0.5, 5)
    return frame.spoilt(np.where(dead, 0, image), hit | dead, 3)


def with_blanks(frame, random):
    """A corner that a rotation left empty, and a burnt-in bar."""
    *_, y, x = np.indices(frame.image.shape)
    share = np.clip(y + random.uniform(0.5, 2) * x - 0.3 * y.max(), 0, 1)
    bar = (np.abs(y - 0.9 * y.max()) < 3) & (np.abs(x - 0.7 * x.max()) < 0.15 * x.max())
    image = np.where(bar, frame.image.max(), np.rint(share * frame.image))
    return frame.spoilt(image, bar | (share < 1), 2)


def with_a_wrong_psf(frame, random):
    """Its width is off by 15 to 30%, either way."""
    factor = random.uniform(1.15, 1.3) ** random.choice([-1, 1])
    psf = np.pad(frame.psf, 3)
    middle = np.array(psf.shape) // 2
    psf = ndimage.affine_transform(psf, [1 / factor] * psf.ndim, middle - middle / factor).clip(0)
    return replace(frame, psf=psf / psf.sum())


MISHAPS = {
    "None": clean,
    "Aligned by interpolation": aligned,
    "Smoothed": smoothed,
    "Saved as JPEG": saved_as_jpeg,
    "Noise that varies over the field": flat_fielded,
    "A bright or saturated bead": with_a_bead,
    "Cosmic rays, hot pixels, a dead column": with_defects,
    "An empty corner, a burnt-in bar": with_blanks,
    "A PSF of the wrong width": with_a_wrong_psf,
}
