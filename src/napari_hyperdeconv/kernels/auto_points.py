"""The automatic method's pointwise steps."""

import math
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array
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
def relative_to_light(
    slope: Array, curve: Array, light: Array, terms: tuple[float, ...], start: int, stop: int
) -> None:
    """Turn `light` into ``1 / s²``, and scale the squared derivatives by it, in place.

    ``s² = (terms[0] + terms[1] · max(light, 0)) ** terms[2]``.
    """
    dark, gain, power = _F(terms[0]), _F(terms[1]), _F(-terms[2])
    for i in range(_U(start), _U(stop)):
        scale = _exp2(power * _log2(dark + gain * max(light[i], _F(0))))
        light[i] = scale
        slope[i] *= scale
        curve[i] *= scale


@inline
def _zeta(curve: np.float32, flat: np.float32, edge: np.float32, half: np.float32) -> np.float32:
    return _F(flat + (edge - flat) * curve / (curve + half))


@kernel
def balance(curve: Array, band: tuple[float, ...], start: int, stop: int) -> None:
    """Turn the squared Hessian into ζ, in place.

    `band` is ζ where the scene is flat, ζ on strong edges, and the square that lies halfway.
    """
    flat, edge, half = _F(band[0]), _F(band[1]), _F(band[2])
    for i in range(_U(start), _U(stop)):
        curve[i] = _zeta(curve[i], flat, edge, half)


@kernel
def stiffen(
    slope: Array,
    curve: Array,
    scale: Array,
    band: tuple[float, ...],
    terms: tuple[float, ...],
    start: int,
    stop: int,
) -> None:
    """Turn the squared gradient and Hessian into ``1 + weight / penalty``, in place.

    For a square ``a`` the weight is ``ζ`` or ``1 − ζ``, times ``(a + softness²)^(exponent/2 − 1)``,
    times `scale` unless that is empty. `terms` are the two factors that carry the overall weight
    over the penalties, the softness and the exponent.
    """
    flat, edge, half = _F(band[0]), _F(band[1]), _F(band[2])
    first, second = _F(terms[0]), _F(terms[1])
    soft, power = _F(terms[2] ** 2), _F(terms[3] / 2 - 1)
    scaled = len(scale) > 0
    for i in range(_U(start), _U(stop)):
        zeta, by = _zeta(curve[i], flat, edge, half), scale[i] if scaled else _F(1)
        slope[i] = _F(1) + first * by * zeta * _exp2(power * _log2(slope[i] + soft))
        curve[i] = _F(1) + second * by * (_F(1) - zeta) * _exp2(power * _log2(curve[i] + soft))


@kernel
def data_step(
    blurred: Array, dual: Array, data: Array, state: Array, terms: tuple[float, ...], steps: Steps
) -> None:
    """Fit the data in a 3D block of layers, and leave ``2z − t`` in `blurred`.

    ``z`` solves ``(z − y) / (read + gain · max(z, 0)) + penalty (z − t) = 0``: Gaussian noise for
    a gain of 0, and otherwise Poisson noise with a read noise that may take ``y`` below zero.
    `terms` are level, scale, ``penalty · read`` and ``penalty · gain``, with
    ``y = (data − level) · scale``. `data` and `state` cover the first rows and columns; a `state`
    of 0 is a missing pixel and one of 2 a lower bound.
    """
    level, scale, read, gain = _F(terms[0]), _F(terms[1]), _F(terms[2]), _F(terms[3])
    step, keep, push = _F(steps[0]), _F(steps[1]), _F(steps[2])
    least = -read / gain if gain > 0 else _F(-np.inf)  # below it the term is not convex
    for layer in range(_U(blurred.shape[0])):
        for row in range(_U(blurred.shape[1])):
            seen = _U(data.shape[2] if row < data.shape[1] else 0)
            for i in range(seen):
                t = dual[layer, row, i] + step * blurred[layer, row, i]
                y, known = max((data[layer, row, i] - level) * scale, least), state[layer, row, i]
                c, b = y + read * t, _F(1) + read - gain * t
                root = np.sqrt(b * b + _F(4) * gain * max(c, _F(0)))
                # Two forms of one root, each where it does not cancel.
                above = _F(2) * c if b > 0 else root - b
                below = b + root if b > 0 else _F(2) * gain
                z = (above if c > 0 else c) / (below if c > 0 else _F(1) + read)
                z = t if (known == 0) | ((known == 2) & (t > y)) else z
                dual[layer, row, i], blurred[layer, row, i] = keep * t + push * z, z + z - t
            for i in range(seen, _U(blurred.shape[2])):
                t = dual[layer, row, i] + step * blurred[layer, row, i]
                dual[layer, row, i], blurred[layer, row, i] = (keep + push) * t, t


