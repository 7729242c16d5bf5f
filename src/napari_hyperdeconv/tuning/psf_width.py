"""Whether the blur in the data is as wide as the PSF.

A PSF that is too wide needs a scene with more fine detail than scenes have, and the solver answers
with dots and worms. One that is too narrow only leaves blur, and shows by its zeros alone.
"""

from collections.abc import Callable

import numpy as np

from ..errors import warn
from ..model.noise import Noise
from ..model.problem import Problem
from ..model.scaling import scaled_psf
from .blocks import own_kernel
from .noise import NoiseFit
from .priors import COMPACT
from .scene_spectrum import SceneModel
from .search import Search

_NARROWER, _WIDER = (0.86, 0.79, 0.72, 0.65), (1.15, 1.3)
# The cost that another width must save: three and a half standard deviations, or five among
# points, which lose most if a right PSF is narrowed. Where the scene follows the model badly, it
# must also save this share of what is left.
_PROOF, _PROOF_AMONG_POINTS, _PROOF_SHARE = 12.0, 25.0, 0.5
_AS_GOOD = 1.5  # of the cost; of widths that fit as well, the nearest to the PSF's is taken
_NO_LEAD = 0.002  # the difference in risk that the probe's chance makes
# A residual of this many times the noise's variance is more than real stacks leave under a right
# PSF, which is up to the second figure. Narrower PSFs are then tried while each clearly helps.
_MOST_MISFIT, _FAIR_MISFIT, _CLEARLY_LESS = 3.0, 2.0, 0.92
# No prior draws points as sharp as they are. They leave up to 6% of a plane's contrast, and in a
# stack as much as a wrong PSF does.
_LEFT_BY_POINTS = 0.09
_STEP, _NARROWEST = 0.15, 0.5
# The widest PSF that explains the data does so with a scene of points. Real ones have more width.
_BELOW_THE_BOUND = 0.87


def blur_width(crop: Problem, fit: NoiseFit, *, points: bool) -> float | None:
    """The width of the blur over the PSF's; `None` if the data fit a narrower one as well.

    `points` says whether the scene may be made of points and lines, whose spectrum is flat.
    """
    psf = own_kernel(crop)
    model = SceneModel.of(crop, fit)
    if model is None or not model.large or psf.size == 1:
        return 1.0 if psf.size == 1 else None
    first = model.fit(psf, points=points, exact=not points)
    costs, best, roomy = {}, first, np.pad(psf, [(n // 6 + 1,) * 2 for n in psf.shape])
    for scales in (_NARROWER, _WIDER):
        last = first
        for scale in scales:
            this = model.fit(scaled_psf(roomy, scale), last.values, points=points, exact=not points)
            costs[scale], best = this.cost, min(best, this, key=lambda fit: fit.cost)
            if this.cost > last.cost - _AS_GOOD:
                break
            last = this
    # The first fit began far off, and may have ended in a worse valley than the others reached.
    again = model.fit(psf, best.values, points=points, exact=not points)
    first = min(first, again, key=lambda fit: fit.cost)
    costs[1.0] = first.cost
    least = min(costs.values())
    if first.cost - least < max(_PROOF_AMONG_POINTS if points else _PROOF, _PROOF_SHARE * least):
        return 1.0 if costs[_NARROWER[0]] > first.cost + 2 * _AS_GOOD else None
    width = min((s for s in costs if costs[s] < least + _AS_GOOD), key=lambda s: abs(s - 1))
    # Dense fibres fall a little slower than is assumed, so the least narrowing needs more proof.
    return None if width == _NARROWER[0] and first.cost - least < _PROOF_AMONG_POINTS else width


def borne_out(
    width: float | None,
    given: tuple[Search, Noise],
    narrowed: Callable[[float], tuple[Search, Noise]],
    dimensions: int,
) -> tuple[float | None, tuple[Search, Noise]]:
    """The width that trials bear out, from the one that the spectrum suggests, with its search.

    The spectrum misses a PSF that is too wide for a scene with a direction of its own, as stacks
    have. No positive scene can then explain the data, which the residual shows.
    """
    search, chosen = given[0], given
    least = search.risk_beside(search)
    if width == _NARROWER[0] and search.points and search.left() < _LEFT_BY_POINTS:
        width = 1.0  # the window's leakage from very bright points asks for as much
    if width is not None and width > 1:
        return width, given
    if width is not None and width < 1:
        rival = narrowed(width)
        # Stars have just the spectrum that is expected, so a large step needs no second opinion.
        stars = search.compactness > COMPACT and dimensions == 2 and width < _NARROWER[0]
        if stars or rival[0].risk_beside(search) < least + _NO_LEAD:
            chosen = rival
        else:
            width = 1.0
    if search.points and (dimensions == 3 or chosen[0].left() < _LEFT_BY_POINTS):
        return width, chosen
    misfit, allowed = chosen[0].chi_squared(), _MOST_MISFIT
    while misfit > allowed and (scale := round((width or 1) - _STEP, 2)) >= _NARROWEST:
        rival = narrowed(scale)
        if rival[0].risk_beside(search) > least or rival[0].chi_squared() > _CLEARLY_LESS * misfit:
            break
        width, chosen, misfit, allowed = scale, rival, rival[0].chi_squared(), _FAIR_MISFIT
    if allowed == _MOST_MISFIT or width is None:
        return width, chosen
    width = round(_BELOW_THE_BOUND * width, 2)
    return width, narrowed(width)


def warn_of_width(scale: float) -> None:
    remedy = "Check its pixel size and optics, or fit it to the image with refine=True."
    if scale < 1:
        warn(
            f"The PSF seems too wide: the image holds finer detail than it lets through. Only "
            f"{scale:.0%} of its width is undone, which gives a softer result. {remedy}"
        )
    elif scale > 1:
        warn(f"The PSF seems too narrow, so some of the blur stays in the result. {remedy}")
