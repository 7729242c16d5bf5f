"""The one loop that runs every method."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .base import Solver


@dataclass(frozen=True)
class Outcome:
    """How a run ended, with each iteration's figures; one that is not finite is `None`."""

    history: list[dict[str, float | None]]
    converged: bool
    stopped: bool


def drive(solver: Solver, watch: Callable[[int, float], object] | None = None) -> Outcome:
    """Iterate to the end, or until ``watch(iteration, fraction)`` returns something true.

    Iterations count from 1, and the fraction that `watch` gets never falls. To cancel, it raises.
    A step without figures is only a chance to do so, within an iteration or before the first.
    """
    history: list[dict[str, float | None]] = []
    fraction = 0.0
    for step in solver.steps():
        if figures := step.figures.items():
            history.append({k: float(v) if math.isfinite(v) else None for k, v in figures})
        fraction = min(max(fraction, float(step.fraction)), 1.0)
        if watch is not None and watch(len(history), fraction):
            return Outcome(history, converged=False, stopped=True)
    return Outcome(history, converged=bool(solver.converged), stopped=False)
