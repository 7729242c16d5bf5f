"""Sharp scenes and PSFs, drawn here or shipped inside scikit-image. Scenes run from 0 to 1."""

import numpy as np
from scipy import ndimage
from skimage import color, data

import napari_hyperdeconv as hd

PICTURES = ("astronaut", "coffee", "chelsea", "camera", "rocket", "moon", "immunohistochemistry")


def picture(random, shape):
    """A part of a photograph, softened a little so that its own grain is not the truth."""
    whole = getattr(data, random.choice(PICTURES))()
    whole = color.rgb2gray(whole) if whole.ndim == 3 else whole / 255
    whole = ndimage.gaussian_filter(whole, 0.5)
    top, left = (random.integers(n - k + 1) for n, k in zip(whole.shape, shape, strict=True))
    return whole[top : top + shape[0], left : left + shape[1]]


def _field(random, shape, size):
    field = ndimage.gaussian_filter(random.normal(size=shape), size, mode="wrap")
    return field / field.std()


def cells(random, shape):
    """Grainy bodies with a brighter rim."""
    outline = _field(random, shape, random.uniform(5, 11) if len(shape) == 2 else 5) - 0.4
    bodies = (outline > 0) * np.exp(0.3 * _field(random, shape, 1.8))
    return ndimage.gaussian_filter(bodies + np.exp(-((outline / 0.12) ** 2)), 0.9)


def fibres(random, shape):
    """Curved threads of many strengths, over a faint haze."""
    scene, size = np.zeros(shape), np.array(shape)[:, None]
    for _ in range(random.integers(30, 120)):
        turns = np.cumsum(random.normal(0, 0.03, (len(shape), 300)), axis=1)
        heading = random.normal(size=(len(shape), 1)) + turns
        heading[:-2] *= 0.2
        steps = 0.5 * heading / np.linalg.norm(heading, axis=0)
        path = (random.random((len(shape), 1)) * size + np.cumsum(steps, axis=1)) % size
        np.add.at(scene, tuple(path.astype(int)), random.lognormal(0, 0.5))
    scene = ndimage.gaussian_filter(scene, 1.1)
    return scene + scene.mean() * np.exp(0.5 * _field(random, shape, 10))


def stars(random, shape):
    """Many faint points and a few bright ones, on a sloping sky."""
    scene, count = np.zeros(shape), random.integers(60, 250)
    places = tuple(random.integers(n, size=count) for n in shape)
    np.add.at(scene, places, np.minimum(1 + random.pareto(0.8, count), 150))
    scene = ndimage.gaussian_filter(scene, 0.8)
    return scene + 0.01 * scene.max() * np.linspace(0, 1, shape[-1])


PLANES = (picture, picture, cells, fibres, stars)
STACKS = (cells, fibres)


def some_psf(random, dimensions):
    if dimensions == 3:
        return hd.psf.gaussian(sigma=np.array([1.6, 1, 1]) * random.uniform(1.1, 1.7))
    size = random.uniform(1, 2.2)
    kind = random.choice(["gaussian", "moffat", "disc", "shake"])
    if kind == "gaussian":
        return hd.psf.gaussian(sigma=(size, size))
    if kind == "moffat":
        return hd.psf.moffat(fwhm=2 * size, beta=3, shape=(25, 25))
    if kind == "disc":
        return hd.psf.disc(radius=2 * size)
    path = np.cumsum(np.cumsum(random.normal(size=(2, 200)), axis=1), axis=1)
    path -= path.mean(axis=1, keepdims=True)
    psf = np.zeros((21, 21))
    np.add.at(psf, tuple(np.rint(10 + 3.5 * size * path / np.abs(path).max()).astype(int)), 1)
    return ndimage.gaussian_filter(psf, 0.6)
