"""Numbers kept in 16 bits, for arrays whose size matters more than their last digits.

A code has a sign, five bits of exponent and ten of mantissa, and stands for ``|value| + OFFSET``.
So 0 is exact, small values are good to 2e-6 and others to 5e-4 of themselves, up to `LARGEST`.
IEEE's half precision would need instructions that not every processor has; this needs shifts.

numba's cache watches only a kernel's own file: after editing this one, delete `__pycache__`.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from .jit import inline, kernel

OFFSET = 2.0**-8
LARGEST = 2.0**23  # values up to twice this are kept, and larger ones are held there

_F, _I = np.float32, np.int32
_BIAS = int(_F(OFFSET).view(_I))
_DROPPED = 13  # of float32's 23 bits of mantissa
_MAGNITUDE, _SIGN = 0x7FFF, 0x8000


@inline
def packed(value: Any) -> np.int16:
    """The code nearest to a float32."""
    bits = _F(abs(value) + _F(OFFSET)).view(_I)
    magnitude = min(_I(_I(bits - _BIAS + (1 << _DROPPED - 1)) >> _DROPPED), _I(_MAGNITUDE))
    return np.int16(magnitude | (_F(value).view(_I) >> 16) & _SIGN)


@inline
def offset_size(code: Any) -> np.float32:
    """``value + OFFSET`` for the code of a value that is not negative, which is quicker to find."""
    return _I((_I(code) << _DROPPED) + _BIAS).view(_F)


@inline
def unpacked(code: Any) -> np.float32:
    """The float32 that a code stands for."""
    magnitude = offset_size(code & _MAGNITUDE) - _F(OFFSET)
    return _F(-magnitude if code < 0 else magnitude)


@kernel
def pack(values: Array, codes: Array) -> None:
    """Fill flat int16 `codes` from as many float32 `values`."""
    for i in range(len(codes)):
        codes[i] = packed(values[i])


@kernel
def unpack(codes: Array, values: Array) -> None:
    """The reverse of `pack`."""
    for i in range(len(codes)):
        values[i] = unpacked(codes[i])
