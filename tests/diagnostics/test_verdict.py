import copy
import json

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_hyperdeconv as hd
from napari_hyperdeconv.diagnostics import judge, residual_verdict
from napari_hyperdeconv.errors import collect_warnings

PSF = hd.psf.gaussian(sigma=(1.6, 1.6))


def restore(image, psf, *method, **options):
    with collect_warnings(quiet=True):
        return hd.deconvolve(image, psf, *method, **options)


def verdict(image, result, report=None):
    report = report or result.report
    return judge(image, result.restored, report, psf=result.psf, residual=result.residual)


@pytest.fixture(scope="module")
def image():
    """Cut from a larger scene, so that light enters from beyond the frame."""
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(130, 130)), 2.5) > 0
    return hd.psf.simulate(300 + 500.0 * blobs, PSF, noise=3)[15:-15, 15:-15]


@pytest.fixture(scope="module")
def right(image):
    return restore(image, PSF)


def test_a_sound_result_is_good_and_asks_for_nothing(image, right):
    found = verdict(image, right)
    assert (found.grade, found.cause, found.advice, found.action) == ("good", "", "", None)


@pytest.mark.parametrize("method", ["auto", "wiener"])
def test_a_psf_that_is_too_wide_is_named(image, method):
    found = verdict(image, restore(image, hd.psf.gaussian(sigma=(2.4, 2.4)), method))
    assert found.grade != "good"
    assert found.action == "refine"
    assert found.cause in str(found)


def test_the_strength_is_blamed_where_it_was_changed(image):
    assert verdict(image, restore(image, PSF, strength=300)).action == "lower_strength"
    assert verdict(image, restore(image, PSF, "wiener", strength=1e-3)).action == "higher_strength"


def test_a_cameras_pattern_and_a_few_cosmic_rays_raise_no_alarm(image, right):
    residual = right.residual + 0.6 * (-1) ** np.arange(100)
    residual[(10, 40, 70), (50, 20, 80)] += 900
    assert (
        residual_verdict(image + residual - right.residual, residual, right.report).grade == "good"
    )


def test_a_shallow_widefield_psf_is_told_from_the_psf_or_the_report():
    lens = {"numerical_aperture": 1.3, "immersion_index": 1.515, "wavelength": 0.52}
    psf = hd.psf.widefield((39, 31, 31), (0.3, 0.1, 0.1), **lens)
    ball = np.linalg.norm(np.indices((20, 32, 32)).T - (10, 16, 16), axis=-1).T < 4
    stack = hd.psf.simulate(500.0 * ball, psf, noise=3)
    result = restore(stack, psf[15:24], "wiener")
    silent = result.report | {"warnings": []}
    for found in (
        verdict(stack, result, silent),
        residual_verdict(stack, result.residual, result.report),
    ):
        assert (found.grade, found.action) == ("bad", "deeper_psf")
        assert "39 planes" in found.advice


def test_what_the_report_knows_counts(image, right):
    marked = hd.io.Image(image, "YX", deconvolved="its title says so")
    found = verdict(image, right, right.report | {"warnings": list(marked.cautions)})
    assert (found.grade, found.action) == ("bad", "raw_data")
    report = copy.deepcopy(right.report)
    report["channels"][0]["method"]["psf_scale"] = 0.86
    assert residual_verdict(image, right.residual, report).grade == "good"  # a mere hedge
    report["warnings"] = ["The PSF seems too wide."]
    report["psf_estimate"] = [{"changed": True, "confidence": "high"}]
    found = residual_verdict(image, right.residual, report)
    assert (found.grade, found.action) == ("doubtful", None)
    assert "86%" in found.cause


@pytest.mark.parametrize("kind", ["right", "turned", "varying", "none"])
def test_a_result_without_its_residual_gets_the_same_verdict(image, kind):
    psf = {
        "right": PSF,
        "turned": hd.psf.motion(length=13, angle=30),
        "varying": hd.VaryingPSF(
            [hd.psf.gaussian((15, 15), sigma=s) for s in (1.4, 1.6)], x=[0, 99]
        ),
        "none": None,
    }[kind]
    image = image.copy()
    image[50, 50] = np.nan
    result = restore(image, psf, background=100)
    kept = verdict(image, result)
    again = judge(image, result.restored, json.loads(json.dumps(result.report)), psf=result.psf)
    assert again.grade == kept.grade
    assert again.size == pytest.approx(kept.size, rel=0.1)


def test_a_psf_on_other_voxels_is_resampled_as_in_the_run(image):
    fine = hd.psf.gaussian(sigma=(3.2, 3.2))
    result = restore(image, fine, "wiener", spacing=(0.2, 0.2), psf_spacing=(0.1, 0.1))
    sizes = [judge(image, result.restored, result.report, psf=p).size for p in (fine, result.psf)]
    assert sizes == pytest.approx([verdict(image, result).size] * 2, rel=0.1)


def test_a_mask_that_is_not_at_hand_is_not_blamed_on_the_psf(image):
    spoilt, mask = image.copy(), np.ones(image.shape, bool)
    spoilt[40:50], mask[40:50] = 5000, False
    result = restore(spoilt, PSF, hd.Wiener(data_weight=5000), mask=mask)
    assert "mask" in judge(spoilt, result.restored, result.report, psf=PSF).cause
    assert (
        judge(np.where(mask, spoilt, np.nan), result.restored, result.report, psf=PSF).grade
        == "good"
    )


def test_neither_residual_nor_psf_is_refused(image, right):
    with pytest.raises(hd.DeconvolutionError, match="its PSF"):
        judge(image, right.restored, right.report)


@pytest.mark.parametrize(("radius", "grade"), [(4, "good"), (5.5, "bad")])
def test_real_actin(real_data, radius, grade):
    actin = tifffile.imread(real_data / "microscopy/biosr_actin_widefield.tif")
    assert verdict(actin, restore(actin, hd.psf.airy(radius=radius))).grade == grade


def test_real_saturn(real_data):
    saturn, psf = (hd.io.read(real_data / f"astronomy/saturn{n}.fits").data for n in ("", "_psf"))
    assert verdict(saturn, restore(saturn, psf)).grade == "good"


def test_a_report_of_the_first_format_is_read(image, right):
    report = copy.deepcopy(right.report) | {"format_version": 1}
    report.pop("psf_positions", None)
    kept = ("read_noise", "gain", "dark_level", "sigma", "effective_sigma", "psf_error", "model")
    report["channels"][0]["noise"] = {key: report["channels"][0]["noise"][key] for key in kept}
    assert verdict(image, right, report).grade == "good"
    assert "deconvolved in 2D" in hd.diagnostics.methods_paragraph(report)
