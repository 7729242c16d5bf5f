import numpy as np
import pytest
from scipy import ndimage, signal


class Studio:
    """Pictures of overlapping discs, which have the edges and the spectrum of a photograph."""

    @staticmethod
    def scene(side=128, seed=0):
        random, picture = np.random.default_rng(seed), np.full((2 * side,) * 2, 0.5)
        y, x = np.ogrid[: 2 * side, : 2 * side]
        for radius in np.sort(6 / random.uniform(0.01, 1, side**2 // 60) ** 0.5)[::-1]:
            row, column = random.uniform(0, 2 * side, 2)
            picture[(y - row) ** 2 + (x - column) ** 2 < radius**2] = random.uniform(0.1, 0.9)
        return ndimage.gaussian_filter(picture, 1.0)[::2, ::2]

    @staticmethod
    def shake():
        """A hook that no mirror or half turn maps onto itself, with its mass centred."""
        time = np.linspace(0, 1, 500)
        path = np.array([5 * np.sin(4 * time), 10 * time**1.5])
        path -= path.mean(axis=1, keepdims=True)
        fine = np.histogram2d(*path, bins=51, range=[(-8.5, 8.5)] * 2)[0]
        kernel = ndimage.gaussian_filter(fine, 1.0).reshape(17, 3, 17, 3).sum(axis=(1, 3))
        return kernel / kernel.sum()

    @staticmethod
    def photograph(scene, kernel, noise=0.004):
        return np.random.default_rng(1).normal(signal.fftconvolve(scene, kernel, "valid"), noise)

    @staticmethod
    def likeness(found, true):
        """The correlation of two kernels, laid on their centres; 1 if they are equal."""
        found, true = (
            ndimage.gaussian_filter(np.pad(k, [(30 - n // 2,) * 2 for n in k.shape]), 0.7)
            for k in (found, true)
        )
        return np.sum(found * true) / np.linalg.norm(found) / np.linalg.norm(true)


@pytest.fixture(scope="session")
def studio():
    return Studio()
