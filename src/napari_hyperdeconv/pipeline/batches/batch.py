"""Many images by one recipe. Finished results are the only record that a rerun needs."""

import logging
import os
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ...errors import DeconvolutionError, collect_warnings
from ...io.atomic import check_folder, explained
from ...io.lazy import windows
from .. import memory_budget
from ..fingerprints import files_digest
from ..memory_budget import Memory
from ..output import Output
from ..recipes.arguments import check_psf_source, named_files
from ..recipes.choices import files_in
from ..recipes.psf_files import from_file
from ..recipes.recipe import Recipe
from ..status import Callback, Outcome, ProgressReporter, Status, explanation
from ..tiles import schedulers
from ..tiles.filling import Resources
from .file_names import Entry, entries
from .one_image import restore_file
from .request import Example, Request
from .summary import SUMMARY, check_free, write_summary

_HEADROOM = 2  # for images that sharpen more than the one that sets the scale


def run_batch(
    inputs: Any,
    psf: Any,
    folder: str | os.PathLike[str],
    recipe: Recipe | None = None,
    *,
    mask: Any = None,
    output: Output | None = None,
    share_weights: bool = False,
    pages: str | None = None,
    memory: Memory = None,
    scheduler: Any = None,
    tile: Any = None,
    callback: Callback | None = None,
) -> list[Outcome]:
    """Restore many images into a folder. One that fails is reported, and the rest go on.

    Results that an earlier run of the same request finished are skipped. The outcomes also go
    into ``summary.csv`` in the folder.

    Parameters
    ----------
    inputs
        A folder, or a list of files and folders.
    psf
        As for `deconvolve`, or as a recipe names it; `None` for the recipe's own.
    folder
        Each result is named after its input.
    recipe
        With ``image="all"``, every image of a file that holds several is restored.
    mask
        An array that is True where pixels can be trusted, in place of the recipe's file.
    output
        By default float32 OME-TIFF.
    share_weights
        Choose the weights on the first image and use them for all, so that results compare.
        A PSF that is searched for is then found once too, and else in each image.
    pages
        A suffix, such as ``".pdf"``, to save each result's page of figures beside it.
    memory, scheduler, tile
        As for `deconvolve_to_zarr`. An image that does not fit is restored in tiles.
    callback
        Called with a `Status`, perhaps from another thread. It raises to cancel.
    """
    recipe, output, folder = recipe or Recipe(), output or Output(), Path(folder).expanduser()
    if _names_files(psf):
        recipe, psf = replace(recipe, psf=psf), None
    if mask is not None:
        recipe = replace(recipe, mask=None)
    output = replace(output, format=output.format or "ome-tiff")
    check_psf_source(recipe, psf)
    memory_budget.in_bytes(memory)
    with collect_warnings(quiet=True):  # every image would fail alike on these
        for file in files_in(recipe.psf) if psf is None else ():
            from_file(str(file), recipe.psf_image)
        if recipe.mask is not None:
            io.read(recipe.mask)
    ending = io.FORMATS[str(output.format)]
    images = entries(inputs, folder, ending, recipe.image, named_files(recipe))
    with explained(folder):
        check_folder(folder.absolute() / SUMMARY)
    if not output.overwrite:
        check_free(folder)
    with schedulers.connected(scheduler) as client:
        protected = tuple(dict.fromkeys(entry.source for entry in images))
        means = Resources(memory, client, tile)
        request = Request(recipe, psf, output, means, share_weights, protected, mask)
        return _Batch(images, folder, request, pages, callback).run()


def _names_files(psf: Any) -> bool:
    if isinstance(psf, list | tuple):
        return bool(psf) and all(map(_names_files, psf))
    return isinstance(psf, str | os.PathLike)


