import numpy as np
import pytest

from napari_hyperdeconv.kernels.thresholds import EXACT_EXPONENTS, dead_zone, pixel_step

WAYS = [("table", alpha) for alpha in (0, 0.1, 1 / 2, 2 / 3, 0.8, 0.99, 1, 1.01, 1.5, 1.95, 2)]
WAYS += [(way, alpha) for way, exponents in EXACT_EXPONENTS.items() for alpha in exponents]


def solved(values, alpha, beta, way):
    values = np.array(values, np.float32)
    pixel_step(alpha, beta, way)(values)
    return values


@pytest.mark.parametrize("beta", [0.3, 8, 256, 1e5])
@pytest.mark.parametrize(("way", "alpha"), WAYS)
def test_each_way_finds_the_minimum_that_brute_force_finds(way, alpha, beta):
    sizes = np.r_[np.geomspace(1e-6, 1e4, 60), dead_zone(alpha, beta) * np.r_[0.999, 1.001, 1.02]]
    v = np.r_[sizes, -sizes].astype(np.float32).astype(float)

    def cost(w):
        return np.where(w == 0, 0, np.abs(w) ** alpha) + beta / 2 * (w - v) ** 2

    candidates = np.linspace(0, 1, 2001)[:, None] * v
    best = candidates[cost(candidates).argmin(axis=0), np.arange(len(v))]
    np.testing.assert_array_less(np.abs(solved(v, alpha, beta, way) - best), 3e-3 * abs(v) + 1e-12)


@pytest.mark.parametrize("way", ["closed-form", "roots"])
@pytest.mark.parametrize("alpha", [1 / 2, 2 / 3])
def test_the_exact_ways_meet_the_stationary_condition(alpha, way):
    v = (dead_zone(alpha, 20) * np.geomspace(1.0001, 1e6, 200)).astype(np.float32)
    w = solved(v, alpha, 20, way).astype(float)
    np.testing.assert_allclose(w + alpha / 20 * w ** (alpha - 1), v, rtol=1e-6)


@pytest.mark.parametrize(("way", "alpha"), WAYS)
def test_extreme_values_stay_between_zero_and_themselves(way, alpha):
    v = np.array([0, 1e-42, 1e-20, 1e20, 1e37], np.float32)
    w = solved(v, alpha, 8, way)
    assert (w >= -1e-40).all()
    assert (w <= v * 1.00001 + 1e-40).all()
    assert w[-1] > v[-1] / 2


def test_dead_zones_are_those_of_cao_sun_and_xu():
    lam = 2 / 30
    assert dead_zone(1 / 2, 30) == pytest.approx(54 ** (1 / 3) / 4 * lam ** (2 / 3))
    assert dead_zone(2 / 3, 30) == pytest.approx(2 / 3 * (3 * lam**3) ** 0.25)
    assert dead_zone(0, 30) == pytest.approx(lam**0.5)
