import numpy as np
import pytest
from scipy import optimize

from napari_hyperdeconv.kernels import auto_points as points


def random(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size, np.float32)


@pytest.mark.parametrize("exponent", [0.3, 1.0, 2.0])
def test_weights_are_exact_over_many_decades(exponent):
    square = np.geomspace(1e-8, 1e10, 200, dtype=np.float32)
    slope, curve = square.copy(), square.copy()
    points.stiffen(slope, curve, square[:0], (0.2, 0.8, 4.0), (1e9, 2e9, 0.1, exponent))
    zeta, weight = 0.2 + 0.6 * square / (square + 4), (square + 0.01) ** (exponent / 2 - 1)
    np.testing.assert_allclose(slope, 1e9 * zeta * weight, rtol=1e-4)
    np.testing.assert_allclose(curve, 2e9 * (1 - zeta) * weight, rtol=1e-4)


@pytest.mark.parametrize("gain", [0.0, 0.02, 3.0])
def test_the_data_step_finds_its_root_and_minds_what_is_known(gain):
    t, y = 20 * random((1, 3, 40)), 20 * np.abs(random((1, 3, 40), 1))
    state = np.repeat(np.uint8([0, 1, 2]), 40).reshape(y.shape)
    found, multiplier, factor = t - 1, np.full_like(t, 2), np.exp(random(y.shape, 2))
    points.data_step(found, multiplier, y, state, factor, (0.0, 1.0, 0.3, gain, 0.5))

    @np.vectorize
    def root(t, y, by):
        return optimize.brentq(lambda z: (z - y) / by / (0.3 + gain * max(z, 0)) + z - t, -200, 200)

    free = (state == 0) | ((state == 2) & (t > y))
    np.testing.assert_allclose((found + t) / 2, np.where(free, t, root(t, y, factor)), atol=1e-3)
    np.testing.assert_allclose(multiplier, (t - found) / 2, atol=1e-3)
