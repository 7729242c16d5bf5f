import numpy as np
import pytest
from scipy import ndimage

import napari_hyperdeconv as hd
from napari_hyperdeconv.kernels.structure import Structure

SHAPES = [((12, 10), (1, 1)), ((4, 6, 5), (2, 1, 1))]


def zeta_of(f, shape, spacing, kappa):
    structure, image = Structure(shape, spacing, 1, 5, False), np.float32(f).reshape(1, *shape)
    zeta = np.empty_like(image)
    structure.variance(image, zeta)
    structure.zeta(image, zeta, zeta.min(), kappa / np.ptp(zeta))
    return zeta.ravel().astype(float)


@pytest.mark.parametrize(("shape", "spacing"), SHAPES)
def test_it_takes_the_steps_of_algorithm_1(shape, spacing, small, algebra, as_published):
    image, psf = small(shape)
    mu, beta, gamma, nu, box = 800, 100, 1.618, (0.55, 0.7), (0.15, 0.8)
    blur, slopes = algebra.blur(shape, psf), algebra.slopes(shape, spacing)
    groups = [np.array([m.toarray() for m in g]) for g in (slopes, algebra.bends(slopes))]
    normal = mu * (blur.T @ blur) + beta * np.eye(image.size)
    normal += beta * sum(m.T @ m for group in groups for m in group)
    f, xi, duals = image.ravel(), 0, [0, 0]
    for _ in range(6):
        zeta, right, splits = zeta_of(f, shape, spacing, 300), mu * blur.T @ image.ravel(), []
        for group, dual, share, power in zip(groups, duals, (zeta, 1 - zeta), nu, strict=True):
            psi = (np.linalg.norm(group @ f, axis=0) + 0.1) ** (power - 1)
            chi = group @ f + dual / beta
            splits.append(chi * np.maximum(1 - share * psi / beta / np.linalg.norm(chi, axis=0), 0))
            right += np.einsum("kij,ki->j", group, beta * splits[-1] - dual)
        u = np.clip(f + xi / beta, *box)
        f = np.linalg.solve(normal, right + beta * u - xi)
        duals = [
            d - gamma * beta * (v - g @ f) for d, v, g in zip(duals, splits, groups, strict=True)
        ]
        xi = xi - gamma * beta * (u - f)

    method = hd.HybridTV(
        data_weight=mu,
        curvature_exponent=0.7,
        contrast=300,
        lower=box[0],
        upper=box[1],
        penalty=beta,
        box_penalty=beta,
        max_iterations=6,
    )
    with pytest.warns(hd.DeconvolutionWarning, match="converged"):
        result = hd.deconvolve(image, psf, method, spacing=spacing, **as_published)
    np.testing.assert_allclose(result.restored.ravel(), np.clip(f, *box), atol=1e-4)
    np.testing.assert_allclose(result.zeta.ravel(), zeta, atol=1e-3)


@pytest.mark.parametrize(("shape", "spacing"), SHAPES)
def test_the_convex_case_reaches_the_optimum(shape, spacing, small, algebra, as_published):
    image, psf = small(shape)
    mask = np.random.default_rng(0).random(shape) > 0.15
    method = hd.HybridTV(
        data_weight=200,
        slope_exponent=1,
        curvature_exponent=1,
        contrast=30,
        lower=0.15,
        upper=0.8,
        penalty=20,
        box_penalty=20,
        tolerance=2e-5,
        max_iterations=2000,
    )
    result = hd.deconvolve(image, psf, method, spacing=spacing, mask=mask, **as_published)
    zeta, slopes = result.zeta.ravel(), algebra.slopes(shape, spacing)
    groups = [(zeta, slopes), (1 - zeta, algebra.bends(slopes))]
    best, objective = algebra.minimise(
        algebra.blur(shape, psf), image, 200, groups, (0.15, 0.8), mask.ravel()
    )
    assert best.min() == 0.15
    assert objective(result.restored) == pytest.approx(objective(best), rel=1e-3)
    np.testing.assert_allclose(result.restored.ravel(), best, atol=3e-3)


@pytest.fixture
def step_edge():
    psf = np.outer(*[[1, 4, 6, 4, 1]] * 2) / 256
    truth = np.where(np.arange(48) < 24, 200.0, 900.0) * np.ones((40, 1))
    return np.random.default_rng(0).normal(ndimage.convolve(truth, psf), 5), psf


def test_zeta_is_high_on_an_edge_and_low_on_flat_ground(step_edge):
    zeta = hd.deconvolve(*step_edge, "hybrid-tv").zeta
    assert zeta[:, 23:25].min() > 0.9
    assert zeta[:, 5:15].max() < 0.1


def test_a_chase_between_zeta_and_the_estimate_comes_to_an_end(as_published):
    rng = np.random.default_rng(0)
    hills = ndimage.gaussian_filter(rng.normal(size=(40, 40)), 4, mode="wrap")
    image, psf = rng.normal(0.5 + 0.1 * hills / hills.std(), 0.03), hd.psf.gaussian(sigma=(2, 2))
    method = hd.HybridTV(data_weight=100, penalty=30)
    assert hd.deconvolve(image, psf, method, **as_published).report["converged"]


def test_limits_are_in_the_units_of_the_result(step_edge):
    restored = hd.deconvolve(*step_edge, hd.HybridTV(lower=110, upper=780), background=100).restored
    assert restored.min() == pytest.approx(110)
    assert restored.max() == pytest.approx(780)


def test_data_far_below_the_lower_limit_are_pointed_out(step_edge):
    with pytest.warns(hd.DeconvolutionWarning, match="below the lower limit"):
        hd.deconvolve(*step_edge, hd.HybridTV(lower=500, tolerance=0.1))
