"""One pass of Stockham's FFT over `Lanes`, written straight into LLVM's instructions.

Python runs these formulas once, while compiling, on values that stand for registers. So each radix
is unrolled from one formula, and numba, which takes seconds over such code, never sees it.
"""

import math
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

from numba import types
from numba.core import cgutils

from . import lanes
from .lanes import COUNT, intrinsic

RADICES = (4, 2, 3, 5, 7)  # in the order of their passes


@dataclass(frozen=True)
class _Register:
    """`COUNT` complex values, each operation on which appends its instruction."""

    builder: Any
    value: Any

    def __add__(self, other: "_Register") -> "_Register":
        return self._with("fadd", other.value)

    def __sub__(self, other: "_Register") -> "_Register":
        return self._with("fsub", other.value)

    def __mul__(self, factor: Any) -> "_Register":
        return self._with("fmul", lanes.spread(self.builder, factor))

    def times_i(self) -> "_Register":
        return _Register(self.builder, lanes.emit_times_i(self.builder, self.value))

    def _with(self, instruction: str, other: Any) -> "_Register":
        emit = getattr(self.builder, instruction)
        return _Register(self.builder, emit(self.value, other, flags=lanes.FUSED))


def _butterfly(x: list[_Register]) -> list[_Register]:
    """The discrete Fourier transform of 2, 4 or an odd number of points."""
    radix = len(x)
    if radix == 2:
        return [x[0] + x[1], x[0] - x[1]]
    pairs = range(1, (radix + 1) // 2)
    sums = [x[k] + x[-k] for k in pairs]
    differences = [(x[-k] - x[k]).times_i() for k in pairs]
    if radix == 4:
        even, odd = x[0] + x[2], x[0] - x[2]
        return [even + sums[0], odd + differences[0], even - sums[0], odd - differences[0]]
    out = [reduce(add, sums, x[0])] * radix
    for j in pairs:
        angles = [2 * math.pi * j * k / radix for k in pairs]
        even = reduce(add, (s * math.cos(a) for s, a in zip(sums, angles, strict=True)), x[0])
        odd = reduce(add, (d * math.sin(a) for d, a in zip(differences, angles, strict=True)))
        out[j], out[-j] = even + odd, even - odd
    return out


def _emit_pass(
    builder: Any, radix: int, stride: Any, length: Any, table: Any, source: Any, target: Any
) -> None:
    """A butterfly's points are read ``length / radix`` apart, and written `stride` apart."""
    roots, root_step = table.data, builder.udiv(table.nitems, length)
    whole = stride.type
    gap = builder.udiv(length, whole(radix))

    def point(first: Any, start: Any, k: int, step: Any) -> Any:
        index = builder.add(start, builder.mul(step, whole(k)))
        return lanes.address(builder, first, builder.mul(index, whole(COUNT)))

    def group(read: Any, written: Any, twiddles: list[list[Any]]) -> None:
        with cgutils.for_range(builder, stride) as line:
            at, to = builder.add(read, line.index), builder.add(written, line.index)
            given = (builder.load(point(source, at, k, gap), align=4) for k in range(radix))
            out = _butterfly([_Register(builder, value) for value in given])
            for k, (real, imaginary) in enumerate(twiddles, 1):
                out[k] = out[k] * real + out[k].times_i() * imaginary
            for k, result in enumerate(out):
                builder.store(result.value, point(target, to, k, stride), align=4)

    group(whole(0), whole(0), [])  # whose twiddle factors are all 1
    with cgutils.for_range_slice(builder, stride, gap, stride) as (first, _):
        turn = builder.mul(first, root_step)
        factors = (builder.gep(roots, [builder.mul(turn, whole(k))]) for k in range(1, radix))
        parts = [cgutils.unpack_tuple(builder, builder.load(factor), 2) for factor in factors]
        group(first, builder.mul(first, whole(radix)), parts)


@intrinsic
def one_pass(
    typing: Any, radix: Any, stride: Any, length: Any, roots: Any, x: Any, old: Any, new: Any
) -> Any:
    """From index `old` of `x` to `new`, after passes whose radices multiply to `stride`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        chosen, stride, length = args[:3]
        table = context.make_array(roots)(context, builder, args[3])
        first = context.make_array(x)(context, builder, args[4]).data
        buffers = [builder.gep(first, [start]) for start in args[5:]]
        for each in RADICES:
            with builder.if_then(builder.icmp_signed("==", chosen, chosen.type(each))):
                _emit_pass(builder, each, stride, length, table, *buffers)

    whole = types.intp
    return types.void(whole, whole, whole, roots, x, whole, whole), generate
