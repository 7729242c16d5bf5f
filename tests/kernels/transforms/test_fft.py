import numpy as np
import pytest
from scipy import ndimage

import napari_hyperdeconv as hd
from napari_hyperdeconv.kernels.jit import kernel
from napari_hyperdeconv.kernels.threads import thread_limit
from napari_hyperdeconv.kernels.transforms import fft, stockham
from napari_hyperdeconv.kernels.transforms.fft import Fourier, fast_length


def check(shape, lead=()):
    values = np.random.default_rng(sum(shape)).standard_normal((*lead, *shape), np.float32)
    fourier, axes, kept = Fourier(shape), range(-len(shape), 0), values.copy()
    spectrum, exact = fourier.forward(values), np.fft.rfftn(values.astype(float), axes=axes)
    assert np.abs(spectrum - exact).max() <= 2e-6 * np.abs(exact).max()
    np.testing.assert_array_equal(values, kept)
    np.testing.assert_allclose(fourier.inverse(spectrum), values, atol=1e-5)


def test_every_short_length_on_every_axis_matches_numpy():
    for n in range(1, 130):
        for shape in [(n, 6), (9, n), (n, 3, 4), (2, n, 70)]:
            check(shape)


@pytest.mark.parametrize("shape", [(560, 540), (2100, 98), (49, 2160), (211, 307), (42, 60, 80)])
@pytest.mark.parametrize("threads", [1, 3])
def test_large_arrays_with_channels_match_numpy(shape, threads):
    with thread_limit(threads):
        check(shape, (2,))


def test_any_half_spectrum_is_inverted_as_numpy_does():
    spectrum = np.random.default_rng(0).standard_normal((12, 22)).view(complex)
    expected = np.fft.irfft2(spectrum, (12, 20))
    np.testing.assert_allclose(Fourier((12, 20)).inverse(spectrum), expected, atol=1e-6)


def test_read_only_strided_and_double_values_are_taken():
    values = np.random.default_rng(0).random((24, 10)).T
    values.flags.writeable = False
    np.testing.assert_allclose(Fourier((10, 24)).forward(values), np.fft.rfft2(values), atol=1e-4)


@pytest.mark.parametrize("kernel", [(3, 5), (4, 6), (25, 9)])
def test_the_transfer_function_convolves_about_the_middle(kernel):
    random, fourier = np.random.default_rng(1), Fourier((12, 14))
    values, psf = random.random((12, 14), np.float32), random.random(kernel)
    blurred = fourier.inverse(fourier.forward(values) * fourier.transfer(psf))
    np.testing.assert_allclose(blurred, ndimage.convolve(values, psf, mode="wrap"), rtol=1e-5)


def test_fast_lengths():
    assert [fast_length(n) for n in (1, 11, 21, 43, 550, 2086)] == [2, 12, 24, 48, 560, 2100]


@pytest.fixture
def tried_anew():
    fft.own_fft.cache_clear()
    yield
    fft.own_fft.cache_clear()


def test_our_own_transform_works_here(tried_anew, monkeypatch):
    monkeypatch.delenv("HYPERDECONV_FFT", raising=False)
    assert fft.own_fft() is stockham
    fft.own_fft.cache_clear()
    monkeypatch.setenv("HYPERDECONV_FFT", "scipy")
    assert fft.own_fft() is None


def untypable(*_):
    kernel(lambda: object())()


@pytest.mark.parametrize("columns", [untypable, lambda *_: None], ids=["no compile", "wrong"])
def test_scipy_takes_over_from_a_broken_transform(tried_anew, monkeypatch, caplog, columns):
    image, psf = np.random.default_rng(0).random((6, 20, 24)), hd.psf.gaussian(sigma=(1, 1, 1))
    method = hd.RichardsonLucy(iterations=5)
    expected = hd.deconvolve(image, psf, method).restored
    fft.own_fft.cache_clear()
    monkeypatch.setattr(stockham, "_columns", columns)
    check((12, 30))
    np.testing.assert_allclose(hd.deconvolve(image, psf, method).restored, expected, atol=1e-4)
    assert caplog.text.count("scipy.fft is used") == 1
