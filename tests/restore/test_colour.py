"""A photograph's colours are restored together, and nothing else is."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import napari_hyperdeconv as hd

PSF = hd.psf.motion(length=7)


def observed(truth):
    return np.random.default_rng(0).normal(ndimage.convolve(truth, PSF[..., None]), 4)


@pytest.fixture(scope="module")
def photograph(lab):
    truth = data.astronaut()[60:172, 160:280].astype(float)
    return observed(truth), truth, lab.run(observed(truth), PSF)


def test_colours_help_each_other(lab, photograph):
    image, truth, together = photograph
    apart = lab.run(image, PSF, colour=False)
    assert together.report["settings"]["colour"] == [True] * 3
    assert lab.rms(together.restored - truth) < 0.9 * lab.rms(apart.restored - truth)
    assert lab.rms(together.residual) == pytest.approx(4, rel=0.25)
    assert together.zeta.shape == image.shape


@pytest.mark.parametrize("quality", [70, 90])
def test_the_colours_of_a_jpeg_are_not_made_worse(lab, photograph, quality):
    image, truth, _ = photograph
    file = io.BytesIO()
    Image.fromarray(image.round().clip(0, 255).astype(np.uint8)).save(file, "JPEG", quality=quality)
    image = np.asarray(Image.open(file))
    before, after = image - truth, lab.run(image, PSF).restored - truth
    assert lab.rms(after) < 0.8 * lab.rms(before)
    assert lab.rms(np.diff(after, axis=-1)) < 1.05 * lab.rms(np.diff(before, axis=-1))


def test_the_settings_replay(lab, photograph):
    image, _, result = photograph
    again = lab.run(image, PSF, **result.report["settings"])
    np.testing.assert_array_equal(again.restored, result.restored)


def test_separate_dyes_stay_independent(lab):
    image = observed(np.dstack([lab.scene((64, 64), seed) for seed in range(3)]))
    restored = lab.run(image, PSF).restored
    np.testing.assert_allclose(restored[..., 1], lab.run(image[..., 1], PSF).restored, atol=1e-2)


def test_channels_that_come_first_are_not_taken_for_colours(photograph):
    image = np.moveaxis(photograph[0][:64, :64], -1, 0)
    assert hd.tune(image, PSF)["colour"] == [None] * 3


@pytest.mark.parametrize(
    ("psf", "method", "reason"),
    [(PSF, "wiener", "the automatic method"), ([PSF, PSF, PSF.T], None, "one PSF")],
)
def test_colour_that_cannot_be_had_is_refused(photograph, psf, method, reason):
    with pytest.raises(hd.DeconvolutionError, match=reason):
        hd.deconvolve(photograph[0], psf, method, colour=True)