class _Batch:
    def __init__(
        self,
        images: list[Entry],
        folder: Path,
        request: Request,
        pages: str | None,
        callback: Callback | None,
    ) -> None:
        self.images, self.folder, self.request, self.pages = images, folder, request, pages
        self.callback = callback
        self.cancelled = False
        self.example: Example | None = None
        self.scale: float | None = None

    def run(self) -> list[Outcome]:
        # What is finished comes first, since it fixes the weights and the scale for the rest.
        outcomes = {entry: known for entry in self.images if (known := self._earlier(entry))}
        step = 1 / len(self.images)
        try:
            for place, entry in enumerate(self.images):
                tell = ProgressReporter(self._tell, entry.source.name, place * step, step)
                if entry not in outcomes:
                    outcomes[entry] = self._restore(entry, tell)
                tell("writing", 1.0, outcome=outcomes[entry])
        finally:
            listed = [outcomes[entry] for entry in self.images if entry in outcomes]
            others, overwrite = named_files(self.request.recipe), self.request.output.overwrite
            table = write_summary(self.folder, listed, others, overwrite) if listed else None
        if table is not None:
            self._tell(Status("writing", 1.0, note=f"The table of outcomes is in {table}."))
        return listed

    def _tell(self, status: Status) -> None:
        try:
            if self.callback is not None:
                self.callback(status)
        except Exception:
            self.cancelled = True
            raise

    def _earlier(self, entry: Entry) -> Outcome | None:
        """The outcome of an image whose result's name is taken."""
        if self.request.output.overwrite or not entry.target.exists():
            return None
        if entry.target.resolve() == entry.source.resolve():
            return None
        problem = "is not a result of this program"
        with suppress(DeconvolutionError, KeyError, OSError), collect_warnings(quiet=True):
            result = io.read(entry.target, 0)
            report = result.report or {}
            made, problem = report["source"], "was made with other settings"
            if made["request"] == self.request.fingerprint:
                problem = "was made from another image"
                image = io.read(entry.source, entry.image)
                if (made["fingerprint"], made["image"]) == (files_digest(image.files), image.name):
                    self._adopt(entry, report, result.scale)
                    details = 0.0, tuple(report["warnings"]), result.scale, result.clipped
                    return Outcome(entry.source, entry.target, "skipped", "Done before.", *details)
        message = (
            f"{entry.target.name} exists and {problem}. Choose another folder, or ask to "
            "overwrite it (--overwrite)."
        )
        return Outcome(entry.source, entry.target, "failed", message)

    def _adopt(self, entry: Entry, report: dict[str, Any], scale: float) -> None:
        if self.request.share_weights and self.example is None:
            self.example = Example(entry.target, report)
        self.scale = self.scale or scale

    def _restore(self, entry: Entry, tell: ProgressReporter) -> Outcome:
        began = time.perf_counter()
        request = replace(self.request, recipe=replace(self.request.recipe, image=entry.image))
        page = self.folder / (io.stem(entry.target) + self.pages) if self.pages else None
        with collect_warnings(quiet=True) as warnings:
            try:
                if page is not None and page.exists() and not request.output.overwrite:
                    raise DeconvolutionError(f"{page} exists. Move it, or ask to overwrite it.")
                report, written = restore_file(
                    entry.source,
                    entry.target,
                    request,
                    tell,
                    example=self.example,
                    scale_for=partial(self._scale_for, entry),
                    page=page,
                )
            except Exception as error:
                if self.cancelled:
                    raise
                logging.getLogger("napari_hyperdeconv").debug("%s", entry.source, exc_info=True)
                seconds = time.perf_counter() - began
                details = explanation(error), seconds, tuple(warnings)
                return Outcome(entry.source, entry.target, "failed", *details)
        self._adopt(entry, report, written.scale)
        figures = time.perf_counter() - began, tuple(warnings), written.scale, written.clipped
        return Outcome(entry.source, entry.target, "done", "", *figures)

    def _scale_for(self, first: Entry, peak: float) -> float:
        """The batch's one scale, which allows for its brightest input sharpening like the first."""
        if self.scale is None:
            peaks = {entry: _peak(entry) for entry in self.images}
            if len(peaks) > 1:
                peak *= _HEADROOM * max(peaks.values()) / peaks[first] if peaks[first] else 0
                peak = max(peak, *peaks.values())
            self.scale = io.integer_scale(peak, self.request.output.dtype)
        return self.scale


def _peak(entry: Entry) -> float:
    """An input's largest finite magnitude; 0 if it cannot be read."""
    peak = 0.0
    with suppress(DeconvolutionError), collect_warnings(quiet=True):
        data = io.read(entry.source, entry.image).data
        for window in windows(data.shape, getattr(data, "chunksize", data.shape)):
            sizes = np.abs(np.asarray(data[window]), dtype=float)
            peak = max(peak, float(sizes.max(initial=0, where=np.isfinite(sizes))))
    return peak
