"""Whether the blur in the data is as wide as the PSF, and how much of it is safe to undo.

A PSF that is too wide needs a scene with more fine detail than scenes have, and the solver answers
with dots and worms. Two things bear witness: the image's spectrum, and the risk, which falls if a
narrower PSF predicts the data better. Either alone is misled by flaws and filters. Where they
do not prove the PSF too wide, and neither zeros nor sharp edges bear it out, only as much is undone
as would do no harm if it were.

A PSF that is too narrow only leaves blur, and shows by its zeros alone.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import warn
from ..likelihood.plane import Plane
from ..likelihood.posterior import log_likelihoods
from ..model.scaling import scaled_psf
from .blocks import own_kernel
from .risk import Score
from .search import Choice, Search
from .width_spectrum import SpectralWidth, spectral_width

_PROOF = 5.0  # the sum of the two witnesses' standard scores; one right PSF in a hundred reaches it
# What a narrower PSF may take off the squared residual and off the risk of points under a right
# one. Flaws take more, so a fall that most places do not share proves nothing alone.
_RESIDUAL_FALL, _RISK_FALL, _MOST_BY_SIZE = 0.05, 0.004, 4.0
_NO_SIGN = -3.0  # below this score the spectrum bears a PSF out by itself
# No PSF describes a real stack's haze exactly, so there the risk leans to any narrower one. It is
# heard only above this score.
_SIGN_IN_STACKS = 1.0
_SUSPICIOUS = 3.2  # among points, a PSF that is wide enough to harm scores more
_STEP, _NARROWEST = 0.86, 0.5
# The witnesses show the widest blur that explains the data, which only points have in truth.
_WIDEST_IF_WRONG = 0.79
# The best smoothing grows with one of these powers of the narrowing, or one between them.
_SMOOTHING_POWERS = (4.5, 1.5)
_DOUBT = 0.72  # the narrowest blur that is allowed for: that of a PSF a good third too wide
_ALLOWED = 0.9  # of the input's error; the scene is known only as far as the data reach
_GROWTH = 1.35  # that error grows as this power of the width that is undone in excess
# Under a PSF that is too wide, the search smooths too little. Below this share it is repeated.
_CHOOSE_AGAIN = 0.97

_REMEDY = "Check its pixel size and optics, or fit it to the image with refine=True."


def with_safe_width(given: Search, narrowed: Callable[[float], Search]) -> tuple[Search, Choice]:
    """The search and its choice for the width to undo; `narrowed` searches for another."""
    search, choice, spectrum = given, given.best(), spectral_width(given)
    if spectrum.wider:
        warn(f"The PSF seems too narrow, so some of the blur stays in the result. {_REMEDY}")
    if _borne_out(search, spectrum):
        return search, choice
    if (width := _proved_width(search, choice, spectrum)) < 1:
        search = narrowed(width)
        choice = search.best()
        share = 1.0 if search.points else _safe_share(search, choice, _STEP)
    elif spectrum.score < _SUSPICIOUS and search.points:
        share = 1.0
    else:
        share = _safe_share(search, choice, _DOUBT)
    scale = round(width * share, 2)
    if width < 1:
        warn(
            f"The PSF seems too wide: the image holds finer detail than it lets through. Only "
            f"{scale:.0%} of its width is undone, which gives a softer result. {_REMEDY}"
        )
    if share < _CHOOSE_AGAIN:
        search = narrowed(scale)
        return search, search.best()
    return search, replace(choice, method=replace(choice.method, psf_scale=scale))


def _borne_out(search: Search, spectrum: SpectralWidth) -> bool:
    """Whether the image shows that the PSF is no wider than its blur, without any trial."""
    psf = own_kernel(search.crop)
    if psf.size == 1 or spectrum.wider or spectrum.score < _NO_SIGN:
        return True
    if psf.ndim == 3 or search.points or spectrum.score > _SUSPICIOUS:
        return False
    # Edges come out sharpest under the true PSF, and ring under a wider one.
    plane = Plane.of(search.crop)
    if plane.featureless:
        return False
    given, narrower = log_likelihoods(plane, [psf, scaled_psf(psf, _WIDEST_IF_WRONG)], plane.noise)
    return given > narrower


def _proved_width(search: Search, choice: Choice, spectrum: SpectralWidth) -> float:
    """The blur's width over the PSF's, if it is proved to be less; else 1."""
    if len(search.crop.shape) == 3 and spectrum.score < _SIGN_IN_STACKS:
        return 1.0
    width, needed = spectrum.narrower, _PROOF - spectrum.score
    lead, score = _trial(search, choice, width, choice.score, needed)
    if lead <= needed:
        return 1.0
    # The spectrum misses a scene with a direction of its own, so the risk may lead further.
    while (scale := round(_STEP * width, 2)) >= _NARROWEST:
        lead, score = _trial(search, choice, scale, score, _PROOF)
        if lead <= _PROOF:
            break
        width = scale
    return width if search.points else min(width, _WIDEST_IF_WRONG)


def _trial(
    search: Search, choice: Choice, scale: float, rival: Score, enough: float
) -> tuple[float, Score]:
    """The standard score by which a narrower PSF leads `rival`, and the trial that has it."""
    risk, trials = search.risk.narrowed(scale), []
    for power in _SMOOTHING_POWERS:
        score = risk(choice.tried.strengthened(scale**-power), search.report)
        lead = _lead_among_points(score, rival) if search.points else score.lead_over(rival)
        trials.append((lead, score))
        if lead > enough:
            break
    return max(trials, key=lambda trial: trial[0])


def _lead_among_points(score: Score, rival: Score) -> float:
    """A few bright points hold most of the error, so its fall counts by size and not by spread."""
    residual = math.log((rival.chi_squared or 1) / (score.chi_squared or 1)) / _RESIDUAL_FALL
    risk = (rival.risk() - score.risk()) / _RISK_FALL
    return min(max(residual, risk), _MOST_BY_SIZE + max(score.lead_over(rival), 0))


def _safe_share(search: Search, choice: Choice, least: float) -> float:
    """The share of the search's PSF to undo, if the blur may have only the `least` of its width.

    The scene which that blur implies stands for the truth. A result's distance from it grows with
    the width that is undone, and must stay below that of the input.
    """
    risk = search.risk
    smoother = choice.method.strengthened(least ** -np.mean(_SMOOTHING_POWERS))
    truth = risk.narrowed(least).restored(smoother, search.report)
    before, after = (
        math.sqrt(np.sum(np.square(x - truth)[risk.known], dtype=float))
        for x in (risk.image, risk.restored(choice.method, search.report))
    )
    if after <= _ALLOWED * before:
        return 1.0
    return float(least + (1 - least) * (_ALLOWED * before / after) ** (1 / _GROWTH))
