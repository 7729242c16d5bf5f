"""The scalar pixel step ``argmin |w|^α + β/2 · (w − v)²``, three ways.

Each loop overwrites a flat float32 array of ``v`` with the minimisers.
"""

import cmath
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..arrays import Array
from .jit import kernel

# The exponents for which each way exists; the table serves all.
EXACT_EXPONENTS = {"closed-form": (0, 1 / 2, 2 / 3, 1, 2), "roots": (1 / 2, 2 / 3)}

# A float32 without its sign and last 17 bits numbers a cell of the table: 64 to an octave.
_CELL_BITS = 17
_CELLS = 1 << (31 - _CELL_BITS)


def dead_zone(alpha: float, beta: float) -> float:
    """The greatest ``|v|`` whose minimiser is 0."""
    if alpha >= 1:
        return 1 / beta if alpha == 1 else 0.0
    least = (2 * (1 - alpha) / beta) ** (1 / (2 - alpha))
    return float(least * (2 - alpha) / (2 - 2 * alpha))


def exact_exponent(alpha: float, way: str) -> float | None:
    """The exponent that `way` solves and that `alpha` stands for, as 0.667 does for ⅔."""
    if way == "table":
        return alpha
    return next((exact for exact in EXACT_EXPONENTS[way] if abs(alpha - exact) < 5e-4), None)


def quickest_way(alpha: float) -> str:
    """The table, unless the closed form is a line or two."""
    return "closed-form" if alpha in (0, 1, 2) else "table"


def pixel_step(alpha: float, beta: float, way: str) -> Callable[[Array], None]:
    """The step as a function of a flat array, by ``"table"``, ``"closed-form"`` or ``"roots"``."""
    exact = exact_exponent(alpha, way)
    if exact is None:
        raise ValueError(f"The pixel step {way!r} does not exist for the exponent {alpha}.")
    limit = np.float32(dead_zone(exact, beta))
    if way == "table":
        table = _table(exact, beta)
        return lambda v: _look_up(v, table, limit)
    if way == "roots":
        roots = _cubic_roots if exact == 1 / 2 else _quartic_roots
        return lambda v: roots(v, beta)
    if exact in (1 / 2, 2 / 3):
        formula = _half if exact == 1 / 2 else _two_thirds
        return lambda v: formula(v, 2 / beta, limit)
    slope, cut = (beta / (beta + 2) if exact == 2 else 1), (limit if exact == 1 else 0)
    return lambda v: _linear(v, np.float32(slope), np.float32(cut), limit)


@kernel
def _linear(values: Array, slope: np.float32, cut: np.float32, limit: np.float32) -> None:
    """Hard and soft thresholds, and the quadratic prior's scaling."""
    for i in range(len(values)):
        v = values[i]
        values[i] = slope * v - np.copysign(cut, v) if abs(v) > limit else np.float32(0)


@lru_cache(maxsize=32)
def _table(alpha: float, beta: float) -> Array:
    """Intercept and slope of ``|w|`` against ``|v|`` in each cell, over all of float32's range.

    The cell that holds the dead zone's edge is fitted from that edge on, so the jump stays sharp.
    """
    bits = np.arange(_CELLS - 63, dtype=np.uint32) << _CELL_BITS
    edges = np.minimum(bits.view(np.float32), np.finfo(np.float32).max).astype(float)
    edges = np.maximum(edges, dead_zone(alpha, beta))
    minimisers = np.maximum(edges - 1 / beta, 0) if alpha == 1 else _newton(edges, alpha, beta)
    slopes = np.diff(minimisers) / np.maximum(np.diff(edges), 1e-300)
    table = np.zeros((_CELLS, 2), np.float32)
    table[: len(slopes)] = np.column_stack([minimisers[:-1] - slopes * edges[:-1], slopes])
    return table.ravel()


