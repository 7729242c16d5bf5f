import json
from dataclasses import replace

import numpy as np
import pytest

from napari_hyperdeconv import DeconvolutionError, DeconvolutionWarning, psf

LENS = {"numerical_aperture": 1.2, "immersion_index": 1.333}
GREEN = psf.Optics(wavelength=0.52, **LENS)
SPACING = (0.25, 0.1, 0.1)


def test_each_channel_gets_its_own_microscope():
    red = replace(GREEN, wavelength=0.6, modality="confocal")
    found = psf.for_image([GREEN, red], SPACING)
    np.testing.assert_array_equal(
        found.psfs[0], psf.widefield(None, SPACING, wavelength=0.52, **LENS)
    )
    expected = psf.confocal(None, SPACING, wavelength=0.6, excitation_wavelength=0.564, **LENS)
    np.testing.assert_array_equal(found.psfs[1], expected)
    assert "emission wavelength 0.52, 0.6 µm" in found.read
    assert "pinhole 1 Airy units (channel 1)" in found.missing
    assert "excitation wavelength 0.564" in found.missing
    again = psf.from_optics(psf.Optics(), SPACING, **json.loads(json.dumps(found.settings[1])))
    np.testing.assert_array_equal(again, expected)


def test_everything_missing_is_named_at_once():
    with pytest.raises(DeconvolutionError) as caught:
        psf.for_image([GREEN, psf.Optics(numerical_aperture=1.2)], None)
    for words in ("immersion index (channel 1)", "--wavelength", "--spacing", "aperture 1.2"):
        assert words in str(caught.value)


def test_given_values_fill_in_and_overrule():
    stated = [psf.Optics(numerical_aperture=1.0, immersion_index=1.333)] * 2
    found = psf.for_image(stated, SPACING, 2, numerical_aperture=1.2, wavelength=[0.52, 0.6])
    np.testing.assert_array_equal(found.psfs[0], psf.from_optics(GREEN, SPACING[1:], 2))
    assert psf.measure(found.psfs[1]).fwhm > psf.measure(found.psfs[0]).fwhm
    assert "Given: numerical aperture 1.2" in found.read


def test_a_vertical_section_is_long_in_z():
    height, width = psf.measure(psf.for_image(GREEN, (0.1, 0.1), axes="TZX").psfs[0]).fwhm
    assert height > 2 * width


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"pinhole": 1}, "only a confocal"),
        ({"wavelength": [0.5, 0.6, 0.7]}, "3 values for 2 channels"),
        ({"aperture": 1}, "aperture is not"),
        ({"modality": "x-ray"}, "unknown"),
        ({"modality": "light-sheet"}, "--sheet-thickness"),
    ],
)
def test_values_that_do_not_fit_are_refused(overrides, words):
    with pytest.raises(DeconvolutionError, match=words):
        psf.for_image([GREEN, GREEN], SPACING, **overrides)


OIL = {"numerical_aperture": 1.4, "immersion_index": 1.515, "wavelength": 0.52}


@pytest.mark.parametrize(("modality", "name"), [("sted", "STED"), ("sim", "SIM"), ("tirf", "TIRF")])
def test_a_microscope_without_a_model_is_refused_by_name(modality, name):
    stated = psf.Optics(modality=modality, **OIL)
    with pytest.raises(DeconvolutionError, match=name):
        psf.for_image(stated, (0.2, 0.08, 0.08))
    overruled = psf.for_image(stated, (0.08, 0.08), modality="widefield")
    assert "widefield" in overruled.read


@pytest.mark.parametrize(
    ("modality", "like"), [("tirf", "widefield"), ("spinning-disc", "confocal")]
)
def test_a_plane_of_a_related_microscope_is_computed_and_named(modality, like):
    found, other = (
        psf.for_image(psf.Optics(modality=m, **OIL), (0.08, 0.08)) for m in (modality, like)
    )
    assert modality in found.read
    assert np.array_equal(found.psfs[0], other.psfs[0])


def test_a_spinning_disc_stack_is_told_what_the_model_leaves_out():
    with pytest.warns(DeconvolutionWarning, match="one pinhole"):
        psf.for_image(psf.Optics(modality="spinning-disc", **OIL), (0.2, 0.08, 0.08))


@pytest.mark.parametrize("modality", ["confocal", "two-photon"])
def test_the_step_called_nyquists_is_half_the_finest_period(modality):
    stated = psf.Optics(modality=modality, excitation_wavelength=0.5, **OIL)
    with pytest.warns(DeconvolutionWarning, match=r"0\.045 µm or less \(Nyquist\)"):
        psf.for_image(stated, (0.3, 0.3))  # 0.5 / (8 × 1.4)
