"""What each kind of ``hyperdeconv psf`` does."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from .. import io, psf
from ..arrays import Array
from ..errors import DeconvolutionError, warn
from ..io.image import spatial_axes
from ..io.saved_result import result_images
from ..model.axes import resolve_axes
from ..model.cross_channel import CrossChannelPSF
from ..pipeline.recipes.arguments import read_psfs
from ..pipeline.recipes.recipe import Recipe
from ..psf.arguments import per_axis
from ..psf.models.mixing import each_kernel, own_kernels, stacked
from ..psf.widths import by_axis
from .psf_flags import given, optics_overrides

Spacing = tuple[float, ...] | None


def perform(args: Namespace) -> None:
    """Do the job that the arguments name."""
    if args.job != "measure":
        sources = [*getattr(args, "files", ()), *given(args, "file").values()]
        io.check_output(args.output, overwrite=args.overwrite, sources=sources)
    jobs = {
        "optics": _optics,
        "beads": _beads,
        "shapes": _shapes,
        "cross-channel": _cross_channel,
        "measure": _measure,
        "tool": _tool,
        "simulate": _simulate,
    }
    jobs[args.job](args)


def _optics(args: Namespace) -> None:
    options = optics_overrides(args) | given(args, "shape")
    ndim = len(args.shape) if args.shape else None
    if args.file is None:
        if args.spacing and len(args.spacing) == 1 and ndim is None:
            raise DeconvolutionError("Give --spacing as Z Y X for a 3D PSF, or Y X for a 2D one.")
        image = None
        spacing = _stated_spacing(args, ndim or len(args.spacing or ()))
        found = psf.for_image(None, spacing, ndim, **options)
    else:
        image = _image(args)
        spacing = image.spacing
        found = psf.for_image(image.optics, spacing, ndim, axes=image.axes, **options)
        print(found.read)
    if found.missing:
        print(found.missing)
    _save(args, found.psfs, spacing and spacing[-found.psfs[0].ndim :], image)


def _beads(args: Namespace) -> None:
    image = _image(args)
    if extra := [a for a in image.axes if a not in "CZYX"]:
        warn(f"The image has the axes {image.axes}; only the first index of {extra[0]} is used.")
    axes = [a for a in image.axes if a in "CZYX"]
    data = image.data[tuple(slice(None) if a in axes else 0 for a in image.axes)]
    channels = np.moveaxis(data, axes.index("C"), 0) if "C" in axes else [data]
    options = given(args, "shape", "bead_diameter", "saturation", "threshold")
    kernels = []
    for index, channel in enumerate(channels):
        found = psf.from_beads(channel, image.spacing, **options)
        print((f"Channel {index}: " if len(channels) > 1 else "") + str(found).splitlines()[0])
        if args.list:
            for point, verdict in zip(found.points, found.verdicts, strict=True):
                print(*(f"{at:8.1f}" for at in point), "", verdict)
        kernels.append(found.psf)
    _save(args, kernels, image.spacing, image)


def _shapes(args: Namespace) -> None:
    kernel = getattr(psf, args.kind)(**given(args, "shape", "spacing", *args.parameters))
    _save(args, [kernel], _stated_spacing(args, kernel.ndim))


def _cross_channel(args: Namespace) -> None:
    kernels, spacing = _psfs(args)
    if isinstance(kernels, CrossChannelPSF):
        raise DeconvolutionError("That PSF already mixes the channels; give one PSF a channel.")
    count = round(len(args.bleed_through) ** 0.5)
    if count**2 != len(args.bleed_through):
        raise DeconvolutionError(
            f"--bleed-through has {len(args.bleed_through)} numbers; give a square matrix row by "
            "row, such as 1 0 0.2 1 for two channels."
        )
    matrix = np.reshape(args.bleed_through, (count, count))
    _save(
        args, psf.cross_channel(kernels * count if len(kernels) == 1 else kernels, matrix), spacing
    )


def _measure(args: Namespace) -> None:
    kernels, spacing = _psfs(args)
    for index, kernel in enumerate(own := own_kernels(kernels)):
        if len(own) > 1:
            print(f"Channel {index}")
        print(psf.measure(kernel, spacing, **given(args, "background")))


def _tool(args: Namespace) -> None:
    kernels, spacing = _psfs(args)
    options = given(args, "on", "shape", "keep", "background")
    if args.tool == "resample":
        if spacing is None:
            raise DeconvolutionError("The PSF's file states no voxel size; give it with --spacing.")
        wanted = per_axis("--to", given(args, "to")["to"], len(spacing))
        options, spacing = {"from_spacing": spacing, "to_spacing": wanted}, wanted
    _save(args, each_kernel(kernels, lambda k: getattr(psf, args.tool)(k, **options)), spacing)


def _simulate(args: Namespace) -> None:
    image = _image(args)
    kernels, own = read_psfs(Recipe(psf=given(args, "files")["files"]), image.spacing)
    if own and image.spacing and len(own) <= len(image.spacing):
        wanted = image.spacing[-len(own) :]
        kernels = each_kernel(kernels, lambda k: psf.resample(k, own, wanted))
    options = given(args, "noise", "gain", "peak_photons", "offset", "seed")
    recorded = psf.simulate(image.data, kernels, axes=image.axes, **options)
    io.write(args.output, recorded, axes=image.axes, like=image, overwrite=args.overwrite)
    print(f"Wrote {args.output}")


def _stated_spacing(args: Namespace, ndim: int) -> Spacing:
    return args.spacing and per_axis("--spacing", given(args, "spacing")["spacing"], ndim)


def _image(args: Namespace) -> io.Image:
    """The input, with the axes and the voxel size that flags state."""
    choice = int(args.image) if args.image and args.image.isdecimal() else args.image
    image = io.read(args.file, choice)
    if args.axes:
        image = replace(image, axes=resolve_axes(image.shape, None, args.axes), optics=())
    letters = spatial_axes(image.axes)
    known = set(letters) <= set(image.voxel_size)
    own = tuple(image.voxel_size[letter] for letter in letters) if known else None
    return replace(image, spacing=_stated_spacing(args, len(letters)) or own)


def _psfs(args: Namespace) -> tuple[list[Array] | CrossChannelPSF, Spacing]:
    stated = args.spacing and tuple(args.spacing)
    kernels, own = read_psfs(Recipe(psf=given(args, "files")["files"]), stated)
    if not isinstance(kernels, list | CrossChannelPSF):
        kernels = [kernels]
    return kernels, _stated_spacing(args, own_kernels(kernels)[0].ndim) or own


def _save(args: Namespace, kernels: Any, spacing: Spacing, source: io.Image | None = None) -> None:
    own = own_kernels(kernels)
    axes = "ZYX"[-own[0].ndim :]
    if source is not None and len(spatial_axes(source.axes)) == len(axes):
        axes = spatial_axes(source.axes)
    images = [io.Image(own[0], axes, spacing, name="PSF", role="psf")]
    if isinstance(kernels, CrossChannelPSF):
        images = result_images(replace(images[0], name=""), psf=kernels)[1:]
    elif len(own) > 1:
        names = source.channel_names if source else None
        names = names if names and len(names) == len(own) else None
        images = [replace(images[0], data=stacked(own), axes="C" + axes, channel_names=names)]
    files = source.files if source else ()
    io.write_images(args.output, images, overwrite=args.overwrite, sources=files)
    for index, kernel in enumerate(own):
        found = psf.measure(kernel, spacing)
        label = f" of channel {index}" if len(own) > 1 else ""
        print(f"FWHM{label}: {by_axis(found.fwhm, found.unit, axes)}")
    print(f"Wrote {args.output} ({' × '.join(map(str, images[0].shape))})")
