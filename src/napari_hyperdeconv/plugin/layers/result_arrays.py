"""The layers of one result as the arrays and the report that `diagnostics` takes. No Qt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DeconvolutionError
from ...pipeline import Recipe
from ...restore.options import PER_CHANNEL
from . import likely_inputs
from .conversion import full_resolution, info_of
from .result_layers import ORIGINS, Origin, companion, find, role_of
from .snapshots import kind_of, shape_of, stacked


def results_in(layers: Sequence[Any]) -> list[Any]:
    """The restored layers that come with a report."""
    restored = [layer for layer in layers if role_of(layer) == "restored"]
    return [layer for layer in restored if info_of(layer).get("report")]


def _pixels(layers: Sequence[Any], layer: Any, restored: Any) -> list[Any] | None:
    """The layer's data if they match `restored`; or its channels', if together they do."""
    if shape_of(layer) == shape_of(restored):
        return [full_resolution(layer)]
    channels = likely_inputs.channels_with(layers, layer)
    fits = (len(channels), *shape_of(layer)) == shape_of(restored) and len(channels) > 1
    return [full_resolution(channel) for channel in channels] if fits else None


def comparable(layers: Sequence[Any], restored: Any) -> list[Any]:
    """The layers that could be a result's input, or a reference for it."""
    others = [layer for layer in likely_inputs.usable(layers) if layer is not restored]
    return [x for x in others if role_of(x) != "psf" and _pixels(layers, x, restored) is not None]


def likely_input(layers: Sequence[Any], restored: Any) -> Any:
    """The layer that was restored. For a reopened result, its name or its file tells."""
    info, offered = info_of(restored), comparable(layers, restored)
    if "input" in info:
        return find(offered, info["input"])
    inputs = [layer for layer in offered if role_of(layer) == "input"]
    file = info["report"].get("source", {}).get("name")
    named = [
        layer
        for layer in inputs
        if restored.name.startswith(f"{layer.name} ") or Path(layer.source.path or "").name == file
    ]
    return next(iter(named), None)


def _for_channel(report: dict[str, Any]) -> dict[str, Any]:
    """The report of a layer that is one channel of a run, as though it had been run alone."""
    channel = report.get("channel")
    if channel is None:
        return report
    own = {
        key: [value[channel]] if key in PER_CHANNEL and isinstance(value, list) else value
        for key, value in report["settings"].items()
    }
    steps = [step | {"channel": 0} for step in report["history"] if step["channel"] == channel]
    return report | {
        "axes": report["axes"][1:],
        "shape": report["shape"][1:],
        "settings": own | {"axes": report["axes"][1:]},
        "channels": [report["channels"][channel]],
        # Coupled channels share the first one's history.
        "history": steps or report["history"],
    }


@dataclass(frozen=True, eq=False)
class Evidence:
    """A result and all that goes with it, held so that any thread can use it.

    Attributes
    ----------
    report, run_report
        For this layer, and for the whole run, which may have had other layers as channels.
    inputs, references
        One array, or one a channel; none if no such layer is open.
    """

    restored: Any
    report: dict[str, Any]
    run_report: dict[str, Any]
    zeta: Any
    residual: Any
    inputs: Sequence[Any]
    references: Sequence[Any]
    origin: Origin | None
    saved_psf: Any

    @classmethod
    def of(
        cls, layers: Sequence[Any], restored: Any, before: Any = None, reference: Any = None
    ) -> "Evidence":
        def data(role: str) -> Any:
            layer = companion(layers, restored, role)
            return None if layer is None else full_resolution(layer)

        def parts(layer: Any) -> list[Any]:
            return _pixels(layers, layer, restored) or [] if kind_of(layer) == "Image" else []

        report = info_of(restored)["report"]
        return cls(
            full_resolution(restored),
            _for_channel(report),
            report,
            data("zeta"),
            data("residual"),
            parts(before),
            parts(reference),
            ORIGINS.get(restored),
            data("psf") if len(report["channels"]) == 1 else None,
        )

    def arrays(self) -> dict[str, Any]:
        """The image, restored, residual, ζ and reference, of one shape; `None` if lacking."""
        arrays = {"restored": self.restored, "residual": self.residual, "zeta": self.zeta}
        for name, parts in (("image", self.inputs), ("reference", self.references)):
            arrays[name] = stacked(parts) if len(parts) > 1 else next(iter(parts), None)
        if self.report["axes"].endswith("C") and len(self.report["channels"]) == 3:
            return {name: a if a is None else a[..., :3] for name, a in arrays.items()}
        return arrays

    def recipe(self) -> Recipe:
        """Every value that the run chose."""
        recipe = Recipe.from_report(self.run_report)
        # Layers were stacked for the run, but a file may hold its channels along any axis.
        return replace(recipe, axes=None) if "channel" in self.run_report else recipe

    def files(self) -> dict[str, Any]:
        """The PSF and the mask, as far as the recipe does not name them."""
        recipe, origin = self.recipe(), self.origin
        if origin is not None:
            return {
                "psf": origin.psf if recipe.psf is None else None,
                "mask": origin.mask if recipe.mask is None else None,
            }
        return {"psf": None, "mask": None}

    def save_recipe(self, path: str | Path) -> tuple[Path, bool]:
        """Save the recipe, and tell whether it has its PSF."""
        recipe, files = self.recipe(), self.files()
        if recipe.psf is None and files["psf"] is None and self.saved_psf is not None:
            # A result holds its PSF as it was used, on the image's own voxels.
            recipe, files = replace(recipe, psf_spacing=None), {"psf": np.asarray(self.saved_psf)}
        path = recipe.save(path, overwrite=True, **files)
        return path, recipe.psf is not None or files["psf"] is not None

    def code(self) -> str:
        """Python that repeats the run."""
        return self.origin.code if self.origin else Recipe.from_report(self.run_report).as_python()

    def needing_input(self) -> dict[str, Any]:
        """`arrays`, for that which cannot be shown without the input."""
        if not self.inputs:
            raise DeconvolutionError(
                "This needs the image that was restored. Open it, and choose it as Before."
            )
        return self.arrays()
