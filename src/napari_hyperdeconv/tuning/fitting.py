"""A small robust least-squares fit within bounds, for models of a power spectrum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# Residuals count as Student's t with this many degrees of freedom: a line in the spectrum, or a
# direction that the scene favours, then costs little.
_FREEDOM = 4.0
_MOST_STEPS = 40
_SETTLED = 0.2  # of the cost, which is twice a negative log-likelihood


@dataclass(frozen=True, eq=False)
class Fit:
    """The best values, twice their negative log-likelihood, and its Hessian over two."""

    values: Array
    cost: float
    information: Array


def robust_fit(
    model: Callable[[Array], tuple[Array, Array]],
    start: Array,
    bounds: tuple[Array, Array],
    price: Array,
    reach: Array,
) -> Fit:
    """Levenberg and Marquardt's iteration, holding values that press on a bound.

    `model` gives the residuals in standard deviations, and their derivatives as
    ``(values, residuals)``. ``price @ values`` is added to the cost. A step costs as much as a
    residual if it moves a value by its `reach`, at first; that keeps a term which is weak at the
    start from being thrown so far that it never returns.
    """

    def tried(values: Array) -> tuple[Array, float, Array, Array]:
        values = np.clip(values, *bounds)
        residuals, slopes = model(values)
        cost = (_FREEDOM + 1) * np.log1p(residuals**2 / _FREEDOM).sum() + price @ values
        weighted = slopes * ((_FREEDOM + 1) / (_FREEDOM + residuals**2))
        return values, float(cost), weighted @ residuals + price / 2, weighted @ slopes.T

    (values, cost, gradient, hessian), damping = tried(start), 30.0
    for _ in range(_MOST_STEPS):
        held = (values <= bounds[0]) & (gradient >= 0) | (values >= bounds[1]) & (gradient <= 0)
        part = hessian[np.ix_(~held, ~held)]
        step = np.zeros_like(values)
        ridge = np.diag(damping / reach[~held] ** 2)
        step[~held] = -np.linalg.solve(part + ridge, gradient[~held])
        trial = tried(values + np.clip(step, -2 * reach, 2 * reach))
        if not trial[1] < cost + 1e-9:
            damping = max(8 * damping, 1)
            continue
        gained, damping = cost - trial[1], max(damping / 4, 0.01)
        values, cost, gradient, hessian = trial
        if gained < _SETTLED and damping < 1:
            break
    return Fit(values, cost, hessian)
