"""Stockham's FFT on eight lines at once, for lengths whose factors are 2, 3, 5 and 7.

Lines are copied side by side into scratch space that stays in cache, so every butterfly works on
whole vectors. Only the forward transform is computed: the inverse is the same in reverse order.
The loops see a complex value, or two real ones, as one uint64. numba's cache watches this file
alone, so delete it after changing `lanes` or `butterflies`.
"""

import math
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ...arrays import Array
from ..jit import bare_kernel, inline
from .butterflies import RADICES, one_pass
from .lanes import COUNT, conjugate, load, store, times_i, transpose

# The radices of a length, and the powers of its first root of unity.
Plan: TypeAlias = tuple[Array, Array]

_U = np.uint64
_F = np.float32
_STRIPS = 4  # of `COUNT` columns, fetched together so that each visit to a row takes enough


def radices(length: int) -> list[int] | None:
    """The passes that transform `length`, if there are any."""
    found = []
    for radix in RADICES:
        while length % radix == 0:
            length //= radix
            found.append(radix)
    return found if length == 1 else None


@lru_cache(maxsize=64)
def plan(length: int, real: bool) -> Plan | None:
    """The plan for lines of `length`; a real line goes as a complex one of half the length."""
    passes = None if real and length % 2 else radices(length // (1 + real))
    if passes is None:
        return None
    roots = np.exp(-2j * np.pi * np.arange(length) / length)
    return np.array(passes, np.intp), roots.astype(np.complex64)


@inline
def _transform(plan: Plan, length: int, scratch: Array, lines: int, spare: int) -> int:
    """Transform the buffer that begins at `lines`; give the start of the one with the result."""
    stride = 1
    for radix in plan[0]:
        one_pass(radix, stride, length, plan[1], scratch, lines, spare)
        lines, spare, stride = spare, lines, stride * radix
    return lines


def _scratch(buffers: int, length: int) -> Array:
    """Buffers for `COUNT` lines and one more point, on a cache line's boundary."""
    size = buffers * (length + 1) * COUNT
    space = np.empty(size + COUNT, np.uint64)
    skip = -space.__array_interface__["data"][0] % (8 * COUNT) // 8
    return space[skip : skip + size]


def columns(plan: Plan, values: Array, inverse: bool, start: int, stop: int) -> None:
    """Transform the middle axis of a 3D complex64 array in place, for a range of the last."""
    scratch = _scratch(_STRIPS + 1, values.shape[1])
    _columns(plan, values.view(np.uint64), scratch, inverse, start, stop)


@bare_kernel
def _columns(
    plan: Plan, values: Array, scratch: Array, inverse: bool, start: int, stop: int
) -> None:
    layers, length, width = values.shape
    pitch, scale = (length + 1) * COUNT, _F(1 / length if inverse else 1)
    # After an odd number of passes, each result lies in the buffer before its strip's.
    shift = len(plan[0]) % 2 * pitch
    for layer in range(layers):
        for column in range(start, stop, _STRIPS * COUNT):
            whole, rest = divmod(min(stop - column, _STRIPS * COUNT), COUNT)
            corner, tail = layer * length * width + column, column + whole * COUNT
            for i in range(length):
                row, at = length - i if inverse and i else i, pitch + i * COUNT
                for strip in range(whole):
                    lanes = load(values, corner + row * width + strip * COUNT)
                    store(scratch, at + strip * pitch, lanes * scale)
                if rest:
                    at += whole * pitch
                    for j in range(COUNT):
                        scratch[at + j] = values[layer, row, tail + min(j, rest - 1)]
                    store(scratch, at, load(scratch, at) * scale)
            for at in range(pitch, (1 + whole + (rest > 0)) * pitch, pitch):
                _transform(plan, length, scratch, at, at - pitch if shift else 0)
            for i in range(length):
                at = pitch - shift + i * COUNT
                for strip in range(whole):
                    lanes = load(scratch, at + strip * pitch)
                    store(values, corner + i * width + strip * COUNT, lanes)
                for j in range(rest):
                    values[layer, i, tail + j] = scratch[at + whole * pitch + j]


def real_rows(plan: Plan, given: Array, out: Array, inverse: bool) -> None:
    """The half spectra of float32 rows, or the reverse.

    Both arrays are C-contiguous. Rows may be longer than their contents, and `out` may be in the
    memory of `given`.
    """
    given, out = (a.reshape(-1, a.shape[-1]).view(np.uint64) for a in (given, out))
    _real_rows(plan, given, out, _scratch(2, len(plan[1]) // 2), inverse)


@bare_kernel
def _real_rows(plan: Plan, given: Array, out: Array, scratch: Array, inverse: bool) -> None:
    roots, last = plan[1], len(given) - 1
    half = len(roots) // 2
    end, scale = half * COUNT, _F(0.5 / half if inverse else 0.5)
    for first in range(0, len(given), COUNT):
        squares = half // COUNT * COUNT if first + COUNT <= len(given) else 0
        for i in range(0, squares, COUNT):
            transpose(given, first * given.shape[1] + i, given.shape[1], scratch, i * COUNT, COUNT)
        for i in range(_U(squares), _U(half + inverse)):
            for j in range(COUNT):  # the last row fills the lanes that are left over
                scratch[i * _U(COUNT) + _U(j)] = given[_U(min(first + j, last)), i]
        lines = 0
        for step in range(2):  # as a loop, so that each step is compiled once for both orders
            if step == inverse:
                lines = _transform(plan, half, scratch, 0, end + COUNT)
                continue
            if inverse:
                for at in range(0, 2 * end, end):  # the spectrum of real values is real at its ends
                    store(scratch, at, (load(scratch, at) + conjugate(load(scratch, at))) * _F(0.5))
            else:
                store(scratch, lines + end, load(scratch, lines))
            # Part the spectra of the even and the odd points and join them, or undo that. The
            # inverse is left in reverse order, for which the same formula serves.
            for k in range(half // 2 + 1):
                low, high = lines + k * COUNT, lines + end - k * COUNT
                a, b = load(scratch, low), load(scratch, high)
                a, b = (conjugate(a), b) if inverse else (a, conjugate(b))
                even = (a + b) * scale
                odd = (b - a) * (-scale if inverse else scale)
                odd = times_i(odd) * roots[k].real - odd * roots[k].imag
                store(scratch, low, even + odd)
                store(scratch, high, conjugate(even - odd))
        for i in range(0, squares, COUNT):
            transpose(
                scratch, lines + i * COUNT, COUNT, out, first * out.shape[1] + i, out.shape[1]
            )
        for j in range(min(COUNT, len(given) - first)):
            for i in range(_U(squares), _U(half + (not inverse))):
                out[_U(first + j), i] = scratch[_U(lines + j) + i * _U(COUNT)]


def check() -> None:
    """Compile both loops, and raise unless they give NumPy's transform in a pass of each radix."""
    height, width = math.prod(RADICES), 4 * COUNT
    values = np.sin(np.arange(height * width, dtype=_F)).reshape(1, height, width)
    rows, down = plan(width, real=True), plan(height, real=False)
    assert rows is not None
    assert down is not None
    spectrum = np.empty((1, height, width // 2 + 1), np.complex64)
    real_rows(rows, values, spectrum, False)
    columns(down, spectrum, False, 0, spectrum.shape[2])
    exact = np.fft.rfft2(values)
    if not np.abs(spectrum - exact).max() <= 1e-4 * np.abs(exact).max():
        raise ArithmeticError("The compiled transform is wrong.")
