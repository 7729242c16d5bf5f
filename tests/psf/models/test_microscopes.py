import numpy as np
import pytest
import tifffile
from scipy import signal, special

from napari_hyperdeconv import DeconvolutionError, DeconvolutionWarning, psf

OIL = {"numerical_aperture": 1.4, "immersion_index": 1.515}
FINE = (0.1, 0.04, 0.04)
MODELS = ["vectorial", "gibson-lanni", "born-wolf"]
MICROSCOPES = {
    psf.widefield: {"wavelength": 0.52},
    psf.confocal: {"wavelength": 0.52, "excitation_wavelength": 0.488},
    psf.two_photon: {"excitation_wavelength": 0.92},
    psf.light_sheet: {"wavelength": 0.52, "sheet_thickness": 1.5},
}


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def assert_proportional(a, b, tolerance=1e-3):
    np.testing.assert_allclose(a / a.max(), b / b.max(), atol=tolerance)


def test_born_wolf_is_the_airy_pattern_in_focus_and_a_sinc_on_the_axis():
    kernel = psf.widefield(
        (41, 41, 41), FINE, wavelength=0.5, model="born-wolf", integrate="none", **OIL
    )
    at = np.arange(-20, 21)
    v = 2 * np.pi * 1.4 / 0.5 * 0.04 * np.hypot(at[:, None], at) + 1e-9
    assert_proportional(kernel[20], (special.j1(v) / v) ** 2)
    assert_proportional(kernel[:, 20, 20], np.sinc(0.1 * at * 1.4**2 / (2 * 1.515 * 0.5)) ** 2)


@pytest.mark.parametrize("model", MODELS)
def test_low_aperture_has_the_textbook_widths(model):
    spacing = (2.0, 0.15, 0.15)
    lens = {"numerical_aperture": 0.2, "immersion_index": 1.0, "wavelength": 0.5}
    widths = psf.measure(psf.widefield((31, 31, 31), spacing, model=model, **lens), spacing).fwhm
    assert widths == pytest.approx([1.772 * 0.5 / 0.04, *[0.5145 * 0.5 / 0.2] * 2], rel=0.015)


def test_each_plane_holds_the_same_light():
    kernel = psf.widefield((9, 255, 255), (0.2, 0.1, 0.1), wavelength=0.52, **OIL)
    assert_proportional(kernel.sum(axis=(1, 2)), np.ones(9), 0.005)


@pytest.mark.parametrize("microscope", MICROSCOPES)
def test_a_voxel_holds_the_mean_over_its_volume(microscope):
    options = OIL | MICROSCOPES[microscope]
    coarse = microscope((5, 7, 9), (0.27, 0.099, 0.09), **options)
    fine = microscope((45, 63, 81), (0.03, 0.011, 0.01), integrate="none", **options)
    assert_proportional(coarse, fine.reshape(5, 9, 7, 9, 9, 9).sum(axis=(1, 3, 5)), 2e-3)


@pytest.mark.parametrize("microscope", MICROSCOPES)
@pytest.mark.parametrize("spacing", [(0.25, 0.1, 0.1), (0.1, 0.1)])
def test_fitted_shape_holds_the_psf(microscope, spacing):
    kernel = microscope(None, spacing, **OIL, **MICROSCOPES[microscope])
    assert kernel.dtype == np.float32
    assert kernel.ndim == len(spacing)
    assert kernel.min() >= 0
    assert kernel.sum() == pytest.approx(1, abs=1e-5)
    assert psf.measure(kernel).edge_level < 0.005


