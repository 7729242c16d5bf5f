"""The automatic method's pointwise steps."""

import math

import numpy as np

from ..arrays import Array
from .jit import inline, kernel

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
def stiffen(
    activity: Array, light: Array, variance: Array, shape: Array, start: int, stop: int
) -> None:
    """Turn squared derivatives ``a`` into ``1 + weight / penalty``, in place.

    The weight is ``factor · (a / v + softness²)^(exponent / 2 − 1) / v``, where ``v`` is the
    noise variance at the local `light`, to the power `adaptation`. `variance` holds the read
    variance, the gain and the adaptation; `shape` holds factor, softness and exponent.
    """
    read, gain, adaptation = variance[0], variance[1], variance[2]
    factor, soft, power = shape[0], shape[1] * shape[1], shape[2] * _F(0.5) - _F(1)
    if gain * adaptation > 0:
        for i in range(_U(start), _U(stop)):
            scale = _exp2(-adaptation * _log2(read + gain * max(light[i], _F(0))))
            activity[i] = _F(1) + factor * scale * _exp2(power * _log2(activity[i] * scale + soft))
    else:
        for i in range(_U(start), _U(stop)):
            activity[i] = _F(1) + factor * _exp2(power * _log2(activity[i] + soft))


@kernel
def data_step(
    blurred: Array, dual: Array, data: Array, state: Array, terms: tuple[float, ...]
) -> None:
    """Fit the data in a 3D block of layers, and leave ``2z − t`` in `blurred`.

    ``z`` solves ``(z − y) / (read + gain · max(z, 0)) + penalty (z − t) = 0``: Gaussian noise for
    a gain of 0, and otherwise Poisson noise with a read noise that may take ``y`` below zero.
    `terms` are level, scale, ``penalty · read``, ``penalty · gain`` and the relaxation, with
    ``y = (data − level) · scale``. `data` and `state` cover the first rows and columns; a `state`
    of 0 is a missing pixel and one of 2 a lower bound. `dual` holds ``t − relaxation · z``.
    """
    level, scale, read, gain = _F(terms[0]), _F(terms[1]), _F(terms[2]), _F(terms[3])
    step = _F(terms[4])
    for layer in range(_U(blurred.shape[0])):
        for row in range(_U(blurred.shape[1])):
            seen = _U(data.shape[2] if row < data.shape[1] else 0)
            for i in range(seen):
                t = dual[layer, row, i] + step * blurred[layer, row, i]
                y, known = (data[layer, row, i] - level) * scale, state[layer, row, i]
                c, b = y + read * t, _F(1) + read - gain * t
                root = np.sqrt(b * b + _F(4) * gain * max(c, _F(0)))
                # Two forms of one root, each where it does not cancel.
                above = _F(2) * c if b > 0 else root - b
                below = b + root if b > 0 else _F(2) * gain
                z = (above if c > 0 else c) / (below if c > 0 else _F(1) + read)
                z = t if (known == 0) | ((known == 2) & (t > y)) else z
                dual[layer, row, i], blurred[layer, row, i] = t - step * z, z + z - t
            for i in range(seen, _U(blurred.shape[2])):
                t = dual[layer, row, i] + step * blurred[layer, row, i]
                dual[layer, row, i], blurred[layer, row, i] = t - step * t, t


@kernel
def free_step(
    blurred: Array, dual: Array, step: float, relaxation: float, start: int, stop: int
) -> None:
    """`data_step` where all is missing, on flat arrays; a `step` of 0 starts the dual."""
    for i in range(_U(start), _U(stop)):
        t = dual[i] + _F(step) * blurred[i] if step > 0 else blurred[i]
        dual[i], blurred[i] = t - _F(relaxation) * t, t


@kernel
def floor_step(
    x: Array, dual: Array, rhs: Array, terms: tuple[float, ...], start: int, stop: int
) -> None:
    """Project rows onto ``x ≥ floor`` and begin `rhs`.

    `terms` are floor, penalty and relaxation, and `dual` holds ``t − relaxation · v``.
    """
    least, by, step = _F(terms[0]), _F(terms[1]), _F(terms[2])
    for row in range(_U(start), _U(stop)):
        for i in range(_U(x.shape[1])):
            t = dual[row, i] + step * x[row, i]
            v = max(t, least)
            dual[row, i], rhs[row, i] = t - step * v, by * (v + v - t)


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

    Spectra are interleaved float32. The gradient's symbol is ``L = outer[row] + inner[column]``,
    the Hessian's is ``L²``, and `penalties` are for gradient, Hessian, floor and data.
    """
    first, second, floor, fit = penalties[0], penalties[1], penalties[2], penalties[3]
    for row in range(start, stop):
        base, across = _U(2 * row * len(inner)), outer[row]
        for column in range(_U(len(inner))):
            re = base + _U(2) * column
            im = re + _U(1)
            hr, hi, symbol = transfer[re], transfer[im], across + inner[column]
            scale = _F(1) / (fit * (hr * hr + hi * hi) + (first + second * symbol) * symbol + floor)
            xr = (prior[re] + fit * (hr * data[re] + hi * data[im])) * scale
            xi = (prior[im] + fit * (hr * data[im] - hi * data[re])) * scale
            prior[re], prior[im] = xr, xi
            data[re], data[im] = hr * xr - hi * xi, hr * xi + hi * xr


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
                moved += a
                corrected += b
            for i in range(_U(x.shape[2])):
                x[layer, row, i] = new[layer, row, i]
    return moved, corrected
