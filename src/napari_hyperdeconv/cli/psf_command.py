"""``hyperdeconv psf``: make, measure and mend PSFs."""

import argparse
from typing import Any, TypeAlias, get_args

from ..estimation.estimate import Kind
from .optics_flags import MICROSCOPES, add_optics_flags, length

_Commands: TypeAlias = "argparse._SubParsersAction[Any]"

_WIDTHS = {"type": float, "nargs": "+", "metavar": "W"}
_SHAPES: dict[str, tuple[str, dict[str, dict[str, Any]]]] = {
    "gaussian": (
        "a Gaussian, by --sigma or by --fwhm",
        {
            "sigma": {**_WIDTHS, "help": "the standard deviation; one, or one an axis"},
            "fwhm": {**_WIDTHS, "help": "the full width at half maximum, 2.355 sigma"},
        },
    ),
    "moffat": (
        "a star seen through the atmosphere",
        {
            "fwhm": {**_WIDTHS, "required": True, "help": "the full width at half maximum"},
            "beta": {"type": float, "help": "the lower, the stronger the wings (default: 2.5)"},
        },
    ),
    "airy": (
        "the diffraction pattern of a round aperture",
        {
            "radius": {"type": float, "required": True, "help": "of the first dark ring"},
            "obstruction": {"type": float, "help": "central, as a share of the diameter"},
        },
    ),
    "disc": (
        "the disc of a lens out of focus",
        {"radius": {"type": float, "required": True, "help": "half the disc's diameter"}},
    ),
    "box": (
        "an even blur over a rectangle",
        {"width": {**_WIDTHS, "required": True, "help": "one, or one an axis"}},
    ),
    "motion": (
        "the streak of steady motion",
        {
            "length": {"type": float, "required": True, "help": "the distance moved"},
            "angle": {"type": float, "help": "degrees anticlockwise from the horizontal"},
        },
    ),
}


def register(subparsers: _Commands) -> None:
    """Add the ``psf`` command."""
    parser = subparsers.add_parser(
        "psf",
        help="make, measure or mend a PSF",
        description="Make, measure or mend a PSF. Lengths are in micrometres and in the order "
        "Z Y X; where no voxel size is known, they are in pixels.",
        epilog="Example: hyperdeconv psf widefield --na 1.4 --immersion-index 1.515 "
        "--wavelength 0.52 --spacing 0.2 0.08 0.08 -o psf.ome.tif",
    )
    parser.set_defaults(run=_run)
    kinds = parser.add_subparsers(dest="kind", metavar="KIND", required=True)
    _add_models(kinds)
    _add_beads(kinds)
    _add_estimate(kinds)
    for name, (text, options) in _SHAPES.items():
        shape = _command(kinds, name, text, "shapes")
        shape.set_defaults(parameters=tuple(options))
        for option, settings in options.items():
            shape.add_argument("--" + option, **settings)
        _add_shape(shape)
    _add_tools(kinds)
    _add_simulate(kinds)


def _run(args: argparse.Namespace) -> int:
    from . import psf_jobs  # NumPy and SciPy load only now, so that --help is quick

    psf_jobs.perform(args)
    return 0


def _command(kinds: _Commands, name: str, text: str, job: str, **more: Any) -> Any:
    parser = kinds.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.", **more)
    parser.set_defaults(job=job)
    parser.add_argument("--spacing", **length("the voxel size, if no file states it", nargs="+"))
    if job != "measure":
        parser.add_argument("-o", "--output", required=True, help="such as psf.ome.tif")
        parser.add_argument("--overwrite", action="store_true", help="replace an existing output")
    return parser


def _add_shape(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shape", type=int, nargs="+", metavar="N", help="size in voxels (default: fitted)"
    )


def _add_image_shape(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--image-shape", type=int, nargs="+", metavar="N", help="size the PSF for such a stack"
    )


