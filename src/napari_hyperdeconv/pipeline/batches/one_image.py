"""One image from its file to its result: in one piece if it fits, and else in tiles."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ...errors import collect_warnings
from ...restore import deconvolve
from .. import memory_budget
from ..fingerprints import digest, files_digest
from ..output import Output
from ..recipes.arguments import gather, in_micrometres, named_files
from ..recipes.choices import files_in
from ..recipes.psf_search import is_blind, searched, without_search
from ..recipes.recipe import WORDS, Recipe
from ..relative_names import is_near, without_folders
from ..status import Teller
from ..tiles.assembly import Means, fill_store, plan_file, stored_spacing
from ..tiles.planning import TUNING_SHARE, checked_job, fits_in_memory, tuned, tuned_settings
from ..tiles.worker import TileJob

SHARED = ("method", "colour", "data_range", "noise")  # the settings that make results comparable

_PAGE_SIDE = 512  # of a tiled image, the most pixels that its page shows along an axis
_PAGE_BYTES = 320e6  # for the libraries, the compiler and the drawing
_SEARCHED = 0.5  # the share of the progress that a search for the PSF takes
_SOLVED = 0.97  # the share of the progress before writing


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
    means: Means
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


@dataclass(frozen=True, eq=False)
class Example:
    """A finished result whose `SHARED` settings, and PSF if it was searched for, others take."""

    path: Path
    report: dict[str, Any]

    @property
    def settings(self) -> dict[str, Any]:
        return {key: value for key, value in self.report["settings"].items() if key in SHARED}


def restore_file(
    source: Path,
    target: Path,
    request: Request,
    tell: Teller,
    *,
    example: Example | None = None,
    scale_for: Callable[[float], float] | None = None,
    page: Path | None = None,
) -> tuple[dict[str, Any], io.Written]:
    """Restore the recipe's image of `source` into `target`, and return the report.

    `scale_for` gives the scale of integers from the result's peak, and `page` names a file for the
    figures to check the result by.
    """
    recipe, given, output, means = request.recipe, request.psf, request.output, request.means
    if example and recipe.searches:
        recipe = replace(recipe.keeping(example.report["psf_estimate"]), psf=example.path)
        given = None
    with collect_warnings() as warnings:
        tell("reading")
        image = io.read(source, recipe.image)
        kind, sources = request.check(target, image)
        if page is not None and (lacking := _PAGE_BYTES - memory_budget.room(means.memory)) > 0:
            raise memory_budget.too_little(means.memory, lacking, "to draw the page of figures")
        psf, options, origin = gather(recipe, image, given)
        if request.mask is not None:
            options["mask"] = request.mask
        # Whatever is wrong with the options is refused before a search, and not after it.
        job = checked_job(image.shape, None if is_blind(psf) else psf, without_search(options))
        for note in filter(None, (_described(image, job.layout.axes, options["spacing"]), origin)):
            tell("reading", note=note)
        psf, options, found = searched(
            image.data, psf, options, lambda step: tell("estimating", _SEARCHED * step.fraction)
        )
        if found is not None:
            tell = tell.after(_SEARCHED)
            tell("estimating", note=found.description)
        if example:
            # Each image is still looked over for its own saturation and defects.
            weights = {key: value for key, value in example.settings.items() if key != "noise"}
            own = tuned_settings(image.data, psf, options | weights, means.memory, tell)
            options |= own | example.settings
        whole = (
            means.client is None
            and means.tile is None
            and not plan_file(target).exists()
            and fits_in_memory(image.shape, psf, means.memory, **options)
        )
        if whole:
            solved = _in_one_piece(
                image, psf, options, target, output, sources, tell, bool(example)
            )
        else:
            solved = _in_tiles(image, psf, options, target, request, sources, tell)
    report, used = solved.report, job.psf if found is None else found.psf
    report["warnings"] = [without_folders(text, [source, target, *sources]) for text in warnings]
    report["notes"] = [*report["notes"], *filter(None, [origin])]
    report["inputs"] = {} if given is not None else recipe.recorded(target.parent)
    if estimate := recipe.psf_estimate if found is None else found.to_report():
        report["psf_estimate"] = estimate
    report["source"] = {
        "name": source.name,
        "image": image.name,
        "fingerprint": files_digest(image.files),
        "request": request.fingerprint,
    }
    # A result that cannot point to its PSF holds it, so that it can be replayed.
    far = given is None and not all(is_near(target.parent, f) for f in files_in(recipe.psf))
    with_psf = "psf" in output.keep or estimate or (far and kind != "imagej")
    scale = output.scale
    if scale is None and output.dtype != "float32":
        lowest, highest = solved.limits()
        peak = max(highest, -lowest) if np.dtype(output.dtype).kind == "i" else highest
        scale = scale_for(peak) if scale_for else io.integer_scale(peak, output.dtype)
    tell("writing", _SOLVED)
    with memory_budget.writing(means.memory):
        written = solved.write(
            report=report,
            spacing=stored_spacing(report["settings"]),
            psf=used if with_psf else None,
            like=image,
            dtype=output.dtype,
            scale=scale,
        )
    if page is not None:
        from ...diagnostics import save_page

        before, after, residual, zeta, remark = solved.shown()
        notes = [*report["notes"], *filter(None, [remark])]
        shown = report | {"notes": notes, "shape": list(before.shape)}
        page.parent.mkdir(parents=True, exist_ok=True)
        save_page(page, before, after, residual, zeta, shown, overwrite=output.overwrite)
    tell("writing", 1.0)
    return report, written


@dataclass(frozen=True, eq=False)
class _Solved:
    """A result that is yet to be written. `shown` gives what its page shows, and a remark."""

    report: dict[str, Any]
    limits: Callable[[], tuple[float, float]]
    write: Callable[..., io.Written]
    shown: Callable[[], tuple[Any, Any, Any, Any, str]]


def _in_one_piece(
    image: io.Image,
    psf: Any,
    options: dict[str, Any],
    target: Path,
    output: Output,
    sources: Iterable[Path],
    tell: Teller,
    after_tuning: bool,
) -> _Solved:
    start, data = TUNING_SHARE * after_tuning, np.asarray(image.data)
    result = deconvolve(
        data,
        psf,
        callback=lambda step: tell(step.stage, start + (_SOLVED - start) * step.fraction),
        **options,
    )

    def write(**description: Any) -> io.Written:
        return io.write(
            target,
            result.restored,
            axes=result.report["axes"],
            format=output.format,
            overwrite=output.overwrite,
            sources=sources,
            **{role: getattr(result, role) for role in output.keep if role != "psf"},
            **description,
        )

    return _Solved(
        result.report,
        lambda: (float(np.nanmin(result.restored)), float(np.nanmax(result.restored))),
        write,
        lambda: (data, result.restored, result.residual, result.zeta, ""),
    )


def _in_tiles(
    image: io.Image,
    psf: Any,
    options: dict[str, Any],
    target: Path,
    request: Request,
    sources: Iterable[Path],
    tell: Teller,
) -> _Solved:
    run = tuned(image.data, psf, options, request.means.memory, tell)
    filled = fill_store(run, psf, target, request.output, request.means, tell, sources)
    return _Solved(
        filled.report, lambda: filled.limits, filled.store.finish, lambda: _middle(filled.job)
    )


def _middle(job: TileJob) -> tuple[Any, Any, Any, Any, str]:
    """The middle of the image, solved once more with its residual, to stand for the whole."""
    memory_budget.release()
    most = _PAGE_SIDE if np.count_nonzero(job.tiling.margin) < 3 else _PAGE_SIDE // 4
    sides = zip(job.tiling.core, job.tiling.margin, strict=True)
    tiling = replace(job.tiling, core=tuple(min(n, most) if extra else n for n, extra in sides))
    number = int(np.ravel_multi_index([(n - 1) // 2 for n in tiling.counts], tiling.counts))
    job, tile = replace(job, tiling=tiling), tiling[number]
    pieces = job.read(number)
    cores = job.solve(number, pieces, ("restored", "residual", "zeta"))[0]
    memory_budget.release()
    where = ", ".join(
        f"{letter} {part.start}–{part.stop - 1}"
        for letter, part in zip(job.settings["axes"], tile.core, strict=True)
    )
    remark = f"The figures show one part of the image: {where}."
    return pieces[0][tile.inner], cores["restored"], cores["residual"], cores.get("zeta"), remark


def _described(image: io.Image, axes: str, spacing: Any) -> str:
    shape = " × ".join(f"{n} {letter}" for n, letter in zip(image.shape, axes, strict=True))
    guess = " (the file does not name its axes)" if image.axes_guessed and len(axes) > 2 else ""
    return f"{image.name}: {shape}{guess}, {in_micrometres(spacing) if spacing else 'uncalibrated'}"
