"""Sample images with their PSFs and the truth behind them. They need no download.

Each scene is larger than its frame, so light from outside blurs in, as in real data.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .arrays import Array, Shape
from .psf.arguments import unit_sum
from .psf.models.microscopes import widefield
from .psf.models.shapes import moffat
from .psf.simulation import simulate

__all__ = ["SAMPLES", "Sample", "fluorescence_stack", "shaken_photograph", "star_field"]


@dataclass(frozen=True)
class Sample:
    """A blurred, noisy image with a known answer.

    Attributes
    ----------
    name
        A title for it.
    image, psf
        What `deconvolve` takes.
    truth
        What a perfect restoration would give, in the image's units and with its pedestal.
    axes
        Such as ``"ZYX"``.
    spacing
        The voxel size in micrometres; `None` where the image is in pixels.
    """

    name: str
    image: Array
    psf: Array
    truth: Array
    axes: str
    spacing: tuple[float, ...] | None


def fluorescence_stack() -> Sample:
    """A drawn cell with microtubules, vesicles and a nucleus, in a widefield microscope."""
    spacing, shape, frame = (0.25, 0.1, 0.1), (28, 208, 208), np.s_[2:-2, 24:-24, 24:-24]
    psf = widefield(
        (21, 41, 41), spacing, numerical_aperture=1.3, wavelength=0.56, immersion_index=1.515
    )
    random = np.random.default_rng(4)
    nucleus, radii = np.array([3.5, 12.6, 7.4]), np.array([1.7, 3.0, 3.5])

    def drawn(points: Array, light: Array | float, width: float) -> Array:
        dots = _splat(points / spacing, light, shape)
        return np.asarray(ndimage.gaussian_filter(dots, width / np.array(spacing)))

    def sphere(count: int) -> Array:
        points = random.normal(size=(count, 3))
        return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))

    tubules, centrosome = [], np.array([8.2, 11.6])
    for heading in np.linspace(0, 2 * np.pi, 34, endpoint=False):
        run = np.arange(0, random.uniform(9, 16), 0.04)
        turn = heading + random.normal(0, 0.05) * run + 0.25 * _wander(random, len(run), 45)
        path = centrosome + np.cumsum(0.04 * np.c_[np.sin(turn), np.cos(turn)], axis=0)
        height = (
            3.5 + random.normal(0, 0.5) * np.tanh(run / 4) + 0.2 * _wander(random, len(run), 60)
        )
        points = np.column_stack([height, path])
        inside = (((points - nucleus) / radii)[:, 1:] ** 2).sum(axis=1) < 1.08
        tubules.append(points[np.cumsum(inside) == 0])
    points = np.concatenate(tubules)
    crowding = np.hypot(*(points[:, 1:] - centrosome).T)  # dimmer where they all meet
    scene = drawn(points, 7000 * np.tanh(crowding / 2.6), 0.07)

    scene += drawn(nucleus + radii * sphere(200_000), 70, 0.07)
    foci = nucleus + 0.75 * radii * sphere(36) * random.uniform(0, 1, (36, 1)) ** (1 / 3)
    scene += drawn(foci, 130_000, 0.12)

    vesicles: list[Array] = []
    while len(vesicles) < 18:
        middle = random.uniform([2.8, 3.2, 3.2], [4.2, 17.6, 17.6])
        clear = all(np.linalg.norm(middle - other.mean(axis=0)) > 1.6 for other in vesicles)
        if clear and (((middle - nucleus) / radii)[1:] ** 2).sum() > 1.5:
            radius = random.uniform(0.3, 0.6)
            vesicles.append(middle + radius * sphere(int(9000 * radius**2)))
    scene += drawn(np.concatenate(vesicles), 380, 0.05) + 30

    image = simulate(scene, psf, gain=1, noise=2, offset=100, seed=1)[frame]
    return Sample(
        "Fluorescence stack",
        image.round().astype(np.uint16),
        psf,
        scene[frame] + 100,
        "ZYX",
        spacing,
    )


def star_field() -> Sample:
    """A drawn star cluster and spiral galaxy, through a turbulent atmosphere."""
    shape, frame = (352, 416), np.s_[16:-16, 16:-16]
    psf = moffat((31, 31), fwhm=4.2, beta=3)
    random = np.random.default_rng(11)

    # Plummer's law for the cluster, and a power law for the stars' brightness.
    share = random.uniform(0, 0.95, 420)
    cluster = 29 * np.sqrt(share / (1 - share)) * np.exp(2j * np.pi * random.random(420))
    stars = np.concatenate(
        [np.c_[cluster.imag + 222, cluster.real + 128], random.uniform(0, shape, (260, 2))]
    )
    light = np.minimum(2500 * random.random(len(stars)) ** -0.7, 30_000)
    scene = ndimage.gaussian_filter(_splat(stars, light, shape), 0.7)

    y, x = np.indices(shape)
    disc = ((x - 284) + 1j * (y - 124)) * np.exp(0.5j)
    disc = disc.real + 1.55j * disc.imag
    radius = np.abs(disc) + 1e-3
    arms = ((1 + np.cos(2 * np.angle(disc) - 5.5 * np.log(radius + 5))) / 2) ** 4
    arms *= np.exp(-((radius / 62) ** 2)) * -np.expm1(-((radius / 12) ** 2))
    knots = ndimage.gaussian_filter(1.0 * (random.random(shape) < 0.06 * arms), 0.8)
    scene += 2000 * np.exp(-radius / 5) + 420 * np.exp(-radius / 26) + 600 * arms + 4200 * knots
    scene += 60  # the sky

    image = simulate(scene, psf, gain=0.25, noise=1.5, seed=2)[frame]
    return Sample("Star field", image.copy(), psf, scene[frame].copy(), "YX", None)


def shaken_photograph() -> Sample:
    """A colour photograph of a cat, with a shaking camera.

    The picture is by Stefan van der Walt (CC0) and comes with scikit-image.
    """
    from skimage import data

    scene, frame = data.chelsea(), np.s_[10:-10, 10:-10]
    time = np.linspace(0, 1, 2000)
    path = np.c_[5 * np.sin(5.2 * time + 0.4) + 3 * time, 13 * time + 3 * np.sin(8 * time)]
    psf = unit_sum(_splat(path - path.mean(axis=0) + 10, 1, (21, 21)))
    image = simulate(scene, psf, noise=1.5, axes="YXC", seed=3)[frame]
    pixels = image.round().clip(0, 255).astype(np.uint8)
    return Sample("Shaken photograph", pixels, psf, scene[frame].copy(), "YXC", None)


SAMPLES: dict[str, Callable[[], Sample]] = {
    "fluorescence": fluorescence_stack,
    "stars": star_field,
    "photograph": shaken_photograph,
}


def _splat(points: Array, light: Array | float, shape: Shape) -> Array:
    """An image in which each point shares its light among the pixels around it."""
    image = np.zeros(shape, np.float32)
    below = np.floor(points).astype(int)
    for corner in np.ndindex((2,) * len(shape)):
        at = below + corner
        shares = light * np.prod(1 - np.abs(points - at), axis=1)
        inside = ((at >= 0) & (at < shape)).all(axis=1)
        np.add.at(image, tuple(at[inside].T), shares[inside].astype(np.float32))
    return image


def _wander(random: np.random.Generator, count: int, smoothness: float) -> Array:
    """A smooth random curve that starts at 0, with a spread of about 1."""
    curve = ndimage.gaussian_filter1d(random.normal(size=count), smoothness)
    return np.asarray((curve - curve[0]) * np.sqrt(3.5 * smoothness))
