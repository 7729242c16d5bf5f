"""From the fields of a complete `Auto` to the numbers of its iteration, in units of the noise.

Saved settings replay through these formulas. A change to them needs a new `Auto.revision`.
"""

import math
from dataclasses import dataclass
from typing import Any

from ...model.problem import Problem
from .terms import Terms


@dataclass(frozen=True)
class _Penalties:
    """ADMM's penalties at the start. They decide how soon it settles, and not where.

    Attributes
    ----------
    prior
        Over the prior's stiffness at a slope of half the noise.
    floor
        Over that of the prior.
    data
        Over the data's weight at the mean light.
    """

    prior: float
    floor: float
    data: float


# Each settles its kind of problem best in 30 iterations. Sources on a level sky have their detail
# where the PSF passes little, which a weak hold on the data reaches sooner.
_STACKS = _Penalties(0.015, 1.0, 0.1)  # and planes, in revision 1
_PLANES = _Penalties(0.015, 0.4, 0.06)
_SOURCES = _Penalties(0.0075, 1.0, 0.012)

_FAINT_SOURCE = 0.2  # noises above a sky floor, from which the prior loosens with the light
_CONVEX = 1.5  # photons² added to the variance, which keep the misfit convex in the noise's tail
_CONVEX_IF_UNEVEN = 30.0  # the tail is as much longer as the noise is stronger
_FARTHEST = 2.0  # pixels: planes that lie further apart would hardly hold each other


def terms_of(method: Any, problem: Problem) -> Terms:
    """The objective and the penalties."""
    unit, photons = method.noise_level, method.gain > 0
    level = method.dark_level if photons and not method.sky_floor else method.sky_level
    gain, mean = method.gain / unit, max(method.mean_level - level, 0) / unit
    # What the noise level holds beyond the photons' noise is there in the dark too.
    read = max((method.read_noise / unit) ** 2, 1 - gain * mean) if photons else 1.0
    if method.sky_floor:
        floor: float | None = 0.0
        knee, penalties = _FAINT_SOURCE * (math.sqrt(read) + gain), _SOURCES
    else:
        floor = (method.dark_level - level) / unit if method.positive else None
        # The prior loosens from where the light's own noise takes over, or from two noises.
        knee = read / gain + 2 * gain if photons else 2.0
        penalties = _PLANES if method.revision == 2 and len(problem.shape) == 2 else _STACKS
    read += (_CONVEX_IF_UNEVEN if method.uneven_noise else _CONVEX) * gain**2
    typical = read + gain * mean
    weight = (method.caution or 1) * problem.data_range / (method.data_weight * unit)
    prior = penalties.prior * weight * (method.softness**2 + 0.25) ** (method.exponent / 2 - 1)
    middle = (method.balance + method.edge_balance) / 2
    # Scenes that want adaptation lie on the floor for the most part; others hardly touch it.
    holding = penalties.floor * prior * (0.4 + 1.4 * method.adaptation) * (floor is not None)
    return Terms(
        level=(level - problem.background) / problem.data_range,
        unit=unit / problem.data_range,
        floor=floor,
        variance=(read / typical, gain / typical),
        light=(knee / (knee + mean), 1 / (knee + mean), method.adaptation),
        weight=weight,
        band=(method.balance, method.edge_balance, method.edge_curvature**2),
        softness=method.softness,
        exponent=method.exponent,
        penalties=(prior * middle, prior * (1 - middle), holding, penalties.data),
        lengths=tuple(min(step, _FARTHEST) for step in problem.spacing),
        iterations=method.iterations,
        smooth_margin=method.revision == 2 and len(problem.shape) == 3,
    )
