"""The automatic method's pointwise steps."""

import math
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array
from .half import LARGEST, unpacked
from .jit import inline, kernel

# Each split takes t = dual + steps[0] · input to v and leaves dual = steps[1] · t + steps[2] · v.
Steps: TypeAlias = tuple[float, float, float]

_U = np.uint64
_F = np.float32


@inline
def _log2(value: np.float32) -> np.float32:
    """log2 of a positive number to 2e-5, in a form that vectorises, as libm's does not."""
    bits = _F(value).view(np.int32)
    mantissa = np.int32((bits & 0x007FFFFF) | 0x3F800000).view(_F)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    q = s * s
    series = _F(1) + q * (_F(1 / 3) + q * (_F(1 / 5) + q * _F(1 / 7)))
    return _F(np.int32((bits >> 23) - 127)) + _F(2 / math.log(2)) * s * series


@inline
def _exp2(power: np.float32) -> np.float32:
    """2 to a power, which is held within ±60, to a relative 1e-5."""
    power = min(max(power, _F(-60)), _F(60))
    whole = np.floor(power + _F(0.5))
    r = (power - whole) * _F(math.log(2))
    series = _F(1) + r * (
        _F(1) + r * (_F(1 / 2) + r * (_F(1 / 6) + r * (_F(1 / 24) + r / _F(120))))
    )
    return _F(series * np.int32((np.int32(whole) + 127) << 23).view(_F))


@kernel
def relative_to_light(slope: Array, curve: Array, light: Array, terms: tuple[float, ...]) -> None:
    """Turn `light` into ``1 / s²``, and scale the squared derivatives by it, in place.

    ``s² = (terms[0] + terms[1] · max(light, 0)) ** terms[2]``.
    """
    dark, gain, power = _F(terms[0]), _F(terms[1]), _F(-terms[2])
    for i in range(_U(len(curve))):
        scale = _exp2(power * _log2(dark + gain * max(light[i], _F(0))))
        light[i] = scale
        slope[i] *= scale
        curve[i] *= scale


@inline
def _zeta(curve: np.float32, flat: np.float32, edge: np.float32, half: np.float32) -> np.float32:
    return _F(flat + (edge - flat) * curve / (curve + half))


@kernel
def balance(curve: Array, band: tuple[float, ...]) -> None:
    """Turn the squared Hessian into ζ, in place.

    `band` is ζ where the scene is flat, ζ on strong edges, and the square that lies halfway.
    """
    flat, edge, half = _F(band[0]), _F(band[1]), _F(band[2])
    for i in range(_U(len(curve))):
        curve[i] = _zeta(curve[i], flat, edge, half)


@kernel
def stiffen(
    slope: Array,
    curve: Array,
    scale: Array,
    band: tuple[float, ...],
    terms: tuple[float, ...],
) -> None:
    """Turn the squared gradient and Hessian into ``weight / penalty``, in place.

    For a square ``a`` the weight is ``ζ`` or ``1 − ζ``, times ``(a + softness²)^(exponent/2 − 1)``,
    times `scale` unless that is empty. `terms` are the two factors that carry the overall weight
    over the penalties, the softness and the exponent.
    """
    flat, edge, half = _F(band[0]), _F(band[1]), _F(band[2])
    first, second = _F(terms[0]), _F(terms[1])
    soft, power = _F(terms[2] ** 2), _F(terms[3] / 2 - 1)
    scaled = len(scale) > 0
    for i in range(_U(len(curve))):
        zeta, by = _zeta(curve[i], flat, edge, half), scale[i] if scaled else _F(1)
        slope[i] = first * by * zeta * _exp2(power * _log2(slope[i] + soft))
        curve[i] = second * by * (_F(1) - zeta) * _exp2(power * _log2(curve[i] + soft))


@kernel
def data_step(
    blurred: Array,
    multiplier: Array,
    data: Array,
    state: Array,
    noisiness: Array,
    terms: tuple[float, ...],
) -> None:
    """Fit the data in a 3D block of layers: `blurred` becomes ``2z − t``, `multiplier` ``t − z``.

    With `terms` as level, scale, ``penalty · read``, ``penalty · gain`` and carry, the data are
    ``y = (data − level) · scale`` and ``t = blurred + carry · multiplier``. Then ``z`` solves
    ``(z − y) / (read + gain · max(z, 0)) + penalty (z − t) = 0``: Gaussian noise for a gain of 0,
    and otherwise Poisson noise with a read noise that may take ``y`` below zero.

    All but `blurred` cover its first rows and columns only; elsewhere ``z = t``. A `state` of 0 is
    a missing pixel and one of 2 a lower bound, and `noisiness` multiplies the variance. Either of
    the two may be a single row, which then holds for all.
    """
    level, scale, carry = _F(terms[0]), _F(terms[1]), _F(terms[4])
    # Below this the term is not convex.
    least = _F(-terms[2] / terms[3]) if terms[3] > 0 else _F(-np.inf)
    for layer in range(data.shape[0]):
        for row in range(data.shape[1]):
            line, excess, values = blurred[layer, row], multiplier[layer, row], data[layer, row]
            states = state[layer % state.shape[0], row % state.shape[1]]
            factors = noisiness[layer % noisiness.shape[0], row % noisiness.shape[1]]
            for i in range(_U(len(values))):
                read, gain = _F(terms[2]) * factors[i], _F(terms[3]) * factors[i]
                t, y = line[i] + carry * excess[i], max((values[i] - level) * scale, least)
                c, b = y + read * t, _F(1) + read - gain * t
                root = np.sqrt(b * b + _F(4) * gain * max(c, _F(0)))
                # Two forms of one root, each where it does not cancel.
                above = _F(2) * c if b > 0 else root - b
                below = b + root if b > 0 else _F(2) * gain
                z = (above if c > 0 else c) / (below if c > 0 else _F(1) + read)
                z = t if (states[i] == 0) | ((states[i] == 2) & (t > y)) else z
                excess[i], line[i] = t - z, z + z - t


