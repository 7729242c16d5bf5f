import numpy as np
import pytest

import napari_hyperdeconv as hd


@pytest.mark.parametrize("name", hd.samples.SAMPLES)
def test_the_image_is_the_blurred_truth_with_noise(name):
    sample = hd.samples.SAMPLES[name]()
    assert sample.image.shape == sample.truth.shape
    assert sample.psf.sum() == pytest.approx(1)
    inner = tuple(slice(n // 2, -(n // 2)) for n in sample.psf.shape)
    blurred = hd.psf.simulate(sample.truth, sample.psf, axes=sample.axes)[inner]
    noise = sample.image[inner] - blurred
    assert 0 < noise.std() < 0.25 * (sample.truth[inner] - blurred).std()
    assert abs(noise.mean()) < 0.05 * noise.std()
    assert abs(np.corrcoef(noise[:, 1:].ravel(), noise[:, :-1].ravel())[0, 1]) < 0.05
