"""The flags of ``hyperdeconv run``, and the recipe that they make."""

import argparse
import math
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from .. import io
from ..errors import DeconvolutionError
from ..estimation.estimate import Kind
from ..model.problem import Boundary
from ..pipeline import Recipe
from ..pipeline.output import EXTRAS
from ..pipeline.recipes.choices import OF_THE_PSF, SEARCH
from ..pipeline.recipes.recipe import WORDS
from ..restore import METHODS
from .method_flags import ListMethods, add_method_flags, chosen_method
from .optics_flags import add_optics_flags, optics_overrides

USAGE = "%(prog)s IMAGE... --psf FILE|auto|blind|none -o OUT [options]"

_AS_GIVEN = (
    *("image", "ignore_bayer", "mask", "axes", "spacing", "strength", "boundary"),
    *("psf_image", "psf_spacing", *SEARCH, "blanks", "colour"),
)
_LEVELS = {
    "background": "a known pedestal to take off; otherwise it stays in the result",
    "saturation": "pixels at or above this are only a lower bound (default: found; or 'off')",
    "no_data": "the value of regions without a measurement (default: found; or 'off')",
    "hot_pixels": "how far a lone pixel must stand out to be left out (default: found; or 'off')",
    "streaks": "the same for thin lines, such as cosmic-ray tracks (default: found; or 'off')",
    "data_range": "the span of values that weights take as 1 (default: the image's)",
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("images", nargs="*", metavar="IMAGE", help="files, or a folder of them")
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        type=Path,
        help="a file (.ome.tif, .ome.zarr, .ij.tif, .fits), or for a batch a folder",
    )
    _add_psf_flags(parser.add_argument_group("the PSF").add_argument)
    _add_image_flags(parser.add_argument_group("the image").add_argument)
    _add_restoring_flags(parser.add_argument_group("restoring").add_argument)
    _add_result_flags(parser.add_argument_group("the result").add_argument)
    _add_machine_flags(parser.add_argument_group("the machine").add_argument)
    add_optics_flags(parser)
    add_method_flags(parser)


def _add_psf_flags(add: Any) -> None:
    add(
        "--psf",
        nargs="+",
        action="append",
        metavar="FILE",
        help="a file, or one for each channel; 'auto' computes it from the image's optics, "
        "'blind' finds it from the image, and 'none' only denoises",
    )
    add("--refine", action=argparse.BooleanOptionalAction, help="fit the PSF to the image first")
    add("--blur-kind", choices=get_args(Kind), help="what to search for (default: told apart)")
    for letter in "zyx":
        add(
            f"--psf-{letter}",
            nargs="+",
            type=float,
            metavar="PIXEL",
            help="the PSF varies, and the files are its kernels at these planes"
            if letter == "z"
            else f"the same along {letter}" + "; files go row by row" * (letter == "x"),
        )
    add("--psf-image", metavar="N", help="which array of the PSF's file, by number or name")
    add("--psf-spacing", nargs="+", type=float, metavar="µM", help="in place of its file's")
    add(
        "--cross-channel",
        action="store_true",
        help="the PSF files form a table, row by row: to channel 0 from each channel, and so on",
    )
    add(
        "--bleed-through",
        nargs="+",
        type=float,
        metavar="SHARE",
        help="a matrix, row by row: what each dye gives in channel 0, and so on",
    )


def _add_image_flags(add: Any) -> None:
    add("--spacing", nargs="+", type=float, metavar="µM", help="voxel size: Z Y X, or Y X")
    add("--axes", help="one letter an axis, such as ZYX or TCYX, in place of the file's")
    add("--image", metavar="N", help="which image of a file: a number from 0, a name, or 'all'")
    add("--mask", metavar="FILE", help="an image that is not zero where pixels can be trusted")
    for name, meaning in _LEVELS.items():
        add("--" + name.replace("_", "-"), nargs="+", type=level, metavar="VALUE", help=meaning)
    switch = argparse.BooleanOptionalAction
    add(
        "--blanks", action=switch, help="leave out burnt-in bars and empty regions (default: found)"
    )
    add("--colour", action=switch, help="restore red, green and blue together (default: found)")
    add("--ignore-bayer", action="store_const", const=True, help="take a raw colour frame for grey")


def _add_restoring_flags(add: Any) -> None:
    add("--strength", type=float, metavar="S", help="above 1 smoother, below 1 sharper")
    add("--method", metavar="NAME", help=f"{', '.join(METHODS)} (default: auto)")
    add("--list-methods", action=ListMethods, nargs=0, help="show each method's own flags")
    add("--boundary", choices=get_args(Boundary), help="what lies past the frame (default: free)")
    add("--recipe", type=Path, metavar="FILE", help="replay a recipe or a result; flags change it")
    add(
        "--share-weights",
        action="store_true",
        help="use the first image's weights, and the PSF found in it, for all",
    )


