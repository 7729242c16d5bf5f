"""Seeded random calls: what must hold whatever the shape, type, PSF and options."""

import inspect
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_hyperdeconv as hd
from napari_hyperdeconv.restore import METHODS

BOUNDARIES = ["free", "periodic", "reflect", "taper"]


def pick(random, choices):
    return choices[random.integers(len(choices))]


def random_call(seed):
    """A call that is unusual but valid."""
    random = np.random.default_rng(seed)
    spatial = tuple(
        pick(random, [1, 2, 3, 5, 8, 13, 17]) for _ in range(pick(random, [1, 2, 2, 3]))
    )
    names = [*"ZYX"[-len(spatial) :]]
    shape = list(spatial)
    for letter in pick(random, ["", "", "C", "T", "TC"]):
        place = random.integers(len(shape) + 1)
        names.insert(place, letter)
        shape.insert(place, int(random.integers(1, 4)))
    image = pick(
        random,
        [
            random.uniform(0, 100, shape),
            random.poisson(0.2, shape),
            random.normal(50, 1, shape),
            100.0 * (random.uniform(size=shape) > 0.9),
            np.indices(shape).sum(axis=0),
        ],
    ).astype(pick(random, ["u1", "i2", ">u2", "f4", "f8", "f8"]))
    if image.dtype.kind == "f":
        image = (image - pick(random, [0, 50])) * pick(random, [1e-9, 1, 1e9])
        image.flat[1 :: pick(random, [3, 10**6])] = pick(random, [np.nan, np.inf])
    psf = random.uniform(size=random.integers(1, 8, len(spatial))) ** pick(random, [0, 1, 8])
    options = {
        "method": list(METHODS)[seed % len(METHODS)],
        "axes": "".join(names),
        "boundary": pick(random, BOUNDARIES),
        "strength": pick(random, [1, 1, 0.1, 10]),
        "spacing": pick(random, [None, random.uniform(0.1, 0.4, len(spatial))]),
    }
    if random.uniform() < 0.3:
        options["mask"] = random.uniform(size=shape) < 0.8
        options["mask"].flat[0] = True
    return image, pick(random, [psf, psf, psf, None]), options


@pytest.mark.parametrize("seed", range(96))
def test_a_valid_call_keeps_its_shape_and_is_finite(lab, seed):
    image, psf, options = random_call(seed)
    result = lab.run(image, psf, **options)
    for array in (result.restored, result.residual):
        assert (array.shape, array.dtype) == (image.shape, np.float32)
        assert np.isfinite(array).all()
    if result.zeta is not None:
        assert result.zeta.shape == image.shape
        assert 0 <= result.zeta.min() <= result.zeta.max() <= 1
    json.dumps(result.report, allow_nan=False)


@pytest.mark.parametrize("seed", range(200, 224))
def test_scaling_by_a_power_of_two_commutes(lab, seed):
    image, psf, options = random_call(seed)
    plain, scaled = (lab.run(image.astype(float) * f, psf, **options).restored for f in (1, 2**-20))
    assert_allclose(scaled * 2**20, plain, rtol=0, atol=1e-4 * np.abs(plain).max())


@pytest.mark.parametrize("seed", range(16))
def test_flipping_commutes(lab, seed):
    random = np.random.default_rng(seed)
    shape = pick(random, [(31, 40), (37, 32), (12, 17, 16)])
    psf = lab.gaussian(1, len(shape), 2) * random.uniform(0.3, 1, (5,) * len(shape))
    image, _, _ = lab.observe(shape, psf, seed=seed)
    axes = tuple(np.flatnonzero(random.integers(2, size=len(shape)))) or (0,)
    method = list(METHODS)[seed % len(METHODS)]
    plain = lab.run(image, psf, method).restored
    flipped = lab.run(np.flip(image, axes), np.flip(psf, axes), method).restored
    # One-sided differences, as the papers have them, treat the two directions not quite alike.
    assert lab.rms(np.flip(flipped, axes) - plain) < 0.02 * np.ptp(plain)


JUNK = [
    *(None, 0, -1, 1, 1e-45, 1e45, 10**400, np.nan, np.inf, True, False, 1j, "", "x", "ZYX", b"YX"),
    *([], [None], [1, 2], [[1, 2], [3]], (0.1, 0.2, 0.3), {}, {"name": 1}, {1, 2}, object(), len),
    *(np.array(2.0), np.zeros((2, 2)), np.ones((9, 9, 9)), np.array(["a"]), [np.ones((3, 3)), 1]),
]
KEYWORDS = [name for name in inspect.signature(hd.deconvolve).parameters if name != "callback"]


@pytest.mark.parametrize("keyword", KEYWORDS)
def test_junk_gives_a_finite_result_or_our_error(lab, keyword):
    image, psf, _ = lab.observe((9, 9))
    refused = 0
    for junk in JUNK:
        call = {"image": image, "psf": psf, "method": "wiener", "spacing": (1, 1), keyword: junk}
        try:
            assert np.isfinite(lab.run(**call).restored).all(), junk
        except hd.DeconvolutionError:
            refused += 1
    assert refused > len(JUNK) / 2
