"""The one search for a PSF that a recipe asks for, after which it is an ordinary PSF."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from ...errors import DeconvolutionError
from ...model.optics import Optics
from ...restore import Progress, PSFEstimate, estimate
from .choices import SEARCH

OPTICS_OF_A_SEARCH = tuple(field.name for field in fields(Optics))


def is_blind(psf: Any) -> bool:
    return isinstance(psf, str) and psf == "blind"


def without_search(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key not in (*SEARCH, "optics")}


def searched(
    data: Any,
    psf: Any,
    options: Mapping[str, Any],
    callback: Callable[[Progress], object] | None = None,
) -> tuple[Any, dict[str, Any], PSFEstimate | None]:
    """The PSF and the options once the search that they ask for is done, and what it found."""
    if not (is_blind(psf) or options.get("refine")):
        return psf, without_search(options), None
    found = estimate(
        data,
        None if is_blind(psf) else psf,
        kind=options.get("blur_kind"),
        callback=callback,
        **{key: options.get(key) for key in ("optics", "axes", "spacing", "psf_spacing", "mask")},
    )
    return found.psf, without_search(options) | {"psf_spacing": None}, found


def known_optics(stated: Sequence[Optics], given: Mapping[str, Any], channels: int) -> list[Optics]:
    """Each channel's optics as its file states them, with what is `given` in their place."""
    if len(stated) != channels:  # the axes were corrected
        stated = [stated[0] if len(set(stated)) == 1 else Optics()] * channels
    known = list(stated)
    for name in OPTICS_OF_A_SEARCH:
        if given.get(name) is None:
            continue
        values = given[name] if isinstance(given[name], list) else [given[name]]
        if len(values) not in (1, channels):
            raise DeconvolutionError(
                f"{name} has {len(values)} values for {channels} channels; give one for each, or "
                "one for all."
            )
        known = [replace(own, **{name: values[c % len(values)]}) for c, own in enumerate(known)]
    return known
