import numpy as np
import pytest
from scipy import ndimage

import napari_hyperdeconv as hd


def by_search(v, alpha, beta):
    w = np.linspace(0, 1, 2001)[:, None] * v
    cost = np.where(w == 0, 0, np.abs(w) ** alpha) + beta / 2 * (w - v) ** 2
    return w[cost.argmin(axis=0), np.arange(len(v))]


@pytest.mark.parametrize(
    ("alpha", "way", "bend", "shape"),
    [
        (2 / 3, "table", 0, (12, 10)),
        (0.667, "roots", 0, (12, 10)),
        (2 / 3, "closed-form", 0.5, (12, 10)),
        (1 / 2, "roots", 0, (4, 6, 5)),
        (1 / 2, "closed-form", 0, (12, 10)),
        (0, None, 0, (12, 10)),
        (1.4, None, 0.5, (4, 6, 5)),
    ],
)
def test_it_takes_the_steps_of_algorithm_1(alpha, way, bend, shape, small, algebra, as_published):
    image, psf = small(shape)
    blur, filters = algebra.blur(shape, psf), algebra.slopes(shape)
    if bend:
        filters += [
            bend * (a.T @ a if i == j else 2**0.5 * a @ b)
            for i, a in enumerate(filters)
            for j, b in enumerate(filters[: i + 1])
        ]
    x, beta = image.ravel(), 1
    while beta < 256:
        right = sum(f.T @ by_search(f @ x, alpha, beta) for f in filters)
        normal = sum(f.T @ f for f in filters) + 500 / beta * (blur.T @ blur)
        x = np.linalg.solve(normal.toarray(), right + 500 / beta * (blur.T @ image.ravel()))
        beta *= 2 * 2**0.5
    method = hd.HyperLaplacian(data_weight=500, alpha=alpha, pixel_step=way, curvature_weight=bend)
    restored = hd.deconvolve(image, psf, method, **as_published).restored
    np.testing.assert_allclose(restored.ravel(), x, atol=1e-3)


def test_a_long_schedule_reaches_the_convex_optimum(small, algebra, as_published):
    image, psf = small((12, 10))
    groups = [(1, [slope]) for slope in algebra.slopes(image.shape)]
    best, objective = algebra.minimise(algebra.blur(image.shape, psf), image, 200, groups)
    method = hd.HyperLaplacian(
        data_weight=200, alpha=1, penalty_growth=2, penalty_limit=1e4, inner_iterations=60
    )
    restored = hd.deconvolve(image, psf, method, **as_published).restored
    assert objective(restored) == pytest.approx(objective(best), rel=2e-3)


def test_the_report_shows_the_schedule(small, as_published):
    method = hd.HyperLaplacian(
        first_penalty=2, penalty_growth=4, penalty_limit=128, inner_iterations=2
    )
    history = hd.deconvolve(*small((12, 10)), method, **as_published).report["history"]
    assert [row["beta"] for row in history] == [2, 2, 8, 8, 32, 32]


def test_without_a_psf_it_denoises():
    rng = np.random.default_rng(0)
    truth = 1.0 * (ndimage.gaussian_filter(rng.normal(size=(64, 64)), 6) > 0)
    restored = hd.deconvolve(rng.normal(truth, 0.05), None, "hyper-laplacian").restored
    assert np.std(restored - truth) < 0.03
