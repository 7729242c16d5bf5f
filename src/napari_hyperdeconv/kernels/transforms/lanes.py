"""A numba type for eight complex numbers that are worked on at once.

numba vectorises only loops that it can prove safe, and an FFT's butterflies are not among them.
`Lanes` is LLVM's vector of 16 floats, which each processor lowers to the registers that it has.
Values support ``+``, ``−`` and multiplication by a float32, and exist in compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

COUNT = 8

_VECTOR = ir.VectorType(ir.FloatType(), 2 * COUNT)
_INDICES = ir.VectorType(ir.IntType(32), 2 * COUNT)
FUSED = ("contract",)

# Compiled code calls an intrinsic without its first argument, which numba's annotations omit.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


class Lanes(types.Type):
    """The type of `COUNT` complex64 values."""


_LANES = Lanes(name="hyperdeconv.Lanes")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)  # type: ignore[no-untyped-call]


def address(builder: Any, first: Any, index: Any) -> Any:
    """A pointer to the lanes that begin `index` items after `first`."""
    return builder.bitcast(builder.gep(first, [index]), _VECTOR.as_pointer())


def spread(builder: Any, factor: Any) -> Any:
    """A number, or a float32 of the compiled code, in every lane."""
    if isinstance(factor, float):
        return _VECTOR([factor] * 2 * COUNT)
    first = builder.insert_element(_VECTOR(None), factor, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES(None))


def emit_times_i(builder: Any, value: Any) -> Any:
    """The instructions of `times_i`."""
    swapped = builder.shuffle_vector(value, value, _INDICES([i ^ 1 for i in range(2 * COUNT)]))
    return builder.fmul(swapped, _VECTOR([-1.0, 1.0] * COUNT), flags=FUSED)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return address(builder, context.make_array(kind)(context, builder, array).data, index)


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """The values from flat index `at` on, in a C-contiguous array of 8-byte items. Not checked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args[:2]), align=4)

    return _LANES(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def times_i(typing: Any, lanes: Any) -> Any:
    """Each value times the imaginary unit."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_times_i(builder, args[0])

    return _LANES(_LANES), generate


@intrinsic
def conjugate(typing: Any, lanes: Any) -> Any:
    """Each value's complex conjugate."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(args[0], _VECTOR([1.0, -1.0] * COUNT), flags=FUSED)

    return _LANES(_LANES), generate


@intrinsic
def transpose(
    typing: Any, source: Any, at: Any, pitch: Any, target: Any, to: Any, step: Any
) -> Any:
    """Turn `COUNT` runs of `COUNT` values, `pitch` apart, into runs that are `step` apart."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def run(side: int, k: int) -> Any:
            array, first, gap = args[side : side + 3]
            index = builder.add(first, builder.mul(gap, gap.type(k)))
            return _address(context, builder, signature.args[side], array, index)

        runs = [builder.load(run(0, k), align=4) for k in range(COUNT)]
        for bit in (1, 2, 4):  # swap one bit of a run's number with that of the place in it
            low = [i - 2 * bit + 2 * COUNT if i // 2 & bit else i for i in range(2 * COUNT)]
            picks = _INDICES(low), _INDICES([i + 2 * bit for i in low])
            runs = [
                builder.shuffle_vector(runs[k & ~bit], runs[k | bit], picks[k & bit > 0])
                for k in range(COUNT)
            ]
        for k, lanes in enumerate(runs):
            builder.store(lanes, run(3, k), align=4)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate


def _define(operation: Callable[[Any, Any], Any], instruction: str, right: Any) -> None:
    @extending.type_callable(operation)
    def typed(context: Any) -> Any:
        return lambda a, b: _LANES if (a, b) == (_LANES, right) else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        other = args[1] if right == _LANES else spread(builder, args[1])
        return getattr(builder, instruction)(args[0], other, flags=FUSED)

    extending.lower_builtin(operation, _LANES, right)(generate)


_define(operator.add, "fadd", _LANES)
_define(operator.sub, "fsub", _LANES)
_define(operator.mul, "fmul", types.float32)
