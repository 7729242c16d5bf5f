"""A run as Python for napari's console."""

from pprint import pformat
from typing import Any

from ...pipeline.recipes.choices import SEARCH, SOURCES
from ..layers.conversion import info_of
from ..layers.snapshots import LayerSnapshot
from .layer_job import Job


def _expression(item: Any, suffix: str = "") -> str:
    if isinstance(item, LayerSnapshot):
        return f"viewer.layers[{item.name!r}]{suffix}"
    if isinstance(item, list | tuple):
        return f"[{', '.join(_expression(part, suffix) for part in item)}]"
    return "None" if item is None else "psf"


def _is_one_kernel(psf: Any) -> bool:
    if not isinstance(psf, LayerSnapshot):
        return False
    info = info_of(psf.state)
    several = info.get("cross_channel") or info.get("kernel_positions")
    return len(psf.shape) <= 3 and not (several or "C" in (psf.stated_axes or ""))


def as_python(job: Job, settings: dict[str, Any], *, found: bool) -> str:
    """Code that repeats the job with these settings: a plain `deconvolve` where that will do.

    Where the PSF was `found` from the image, it searches again, and finds the same.
    """
    recipe = job.recipe
    sources = {k: v for k, v in recipe.as_dict().items() if k in (*SOURCES, *SEARCH)}
    named = sources.pop("psf", None)
    for key in ("image", "psf_estimate"):
        sources.pop(key, None)
    if found:  # the settings are those of the PSF that came out, not of the one that went in
        settings = settings | {"psf_spacing": recipe.psf_spacing}
    if not (job.several or sources or found) and (named == "none" or _is_one_kernel(job.psf)):
        lines = ["result = hd.deconvolve(", _expression(job.images[0], ".data")]
        lines.append(_expression(job.psf, ".data"))
    else:
        images = _expression(job.images if job.several else job.images[0])
        lines = ["layers = hd.plugin.deconvolve_layer(", "viewer", images]
        lines.append(repr(named) if job.psf is None else _expression(job.psf))
    if job.mask is not None:
        mask = _expression(job.mask, ".data") if isinstance(job.mask, LayerSnapshot) else "mask"
        lines.append(f"mask={mask}{' == 0' * job.mask_excludes}")
    for key, value in (sources | settings).items():
        if value is not None and not (
            isinstance(value, list) and set(map(repr, value)) == {"None"}
        ):
            text = pformat(value, width=90 - len(key), sort_dicts=False)
            lines.append(f"{key}=" + text.replace("\n", "\n" + " " * (5 + len(key))))
    arguments = "".join(f"    {line},\n" for line in lines[1:])
    return f"import napari_hyperdeconv as hd\n\n{lines[0]}\n{arguments})\n"
