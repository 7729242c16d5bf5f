"""What the methods with one weight on the data have in common."""

from dataclasses import dataclass, replace
from typing import Self, TypeVar

from ..errors import DeconvolutionError
from .base import Method, option

T = TypeVar("T")


def chosen(value: T | None) -> T:
    """The value of a field that `Method.completed` fills in."""
    if value is None:
        raise DeconvolutionError("A value of the method is not chosen yet; run it by deconvolve().")
    return value


@dataclass(frozen=True, kw_only=True)
class WeightedMethod(Method):
    """A method that minimises ``data_weight / 2 · |Hx − y|²`` plus a prior."""

    data_weight: float | None = option(
        None,
        "Trust in the data, for an image on [0, 1]: higher is sharper and noisier.",
        minimum=1e-9,
        maximum=1e12,
    )

    def strengthened(self, strength: float) -> Self:
        return replace(self, data_weight=chosen(self.data_weight) / strength)
