"""A recipe's entries, checked. `Recipe` adds what reads and writes files."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

from .validation import WORDS, checked

# The entries that say where the arrays come from; the others are keywords of `deconvolve`.
SOURCES = (
    "image",
    "ignore_bayer",
    "psf",
    "psf_image",
    "psf_extent",
    "psf_estimate",
    "optics",
    "bleed_through",
    "mask",
)
SEARCH = ("refine", "blur_kind")

# The entries that describe one PSF, and mean nothing for another.
OF_THE_PSF = ("psf_image", "psf_spacing", "psf_extent", "psf_estimate", "optics", *SEARCH)


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The entries of a `Recipe`, which describes them."""

    image: int | str | None = None
    ignore_bayer: bool | None = None
    psf: Any = None
    psf_image: int | str | None = None
    psf_extent: str | None = None
    optics: dict[str, Any] | None = None
    refine: bool | None = None
    blur_kind: str | None = None
    bleed_through: Any = None
    mask: Any = None
    strength: float | None = None
    axes: str | None = None
    spacing: Any = None
    psf_spacing: Any = None
    boundary: str | None = None
    saturation: Any = None
    background: Any = None
    data_range: Any = None
    no_data: Any = None
    hot_pixels: Any = None
    streaks: Any = None
    blanks: Any = None
    colour: Any = None
    method: Any = None
    noise: Any = None
    psf_estimate: list[dict[str, Any]] | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, checked(field.name, getattr(self, field.name)))

    @property
    def searches(self) -> bool:
        """Whether the PSF is to be found from each image, or fitted to it."""
        return self.psf == "blind" or bool(self.refine)

    def as_dict(self) -> dict[str, Any]:
        """The entries that are set, as plain data."""
        entries = {field.name: getattr(self, field.name) for field in fields(self)}
        return deepcopy({key: value for key, value in entries.items() if value is not None})

    def options(self) -> dict[str, Any]:
        """The keyword arguments of `deconvolve` that the recipe sets; `inputs` adds its files."""
        return {key: value for key, value in self.as_dict().items() if key not in SOURCES}

    def keeping(self, estimate: list[dict[str, Any]] | None) -> Self:
        """The recipe for a PSF that a run has settled, which is to be given to `save`.

        It searches no more. `estimate` is that run's ``report["psf_estimate"]``.
        """
        unset: dict[str, Any] = dict.fromkeys(("psf", "bleed_through", *OF_THE_PSF))
        unset["psf_estimate"] = estimate
        return replace(self, **unset)

    def renamed(self, rename: Callable[[str], str]) -> Self:
        """A copy with `rename` applied to the name of every file."""

        def apply(entry: Any) -> Any:
            if isinstance(entry, list):
                return [apply(part) for part in entry]
            if isinstance(entry, dict):
                return entry | {"kernels": apply(entry["kernels"])}
            return entry if entry is None or entry in WORDS else rename(entry)

        return replace(self, psf=apply(self.psf), mask=apply(self.mask))


def files_in(*entries: Any) -> Iterator[Path]:
    """The files that entries such as a recipe's `psf` and `mask` name."""
    for entry in entries:
        if isinstance(entry, list):
            yield from files_in(*entry)
        elif isinstance(entry, dict):
            yield from files_in(entry["kernels"])
        elif entry is not None and entry not in WORDS:
            yield Path(entry).expanduser().absolute()
