"""The pupil of a single plane.

One plane says far less than a stack, and a PSF that is too wide harms more than one that is too
narrow. So each kind of freedom is admitted only where the image clearly calls for it.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import optimize

from ...arrays import Array
from ...psf.pupil.model import Pupil
from ..recording import ProgressCallback
from .search import Found, Prior, Search

_APERTURES = (1.55, 1.4, 1.27, 1.13, 1.0, 0.9, 0.8, 0.7, 0.6)
_MOST_APERTURE = 1.8  # a fit that goes further has found no band limit, as clipping can cause
_SIZE = {"aperture": 0.1}
_WAVEFRONT = {"defocus": 0.4, "spherical": 0.15, "astigmatism_x": 0.2, "astigmatism_y": 0.2}
# A term and its negative give one PSF, so none grows from 0: the fit starts from each of these.
_SEEDS = (
    {"defocus": 0.4},
    {"defocus": 0.8},
    {"defocus": 0.1, "astigmatism_x": 0.35},
    {"defocus": 0.1, "astigmatism_y": 0.35},
)
# The gains in log posterior that admit another aperture, and a wavefront, to a trial. Real
# scenes under a right PSF often reach 3, since their spectra are not quite smooth.
_FOR_APERTURE, _FOR_WAVEFRONT = 3.5, 4.0
# Above this cost the spectrum is rougher than any that the model expects, as that of one straight
# fibre is. Its shape then says nothing of the wavefront, and the aperture is less sure.
_MOST_COST_A_BIN, _ERROR_OF_ODD_SCENES = 0.5, 0.1
_STEPS = 8
_BLOCKS, _FOR_COMA = 6, 4.0  # blocks a side, and the standard errors by which they must agree
_LEAST_COMA = 0.15  # radians


def fit_plane(search: Search, start: Pupil, progress: ProgressCallback) -> list[Found]:
    """Fit the aperture, and then what the image shows of the wavefront, if anything."""
    sized = Prior(start, _SIZE)
    best, cost = _descended(search, start, sized)
    runaway = best.pupil.aperture > _MOST_APERTURE * start.aperture
    if runaway or search.cost(start, sized) - cost < _FOR_APERTURE:
        best = replace(best, pupil=start, supported=False)
    return with_wavefront(search, best, cost, sized, progress)


def with_wavefront(
    search: Search, plain: Found, cost: float, sized: Prior, progress: ProgressCallback
) -> list[Found]:
    """`plain`, whose cost is given, and after it the aberrated pupils that do clearly better."""
    prior = Prior(sized.centre, {**sized.scales, **_WAVEFRONT})
    coma = _coma(search, plain.pupil)
    start, trials, fits = sized.centre.having(coma), [], [plain]
    if coma:
        comatic, cost = _descended(search, start, sized)
        fits.append(comatic)
    for done, seed in enumerate(_SEEDS, 1):
        moved = {name: getattr(start, name) + value for name, value in seed.items()}
        trials.append(_descended(search, start.having(moved), prior))
        progress(done / len(_SEEDS))
    aberrated, least = min(trials, key=lambda trial: trial[1])
    if least > _MOST_COST_A_BIN * search.periodogram.power.size:
        return [replace(fit, error=max(fit.error, _ERROR_OF_ODD_SCENES)) for fit in fits]
    return [*fits, aberrated] if cost - least > _FOR_WAVEFRONT else fits


def _descended(search: Search, pupil: Pupil, prior: Prior) -> tuple[Found, float]:
    trials = (pupil.having({"aperture": pupil.aperture * share}) for share in _APERTURES)
    first = min(trials, key=lambda trial: search.cost(trial, prior))
    return search.by_spectrum(first, prior, _STEPS)


def _coma(search: Search, pupil: Pupil) -> dict[str, float]:
    """The coma that leaves the shallowest dips, if all parts of the field agree on it.

    An edge that is bright on one side looks like coma too, but only where it lies.
    """
    dips = search.dips(pupil)

    def coma(values: Array) -> dict[str, float]:
        return {"coma_x": pupil.coma_x + values[0], "coma_y": pupil.coma_y + values[1]}

    def by_block(values: Array) -> Array:
        found = dips(search.placed(pupil.having(coma(values))))
        bands = np.array_split(found, _BLOCKS)
        return np.array([b.mean() for band in bands for b in np.array_split(band, _BLOCKS, 1)])

    simplex = [[0.2, 0], [-0.1, 0.17], [-0.1, -0.17]]
    options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 1, "maxfev": 40}
    best = optimize.minimize(
        lambda v: by_block(v).mean(), simplex[0], method="Nelder-Mead", options=options
    ).x
    gains = by_block(-best) - by_block(best)
    agreement = gains.mean() * math.sqrt(gains.size) / (gains.std() + 1e-12)
    return coma(best) if agreement > _FOR_COMA and _LEAST_COMA < np.hypot(*best) < 1.5 else {}
