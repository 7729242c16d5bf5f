import numpy as np
import pytest
from scipy import ndimage

import napari_hyperdeconv as hd

LINE = np.exp(-0.5 * (np.arange(-6, 7) / 1.5) ** 2)
PSF = np.outer(LINE, LINE) / LINE.sum() ** 2
STARS = {
    (12, 14): 600,
    (20, 70): 2000,
    (50, 30): 6000,
    (66, 60): 3000,
    (66, 64): 3000,
    (40, 1): 2000,
}


def field(sky):
    truth = np.zeros((80, 84))
    for place, light in STARS.items():
        truth[place] = light
    return np.random.default_rng(0).normal(ndimage.convolve(truth, PSF, mode="constant") + sky, 2)


@pytest.mark.parametrize("shape", [(12, 10), (4, 6, 5)])
def test_the_convex_case_reaches_the_optimum(shape, small, algebra, as_published):
    image, psf = small(shape)
    method = hd.SparseSources(
        data_weight=30,
        exponent=1,
        background_model="constant",
        background_level=0.3,
        tolerance=1e-5,
    )
    restored = hd.deconvolve(image, psf, method, **as_published).restored
    identity = algebra.blur(shape, np.ones((1,) * len(shape)))
    best, _ = algebra.minimise(algebra.blur(shape, psf), image - 0.3, 30, [(1, [identity])], (0, 9))
    np.testing.assert_allclose(restored.ravel() - 0.3, best, atol=2e-3)


@pytest.mark.parametrize("exponent", [0, 1 / 2, 2 / 3])
@pytest.mark.parametrize(
    ("model", "sky"), [("constant", -50), ("smooth", 100 + 6 * np.cos(np.arange(84) / 27))]
)
def test_stars_keep_their_light_and_the_sky_stays_empty(model, sky, exponent):
    method = hd.SparseSources(exponent=exponent, background_model=model)
    above = hd.deconvolve(field(sky), PSF, method).restored - sky
    for (y, x), light in STARS.items():
        around = slice(y - 1, y + 2), slice(x - 1, x + 2)
        assert above[around].sum() == pytest.approx(light, rel=0.08)
        above[around] = 0
    assert np.quantile(np.abs(above), 0.995) < 2
    assert above.max() < 100
