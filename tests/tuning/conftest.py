import numpy as np
import pytest
from scipy import ndimage


@pytest.fixture(scope="session")
def discs():
    """Overlapping discs of many sizes and shades on 0 to 1, with a photograph's statistics."""
    random, scene = np.random.default_rng(0), np.zeros((200, 200))
    rows, columns = np.indices(scene.shape)
    for radius in np.geomspace(50, 3, 250):
        y, x = random.uniform(0, 200, 2)
        scene[np.hypot(rows - y, columns - x) < radius] = random.random() ** 2
    scene[:40, :60] = 0
    return ndimage.gaussian_filter(scene, 0.5)


@pytest.fixture(scope="session")
def shake():
    psf, turn = np.zeros((15, 15)), np.linspace(0, 1, 200)
    path = 7 + 5 * np.array([np.sin(5 * turn) * turn, 2 * turn**1.5 - 1])
    np.add.at(psf, tuple(path.round().astype(int)), 1)
    psf = ndimage.gaussian_filter(psf, 0.5)
    return psf / psf.sum()
