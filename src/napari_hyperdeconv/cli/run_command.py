"""``hyperdeconv run``: restore one image, or a batch."""

import argparse
import glob
import os
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import io
from ..errors import DeconvolutionError
from ..io.atomic import check_folder, check_target, explained
from ..kernels.threads import get_threads, thread_limit
from ..pipeline import Outcome, Output, Recipe, Status, memory_budget, run_batch
from ..pipeline.batches.file_names import EVERY_IMAGE, is_plain_folder
from ..pipeline.batches.one_image import restore_file
from ..pipeline.batches.request import SHARED, Request
from ..pipeline.output import EXTRAS
from ..pipeline.recipes.arguments import check_psf_source, named_files
from ..pipeline.status import ProgressReporter
from ..pipeline.tiles import schedulers
from ..pipeline.tiles.filling import Resources
from .run_flags import USAGE, add_flags, recipe_of
from .statuses import FAILED
from .terminal import Bar, remark, show_table, show_warning, warnings_about

_PAGES = ("pdf", "png", "svg")


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "run",
        usage=USAGE,
        prog="hyperdeconv run",
        description="Restore images. What no flag sets is chosen from the data.",
    )
    add_flags(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    images = _images(args)
    if args.output is None:
        raise DeconvolutionError(
            "Name the result with -o: a file such as out.ome.tif, or a folder."
        )
    recipe, target = recipe_of(args), args.output.expanduser()
    check_psf_source(recipe, None)
    memory_budget.in_bytes(args.memory)
    keep = EXTRAS if "all" in (args.keep or ()) else tuple(args.keep or ())
    output = Output(
        format=args.format, dtype=args.dtype, scale=args.scale, keep=keep, overwrite=args.overwrite
    )
    batch = _is_batch(images, target, recipe)
    if args.threads is not None and args.threads < 1:
        raise DeconvolutionError(f"--threads is {args.threads}; give a whole number from 1 up.")
    with thread_limit(args.threads or get_threads()):
        if batch:
            return _run_batch(args, images, target, recipe, output)
        return _run_one(args, images[0], target, recipe, output)


def _images(args: argparse.Namespace) -> list[Path]:
    names = args.images
    if not names and args.psf:  # as in: run --psf psf.tif a.tif b.tif
        names, args.psf[-1] = args.psf[-1][1:], args.psf[-1][:1]
    if not names:
        raise DeconvolutionError("Name an image, as in: hyperdeconv run IMAGE --psf FILE -o OUT")
    paths: list[Path] = []
    for name in map(os.path.expanduser, names):
        # Windows leaves wildcards to the program.
        matches = [] if os.path.lexists(name) else sorted(glob.glob(name))
        paths += map(Path, matches or [name])
    return paths


def _is_batch(images: list[Path], target: Path, recipe: Recipe) -> bool:
    """A name with an image's ending is one result; any other is a folder."""
    several = len(images) > 1 or recipe.image == EVERY_IMAGE
    if io.stem(target) == target.name or (is_plain_folder(target) and target.suffix != ".zarr"):
        mistyped = target.suffix[1:].isalpha() and not target.is_dir()
        # With one file, out.tiif is a slip; the check of the name then lists the endings.
        return several or is_plain_folder(images[0]) or not mistyped
    if several:
        raise DeconvolutionError(
            f"There are several images, so -o names a folder, not a file like {target.name}. "
            "Choose their format with --format."
        )
    return False


def _check_beside(path: Path, overwrite: bool, others: list[Path]) -> None:
    """Refuse now a page's or a recipe's name that could not be written after the work."""
    if path.resolve() in [other.resolve() for other in others]:
        raise DeconvolutionError(f"{path} is named for two things. Choose another name.")
    with explained(path):
        check_target(path.absolute(), overwrite, others)
        check_folder(path.absolute())


def _check_recipe_name(args: argparse.Namespace, recipe: Recipe, others: list[Path]) -> None:
    if args.save_recipe is not None:
        if io.stem(args.save_recipe) != args.save_recipe.name:
            raise DeconvolutionError(f"{args.save_recipe} names an image; end it in .yaml.")
        _check_beside(args.save_recipe, args.overwrite, others)
        if recipe.searches:
            pattern = f"{glob.escape(args.save_recipe.stem)}.psf*.npy"
            for file in args.save_recipe.parent.glob(pattern):
                _check_beside(file, args.overwrite, others)


def _run_one(
    args: argparse.Namespace, source: Path, target: Path, recipe: Recipe, output: Output
) -> int:
    began, page = time.perf_counter(), None
    others = [source, target, *named_files(recipe)]
    if args.report in _PAGES:
        page = target.with_name(f"{io.stem(target)}.{args.report}")
    elif args.report is not None:
        page = Path(args.report).expanduser()
        if page.suffix[1:].lower() not in _PAGES:
            raise DeconvolutionError(f"--report is {page}; end its name in .pdf, .png or .svg.")
    if page is not None:
        _check_beside(page, args.overwrite, others)
    _check_recipe_name(args, recipe, [*others, *filter(None, [page])])
    with (
        warnings_about(source.name),
        schedulers.connected(args.scheduler) as client,
        Bar(args.quiet) as bar,
    ):
        request = Request(recipe, None, output, Resources(args.memory, client, args.tile))
        report, written = restore_file(
            source, target, request, ProgressReporter(bar, source.name), page=page
        )
    if args.save_recipe is not None:
        # What came from the files is left to come from them again, so that it suits others too.
        of_files = ("axes", "spacing", "psf_spacing")
        chosen = {key: value for key, value in report["settings"].items() if key not in of_files}
        _save(replace(recipe, **chosen), args, target)
    if not args.quiet:
        from ..diagnostics import describe

        print(describe(report | {"warnings": []}))
        if output.dtype != "float32":
            print(_integers(output, written.scale, written.clipped))
        saved = ", ".join(str(path) for path in (target, page, args.save_recipe) if path)
        print(f"Saved {saved} after {time.perf_counter() - began:.1f} s.")
    return 0


def _run_batch(
    args: argparse.Namespace, images: list[Path], folder: Path, recipe: Recipe, output: Output
) -> int:
    if args.report not in (None, *_PAGES):
        raise DeconvolutionError(
            "In a batch each page is named after its result. Give --report alone, or with pdf, "
            "png or svg."
        )
    _check_recipe_name(args, recipe, [*filter(Path.is_file, images), *named_files(recipe)])
    with Bar(args.quiet) as bar:

        def show(status: Status) -> None:
            bar(status)
            if (outcome := status.outcome) and outcome.status != "skipped":
                for warning in outcome.warnings:
                    show_warning(warning, status.name)
                if outcome.status == "failed":
                    remark(f"Error: {status.name}: {outcome.message}", "red")

        outcomes = run_batch(
            images,
            None,
            folder,
            recipe,
            output=output,
            share_weights=args.share_weights,
            pages=args.report and f".{args.report}",
            memory=args.memory,
            scheduler=args.scheduler,
            tile=args.tile,
            callback=show,
        )
    good = [outcome for outcome in outcomes if outcome.status != "failed"]
    if args.save_recipe is not None and good:
        if args.share_weights:
            chosen = Recipe.load(good[0].target)
            recipe = replace(recipe, **{key: getattr(chosen, key) for key in SHARED})
        _save(recipe, args, good[0].target if args.share_weights else None)
    if not args.quiet:
        show_table(("Image", "Outcome", "Seconds", "Result"), [_row(each) for each in outcomes])
        if good and output.dtype != "float32":
            print(_integers(output, good[0].scale, sum(outcome.clipped for outcome in good)))
        counts = Counter(outcome.status for outcome in outcomes)
        tally = ", ".join(f"{counts[word]} {word}" for word in ("done", "skipped", "failed"))
        print(f"{tally}.")
    return 0 if len(good) == len(outcomes) else FAILED


def _save(recipe: Recipe, args: argparse.Namespace, result: Path | None) -> None:
    """Save the recipe; a PSF that it searched for is taken from `result` and saved beside it."""
    psf = None
    if recipe.searches and result is not None:
        saved = io.read_result(result)
        psf, recipe = saved.psf, recipe.keeping((saved.report or {})["psf_estimate"])
        recipe = replace(recipe, psf_spacing=saved.psf_spacing)
    with explained(args.save_recipe):
        args.save_recipe.parent.mkdir(parents=True, exist_ok=True)
        recipe.save(args.save_recipe, psf=psf, overwrite=args.overwrite)


def _row(outcome: Outcome) -> tuple[str, ...]:
    seconds = f"{outcome.seconds:.1f}" if outcome.status == "done" else ""
    result = outcome.message if outcome.status == "failed" else outcome.target.name
    return outcome.source.name, outcome.status, seconds, result


def _integers(output: Output, scale: float, clipped: int) -> str:
    return f"Stored as {output.dtype} at a scale of {scale:g}; {clipped:,} pixels were clipped."
