"""Recipes: the choices of a run, kept as data so that it can be replayed."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from os import PathLike
from os.path import abspath
from pathlib import Path
from pprint import pformat
from typing import Any, Self

import numpy as np

from ... import io
from ...errors import DeconvolutionError
from ...io.relative_names import for_publishing, found_from, seen_from
from ...restore.run import REPORT_FORMAT
from ..small_files import write_small_files
from .arguments import gather
from .choices import SEARCH, SOURCES, Choices, files_in
from .file_format import entries_as_text, read_entries
from .psf_files import as_entry
from .psf_search import OPTICS_OF_A_SEARCH
from .validation import WORDS as WORDS
from .validation import refuse_unknown

FORMAT_VERSION = 2

_RESULT_ENDINGS = (".tif", ".tiff", ".btf", ".tf8", ".zarr", ".fits", ".fit", ".fts")


@dataclass(frozen=True, kw_only=True)
class Recipe(Choices):
    """The choices of a run. What is left `None` comes from each image.

    Attributes
    ----------
    psf
        A file's name; a list of them, one a channel; a list of such lists,
        ``[to_channel][from_channel]``; ``"auto"``, to compute it from the image's optics;
        ``"blind"``, to find it from the image; or ``"none"``, to denoise. For a PSF that varies,
        ``{"kernels": files, "z": positions}``, with any of z, y and x, stands for a file's name.
    optics
        For a PSF that is computed or searched for, what the image's file lacks or has wrong.
    psf_extent
        ``"core"`` sizes a computed PSF by itself, as release 0.1.0 did, and not from the stack.
    psf_estimate
        What a search said of the PSF that the recipe keeps, for the reports of replays.
    bleed_through
        The share of each channel's light, ``[to_channel][from_channel]``, that reaches another.
    mask
        The name of an image that is not zero where pixels are trustworthy.
    image, psf_image
        Which image of a file that holds several, by number from 0 or by name.
    ignore_bayer
        Restore a frame as grey though its file calls it a raw colour mosaic.
    refine, blur_kind, method, strength, axes, spacing, and the rest
        As for `deconvolve`.

    Examples
    --------
    >>> Recipe(method="wiener", strength=2).options()
    {'method': 'wiener', 'strength': 2}
    """

    @classmethod
    def from_report(
        cls, report: Mapping[str, Any], *, folder: str | PathLike[str] | None = None, **changes: Any
    ) -> Self:
        """Every value that a run chose, so that a replay tunes nothing and gives the same result.

        `changes` replace or add entries, such as ``psf="beads.tif"``. A saved result names its
        files from its own `folder`. A report does not hold the PSF that a run found: give
        ``result.psf`` to `save`.
        """
        version, inputs = report.get("format_version"), report.get("inputs") or {}
        _refuse_newer(version, REPORT_FORMAT)
        if not isinstance(report.get("settings"), Mapping) or not isinstance(inputs, Mapping):
            raise DeconvolutionError("This is no run's report; pass result.report.")
        recipe = cls._from_entries({**inputs, **report["settings"]}, version)
        if report.get("psf_estimate") != recipe.psf_estimate:  # this run searched
            recipe = recipe.keeping(report.get("psf_estimate"))
        if folder is not None:
            recipe = recipe.renamed(partial(found_from, Path(folder)))
        return cls._from_entries(recipe.as_dict() | changes)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a recipe file, or take the recipe from a saved result or report.

        The names of PSF and mask files count from the file's folder. A result serves as its own
        PSF file if it holds a PSF that was found from the image, or whose file is not there.
        """
        path, stored = Path(path), None
        if path.suffix.lower() in _RESULT_ENDINGS:
            saved = io.read_result(path)
            entries, stored = dict(saved.report or {"settings": None}), saved.psf
        else:
            entries = read_entries(path)
        try:
            if "settings" in entries:
                recipe = cls.from_report(entries)
            else:
                _refuse_newer(version := entries.pop("format_version", None), FORMAT_VERSION)
                recipe = cls._from_entries(entries, version)
        except DeconvolutionError as error:
            raise DeconvolutionError(f"{path}: {error}") from None
        recipe = recipe.renamed(partial(found_from, path.parent))
        gone = not all(file.exists() for file in files_in(recipe.psf))
        if stored is not None and (recipe.psf_estimate or gone):
            return replace(recipe.keeping(recipe.psf_estimate), psf=abspath(path))
        return recipe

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
        path = Path(abspath(path))
        if path.suffix.lower() in _RESULT_ENDINGS:
            raise DeconvolutionError(f"{path.name} names an image; end a recipe's name in .yaml.")
        contents: dict[Path, Any] = {}

        def beside(values: Any, label: str) -> Path:
            file = path.with_name(f"{path.stem}.{label}.npy")
            contents[file] = np.asarray(values)
            return file

        recipe = self
        if psf is not None:
            unset: dict[str, Any] = dict.fromkeys(("psf_image", "psf_extent", "bleed_through"))
            # The optics still guide a fit of these arrays.
            known = {k: v for k, v in (self.optics or {}).items() if k in OPTICS_OF_A_SEARCH}
            optics = known if known and self.refine else None
            recipe = replace(recipe, psf=as_entry(psf, "psf", beside), optics=optics, **unset)
        if mask is not None:
            recipe = replace(recipe, mask=beside(np.asarray(mask, bool), "mask"))
        entries = recipe.renamed(partial(seen_from, path.parent)).as_dict()
        contents[path] = entries_as_text({"format_version": FORMAT_VERSION, **entries}, path)
        write_small_files(contents, overwrite=overwrite)
        return path

    def recorded(self, folder: Path) -> dict[str, Any]:
        """What ``report["inputs"]`` holds of the recipe, for a result in `folder`."""
        entries = self.renamed(partial(for_publishing, folder)).as_dict()
        if self.searches:
            entries.pop("psf_estimate", None)
        return {key: value for key, value in entries.items() if key in (*SOURCES, *SEARCH)}

    def inputs(self, image: io.Image, psf: Any = None) -> tuple[Any, dict[str, Any]]:
        """The PSF and the keyword arguments that apply the recipe to an image from `io.read`.

        Files that the recipe names are read, and the image's own axes and voxel size fill in for
        those that it leaves open. `psf`, if given, stands in for the recipe's.

        Examples
        --------
        >>> psf, options = recipe.inputs(image)  # doctest: +SKIP
        >>> result = deconvolve(image.data, psf, **options)  # doctest: +SKIP
        """
        return gather(self, image, psf)[:2]

    def as_python(self, image: str = "image", psf: str = "psf") -> str:
        """Code that repeats the run; `image` and `psf` are the expressions for those two."""
        options = self.options()
        psf = "None" if self.psf == "none" else '"blind"' if self.psf == "blind" else psf
        lines = [f"    {image},", f"    {psf},"]
        for key, value in options.items():
            text = pformat(value, width=90 - len(key), sort_dicts=False)
            lines.append(f"    {key}=" + text.replace("\n", "\n" + " " * (5 + len(key))) + ",")
        if self.mask is not None:
            lines.append(f"    mask=hd.io.read({self.mask!r}).data != 0,")
        return "\n".join(
            ["import napari_hyperdeconv as hd", "", "result = hd.deconvolve(", *lines, ")", ""]
        )

    @classmethod
    def _from_entries(cls, entries: Mapping[str, Any], version: int | None = None) -> Self:
        known = [field.name for field in fields(cls)]
        refuse_unknown(entries, ["format_version", *known], "a recipe")
        recipe = cls(**{key: entries[key] for key in known if key in entries})
        # Version 1, of recipes and of reports, did not size a computed PSF from the stack.
        return (
            replace(recipe, psf_extent="core") if (version, recipe.psf) == (1, "auto") else recipe
        )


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