@kernel
def free_step(blurred: Array, dual: Array, steps: Steps, start: int, stop: int) -> None:
    """`data_step` where all is missing, on flat arrays."""
    step, keep = _F(steps[0]), _F(steps[1] + steps[2])
    for i in range(_U(start), _U(stop)):
        t = dual[i] + step * blurred[i]
        dual[i], blurred[i] = keep * t, t


@kernel
def floor_step(
    x: Array,
    dual: Array,
    rhs: Array,
    floor: float,
    penalty: float,
    steps: Steps,
    start: int,
    stop: int,
) -> None:
    """Project rows onto ``x ≥ floor`` and begin `rhs`."""
    least, by = _F(floor), _F(penalty)
    step, keep, push = _F(steps[0]), _F(steps[1]), _F(steps[2])
    for row in range(_U(start), _U(stop)):
        for i in range(_U(x.shape[1])):
            t = dual[row, i] + step * x[row, i]
            v = max(t, least)
            dual[row, i], rhs[row, i] = keep * t + push * v, by * (v + v - t)


@kernel
def spectral_step(
    prior: Array,
    data: Array,
    transfer: Array,
    outer: Array,
    inner: Array,
    penalties: Array,
    start: int,
    stop: int,
) -> None:
    """Solve the normal equations: `prior` becomes the spectrum of x and `data` that of Hx.

    Spectra are interleaved float32, but a real `transfer` has no imaginary parts. The range is of
    columns within each layer. The gradient's symbol is ``L = outer[layer] + inner[column]``, the
    Hessian's is ``L²``, and `penalties` are for gradient, Hessian, floor and data.
    """
    first, second, floor, fit = penalties[0], penalties[1], penalties[2], penalties[3]

    def solve(re: Any, hr: Any, hi: Any, symbol: Any) -> None:
        im = re + _U(1)
        scale = _F(1) / (fit * (hr * hr + hi * hi) + (first + second * symbol) * symbol + floor)
        xr = (prior[re] + fit * (hr * data[re] + hi * data[im])) * scale
        xi = (prior[im] + fit * (hr * data[im] - hi * data[re])) * scale
        prior[re], prior[im] = xr, xi
        data[re], data[im] = hr * xr - hi * xi, hr * xi + hi * xr

    for layer in range(len(outer)):
        base, across = _U(layer * len(inner)), outer[layer]
        if len(transfer) < len(prior):
            for i in range(_U(start), _U(stop)):
                solve(_U(2) * (base + i), transfer[base + i], _F(0), across + inner[i])
        else:
            for i in range(_U(start), _U(stop)):
                at = _U(2) * (base + i)
                solve(at, transfer[at], transfer[at + _U(1)], across + inner[i])


@kernel
def replace_block(
    x: Array, new: Array, data: Array, level: float, scale: float
) -> tuple[float, float]:
    """Copy a 3D block into `x`; give its squared distances from the old one and from the data.

    The distances are over the layers, rows and columns that `data` has.
    """
    moved, corrected = 0.0, 0.0
    for layer in range(_U(x.shape[0])):
        for row in range(_U(x.shape[1])):
            if layer < data.shape[0] and row < data.shape[1]:
                a, b = _F(0), _F(0)
                for i in range(_U(data.shape[2])):
                    step = new[layer, row, i] - x[layer, row, i]
                    gap = new[layer, row, i] - (data[layer, row, i] - _F(level)) * _F(scale)
                    a += step * step
                    b += gap * gap
                moved += float(a)
                corrected += float(b)
            for i in range(_U(x.shape[2])):
                x[layer, row, i] = new[layer, row, i]
    return moved, corrected
