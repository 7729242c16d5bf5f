import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

import napari_hyperdeconv as hd
from napari_hyperdeconv import diagnostics
from napari_hyperdeconv.diagnostics.decorrelation import decorrelate

SHAPE = (200, 256)


def band_limited(period, spacing=(1, 1), noise=0.3):
    random = np.random.default_rng(0)
    frequency = np.hypot.outer(*map(np.fft.fftfreq, SHAPE, spacing))
    scene = np.fft.ifft2(np.fft.fft2(random.normal(size=SHAPE)) * (frequency < 1 / period)).real
    return random.normal(scene / scene.std(), noise)


def report(spacing=None):
    return {"axes": "YX", "channels": [{}], "settings": {"spacing": spacing}}


@pytest.mark.parametrize("period", [3, 5, 10])
@pytest.mark.parametrize("noise", [0, 0.5])
def test_a_sharp_cut_off_is_found(period, noise):
    found = decorrelate(7 + 1e4 * band_limited(period, noise=noise)[None])
    assert 1 / found.cutoff == pytest.approx(period, rel=0.05)


@pytest.mark.parametrize("period", [3, 5, 10])
def test_airy_spots_come_within_a_fifth_of_abbes_limit(period):
    random = np.random.default_rng(0)
    psf = hd.psf.airy(radius=1.22 * period)
    spots = signal.fftconvolve(1.0 * (random.random(SHAPE) < 0.01), psf, "same")
    found = decorrelate(random.normal(spots / spots.max(), 0.02)[None])
    assert period <= 1 / found.cutoff < 1.2 * period


def test_it_is_in_micrometres_also_for_oblong_pixels():
    spacing = [0.1, 0.07]
    arguments = band_limited(0.6, spacing), band_limited(0.3, spacing), report(spacing)
    found = diagnostics.resolution(*arguments)
    assert (found.before, found.after, found.limit) == pytest.approx((0.6, 0.3, 0.2), rel=0.04)
    assert f"{found.after:.3g} µm after" in str(found)
    assert "not that it is true" in str(found)
    diagnostics.plot_resolution(ax := Figure().subplots(), *arguments)
    assert [line.get_xdata()[0] for line in ax.lines[::2]] == [1 / found.before, 1 / found.after]


def test_no_figure_is_made_up_where_there_is_no_cut_off():
    noise, soft = np.random.default_rng(1).normal(size=SHAPE), band_limited(40, noise=0)
    for image in (noise, np.ones(SHAPE), noise[:9], np.full(SHAPE, np.nan)):
        assert np.isnan(diagnostics.resolution(image, image, report()).before)
    found = diagnostics.resolution(band_limited(4), 3 * (soft + noise), report())
    assert np.isnan(found.after)
    assert "no cut-off after" in str(found)


def test_an_input_at_the_limit_of_its_pixels_promises_no_gain():
    assert "cannot show a gain" in str(diagnostics.Resolution(2.1, 2.3, "px", 2, 0))
    assert "cannot show a gain" not in str(diagnostics.Resolution(4, 2.3, "px", 2, 0))
