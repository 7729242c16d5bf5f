"""Which layers the user most likely means. Nothing here reads a lazy layer."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .conversion import PASSING, full_resolution, info_of, role_of
from .snapshots import kind_of, shape_of

_PSF_WORDS = re.compile(r"psf|kernel|point.?spread|born.?wolf|gibson", re.IGNORECASE)
_MOST_LOOKED_AT = 2**22  # pixels


def usable(layers: Sequence[Any]) -> list[Any]:
    """The Image layers that could be restored, or be a PSF."""
    made = ("zeta", "residual", *PASSING)
    return [layer for layer in layers if kind_of(layer) == "Image" and role_of(layer) not in made]


def _is_a_spot(layer: Any) -> bool:
    """Whether it is dark at the sides, with its light near the middle, and small."""
    data = full_resolution(layer)
    if not isinstance(data, np.ndarray) or isinstance(data, np.memmap) or layer.rgb:
        return False
    if data.ndim > 3 or data.size > _MOST_LOOKED_AT or max(data.shape[-2:]) > 257:
        return False
    if data.dtype.kind not in "biuf" or not data.size:
        return False
    plane = np.nan_to_num(data.reshape(-1, *data.shape[-2:]).max(axis=0).astype(float))
    bright = plane - plane.min() > 0.2 * np.ptp(plane)
    if not bright.any() or bright[[0, -1]].mean() + bright[:, [0, -1]].mean() > 0.2:
        return False
    places = np.argwhere(bright)
    central = (np.abs(places.mean(axis=0) / plane.shape - 0.5) < 0.2).all()
    return bool(central and (len(places) < 300 or max(plane.shape) < 66) and _is_one(bright))


def _is_one(bright: Any) -> bool:
    from scipy import ndimage

    return bool(ndimage.label(ndimage.binary_dilation(bright, iterations=3))[1] == 1)


def is_named_a_psf(options: dict[str, Any]) -> bool:
    """Whether a layer that is still to be added is a PSF by its record or by its name."""
    role = role_of(options)
    return role == "psf" or (role == "input" and bool(_PSF_WORDS.search(options["name"])))


def psf_likeness(layer: Any) -> int:
    """3 for a PSF by its record, 2 by its name, 1 by its look, and else 0."""
    if role_of(layer) != "input":
        return 3 * (role_of(layer) == "psf")
    return 2 if _PSF_WORDS.search(layer.name) else int(_is_a_spot(layer))


def likely_image(layers: Sequence[Any], selected: Any = None) -> Any:
    """The selected layer if it is a plain image, and else the latest that is."""
    offered = usable(layers)
    inputs = [layer for layer in offered if role_of(layer) == "input"] or offered
    likeness = [psf_likeness(layer) for layer in inputs]
    plain = [x for x, like in zip(inputs, likeness, strict=True) if like == min(likeness)]
    if selected in plain:
        return selected
    # Of two that look alike, a much smaller one is more likely a kernel than the image.
    largest = max((math.prod(shape_of(layer)) for layer in plain), default=0)
    large = [x for x in plain if math.prod(shape_of(x)) >= min(largest, 64**2)]
    shown = [layer for layer in large if layer.visible] or large
    return channels_with(layers, shown[-1])[0] if shown else None


def likely_psfs(layers: Sequence[Any], image: Any) -> list[Any]:
    """The layers that could be the image's PSF, the likeliest first."""
    if image is None:
        return []
    shape, own = shape_of(image), channels_with(layers, image)
    ranked = []
    for place, layer in enumerate(usable(layers)):
        likeness, info = psf_likeness(layer), info_of(layer)
        if "run" in info:  # it was found by a run, whose choices give it again
            continue
        small = role_of(layer) == "input" and 16 * math.prod(shape_of(layer)) <= math.prod(shape)
        fits = layer.ndim <= image.ndim or (role_of(layer) == "psf" and layer.ndim > 3)
        fits = (
            fits or "C" in info_of(layer).get("axes", "") or sum(n > 1 for n in shape_of(layer)) < 3
        )
        if layer not in own and fits and (likeness or (small and max(shape_of(layer)) < 130)):
            named_alike = layer.name.startswith(image.name)
            if not _is_anothers(layer, own, layers) or (named_alike and "input" not in info):
                ranked.append((named_alike, likeness, place, layer))
    return [entry[-1] for entry in sorted(ranked, key=lambda entry: entry[:-1], reverse=True)]


def _is_anothers(psf: Any, channels: Sequence[Any], layers: Sequence[Any]) -> bool:
    """Whether a PSF was made for another image, or is named after one that did not show beads."""
    info = info_of(psf)
    if "input" in info:
        return info["input"] not in [str(layer.unique_id) for layer in channels]
    others = [x for x in usable(layers) if x not in (psf, *channels) and not psf_likeness(x)]
    return not info.get("from_beads") and any(psf.name == f"{x.name} PSF" for x in others)


def channels_with(layers: Sequence[Any], image: Any) -> list[Any]:
    """`image` and the layers that were opened with it as its other channels, in their order."""
    if image.rgb or "C" in info_of(image).get("axes", "") or role_of(image) != "input":
        return [image]

    def is_sibling(layer: Any) -> bool:
        if role_of(layer) != "input" or shape_of(layer) != shape_of(image) or layer.rgb:
            return False
        if not np.array_equal(layer.extent.world, image.extent.world):
            return False
        if image.source.path is not None and layer.source.path == image.source.path:
            # A file may hold several images, each with its channels.
            return _without_channel(layer) == _without_channel(image) or "role" not in info_of(
                image
            )
        return "additive" in (layer.blending, image.blending) and not _PSF_WORDS.search(layer.name)

    found = [layer for layer in usable(layers) if layer is image or is_sibling(layer)]
    same_file = [layer for layer in found if layer.source.path == image.source.path]
    return same_file if image.source.path is not None and same_file[1:] else found


def _without_channel(layer: Any) -> str:
    return str(
        layer.name.split(" [")[0].removesuffix("".join(info_of(layer).get("channel_names", ())))
    )


def psf_for_each(channels: Sequence[str], psfs: Sequence[Any]) -> list[Any] | None:
    """A PSF layer for each named channel, if names or numbers pair them up."""
    if len(channels) < 2 or len(psfs) < len(channels):
        return None
    own = [_words(name) for name in channels]
    own = [words - set.intersection(*own) for words in own]
    by_name = [next((p for p in psfs if w and w <= _words(p.name)), None) for w in own]
    if all(p is not None for p in by_name) and len(set(map(id, by_name))) == len(channels):
        return by_name
    by_number = [
        next((p for p in psfs if info_of(p).get("kernel_index") == [c]), None)
        for c in range(len(channels))
    ]
    return by_number if all(p is not None for p in by_number) else None


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", name.lower()))
