"""How results are to be stored."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import DeconvolutionError
from ..io import FORMATS
from ..io.pixel_types import stored_type

EXTRAS = ("zeta", "residual", "psf")


@dataclass(frozen=True, kw_only=True)
class Output:
    """How results are stored.

    Attributes
    ----------
    format
        One of `io.FORMATS`. By default it follows the name; in a batch it is OME-TIFF.
    dtype, scale
        Integers hold ``round(value * scale)``. By default one scale is chosen for a whole batch.
    keep
        Which of ``"zeta"``, ``"residual"`` and ``"psf"`` to store beside the restored image.
    overwrite
        Whether to replace results that exist. Inputs are never replaced.
    """

    format: str | None = None
    dtype: str = "float32"
    scale: float | None = None
    keep: tuple[str, ...] = ()
    overwrite: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "dtype", stored_type(self.dtype, self.scale).name)
        if self.format not in (None, *FORMATS):
            raise DeconvolutionError(
                f"There is no format {self.format!r}. Choose from {', '.join(FORMATS)}."
            )
        if not set(self.keep) <= set(EXTRAS):
            raise DeconvolutionError(
                f"keep is {self.keep!r}; give a list of some of {', '.join(EXTRAS)}."
            )
        object.__setattr__(self, "keep", tuple(role for role in EXTRAS if role in self.keep))


def add_to_report(report: dict[str, Any], entries: Mapping[str, Any]) -> None:
    """Add what happened before a run to its report, whose own warnings and notes stay."""
    for key, value in entries.items():
        if key in ("warnings", "notes"):
            value = list(dict.fromkeys([*value, *report.get(key, ())]))
        report[key] = value
