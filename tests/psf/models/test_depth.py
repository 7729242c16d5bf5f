import numpy as np
import pytest

from napari_hyperdeconv import DeconvolutionError, DeconvolutionWarning, VaryingPSF, psf
from napari_hyperdeconv.psf.prepare import warn_if_shallow

OIL = {"numerical_aperture": 1.3, "immersion_index": 1.515, "wavelength": 0.52}
SPACING, STACK = (0.25, 0.1, 0.1), (40, 32, 32)


def made(image_shape=STACK, **values):
    return psf.for_image(psf.Optics(**OIL), SPACING, image_shape=image_shape, **values)


def test_a_widefield_psf_reaches_from_each_end_of_the_stack_to_the_other():
    found = made()
    assert len(found.psfs[0]) == 79
    assert np.array_equal(
        psf.from_optics(psf.Optics(), SPACING, **found.settings[0]), found.psfs[0]
    )


@pytest.mark.parametrize("values", [{"modality": "confocal"}, {"shape": (9, 11, 11)}])
def test_a_psf_without_haze_or_of_a_given_shape_ignores_the_stack(values):
    assert made(**values).psfs[0].shape == made(None, **values).psfs[0].shape


def test_only_a_cone_that_ends_inside_the_stack_is_warned_of():
    with pytest.warns(DeconvolutionWarning, match="21 planes for a stack of 40.*79 planes"):
        warn_if_shallow(made(shape=(21, 65, 65)).psfs[0], STACK)
    warn_if_shallow(made(shape=(33, 65, 65)).psfs[0], STACK)
    for sound in (made().psfs[0], made(modality="confocal").psfs[0], np.ones((3, 3, 3))):
        warn_if_shallow(sound, STACK)


def test_kernels_over_depth_are_those_of_their_depths():
    values = {"sample_index": 1.34, "shape": (15, 21, 21)}
    varying = made(first_plane_depth=2, **values).psfs[0]
    assert isinstance(varying, VaryingPSF)
    assert (varying.z[0], varying.z[-1]) == pytest.approx((0, 39))
    np.testing.assert_allclose(varying.kernels[0], made(depth=2, **values).psfs[0], atol=1e-7)
    # In water under oil the focus moves by about 0.83 of the drive's 9.75 µm.
    last = made(depth=2 + 0.83 * 9.75, **values).psfs[0]
    assert np.abs(varying.kernels[-1] - last).max() < 0.03 * last.max()


def test_a_stack_that_runs_upwards_gets_sharper_until_the_coverslip():
    varying = made(first_plane_depth=4, sample_index=1.34, reverse_z=True, shape=(15, 21, 21))
    peaks = [kernel.max() for kernel in varying.psfs[0].kernels]
    assert peaks == sorted(peaks)
    assert 15 < varying.psfs[0].z[-1] < 25


def test_a_matched_sample_has_one_psf():
    assert made(first_plane_depth=5, sample_index=1.515, shape=(5, 9, 9)).psfs[0].shape == (5, 9, 9)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({}, "sample_index"),
        ({"sample_index": 1.34, "depth": 3}, "Both"),
        ({"sample_index": 1.34, "image_shape": None}, "image_shape"),
    ],
)
def test_what_a_psf_over_depth_lacks_is_named(values, cause):
    with pytest.raises(DeconvolutionError, match=cause):
        made(first_plane_depth=0, **values)