@kernel
def floor_step(x: Array, dual: Array, floor: float, penalty: float, steps: Steps) -> None:
    """Project onto ``x ≥ floor``, and overwrite the flat `x` with ``penalty (2v − t)``."""
    least, by = _F(floor), _F(penalty)
    step, keep, push = _F(steps[0]), _F(steps[1]), _F(steps[2])
    for i in range(_U(len(x))):
        t = dual[i] + step * x[i]
        v = max(t, least)
        dual[i], x[i] = keep * t + push * v, by * (v + v - t)


@inline
def _gain(stored: Any) -> np.float32:
    if isinstance(stored, np.int16):
        return _F(unpacked(stored) * _F(1 / LARGEST))
    return _F(stored)


@kernel
def spectral_step(
    prior: Array,
    data: Array,
    transfer: Array,
    outer: Array,
    inner: Array,
    penalties: Array,
    relaxation: float,
    start: int,
    stop: int,
) -> None:
    """Solve the normal equations: `prior` becomes the spectrum of x, and `data` moves to Hx's.

    It moves `relaxation` times the way. Spectra are interleaved float32, and `transfer` is either
    that or the codes of itself times `LARGEST`. The range is of columns within each layer. The
    gradient's symbol is ``L = outer[layer] + inner[column]``, the Hessian's is ``L²``, and
    `penalties` are for gradient, Hessian, floor and data.
    """
    first, second, floor, fit = penalties[0], penalties[1], penalties[2], penalties[3]
    step, keep = _F(relaxation), _F(1 - relaxation)
    for layer in range(len(outer)):
        base, across = _U(layer * len(inner)), outer[layer]
        for i in range(_U(start), _U(stop)):
            re = _U(2) * (base + i)
            im, symbol = re + _U(1), across + inner[i]
            hr, hi, yr, yi = _gain(transfer[re]), _gain(transfer[im]), data[re], data[im]
            scale = _F(1) / (fit * (hr * hr + hi * hi) + (first + second * symbol) * symbol + floor)
            xr = (prior[re] + fit * (hr * yr + hi * yi)) * scale
            xi = (prior[im] + fit * (hr * yi - hi * yr)) * scale
            prior[re], prior[im] = xr, xi
            data[re] = keep * yr + step * (hr * xr - hi * xi)
            data[im] = keep * yi + step * (hr * xi + hi * xr)


@kernel
def bounded_step(
    prior: Array,
    anchor: Array,
    bound: Array,
    outer: Array,
    inner: Array,
    penalties: Array,
    start: int,
    stop: int,
) -> None:
    """`spectral_step` with a real `bound` for ``HᵀH``, which pulls x towards the `anchor`."""
    first, second, floor, fit = penalties[0], penalties[1], penalties[2], penalties[3]
    for layer in range(len(outer)):
        base, across = _U(layer * len(inner)), outer[layer]
        for i in range(_U(start), _U(stop)):
            re = _U(2) * (base + i)
            im, symbol, pull = re + _U(1), across + inner[i], fit * bound[base + i]
            scale = _F(1) / (pull + (first + second * symbol) * symbol + floor)
            prior[re] = (prior[re] + pull * anchor[re]) * scale
            prior[im] = (prior[im] + pull * anchor[im]) * scale


@kernel
def distances(
    new: Array, old: Array, row: int, column: int, data: Array, level: float, scale: float
) -> tuple[float, float]:
    """A 3D block's squared distances from the old one and from the data, as far as those reach.

    In `old` the data's first point lies at this `row` and `column`.
    """
    moved, corrected = 0.0, 0.0
    for layer in range(data.shape[0]):
        for j in range(data.shape[1]):
            after, before, values = new[layer, j], old[layer, row + j], data[layer, j]
            a, b = _F(0), _F(0)
            for i in range(_U(len(values))):
                step = after[i] - before[_U(column) + i]
                gap = after[i] - (values[i] - _F(level)) * _F(scale)
                a += step * step
                b += gap * gap
            moved += float(a)
            corrected += float(b)
    return moved, corrected
