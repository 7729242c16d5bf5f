"""The pupil of a stack, whose planes show the wavefront from both sides of the focus."""

import math
from dataclasses import replace

import numpy as np

from ...psf.pupil.model import Pupil
from ..recording import ProgressCallback, part_of
from .search import Found, Prior, Search

_APERTURES = (1.25, 1.15, 1.07, 1.0, 0.93, 0.86, 0.79, 0.72, 0.65)
_MISMATCHES = (0.0, 0.3, 0.6, 1.0, 1.5)
_SCALES = {
    "aperture": 0.04,
    "mismatch": 0.5,
    "spherical": 0.1,
    "astigmatism_x": 0.15,
    "astigmatism_y": 0.15,
    "coma_x": 0.15,
    "coma_y": 0.15,
}
_STRENGTH = 2.0  # of the prior: tails a little lighter than Cauchy's
_ROUNDS = 12
# The change, as a share of the PSF's norm, that right PSFs stay under: a scene is never quite
# as symmetric as the fit takes it to be.
_LEAST_CHANGE = 0.1
_CLEARLY = 2.0  # times the likely error
_SIGNIFICANT = 3.0  # standard errors, which a pair of terms passes by chance once in a hundred


def fit_stack(
    search: Search, start: Pupil, progress: ProgressCallback, lens: dict[str, float] | None = None
) -> Found:
    """Fit the aperture and the wavefront, and the values that `lens` gives scales for."""
    prior = Prior(start, _SCALES | (lens or {}), _STRENGTH)
    first = _first_guess(search, start, prior)
    progress(0.25)
    found = search.jointly(first, prior, _ROUNDS, part_of(progress, 0.25, 1))
    found = replace(found, pupil=search.placed(_without_doubtful_terms(found, start)))
    before, after = search.psf(start), search.psf(found.pupil)
    change = float(np.linalg.norm(after - before) / np.linalg.norm(before))
    return replace(found, supported=change > max(_LEAST_CHANGE, _CLEARLY * found.error))


def _without_doubtful_terms(found: Found, start: Pupil) -> Pupil:
    """The pupil with astigmatism and coma as at the start, unless they have clearly changed."""
    pupil = found.pupil
    for term in ("astigmatism", "coma"):
        given = {name: getattr(start, name) for name in (f"{term}_x", f"{term}_y")}
        scores = [(getattr(pupil, n) - value) / found.spreads[n] for n, value in given.items()]
        if math.hypot(*scores) < _SIGNIFICANT:
            pupil = pupil.having(given)
    return pupil


def _first_guess(search: Search, start: Pupil, prior: Prior) -> Pupil:
    """The aperture from the power spectrum, and the sign of spherical aberration from the dips."""

    def trial(aperture: float, mismatch: float) -> Pupil:
        return search.placed(start.with_mismatch(mismatch).having({"aperture": aperture}))

    def best(trials: list[Pupil]) -> Pupil:
        return min(trials, key=lambda pupil: search.cost(pupil, prior))

    sizes = [start.aperture * share for share in _APERTURES]
    like = best([trial(size, start.mismatch) for size in sizes])
    # Spherical aberration passes for a smaller aperture.
    wider = [size for size in sizes if like.aperture <= size <= max(like.aperture, start.aperture)]
    like = best([like, *(trial(size, m) for size in wider[-3:] for m in _MISMATCHES[2:])])
    dips = search.dips(like)
    signed = sorted({start.mismatch, *_MISMATCHES, *(-m for m in _MISMATCHES)})
    return min((trial(like.aperture, m) for m in signed), key=lambda pupil: dips(pupil).mean())