@kernel
def _newton(values: Array, alpha: float, beta: float) -> Array:
    """The greatest root of ``w + α/β · w^(α − 1) = v``.

    The left side is convex in ``log w``, so Newton's method descends to it from above.
    """
    roots, scale = np.zeros_like(values), alpha / beta
    for i in range(len(values)):
        v = values[i]
        if v == 0:
            continue
        t = min(math.log(v), math.log(v / scale) / (alpha - 1)) if alpha > 1 else math.log(v)
        for _ in range(100):
            w, pull = math.exp(t), scale * math.exp((alpha - 1) * t)
            step = (w + pull - v) / (w + (alpha - 1) * pull)
            t -= step
            if step < 1e-10:
                break
        roots[i] = math.exp(t)
    return roots


@kernel
def _look_up(values: Array, table: Array, limit: np.float32) -> None:
    bits, sizes = values.view(np.uint32), np.empty_like(values)
    for i in range(len(values)):
        cell = np.uint64((bits[i] >> (_CELL_BITS - 1)) & (2 * _CELLS - 2))
        sizes[i] = table[cell] + table[cell + np.uint64(1)] * abs(values[i])
    # Apart from the look-ups, this vectorises and has no branch to mispredict.
    for i in range(len(values)):
        values[i] = np.copysign(sizes[i], values[i]) if abs(values[i]) > limit else np.float32(0)


@kernel
def _half(values: Array, lam: float, limit: np.float32) -> None:
    """Cao, Sun and Xu, Eq. 3.2."""
    for i in range(len(values)):
        v, w = np.float64(values[i]), 0.0
        if abs(v) > limit:
            phi = math.acos(lam / 8 * (3 / abs(v)) * math.sqrt(3 / abs(v)))
            w = 2 / 3 * v * (1 + math.cos(2 / 3 * (math.pi - phi)))
        values[i] = w


@kernel
def _two_thirds(values: Array, lam: float, limit: np.float32) -> None:
    """Cao, Sun and Xu, Eq. 3.4."""
    scale, reach = 27 / 16 * lam**-1.5, 4 / 3 * math.sqrt(lam)
    for i in range(len(values)):
        v, w = np.float64(values[i]), 0.0
        if abs(v) > limit:
            a = math.sqrt(reach * math.cosh(math.acosh(scale * v * v) / 3))
            root = (a + math.sqrt(2 * abs(v) / a - a * a)) / 2
            w = math.copysign(root * root * root, v)
        values[i] = w


@kernel
def _cubic_roots(values: Array, beta: float) -> None:
    """Krishnan and Fergus, Eq. 10: with ``t = w / v`` it is ``t · (1 − t)² = m``.

    Cardano's formula gives all three roots, and Eq. 13 keeps a real one between ⅔ and 1.
    """
    turn = cmath.exp(2j * math.pi / 3)
    for i in range(len(values)):
        v, best = np.float64(values[i]), 0.0
        m = 1 / max(4 * beta * beta * abs(v) * v * v, 1e-3)
        c = (m / 2 - 1 / 27 + cmath.sqrt(complex(m * (m / 4 - 1 / 27)))) ** (1 / 3)
        for _ in range(3):
            t = 2 / 3 + c + 1 / (9 * c)
            if abs(t.imag) < 1e-6 and 2 / 3 < t.real < 1 + 1e-9:
                best = max(best, t.real)
            c *= turn
        values[i] = best * v


@kernel
def _quartic_roots(values: Array, beta: float) -> None:
    """Krishnan and Fergus, Eq. 11: with ``u = v / (v − w)`` it is ``u⁴ − n · u + n = 0``.

    Ferrari's method gives all four roots, and Eq. 13 keeps a real one above 2.
    """
    for i in range(len(values)):
        v, best = np.float64(values[i]), 0.0
        n = min(max(27 / 8 * (beta * v) ** 3 * v, 1e-3), 1e60)
        c = (n * n / 16 + cmath.sqrt(complex(n * n * n * (n / 256 - 1 / 27)))) ** (1 / 3)
        a = cmath.sqrt(2 * (c + n / (3 * c)))
        for side in (1, -1):
            spread = cmath.sqrt(2 * side * n / a - a * a)
            for u in ((side * a + spread) / 2, (side * a - spread) / 2):
                if abs(u.imag) < 1e-6 * u.real and u.real > 2:
                    best = max(best, 1 - 1 / u.real)
        values[i] = best * v
