"""Compression is measured where it happened, and nowhere else."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import napari_hyperdeconv as hd
from napari_hyperdeconv.tuning.compression import compression_variance


def bodies(seed=0):
    """Textured shapes on an even, dark ground."""
    random = np.random.default_rng(seed)
    outline, grain = (ndimage.gaussian_filter(random.normal(size=(192, 192)), s) for s in (9, 2))
    scene = ndimage.gaussian_filter((outline > 0.7 * outline.std()) * np.exp(2 * grain), 1)
    return 10 + 230 * scene / scene.max()


def as_jpeg(image, **options):
    file = io.BytesIO()
    Image.fromarray(np.rint(image).clip(0, 255).astype(np.uint8)).save(file, "JPEG", **options)
    return np.asarray(Image.open(file), np.float32)


@pytest.mark.parametrize("step", [4, 9, 20])
@pytest.mark.parametrize(("top", "left"), [(0, 0), (3, 6)])
def test_the_step_is_found_in_any_crop_and_unit(step, top, left):
    plane = as_jpeg(bodies(), qtables=[[step] * 64])[top:, left:] / 255 - 0.3
    assert 255**2 * compression_variance(plane) == pytest.approx(step**2 / 12, rel=0.1)


def test_images_that_were_not_compressed_show_none():
    random, (y, x) = np.random.default_rng(0), np.indices((192, 192))
    spots = ndimage.gaussian_filter(3000.0 * ((y % 16 == 5) & (x % 16 == 2)), 1.5)
    images = [
        np.rint(bodies()),
        random.poisson(bodies()),
        random.poisson(bodies() / 2000),
        random.normal(spots, 0.1),
        (y // 8 + x // 8) % 2,
        np.zeros((192, 192)),
    ]
    assert [compression_variance(np.float32(image)) for image in images] == [0] * len(images)


def test_the_noise_of_a_jpeg_is_no_less_than_its_rounding_though_the_ground_is_flat():
    random, psf = np.random.default_rng(2), hd.psf.gaussian(sigma=1.5)
    truth = ndimage.gaussian_filter(1.0 * (random.random((192, 192)) < 0.001), 3)
    truth = 10 + 230 * truth / truth.max()
    image = as_jpeg(random.normal(ndimage.convolve(truth, psf), 0.5), qtables=[[12] * 64])
    result = hd.deconvolve(image, psf)
    assert result.report["channels"][0]["noise"]["sigma"] > 12 / np.sqrt(12)
    assert np.linalg.norm(result.restored - truth) < 0.7 * np.linalg.norm(image - truth)
