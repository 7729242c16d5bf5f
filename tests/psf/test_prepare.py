"""A faulty PSF is mended or warned of, and a sound one is left alone."""

import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose
from scipy import ndimage

import napari_hyperdeconv as hd
from napari_hyperdeconv.errors import collect_warnings
from napari_hyperdeconv.model.cross_channel import padded_to
from napari_hyperdeconv.psf.prepare import prepare, voxel_sizes


def spot(shape=(31, 31), sigma=2.0, offset=0):
    grid = np.indices(shape).T - np.array(shape) // 2 - offset
    return np.exp(-((grid / sigma) ** 2).sum(axis=-1) / 2).T


def prepared(psf, *arguments):
    """The kernel in its first shape again, and the warnings."""
    with collect_warnings(quiet=True) as warnings:
        kernel = prepare(psf, *arguments)
    assert kernel.min() >= 0
    assert kernel.sum() == pytest.approx(1)
    return padded_to(kernel, np.maximum(psf.shape, kernel.shape)), " ".join(warnings)


def misplaced(kernel, truth):
    """The share of the light that is in the wrong place."""
    return np.abs(kernel - truth / truth.sum()).sum() / 2


def shake(seed):
    random = np.random.default_rng(seed)
    path = ndimage.gaussian_filter1d(random.normal(size=(2, 400)).cumsum(axis=1), 25)
    path = (path - path.min(axis=1, keepdims=True)) / np.ptp(path, axis=1).max() * 18 + 3
    return ndimage.gaussian_filter(np.histogram2d(*path, 25, [(0, 25)] * 2)[0], 0.5)


def radius(half):
    return np.hypot(*np.ogrid[-half : half + 1, -half : half + 1])


