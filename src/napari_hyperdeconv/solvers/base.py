"""What every method and every running solver provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from ..arrays import Array, Shape
from ..model.grid import Grid
from ..model.margins import Margins
from ..model.noise import Noise
from ..model.problem import Problem
from .checks import check_fields


@dataclass(frozen=True)
class Step:
    """One finished iteration: the share of the work that is done, and figures for the history."""

    fraction: float
    figures: dict[str, float] = field(default_factory=dict)


class Solver(ABC):
    """One run of a method on one problem."""

    grid: Grid
    converged: bool = True  # a solver that runs out of iterations sets this to False

    @abstractmethod
    def steps(self) -> Iterator[Step]:
        """Iterate to the end. The figure ``change`` is the estimate's relative change."""

    @abstractmethod
    def scene(self) -> Array:
        """The current estimate on the whole grid, ``(channels, *grid.shape)``; may be a buffer."""

    def zeta(self) -> Array | None:
        """The weight map, if there is one: ``(channels or 1, *shape)`` of the grid or the frame."""
        return None


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A method's parameters, all JSON values; a field left `None` is chosen from the data.

    Fields are declared with `option`, so that the widget and the command line can offer them.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    citations: ClassVar[tuple[str, ...]] = ()
    # Whether the solver blurs only through `Blur`, and so follows a `Problem.variation`.
    takes_varying_psf: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def couples_channels(self) -> bool:
        """Whether all channels form one problem; only then can a PSF mix them."""
        return False

    @property
    def margins(self) -> Margins:
        """The margins of the grid that `start` lays out."""
        return "wide"

    @abstractmethod
    def completed(self, crops: Sequence[Problem], noise: Noise) -> Self:
        """A copy with all that depends on the whole image filled in; set values are kept."""

    @abstractmethod
    def strengthened(self, strength: float) -> Self:
        """A copy of a completed method, smoother above 1 and sharper below."""

    @abstractmethod
    def start(self, problem: Problem) -> Solver:
        """Set up a run of a completed method."""

    @abstractmethod
    def buffers(self, dimensions: int) -> float:
        """A run's peak memory, in float32 arrays of the grid's size for each channel."""

    def peak_values(self, frame: Shape, grid: Shape, in_focus: Shape) -> float:
        """The same in float32 values, for a method that keeps some arrays on part of the grid."""
        return self.buffers(len(frame)) * math.prod(grid)


def option(default: Any, help: str, **hints: Any) -> Any:
    """Declare a method's field, with help in plain words.

    Hints are ``unit``, ``choices``, ``minimum``, ``maximum``, ``above`` (an exclusive minimum)
    and ``advanced``. The fields' values are checked against them.
    """
    return field(default=default, metadata={"help": help, **hints})