def _add_image(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument("file", metavar="IMAGE", help=text)
    parser.add_argument("--image", help="which image of the file, by number or name")
    parser.add_argument("--axes", help="such as ZYX, where the file has them wrong")


def _add_models(kinds: _Commands) -> None:
    auto = _command(kinds, "auto", "compute each channel's PSF from a file's optics", "optics")
    _add_image(auto, "a file that states its optics; flags supply what it lacks")
    _add_shape(auto)
    add_optics_flags(auto)
    for name, text in MICROSCOPES.items():
        parser = _command(kinds, name, text, "optics")
        parser.set_defaults(modality=name, file=None)
        _add_shape(parser)
        _add_image_shape(parser)
        add_optics_flags(parser, without="modality")


def _add_beads(kinds: _Commands) -> None:
    parser = _command(kinds, "beads", "measure from beads or stars", "beads", aliases=["stars"])
    _add_image(parser, "a file, or a folder of planes; each channel gets a PSF")
    _add_shape(parser)
    parser.add_argument("--bead-diameter", **length("take the beads' own size out, such as 0.1"))
    parser.add_argument("--saturation", type=float, help="the level at which the camera clips")
    parser.add_argument(
        "--threshold", type=float, help="the least brightness, as a share (default: 0.1)"
    )
    parser.add_argument(
        "--varying", choices=["field", "depth", "both"], help="let the PSF vary with the position"
    )
    parser.add_argument("--list", action="store_true", help="print each candidate and its verdict")
    parser.add_argument(
        "--fit-pupil", action="store_true", help="give a PSF without noise, with its whole cone"
    )
    _add_image_shape(parser)
    add_optics_flags(parser, model=False)


def _add_estimate(kinds: _Commands) -> None:
    parser = _command(kinds, "estimate", "find the PSF from the blurred image itself", "estimate")
    _add_image(parser, "each channel gets a PSF; the colours of a photograph share one")
    add = parser.add_argument
    add("--psf", nargs="+", metavar="FILE", help="a PSF to fit, one a channel, or 'auto'")
    add("--psf-spacing", **length("in place of that PSF's own", nargs="+"))
    add("--blur-kind", choices=get_args(Kind), help="default: told from the image")
    add("--mask", metavar="FILE", help="an image that is not zero where pixels can be trusted")
    add("--ignore-bayer", action="store_const", const=True, help="take a raw colour frame for grey")
    add_optics_flags(parser)


def _add_tools(kinds: _Commands) -> None:
    mix = _command(kinds, "cross-channel", "join PSFs with a bleed-through matrix", "cross-channel")
    mix.add_argument("files", metavar="PSF", nargs="+", help="one a channel, or one with them all")
    mix.add_argument(
        "--bleed-through",
        type=float,
        nargs="+",
        required=True,
        metavar="SHARE",
        help="row by row: each dye's signal in the first channel, then in the second, ...",
    )
    tools = {
        "measure": _command(kinds, "measure", "print a PSF's widths and offset", "measure"),
        "centre": _command(kinds, "centre", "move a PSF to its middle", "tool", aliases=["center"]),
        "crop": _command(kinds, "crop", "cut a PSF down", "tool"),
        "resample": _command(kinds, "resample", "put a PSF on other voxels", "tool"),
        "clean": _command(kinds, "clean", "take off a PSF's pedestal and noise", "tool"),
    }
    for name, parser in tools.items():
        parser.set_defaults(tool=name)
        parser.add_argument("files", metavar="PSF", nargs=1)
    tools["centre"].add_argument("--on", choices=["peak", "mass"], help="default: peak")
    _add_shape(tools["crop"])
    tools["crop"].add_argument("--keep", type=float, help="share of the light (default: 0.995)")
    tools["resample"].add_argument("--to", **length("the new voxel size", nargs="+", required=True))
    for name in ("clean", "measure"):
        tools[name].add_argument("--background", type=float, help="the pedestal, if known")


def _add_simulate(kinds: _Commands) -> None:
    parser = _command(kinds, "simulate", "blur a sharp image and add noise", "simulate")
    _add_image(parser, "the truth")
    parser.add_argument(
        "--psf", dest="files", nargs="+", required=True, help="one, or one a channel"
    )
    parser.add_argument("--noise", type=float, help="standard deviation of Gaussian noise")
    parser.add_argument("--gain", type=float, help="photon noise: image units a photon")
    parser.add_argument("--peak-photons", type=float, help="photon noise: in the brightest pixel")
    parser.add_argument("--offset", type=float, help="the camera's dark level")
    parser.add_argument("--seed", type=int, help="of the noise (default: 0)")
