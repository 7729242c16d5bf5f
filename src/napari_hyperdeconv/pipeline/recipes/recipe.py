"""Recipes: the choices of a run, kept as data so that it can be replayed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from os import PathLike
from os.path import abspath, expanduser
from pathlib import Path
from pprint import pformat
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...errors import DeconvolutionError
from .file_format import entries_as_text, read_entries
from .validation import WORDS as WORDS
from .validation import checked, refuse_unknown

if TYPE_CHECKING:
    from ...io import Image

FORMAT_VERSION = 1

_NOT_OPTIONS = ("image", "psf", "psf_image", "optics", "bleed_through", "mask")
_RESULT_ENDINGS = (".tif", ".tiff", ".zarr", ".fits")


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The choices of a run. What is left `None` comes from each image.

    Attributes
    ----------
    psf
        A file's name; a list of them, one a channel; a list of such lists,
        ``[to_channel][from_channel]``; ``"auto"``, to compute it from the image's optics; or
        ``"none"``, to denoise.
    optics
        For ``psf="auto"``, what the image's file lacks or has wrong.
    bleed_through
        The share of each channel's light, ``[to_channel][from_channel]``, that reaches another.
    mask
        The name of an image that is not zero where pixels are trustworthy.
    image, psf_image
        Which image of a file that holds several, by number from 0 or by name.
    method, strength, axes, spacing, and the rest
        As for `deconvolve`.

    Examples
    --------
    >>> Recipe(method="wiener", strength=2).options()
    {'method': 'wiener', 'strength': 2}
    """

    image: int | str | None = None
    psf: Any = None
    psf_image: int | str | None = None
    optics: dict[str, Any] | None = None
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
    method: Any = None
    noise: Any = None

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, checked(field.name, getattr(self, field.name)))

    @classmethod
    def from_report(cls, report: Mapping[str, Any], **changes: Any) -> Self:
        """Every value that a run chose, so that a replay tunes nothing and gives the same result.

        `changes` replace or add entries, such as ``psf="beads.tif"``.
        """
        from ...restore.run import REPORT_FORMAT

        _refuse_newer(report.get("format_version"), REPORT_FORMAT)
        if not isinstance(report.get("settings"), Mapping):
            raise DeconvolutionError("This is no run's report; pass result.report.")
        return cls._from_entries({**report.get("inputs", {}), **report["settings"], **changes})

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a recipe file, or take the recipe from a saved result or report.

        The names of PSF and mask files count from the recipe's folder.
        """
        path = Path(path)
        if path.suffix.lower() in _RESULT_ENDINGS:
            from ...io import read_result

            entries = dict(read_result(path).report or {"settings": None})
        else:
            entries = read_entries(path)
        try:
            if "settings" in entries:
                recipe = cls.from_report(entries)
            else:
                _refuse_newer(entries.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
                recipe = cls._from_entries(entries)
        except DeconvolutionError as error:
            raise DeconvolutionError(f"{path}: {error}") from None
        return recipe._renamed(lambda name: abspath(path.parent / expanduser(name)))

    def save(
        self,
        path: str | PathLike[str],
        *,
        psf: Any = None,
        mask: Any = None,
        overwrite: bool = False,
    ) -> Path:
        """Write the recipe as YAML, or as JSON if `path` ends in ``.json``.

        Parameters
        ----------
        psf, mask
            Arrays as `deconvolve` takes them, for a recipe that names no files. They are saved
            beside it, as ``NAME.psf.npy`` and ``NAME.mask.npy``.
        overwrite
            Whether to replace files that exist.
        """
        from ..small_files import write_small_files

        path = Path(abspath(path))
        if path.suffix.lower() in _RESULT_ENDINGS:
            raise DeconvolutionError(f"{path.name} names an image; end a recipe's name in .yaml.")
        contents: dict[Path, Any] = {}

        def beside(values: Any, label: str) -> Any:
            if isinstance(values, list | tuple):
                return [beside(part, f"{label}-{i}") for i, part in enumerate(values)]
            if values is None:
                return "none"
            file = path.with_name(f"{path.stem}.{label}.npy")
            contents[file] = np.asarray(values)
            return file

        recipe = self
        if psf is not None:
            kernels = [list(row) for row in psf.kernels] if hasattr(psf, "kernels") else psf
            unset: dict[str, Any] = dict.fromkeys(("psf_image", "optics", "bleed_through"))
            recipe = replace(recipe, psf=beside(kernels, "psf"), **unset)
        if mask is not None:
            recipe = replace(recipe, mask=beside(np.asarray(mask, bool), "mask"))
        entries = recipe._renamed(lambda name: _seen_from(path.parent, name)).as_dict()
        contents[path] = entries_as_text({"format_version": FORMAT_VERSION, **entries}, path)
        write_small_files(contents, overwrite=overwrite)
        return path

    def as_dict(self) -> dict[str, Any]:
        """The entries that are set, as plain data."""
        entries = {field.name: getattr(self, field.name) for field in fields(self)}
        return deepcopy({key: value for key, value in entries.items() if value is not None})

    def options(self) -> dict[str, Any]:
        """The keyword arguments of `deconvolve` that the recipe sets; `inputs` adds its files."""
        return {key: value for key, value in self.as_dict().items() if key not in _NOT_OPTIONS}

    def inputs(self, image: Image, psf: Any = None) -> tuple[Any, dict[str, Any]]:
        """The PSF and the keyword arguments that apply the recipe to an image from `io.read`.

        Files that the recipe names are read, and the image's own axes and voxel size fill in for
        those that it leaves open. `psf`, if given, stands in for the recipe's.

        Examples
        --------
        >>> psf, options = recipe.inputs(image)  # doctest: +SKIP
        >>> result = deconvolve(image.data, psf, **options)  # doctest: +SKIP
        """
        from .arguments import gather

        return gather(self, image, psf)[:2]

    def as_python(self, image: str = "image", psf: str = "psf") -> str:
        """Code that repeats the run; `image` and `psf` are the expressions for those two."""
        options = self.options()
        lines = [f"    {image},", f"    {'None' if self.psf == 'none' else psf},"]
        for key, value in options.items():
            text = pformat(value, width=90 - len(key), sort_dicts=False)
            lines.append(f"    {key}=" + text.replace("\n", "\n" + " " * (5 + len(key))) + ",")
        if self.mask is not None:
            lines.append(f"    mask=hd.io.read({self.mask!r}).data != 0,")
        return "\n".join(
            ["import napari_hyperdeconv as hd", "", "result = hd.deconvolve(", *lines, ")", ""]
        )

    @classmethod
    def _from_entries(cls, entries: Mapping[str, Any]) -> Self:
        known = ["format_version", *(field.name for field in fields(cls))]
        refuse_unknown(entries, known, "a recipe")
        return cls(**entries)

    def _renamed(self, rename: Callable[[str], str]) -> Self:
        """A copy with `rename` applied to the name of every file."""

        def apply(names: Any) -> Any:
            if isinstance(names, list):
                return [apply(name) for name in names]
            return names if names is None or names in WORDS else rename(names)

        return replace(self, psf=apply(self.psf), mask=apply(self.mask))


def _seen_from(folder: Path, name: str) -> str:
    """A file within `folder` by its relative name, so that they can move together."""
    file = Path(abspath(name))
    return (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()


def _refuse_newer(version: Any, newest: int) -> None:
    if version is not None and (isinstance(version, bool) or version not in range(1, 10**4)):
        raise DeconvolutionError(
            f"format_version is {version!r}; set it to the bare number {newest}."
        )
    if version is not None and version > newest:
        raise DeconvolutionError(
            f"It has format_version {version}, and this release reads up to {newest}. "
            "Upgrade napari-hyperdeconv."
        )
