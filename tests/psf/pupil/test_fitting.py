import numpy as np
import pytest
from scipy import signal

from napari_hyperdeconv import DeconvolutionError, VaryingPSF, psf
from napari_hyperdeconv.psf.pupil.imager import Imager
from napari_hyperdeconv.psf.pupil.lens import pupil_of
from napari_hyperdeconv.psf.pupil.matching import match

LENS = {"numerical_aperture": 1.2, "immersion_index": 1.515, "wavelength": 0.52}
SPACING, SHAPE = (0.3, 0.1, 0.1), (15, 25, 25)


def distance(found, truth):
    return np.linalg.norm(found * truth.sum() / found.sum() - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("modality", ["widefield", "confocal"])
def test_a_bare_array_gives_back_its_optics(modality):
    optics = psf.Optics(modality=modality, **LENS)
    found = match(psf.from_optics(optics, (0.2, 0.07, 0.07), shape=SHAPE))
    assert found.misfit < 0.03
    assert (found.pupil.pinhole is not None) == (modality == "confocal")
    assert found.pupil.radius == pytest.approx(1.2 * 0.07 / 0.52, rel=0.07)


def test_a_noisy_bead_gives_its_aberrations_and_a_cleaner_psf():
    optics = psf.Optics(**LENS)
    pupil = pupil_of(optics, SPACING).having({"astigmatism_x": 0.5, "coma_y": 0.3, "blur": 0.1})
    imager = Imager(pupil, SHAPE)
    truth = imager.psf(imager.placed(pupil))
    off_centre = imager.psf(pupil.having({"z": 0.7, "x": -1.4}))
    bead = np.random.default_rng(0).normal(100 + 1000 * off_centre / truth.max(), 8)
    found = psf.fit_pupil(bead, SPACING, optics=optics)
    assert distance(found.psf, truth) < 0.06 < found.misfit
    assert found.parameters["astigmatism_rad"] == pytest.approx(0.5, abs=0.05)
    assert found.parameters["coma_rad"] == pytest.approx(0.3, abs=0.05)
    assert "astigmatism of 4" in str(found)


def test_the_beads_size_comes_out_and_the_cone_reaches_through_the_stack():
    spacing = (0.15, 0.06, 0.06)
    truth = psf.widefield((21, 31, 31), spacing, **LENS)
    fine = (np.indices((15, 25, 25)).T - (7, 12, 12)) * np.divide(spacing, 5)
    sphere = (np.linalg.norm(fine, axis=-1).T <= 0.11).reshape(3, 5, 5, 5, 5, 5).sum((1, 3, 5))
    bead = signal.convolve(truth, sphere / sphere.sum(), "same")
    found = psf.fit_pupil(bead, spacing, bead_diameter=0.22, image_shape=(20, 24, 24))
    assert found.psf.shape == (39, 47, 47)
    assert distance(psf.crop(found.psf, truth.shape), truth) < 0.4 * distance(bead, truth)


@pytest.mark.parametrize(
    ("measured", "options", "cause"),
    [
        (np.pad(np.ones((11, 11)), 3), {}, "No pupil"),
        (np.ones((9, 9)), {}, "No pupil"),
        (np.ones(9), {}, "shape"),
        (psf.airy(radius=4), {"bead_diameter": 0.1}, "spacing"),
        (VaryingPSF(np.ones((2, 3, 3)), x=[0, 9]), {}, "one of its kernels"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(measured, options, cause):
    with pytest.raises(DeconvolutionError, match=cause):
        psf.fit_pupil(measured, **options)