def _add_result_flags(add: Any) -> None:
    add("--format", choices=list(io.FORMATS), help="default: by the name; in a batch ome-tiff")
    add("--dtype", choices=io.DTYPES, default="float32", help="default: float32")
    add("--scale", type=float, help="integers hold value × SCALE (default: one that fits)")
    add("--keep", nargs="+", action="extend", choices=[*EXTRAS, "all"], help="store these too")
    add(
        "--report",
        nargs="?",
        const="pdf",
        metavar="FILE",
        help="save a page of figures (.pdf, .png, .svg); by default a PDF beside each result",
    )
    add("--save-recipe", type=Path, metavar="FILE", help="save the run's recipe (.yaml, .json)")
    add("--overwrite", action="store_true", help="replace results that exist; never an input")
    add("-q", "--quiet", action="store_true", help="show only warnings and errors")


def _add_machine_flags(add: Any) -> None:
    add("--memory", metavar="SIZE", help="bound the process, as in 2GB (default: what is free)")
    add("--tile", nargs="+", type=int, metavar="PIXELS", help="use tiles of this size")
    add("--threads", type=int, metavar="N", help="default: all cores")
    add("--scheduler", metavar="ADDRESS", help="a dask scheduler's address or file")


def level(text: str) -> float | bool:
    return False if text.lower() == "off" else float(text)


def recipe_of(args: argparse.Namespace) -> Recipe:
    """The recipe in ``--recipe``, or an empty one, with what the flags change."""
    recipe = Recipe.load(args.recipe.expanduser()) if args.recipe else Recipe()
    changes: dict[str, Any] = {"method": chosen_method(args, recipe.method)}
    if args.psf:
        changes["psf"] = _psf(args)
        changes["psf_extent"] = None
        if changes["psf"] != recipe.psf and recipe.psf is not None:
            changes |= dict.fromkeys(OF_THE_PSF)
    elif args.cross_channel or _positions(args):
        flag = "--cross-channel" if args.cross_channel else f"--psf-{min(_positions(args))}"
        raise DeconvolutionError(f"{flag} arranges the files of --psf; name them too.")
    if args.refine is False:
        changes["blur_kind"] = recipe.blur_kind if recipe.psf == "blind" and not args.psf else None
    if optics := {key: v for key, v in optics_overrides(args).items() if v is not None}:
        changes["optics"] = (changes.get("optics", recipe.optics) or {}) | optics
    if args.bleed_through:
        changes["bleed_through"] = _square("--bleed-through", args.bleed_through)
    for name in (*_AS_GIVEN, *_LEVELS):
        if (value := getattr(args, name)) is not None:
            changes[name] = value[0] if name in _LEVELS and len(value) == 1 else value
    try:
        return replace(recipe, **changes)
    except DeconvolutionError as error:
        raise DeconvolutionError(str(error).replace("The recipe's ", "The ")) from None


def _positions(args: argparse.Namespace) -> dict[str, list[float]]:
    return {letter: places for letter in "zyx" if (places := getattr(args, f"psf_{letter}"))}


def _psf(args: argparse.Namespace) -> Any:
    names = [n.lower() if n.lower() in WORDS else n for group in args.psf for n in group]
    if (word := {"auto", "blind"} & set(names)) and len(names) > 1:
        raise DeconvolutionError(f"--psf {min(word)} gives every channel's PSF; give it alone.")
    if positions := _positions(args):
        if args.cross_channel or set(WORDS) & set(names):
            raise DeconvolutionError(
                f"--psf-{min(positions)} takes --psf for the kernels of one PSF that varies, so "
                "give it a file for each position, and no --cross-channel. A computed PSF varies "
                "with --sample-index and --first-plane-depth."
            )
        return {"kernels": names if len(names) > 1 else names[0], **positions}
    if args.cross_channel:
        return _square("With --cross-channel, --psf", names)
    return names if len(names) > 1 else names[0]


def _square(flag: str, values: list[Any]) -> list[list[Any]]:
    side = math.isqrt(len(values))
    if side < 2 or side**2 != len(values):
        raise DeconvolutionError(
            f"{flag} takes a square table row by row, so 4 entries for two channels and 9 for "
            f"three, but it has {len(values)}."
        )
    return [values[row * side : (row + 1) * side] for row in range(side)]