SOUND = {
    "gaussian": spot(),
    "even": spot((16, 18)),
    "between pixels": spot((16, 16), offset=-0.5),
    "volume": spot((15, 21, 21), np.array([2.2, 1.2, 1.2])),
    "line": spot((21,)),
    "point": np.ones((1, 1)),
    "binomial": np.outer([1, 2, 1], [1, 2, 1]),
    "box": np.ones((9, 9)),
    "disc": radius(6) <= 6,
    "ring": abs(radius(8) - 7) < 1.2,
    "wide wings": (1 + (radius(20) / 3) ** 2) ** -1.5,
    "diagonal": np.eye(11),
    "one-sided motion": np.pad(np.ones((1, 7)), ((6, 6), (6, 0))),
    "vibration": 1 / np.sqrt(1.01 - np.linspace(-1, 1, 15)[None] ** 2),
    "double image": np.array([[1.0, 0, 0, 0, 0, 0, 0.8]]),
    **{f"shake {seed}": shake(seed) for seed in range(8)},
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_psf_is_only_normalised(name):
    kernel, warnings = prepared(SOUND[name])
    assert not warnings
    assert misplaced(kernel, SOUND[name]) < 2e-5


def test_trimming_drops_empty_rims_and_keeps_the_centre():
    psf = np.zeros((40, 41))
    psf[20, 20], psf[21, 20], psf[20, 14:20] = 1, 1, 1
    kernel = prepare(psf)
    assert kernel.shape == (3, 13)
    assert_allclose(padded_to(kernel, psf.shape), psf / 8)


@pytest.mark.parametrize(
    "psf",
    [spot(), spot((32, 32)), spot((9, 9), 1.0), spot((12, 17, 17), 1.5), np.pad(shake(1), 12)],
)
def test_a_psf_centred_in_the_corner_is_moved(psf):
    psf = np.roll(
        psf, np.array(psf.shape) // 2 - np.unravel_index(psf.argmax(), psf.shape), range(psf.ndim)
    )
    kernel, warnings = prepared(np.fft.ifftshift(psf))
    assert "corner" in warnings
    assert misplaced(kernel, psf) < 2e-5


@pytest.mark.parametrize("offset", [(3, 0), (-2, 5), (0, 1), (-11, -11)])
def test_an_off_centre_spot_is_warned_of(offset):
    psf = spot(sigma=1.3, offset=offset)
    kernel, warnings = prepared(psf)
    assert f"off centre by {[float(x) for x in offset]}" in warnings
    assert misplaced(kernel, psf) < 2e-5


@pytest.mark.parametrize("shape", [(31, 31), (17, 17), (21, 31, 31)])
@pytest.mark.parametrize(
    ("pedestal", "noise", "word"),
    [
        (0.1, 0, "pedestal"),
        (0.01, 0, "pedestal"),
        (0.5, 0.003, "pedestal"),
        (0.05, 0.01, "pedestal"),
        (0, 0.01, "set to 0"),
        (-0.02, 0.002, "negative"),
    ],
)
def test_a_pedestal_and_noise_are_taken_off(shape, pedestal, noise, word):
    truth = spot(shape)
    kernel, warnings = prepared(np.random.default_rng(0).normal(truth + pedestal, noise))
    assert word in warnings
    assert misplaced(kernel, truth) < 0.02 + 4 * noise


def test_a_pedestal_under_a_widefield_psf_leaves_its_haze():
    truth = hd.psf.widefield(
        (21, 65, 65), (0.2, 0.1, 0.1), numerical_aperture=1.2, wavelength=0.5, immersion_index=1.5
    )
    assert not prepared(truth)[1]
    kernel, warnings = prepared(truth / truth.max() * 4000 + 100)
    assert "pedestal" in warnings
    assert misplaced(kernel, truth) < 0.05


@pytest.mark.parametrize("psf", [spot((5, 5)), spot((7, 7)), spot((3, 3)), spot((5, 21, 21))])
def test_a_psf_cut_too_tightly_is_warned_of(psf):
    kernel, warnings = prepared(psf)
    assert "cut off" in warnings
    assert misplaced(kernel, psf) < 2e-5


def test_stray_nan_counts_as_no_light():
    psf = spot()
    psf[0, :3] = np.nan
    kernel, warnings = prepared(psf)
    assert "3 NaN" in warnings
    assert misplaced(kernel, spot()) < 2e-5


def test_a_field_of_beads_is_not_a_psf():
    field = spot((64, 64), offset=(-15, 9)) + spot((64, 64)) + spot((64, 64), offset=(20, 12))
    assert "3 separate spots" in prepared(field)[1]


def test_resampling_keeps_the_width_in_micrometres():
    kernel, _ = prepared(spot((41, 41), 4.0), voxel_sizes((0.05, 0.2), (0.1, 0.1)))
    grid = np.indices(kernel.shape).T - np.array(kernel.shape) // 2
    assert_allclose((grid.T * kernel).sum(axis=(1, 2)), 0, atol=1e-3)
    assert_allclose(np.sqrt((grid.T**2 * kernel).sum(axis=(1, 2))), [2, 8], rtol=0.02)


def test_voxel_sizes_in_nanometres_or_missing_are_warned_of():
    with pytest.warns(hd.DeconvolutionWarning, match="PSF's is taken to be in nanometres"):
        assert voxel_sizes((300, 130), (0.3, 0.13)) is None
    with pytest.warns(hd.DeconvolutionWarning, match="image's is taken to be in nanometres"):
        assert_allclose(np.divide(*voxel_sizes((0.15, 0.13), (300, 130))), [0.5, 1])
    with pytest.warns(hd.DeconvolutionWarning, match="image has none"):
        assert voxel_sizes((0.1, 0.1), None) is None


def test_real_sound_psfs_are_left_alone(real_data):
    psfs = [
        *np.load(real_data / "psfs/levin_kernels.npz").values(),
        *(tifffile.imread(real_data / f"psfs/{n}.tif") for n in ("born_wolf_dapi", "psfgen1")),
        tifffile.imread(real_data / "psfs/delft_psf_av.tif")[2::5, 2::5, 2::5],
        scipy.io.loadmat(real_data / "astronomy/satellite.mat")["PSF"],
    ]
    for psf in psfs:
        kernel, warnings = prepared(psf)
        assert not warnings
        assert misplaced(kernel, psf.astype(float)) < 2e-5


def test_a_real_raw_bead_loses_its_pedestal(real_data):
    kernel, warnings = prepared(tifffile.imread(real_data / "psfs/lattice_psf.tif"))
    assert "pedestal" in warnings
    assert "off centre" in warnings
    assert kernel[15:46, 61:82, 54:75].sum() > 0.5  # 2% in the raw stack