@pytest.mark.parametrize("shape", [(8, 16, 12), (7, 16, 13)])
def test_the_peak_is_at_half_the_size(shape):
    kernel = psf.widefield(shape, FINE, wavelength=0.52, **OIL)
    assert np.unravel_index(kernel.argmax(), shape) == tuple(n // 2 for n in shape)


def test_depth_in_water_aberrates_but_does_not_shift():
    options = OIL | {"wavelength": 0.52, "sample_index": 1.33, "depth": 8}
    deep = psf.widefield((41, 21, 21), FINE, **options)
    assert abs(psf.measure(deep).peak_offset[0]) < 0.1
    assert psf.measure(deep, FINE).fwhm[0] > 1.0
    assert correlation(deep, deep[::-1]) < 0.95
    assert_proportional(psf.widefield(deep.shape, FINE, reverse_z=True, **options), deep[::-1])


def test_confocal_is_excitation_times_emission_through_the_pinhole():
    spacing, options = (0.2, 0.01, 0.01), OIL | {"integrate": "none"}
    emitted, exciting = (
        psf.widefield((5, 121, 121), spacing, wavelength=w, **options) for w in (0.52, 0.488)
    )
    for pinhole in (0, 1.3):
        hole = psf.disc(radius=max(pinhole * 0.61 * 0.52 / 1.4 / 0.01, 0.1))[None]
        expected = exciting * signal.fftconvolve(emitted, hole, "same")
        kernel = psf.confocal(
            (5, 61, 61), spacing, pinhole=pinhole, **MICROSCOPES[psf.confocal], **options
        )
        assert_proportional(kernel, expected[:, 30:-30, 30:-30])


def test_two_photon_and_light_sheet_follow_from_widefield():
    shape, options = (21, 21, 21), OIL | {"integrate": "none"}
    plain = psf.widefield(shape, FINE, wavelength=0.9, **options)
    assert_proportional(psf.two_photon(shape, FINE, excitation_wavelength=0.9, **options), plain**2)
    sheet = psf.light_sheet(shape, FINE, wavelength=0.9, sheet_thickness=1.0, **options) / plain
    assert sheet[15, 10, 10] / sheet[10, 10, 10] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"immersion_index": 1.33}, "not below the immersion index"),
        ({"wavelength": 520}, r"nanometres.*0\.52"),
        ({"wavelength": 5.2e-7}, r"like metres.*0\.52"),
        ({"wavelength": np.nan}, "wavelength"),
        ({"numerical_aperture": 0}, "numerical_aperture"),
        ({"sample_index": 0.5}, "refractive index"),
        ({"coverslip_thickness": 0.17}, "millimetres"),
        ({"depth": -1}, "depth"),
        ({"model": "gauss"}, "vectorial"),
        ({"model": "born-wolf", "depth": 5, "sample_index": 1.33}, "Born-Wolf"),
        ({"spacing": (300, 100, 100)}, "micrometres"),
        ({"spacing": (3e-7, 1e-7, 1e-7)}, "micrometres"),
        ({"spacing": (0.1, 0.1)}, "2 values for 3 axes"),
        ({"shape": (5, 5.5, 5)}, "whole"),
        ({"shape": (5000, 5000, 5000)}, "too large"),
    ],
)
def test_impossible_optics_are_named(change, words):
    with pytest.raises(DeconvolutionError, match=words):
        psf.widefield(**{"shape": (5, 5, 5), "spacing": FINE, "wavelength": 0.52, **OIL} | change)


@pytest.mark.parametrize(("spacing", "axes"), [((1, 0.1, 0.1), "Z"), ((0.2, 0.2, 0.2), "Y, X")])
def test_undersampling_is_warned_of(spacing, axes):
    with pytest.warns(DeconvolutionWarning, match=f"undersampled in {axes}:.*0.093"):
        psf.widefield((5, 5, 5), spacing, wavelength=0.52, **OIL)


@pytest.mark.parametrize(("ours", "theirs"), [("vectorial",) * 2, ("gibson-lanni", "scalar")])
@pytest.mark.parametrize(
    ("sample", "depth", "glass"), [(1.515, 0, 170), (1.33, 3, 170), (1.4, 0, 0)]
)
def test_agrees_with_psfmodels(ours, theirs, sample, depth, glass):
    psfmodels = pytest.importorskip("psfmodels", reason="psfmodels, a GPL reference, is optional")
    aperture, immersion, glass = (1.4, 1.515, glass) if glass else (1.2, 1.4, 150)
    options = {"NA": aperture, "ni": immersion, "ni0": immersion, "ns": sample, "pz": depth}
    options |= {"tg": glass, "wvl": 0.52, "dxy": 0.05, "model": theirs}
    heights = np.arange(-100, 250) * 0.02
    focus = heights[psfmodels.make_psf(heights, 3, **options)[:, 1, 1].argmax()]
    reference = psfmodels.make_psf(focus + np.arange(-12, 13) * 0.1, 25, **options)
    kernel = psf.widefield(
        reference.shape,
        (0.1, 0.05, 0.05),
        numerical_aperture=aperture,
        immersion_index=immersion,
        wavelength=0.52,
        sample_index=sample,
        depth=depth,
        coverslip_thickness=glass,
        model=ours,
        integrate="pixel",
    )
    assert correlation(kernel, reference) > 0.999


def test_agrees_with_deconwolf(real_data):
    reference = tifffile.imread(real_data / "psfs/born_wolf_dapi.tif")
    lens = {"numerical_aperture": 1.45, "immersion_index": 1.512, "wavelength": 0.461}
    with pytest.warns(DeconvolutionWarning, match="undersampled"):
        kernel = psf.widefield(reference.shape, (0.3, 0.13, 0.13), model="born-wolf", **lens)
    assert correlation(kernel, reference) > 0.999


def test_agrees_with_psfgenerator(real_data):
    reference = tifffile.imread(real_data / "psfs/psfgen1.tif")
    lens = {"numerical_aperture": 1.4, "immersion_index": 1.5, "wavelength": 0.61}
    halved = psf.widefield(
        (15, 31, 31), (0.125, 0.05, 0.05), model="gibson-lanni", integrate="none", **lens
    )
    assert correlation(halved[::2, ::2, ::2], reference) > 0.99  # it is centred between voxels
