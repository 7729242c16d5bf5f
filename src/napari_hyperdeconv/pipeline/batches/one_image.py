"""One image from its file to its result: in one piece if it fits, and else in tiles."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ...errors import collect_warnings
from ...io.reading import open_image
from ...io.relative_names import is_near, without_folders
from ...restore.api import usable_psf
from .. import memory_budget
from ..fingerprints import files_digest
from ..output import Output
from ..recipes.arguments import gather, in_micrometres
from ..recipes.choices import files_in
from ..recipes.psf_search import is_blind, searched, without_search
from ..status import ProgressReporter
from ..tiles.assembly import stored_spacing
from ..tiles.planning import checked_job, fits_in_memory, tuned_settings
from ..tiles.resuming import plan_file
from .request import Example, Request
from .solving import SOLVED, Solved, Work, in_one_piece, in_tiles

_PAGE_BYTES = 320e6  # for the libraries, the compiler and the drawing
_SEARCHED = 0.5  # the share of the progress that a search for the PSF takes


def restore_file(
    source: Path,
    target: Path,
    request: Request,
    tell: ProgressReporter,
    *,
    example: Example | None = None,
    scale_for: Callable[[float], float] | None = None,
    page: Path | None = None,
) -> tuple[dict[str, Any], io.Written]:
    """Restore the recipe's image of `source` into `target`, and return the report.

    `scale_for` gives the scale of integers from the result's peak, and `page` names a file for the
    figures to check the result by.
    """
    output, means = request.output, request.means
    with collect_warnings() as warnings, ExitStack() as held:
        tell("reading")
        image = open_image(source, request.recipe.image)
        kind, sources = request.check(target, image)
        if page is not None and (lacking := _PAGE_BYTES - memory_budget.room(means.memory)) > 0:
            raise memory_budget.too_little(means.memory, lacking, "to draw the page of figures")
        asked = request.following(example) if example else request
        blur, options, tell = _settled(image, asked, tell)
        if example:
            # Each image is still looked over for its own saturation and defects.
            weights = {key: value for key, value in example.settings.items() if key != "noise"}
            own = tuned_settings(image.data, blur.psf, options | weights, means.memory, tell)
            options |= own | example.settings
        work = Work(image, blur.psf, options, target, sources)
        if (
            means.client is None
            and means.tile is None
            and not plan_file(target).exists()
            and fits_in_memory(image.shape, blur.psf, means.memory, **options)
        ):
            solved = in_one_piece(work, output, tell, after_tuning=bool(example))
        else:
            solved = in_tiles(work, request, tell, held)
        report = solved.report
        report["warnings"] = [without_folders(text, [source, *sources]) for text in warnings]
        report["notes"] = [*report["notes"], *filter(None, [blur.origin])]
        report["inputs"] = {} if asked.psf is not None else asked.recipe.recorded(target.parent)
        report["source"] = {
            "name": source.name,
            "image": image.name,
            "fingerprint": files_digest(image.files),
            "request": request.fingerprint,
        }
        if blur.estimate:
            report["psf_estimate"] = blur.estimate
        # A result that cannot point to its PSF holds it, so that it can be replayed.
        files = files_in(asked.recipe.psf) if asked.psf is None and kind != "imagej" else ()
        untraceable = blur.estimate or not all(is_near(target.parent, file) for file in files)
        tell("writing", SOLVED)
        with memory_budget.writing(means.memory):
            written = solved.write(
                report=report,
                spacing=stored_spacing(report["settings"]),
                psf=blur.used if untraceable or "psf" in output.keep else None,
                like=image,
                dtype=output.dtype,
                scale=_scale(solved, output, scale_for),
            )
    if page is not None:
        _save_page(page, solved, output.overwrite)
    tell("writing", 1.0)
    return report, written


@dataclass(frozen=True, eq=False)
class _Blur:
    """An image's PSF, as `deconvolve` takes it and as it is used, and the words on its origin."""

    psf: Any
    used: Any
    origin: str
    estimate: list[dict[str, Any]] | None


def _settled(
    image: io.Image, request: Request, tell: ProgressReporter
) -> tuple[_Blur, dict[str, Any], ProgressReporter]:
    """The PSF and the options, after any search, and a reporter for the work that is left."""
    psf, options, origin = gather(request.recipe, image, request.psf)
    if request.mask is not None:
        options["mask"] = request.mask
    # Whatever is wrong with the options is refused before a search, and not after it.
    job = checked_job(image.shape, None if is_blind(psf) else psf, without_search(options))
    for note in filter(None, (_described(image, job.layout.axes, options["spacing"]), origin)):
        tell("reading", note=note)
    psf, options, found = searched(
        image.data, psf, options, lambda step: tell("estimating", _SEARCHED * step.fraction)
    )
    if found is None:
        return _Blur(psf, job.psf, origin, request.recipe.psf_estimate), options, tell
    tell("estimating", _SEARCHED, note=found.description)
    psf = usable_psf(psf, [channel.method for channel in job.channels])
    return _Blur(psf, psf, origin, found.to_report()), options, tell.after(_SEARCHED)


def _scale(
    solved: Solved, output: Output, scale_for: Callable[[float], float] | None
) -> float | None:
    if output.scale is not None or output.dtype == "float32":
        return output.scale
    lowest, highest = solved.limits()
    peak = max(highest, -lowest) if np.dtype(output.dtype).kind == "i" else highest
    return scale_for(peak) if scale_for else io.integer_scale(peak, output.dtype)


def _save_page(page: Path, solved: Solved, overwrite: bool) -> None:
    from ...diagnostics import save_page

    shown = solved.shown()
    notes = [*solved.report["notes"], *filter(None, [shown.remark])]
    report = solved.report | {"notes": notes, "shape": list(shown.image.shape)}
    page.parent.mkdir(parents=True, exist_ok=True)
    arrays = shown.image, shown.restored, shown.residual, shown.zeta
    save_page(page, *arrays, report, overwrite=overwrite, psf=shown.psf)


def _described(image: io.Image, axes: str, spacing: Any) -> str:
    shape = " × ".join(f"{n} {letter}" for n, letter in zip(image.shape, axes, strict=True))
    guess = " (the file does not name its axes)" if image.axes_guessed and len(axes) > 2 else ""
    return f"{image.name}: {shape}{guess}, {in_micrometres(spacing) if spacing else 'uncalibrated'}"
