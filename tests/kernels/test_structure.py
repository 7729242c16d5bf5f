import numpy as np
import pytest
from scipy import ndimage

from napari_hyperdeconv.kernels.structure import Structure, eigenvalue_spread


@pytest.mark.parametrize(("mirrored", "mode"), [(False, "wrap"), (True, "reflect")])
@pytest.mark.parametrize(
    ("shape", "spacing", "window"),
    [((12, 15), (1, 1), (5, 5)), ((6, 9, 10), (2, 1, 1), (3, 5, 5)), ((9, 1), (1, 1), (5, 5))],
)
def test_zeta_follows_its_definition(shape, spacing, window, mirrored, mode):
    image = np.random.default_rng(0).uniform(3, 4, shape)
    variance = ndimage.generic_filter(
        image, lambda v: np.mean((v - v[len(v) // 2]) ** 2), window, mode=mode
    )
    smooth = ndimage.gaussian_filter(image, 1 / np.array(spacing), mode=mode, truncate=3)
    hessian = np.empty((*shape, len(shape), len(shape)))
    for a, b in np.ndindex(hessian.shape[-2:]):
        if a == b:
            entry = ndimage.correlate1d(smooth, [1, -2, 1], a, mode=mode)
        else:
            entry = ndimage.correlate1d(smooth, [-0.5, 0, 0.5], a, mode=mode)
            entry = ndimage.correlate1d(entry, [-0.5, 0, 0.5], b, mode=mode)
        hessian[..., a, b] = entry / (spacing[a] * spacing[b])
    spread = np.ptp(np.linalg.eigvalsh(hessian), axis=-1)

    structure, given = Structure(shape, spacing, 1, 5, mirrored), image[None].astype(np.float32)
    found = np.empty_like(given)
    structure.variance(given, found)
    np.testing.assert_allclose(found[0], variance, atol=1e-5)
    structure.zeta(given, found, variance.min(), 200)
    expected = 1 - 1 / (1 + 200 * spread * (variance - variance.min()))
    np.testing.assert_allclose(found[0], expected, atol=1e-4)


def test_the_spread_of_eigenvalues_holds_where_they_coincide():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    values = np.array([[0, 0, 0], [2, 2, 2], [1, 1, -2], [3, 0, 0], [-1, 0, 1], [5, 1, 0.5]])
    matrices = rotation * values[:, None] @ rotation.T
    block = matrices[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]].T.astype(np.float32, order="C")
    np.testing.assert_allclose(eigenvalue_spread(block), np.ptp(values, axis=1), atol=1e-3)
