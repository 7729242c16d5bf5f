"""What each kind of ``hyperdeconv psf`` does."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .. import io, psf
from ..arrays import Array
from ..errors import DeconvolutionError, warn
from ..io.image import spatial_axes
from ..io.psf_images import psf_images
from ..io.reading import open_image
from ..model.axes import resolve_axes
from ..model.cross_channel import CrossChannelPSF
from ..model.varying_psf import VaryingPSF
from ..pipeline.recipes.arguments import gather, named_files
from ..pipeline.recipes.psf_files import Spacing, each_position, read_psfs, resampled
from ..pipeline.recipes.psf_search import known_optics, searched
from ..pipeline.recipes.recipe import Recipe
from ..psf.arguments import per_axis
from ..psf.models.mixing import each_kernel, own_kernels, stacked
from ..psf.widths import by_axis
from .optics_flags import given, optics_overrides
from .terminal import Bar, warnings_about


def perform(args: Namespace) -> None:
    """Do the job that the arguments name."""
    if args.job != "measure":
        sources = [*getattr(args, "files", ()), *given(args, "file").values()]
        io.check_output(args.output, overwrite=args.overwrite, sources=sources)
    jobs = {
        "optics": _optics,
        "beads": _beads,
        "estimate": _estimate,
        "shapes": _shapes,
        "cross-channel": _cross_channel,
        "measure": _measure,
        "tool": _tool,
        "simulate": _simulate,
    }
    inputs = [*given(args, "file").values()] or getattr(args, "files", [])
    with warnings_about(Path(inputs[0]).name if len(inputs) == 1 else ""):
        jobs[args.job](args)


def _optics(args: Namespace) -> None:
    options = optics_overrides(args) | given(args, "shape")
    ndim = len(args.shape) if args.shape else None
    if args.file is None:
        if args.spacing and len(args.spacing) == 1 and ndim is None:
            raise DeconvolutionError("Give --spacing as Z Y X for a 3D PSF, or Y X for a 2D one.")
        image = None
        spacing = _stated_spacing(args, ndim or len(args.spacing or ()))
        found = psf.for_image(None, spacing, ndim, image_shape=args.image_shape, **options)
    else:
        image = _image(args)
        spacing = image.spacing
        shape = [n for n, letter in zip(image.shape, image.axes, strict=True) if letter in "ZYX"]
        options |= {"axes": image.axes, "image_shape": shape}
        found = psf.for_image(image.optics, spacing, ndim, **options)
        print(found.read)
    if found.missing:
        print(found.missing)
    _save(args, found.psfs, spacing, image)


def _beads(args: Namespace) -> None:
    stated = Recipe(optics=optics_overrides(args)).optics or {}
    if (stated or args.image_shape) and not args.fit_pupil:
        raise DeconvolutionError("Optics and --image-shape serve the pupil's fit; add --fit-pupil.")
    image = _image(args)
    if extra := [a for a in image.axes if a not in "CZYX"]:
        warn(f"The image has the axes {image.axes}; only the first index of {extra[0]} is used.")
    axes = [a for a in image.axes if a in "CZYX"]
    data = image.data[tuple(slice(None) if a in axes else 0 for a in image.axes)]
    channels = np.moveaxis(data, axes.index("C"), 0) if "C" in axes else [data]
    options = given(args, "shape", "bead_diameter", "saturation", "threshold", "varying")
    # The fit takes the beads as they were recorded, and may give a larger PSF than they show.
    for_fit = given(args, "shape", "image_shape", "bead_diameter") if args.fit_pupil else {}
    options = {key: value for key, value in options.items() if key not in for_fit}
    kernels, optics = [], known_optics(image.optics, stated, len(channels))
    for index, channel in enumerate(channels):
        found = psf.from_beads(channel, image.spacing, **options)
        print((f"Channel {index}: " if len(channels) > 1 else "") + str(found).splitlines()[0])
        if args.list:
            for point, verdict in zip(found.points, found.verdicts, strict=True):
                print(*(f"{at:8.1f}" for at in point), "", verdict)
        fit = partial(_fitted, spacing=image.spacing, optics=optics[index], **for_fit)
        kernels.append(each_position(found.psf, fit) if args.fit_pupil else found.psf)
    _save(args, kernels, image.spacing, image)


def _fitted(measured: Array, **options: Any) -> Array:
    fit = psf.fit_pupil(measured, **options)
    print(fit.description, flush=True)
    return fit.psf


def _estimate(args: Namespace) -> None:
    entries = given(args, "psf", "psf_spacing", "blur_kind", "mask", "ignore_bayer")
    recipe = Recipe(
        **{"psf": "blind", **entries},
        refine=bool(args.psf) or None,
        optics=optics_overrides(args) or None,
        axes=args.axes,
        spacing=args.spacing,
    )
    io.check_output(args.output, overwrite=args.overwrite, sources=named_files(recipe))
    image = open_image(args.file, _choice(args))
    start, options, origin = gather(recipe, image)
    if origin:
        print(origin)
    with Bar() as bar:
        kernels, _, found = searched(image.data, start, options, bar)
    assert found is not None
    print(found.description)
    kernels = kernels if isinstance(kernels, list) else [kernels]
    source = replace(image, axes=options["axes"] or image.axes)
    _save(args, kernels, options["spacing"], source, {"psf_estimate": found.to_report()})


def _shapes(args: Namespace) -> None:
    kernel = getattr(psf, args.kind)(**given(args, "shape", "spacing", *args.parameters))
    _save(args, [kernel], _stated_spacing(args, kernel.ndim))


def _cross_channel(args: Namespace) -> None:
    kernels, spacing = _psfs(args)
    if isinstance(kernels, CrossChannelPSF):
        raise DeconvolutionError("That PSF already mixes the channels; give one PSF a channel.")
    if any(isinstance(kernel, VaryingPSF) for kernel in kernels):
        raise DeconvolutionError(
            "That PSF varies; channels can be mixed only under one that does not."
        )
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
    for channel, place, kernel in _each(kernels):
        if heading := f"{channel} {place}".strip():
            print(heading[0].upper() + heading[1:])
        print(psf.measure(kernel, spacing, **given(args, "background")))


def _tool(args: Namespace) -> None:
    kernels, spacing = _psfs(args)
    options = given(args, "on", "shape", "keep", "background")
    if args.tool == "resample":
        if spacing is None:
            raise DeconvolutionError("The PSF's file states no voxel size; give it with --spacing.")
        wanted = per_axis("--to", given(args, "to")["to"], len(spacing))
        options, spacing = {"from_spacing": spacing, "to_spacing": wanted}, wanted
    tool = partial(getattr(psf, args.tool), **options)
    _save(args, each_kernel(kernels, partial(each_position, tool=tool)), spacing)


def _simulate(args: Namespace) -> None:
    image = _image(args)
    kernels, own = read_psfs(Recipe(psf=given(args, "files")["files"]), image.spacing)
    if own and image.spacing and len(own) <= len(image.spacing):
        kernels = each_kernel(kernels, partial(resampled, own=own, spacing=image.spacing))
    options = given(args, "noise", "gain", "peak_photons", "offset", "seed")
    recorded = psf.simulate(image.data, kernels, axes=image.axes, **options)
    io.write(args.output, recorded, axes=image.axes, like=image, overwrite=args.overwrite)
    print(f"Wrote {args.output}")


def _stated_spacing(args: Namespace, ndim: int) -> Spacing:
    return args.spacing and per_axis("--spacing", given(args, "spacing")["spacing"], ndim)


def _choice(args: Namespace) -> int | str | None:
    choice: str | None = args.image
    return int(choice) if choice and choice.isdecimal() else choice


def _image(args: Namespace) -> io.Image:
    """The input, with the axes and the voxel size that flags state."""
    image = io.read(args.file, _choice(args))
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
    return kernels, _stated_spacing(args, next(_each(kernels))[2].ndim) or own


def _each(kernels: list[Any] | CrossChannelPSF) -> Iterator[tuple[str, str, Array]]:
    """Every kernel, after its channel and its position in words, where there are several."""
    for index, kernel in enumerate(own := own_kernels(kernels)):
        channel = f"channel {index}" if len(own) > 1 else ""
        if isinstance(kernel, VaryingPSF):
            for place in product(*kernel.positions.values()):
                where = ", ".join(f"{a} = {at:g}" for a, at in zip(kernel.axes, place, strict=True))
                yield channel, f"at {where}", kernel.at(place)
        elif kernel is not None:
            yield channel, "", kernel


def _save(
    args: Namespace,
    kernels: Any,
    spacing: Spacing,
    source: io.Image | None = None,
    report: dict[str, Any] | None = None,
) -> None:
    own, listed = own_kernels(kernels), list(_each(kernels))
    axes = "ZYX"[-listed[0][2].ndim :]
    spacing = spacing and tuple(spacing[-len(axes) :])
    if source is not None and len(spatial_axes(source.axes)) == len(axes):
        axes = spatial_axes(source.axes)
    if len(own) > 1 and all(isinstance(k, np.ndarray) for k in own) and isinstance(kernels, list):
        # Other programs open one image with channels.
        names = source.channel_names if source else None
        names = names if names and len(names) == len(own) else None
        images = psf_images(own[0], spacing, axes)
        images = [replace(images[0], data=stacked(own), axes="C" + axes, channel_names=names)]
    else:
        alone = len(own) == 1 and isinstance(kernels, list)
        images = psf_images(own[0] if alone else kernels, spacing, axes)
    images[0] = replace(images[0], report=report)
    files = source.files if source else ()
    io.write_images(args.output, images, overwrite=args.overwrite, sources=files)
    for channel, place, kernel in listed:
        found = psf.measure(kernel, spacing)
        label = " ".join(filter(None, ["FWHM", channel and f"of {channel}", place]))
        print(f"{label}: {by_axis(found.fwhm, found.unit, axes)}")
    print(f"Wrote {args.output} ({' × '.join(map(str, images[0].shape))})")
