"""The width of the blur, as far as the image's spectrum shows it."""

import math
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np

from ..model.scaling import scaled_psf
from ..psf.tools import crop
from .blocks import own_kernel
from .priors import FIBROUS
from .scene_spectrum import SceneModel
from .search import Search

_NARROWER, _WIDER = (0.86, 0.79, 0.72, 0.65), (1.15, 1.3)
_AS_GOOD = 1.5  # of the spectrum's cost; of widths that fit as well, the widest counts
# The cost that a wider blur must save: three and a half standard deviations. Where the scene
# follows the model badly, it must also save this share of what is left.
_PROOF_OF_WIDER, _PROOF_SHARE = 12.0, 0.5
_COST = attrgetter("cost")


@dataclass(frozen=True)
class SpectralWidth:
    """What the spectrum says of the blur.

    Attributes
    ----------
    narrower, score
        The width below the PSF's that fits best, and its lead in standard deviations. That is
        negative where the PSF's zeros show in the image.
    wider
        Whether a wider one fits clearly better.
    """

    narrower: float = _NARROWER[0]
    score: float = 0.0
    wider: bool = False


def spectral_width(search: Search) -> SpectralWidth:
    """Fit the scene's spectrum under PSFs of several widths."""
    psf, model = own_kernel(search.crop), SceneModel.of(search.crop, search.fit)
    if model is None or not model.large:
        return SpectralWidth()
    stack = psf.ndim == 3
    # Light from further off is the same all over a block.
    psf = crop(psf, np.minimum(psf.shape, 2 * np.array(model.window.shape) + 1).tolist())
    points = search.compactness > FIBROUS or stack  # whose spectrum may be flat
    fit = partial(model.fit, points=points, exact=True)
    # Shapes and points make two valleys, and the widths must all be compared in the lower.
    starts = (None, model.of_points()) if points else (None,)
    first = min((fit(psf, s, stretches=stack) for s in starts), key=_COST)
    costs, best, roomy = {}, first, np.pad(psf, [(n // 6 + 1,) * 2 for n in psf.shape])
    # A flatter scene would pay for any blur that is longer in depth.
    for scales, stretches in ((_NARROWER, stack), (_WIDER, False)):
        last = first
        for scale in scales:
            this = fit(scaled_psf(roomy, scale), last.values, stretches=stretches)
            costs[scale], best = this.cost, min(best, this, key=_COST)
            if this.cost > last.cost - _AS_GOOD:
                break
            last = this
    # The first fit began far off, and may have stopped short of where the others went.
    given = min(first.cost, fit(psf, best.values, stretches=stack).cost)
    below, above = (min(costs.get(s, math.inf) for s in side) for side in (_NARROWER, _WIDER))
    return SpectralWidth(
        narrower=next(s for s in _NARROWER if costs[s] < below + _AS_GOOD),
        score=math.copysign(math.sqrt(abs(given - below)), given - below),
        wider=above < below and given - above > max(_PROOF_OF_WIDER, _PROOF_SHARE * above),
    )
