import math

import numpy as np
import pytest

from napari_hyperdeconv import psf
from napari_hyperdeconv.psf.pupil.imager import Imager
from napari_hyperdeconv.psf.pupil.lens import pupil_of, shape_for
from napari_hyperdeconv.psf.pupil.model import ZERNIKE, Pupil, zernike
from napari_hyperdeconv.psf.pupil.words import figures, in_words

LENS = {"numerical_aperture": 1.25, "immersion_index": 1.515, "wavelength": 0.52}
SPACING = (0.25, 0.09, 0.09)
OPTICS = psf.Optics(sample_index=1.335, **LENS)


def distance(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def test_zernike_terms_are_orthonormal():
    line = np.linspace(-1, 1, 301)
    points = (line + 1j * line[:, None]).ravel()
    terms = np.array([zernike(name, points[abs(points) <= 1]) for name in ZERNIKE])
    np.testing.assert_allclose(terms @ terms.T / terms.shape[1], np.eye(len(terms)), atol=0.02)


def test_a_clear_pupil_gives_airys_pattern_on_oblong_pixels():
    pupil = Pupil(radius=0.61 / 6, aspect=1.5)
    expected = psf.airy((31, 41), (1.5, 1), radius=6)
    assert distance(Imager(pupil, (31, 41)).psf(pupil), expected) < 0.05  # it is not integrated


@pytest.mark.parametrize("depth", [0, 6])
def test_a_stack_agrees_with_the_round_model_at_the_same_depth(depth):
    shape, pupil = (21, 33, 33), pupil_of(OPTICS, SPACING)
    pupil = pupil.with_mismatch(depth / SPACING[0] / pupil.with_mismatch(1).depth)
    imager = Imager(pupil, shape)
    options = {"model": "gibson-lanni", "integrate": "none", "sample_index": 1.335}
    expected = psf.widefield(shape, SPACING, depth=depth, **options, **LENS)
    centred = imager.placed(pupil)
    near = (centred.having({"z": centred.z + step}) for step in np.linspace(-0.2, 0.2, 9))
    assert min(distance(imager.psf(moved), expected) for moved in near) < 0.03
    assert figures(pupil, SPACING, OPTICS, 3)["depth_um"] == pytest.approx(depth, abs=0.01)


def test_rays_that_land_far_away_are_not_missed():
    pupil = Pupil(radius=0.26, focus_rate=6.0, sine_squared=0.9)
    small, large = (Imager(pupil, (41, n, n)).psf(pupil) for n in (25, 161))
    middle = psf.crop(large, small.shape)
    assert distance(small, middle / middle.sum()) < 0.02


def test_derivatives_predict_a_small_step():
    pupil = Pupil(radius=0.2, focus_rate=3.0, sine_squared=0.7, mismatch=0.4, blur=0.1)
    scales = {"aperture": 0.04, "mismatch": 0.3, "coma_x": 0.2, "blur": 0.1}
    imager, step = Imager(pupil, (9, 21, 21)), np.array([0.02, -0.03, 0.04, 0.05])
    before, changes = imager.derivatives(pupil, scales)
    change = imager.psf(pupil.stepped(scales, step)) - before
    assert distance(np.tensordot(step, changes, 1), change) < 0.05


def test_only_a_widefield_psf_grows_with_the_stack():
    wide = pupil_of(OPTICS, SPACING)
    confocal = pupil_of(psf.Optics(modality="confocal", **LENS), SPACING)
    assert shape_for(wide, (40, 50, 500)) == (79, 99, 193)
    assert shape_for(confocal, (40, 500, 500))[0] < 25


def test_words_are_physical_as_far_as_the_optics_are_known():
    pupil = pupil_of(OPTICS, SPACING).having({"aperture": 0.8, "coma_y": -math.pi / 5})
    assert in_words(figures(pupil, SPACING, OPTICS, 3), OPTICS) == (
        "The effective numerical aperture is 1.00. The wavefront (root mean square) has coma of "
        "52 nm at 90°."
    )
    assert "3.52 px" in (bare := in_words(figures(pupil, None, None, 3), None))
    assert "0.10 waves" in bare
