"""Which estimator a recording goes to.

Stars show their PSF directly, so they come first. A stack, or a plane with known optics, is a
microscope's. Any other plane is judged by its edges, and goes on to the pupil's fit if they show
a round blur of things that shine on a dark ground.
"""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..errors import DeconvolutionError
from ..model.varying_psf import VaryingPSF
from . import camera, pupil, stars
from .estimate import Estimate, Kind
from .recording import ProgressCallback, Recording, part_of

_STARS_SHARE = 0.05  # of the progress; most images are turned away at once
_EDGES_SHARE = 0.5  # where the pupil's fit may follow
_LUMINOUS_SKEW = 1.2  # of the detail; lit scenes have as much dark detail as bright, and are near 0
_PLAIN_DISC = 6.0  # pixels across from which a disc cannot be taken for an Airy pattern's core


def find(recording: Recording, kind: Kind | None, progress: ProgressCallback) -> Estimate:
    """The PSF of a recording that comes with none."""
    if len(recording.shape) == 3 or kind == "fluorescence":
        return pupil.find(recording, progress)
    if kind == "stars":
        return stars.find(recording, progress, named=True) or _no_stars()
    if kind is not None:
        return camera.find(recording, kind, progress)
    if found := stars.find(recording, part_of(progress, 0, _STARS_SHARE)):
        return found
    rest = part_of(progress, _STARS_SHARE, 1)
    if recording.optics:
        return pupil.find(recording, rest)
    if recording.colour or not _luminous(recording):
        return camera.find(recording, None, rest)
    found = camera.find(recording, None, part_of(rest, 0, _EDGES_SHARE))
    plain_disc = found.parameters.get("diameter_px", 0) >= _PLAIN_DISC
    if found.kind == "shake" or plain_disc or not found.changed:
        return found
    fitted = pupil.find(recording, part_of(rest, _EDGES_SHARE, 1))
    return found if fitted.confidence == "low" else fitted


def refine(
    recording: Recording, start: Array, kind: Kind | None, progress: ProgressCallback
) -> Estimate:
    """The PSF `start`, fitted to a recording."""
    if len(recording.shape) == 3:
        words = "The PSF is not like a microscope's, so it was kept as given."
        kept = Estimate(start, "fluorescence", words, "low", changed=False)
        return pupil.refine(recording, start, progress) or kept
    if kind == "stars":
        return stars.refine(recording, start, progress, named=True) or _no_stars()
    if kind in ("shake", "defocus"):
        return camera.refine(recording, start, kind, progress)
    starry = None if kind else stars.refine(recording, start, part_of(progress, 0, _STARS_SHARE))
    if starry and isinstance(starry.psf, VaryingPSF):
        return starry
    # A pupil has fewer unknowns than the stars' mean image, so it is the surer where it applies.
    rest = part_of(progress, _STARS_SHARE, 1)
    return (
        pupil.refine(recording, start, rest)
        or starry
        or camera.refine(recording, start, None, rest)
    )


def _no_stars() -> Estimate:
    raise DeconvolutionError(
        "The image shows too few stars to take a PSF from. Leave the kind of blur to be told from "
        "the image, or give a PSF."
    )


def _luminous(recording: Recording) -> bool:
    """Whether the detail is bright on dark, as that of fluorescence is."""
    values = recording.crops((512, 512))[0].problem.image[0].astype(float)
    detail = ndimage.gaussian_filter(values, 1.5) - ndimage.gaussian_filter(values, 6)
    return bool(np.mean(detail**3) > _LUMINOUS_SKEW * np.mean(detail**2) ** 1.5)
