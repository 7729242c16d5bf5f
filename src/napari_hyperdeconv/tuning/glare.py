"""Whether a source that outshines a plane rings far into it.

The search runs without such sources. But the prior and the PSF need only be a hundredth off for
one of them, and its rings are as strong as the rest of the scene, and several times its width.
"""

from dataclasses import replace

import numpy as np

from ..errors import warn
from ..model.problem import Problem
from ..solvers.auto.method import Auto
from .search import Search

_ABOVE = 0.3  # of the rest's range: light that far above it belongs to the sources
_RINGING = 1.1  # times the correction's power away from the sources; without rings it is 1.00
_MOST_GAINED = 0.03  # of the sources' light
_AWAY = 10.0  # times its noise's variance: the most by which a pixel there is distrusted


def without_rings(method: Auto, search: Search, whole: Problem) -> Auto:
    """`method`, with a `glare_level` if it needs one on the `whole` of the search's crop."""
    rest = search.crop.image
    level = float(rest.max() + _ABOVE * np.ptp(rest))
    if len(whole.shape) != 2 or search.points or not whole.image.max() > level:
        return method
    wary = replace(method, glare_level=level * whole.data_range + whole.background)
    risks = [search.risk.on(method.narrowed(whole), own) for own in (method, wary)]
    scale = risks[1].prepared.variance_scale
    away = search.risk.known & (scale is None or scale < _AWAY)
    trusting, distrusting = (
        (risk.restored(method, search.report) - risk.image).astype(float) for risk in risks
    )
    rings = np.sum(trusting[away] ** 2) > _RINGING * np.sum(distrusting[away] ** 2)
    # The floor cuts the dark rings off, which adds light unless a last step takes it back.
    gained = trusting[~away].sum() > _MOST_GAINED * np.maximum(whole.image - level, 0).sum()
    if not rings and (method.treatment().returns_light or not gained):
        return method
    warn(
        f"Sources brighter than {wary.glare_level:.4g} would ring into their surroundings, so "
        "they are only a little sharpened. A glare_level above their peaks sharpens them fully."
    )
    return wary
