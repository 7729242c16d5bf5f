"""What is asked for each image of a run."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from ... import io
from ..fingerprints import digest, files_digest
from ..output import Output
from ..recipes.arguments import named_files
from ..recipes.recipe import WORDS, Recipe
from ..tiles.filling import Resources

SHARED = ("method", "colour", "data_range", "noise")  # the settings that make results comparable


@dataclass(frozen=True, eq=False)
class Example:
    """A finished result whose `SHARED` settings, and PSF if it was searched for, others take."""

    path: Path
    report: dict[str, Any]

    @property
    def settings(self) -> dict[str, Any]:
        shared = {key: self.report["settings"].get(key) for key in SHARED}
        return shared | {"colour": shared["colour"] or False}  # None would be found anew


@dataclass(frozen=True, eq=False)
class Request:
    """What is asked for each image.

    Attributes
    ----------
    psf, mask
        Arrays that stand in for the recipe's files.
    protected
        Files that must not be written to, beside the image's and the recipe's own.
    """

    recipe: Recipe
    psf: Any
    output: Output
    means: Resources
    share_weights: bool = False
    protected: tuple[Path, ...] = ()
    mask: Any = None

    @cached_property
    def fingerprint(self) -> str:
        """The same for requests that give the same results, wherever their files lie."""
        recipe, output = self.recipe, self.output
        entries = recipe.as_dict() | {"mask": None, "image": None}
        if recipe.psf not in WORDS:
            entries["psf"] = np.ndim(recipe.psf)
        if any(isinstance(part, dict) for part in np.ravel(recipe.psf)):
            entries["psf"] = recipe.renamed(lambda _: "file").psf  # with its positions
        files = files_digest(named_files(recipe))
        stored = output.dtype, output.scale, output.keep
        masks = [] if self.mask is None else [self.mask]
        return digest(entries, files, self.psf, stored, self.share_weights, *masks)

    def following(self, example: Example) -> Self:
        """The request with the example's PSF in place of a search."""
        if not self.recipe.searches:
            return self
        recipe = replace(self.recipe.keeping(example.report["psf_estimate"]), psf=example.path)
        return replace(self, recipe=recipe, psf=None)

    def check(self, target: Path, image: io.Image) -> tuple[str, list[Path]]:
        """Refuse a target now and not after the work; give its format, and the inputs to spare."""
        sources = [*image.files, *named_files(self.recipe), *self.protected]
        chosen = io.check_output(
            target,
            format=self.output.format,
            overwrite=self.output.overwrite,
            sources=sources,
            extras=bool(self.output.keep),
        )
        return chosen, sources
