"""The layers of one result as the arrays and the report that `diagnostics` takes. No Qt."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...errors import DeconvolutionError, collect_warnings
from ...model.cross_channel import CrossChannelPSF
from ...pipeline import Recipe
from ...restore import prepared_psfs
from ...restore.options import PER_CHANNEL
from ..layers import likely_inputs
from ..layers.conversion import full_resolution, info_of, role_of
from ..layers.psf_layers import psf_in, varies
from ..layers.snapshots import LayerSnapshot, is_layer, kind_of, shape_of, stacked
from .layer_job import Job
from .result_layers import ORIGINS, Origin, companion, find


def results_in(layers: Sequence[Any]) -> list[Any]:
    """The restored layers that come with a report."""
    restored = [layer for layer in layers if role_of(layer) == "restored"]
    return [layer for layer in restored if info_of(layer).get("report")]


def _matching(layers: Sequence[Any], layer: Any, restored: Any) -> list[Any] | None:
    """The layer if it matches `restored`; or its channels, if together they do."""
    if shape_of(layer) == shape_of(restored):
        return [layer]
    channels = likely_inputs.channels_with(layers, layer)
    fits = (len(channels), *shape_of(layer)) == shape_of(restored) and len(channels) > 1
    return channels if fits else None


def comparable(layers: Sequence[Any], restored: Any) -> list[Any]:
    """The layers that could be a result's input, or a reference for it."""
    others = [layer for layer in likely_inputs.usable(layers) if layer is not restored]
    return [x for x in others if role_of(x) != "psf" and _matching(layers, x, restored) is not None]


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


def stored_psfs(layers: Sequence[Any], restored: Any) -> list[Any]:
    """The PSF layers that were opened with a saved result, by channel."""
    path = restored.source.path
    own = [x for x in layers if path and x.source.path == path and role_of(x) == "psf"]
    return sorted(own, key=lambda layer: info_of(layer).get("kernel_index", []))


def _for_channel(report: dict[str, Any]) -> dict[str, Any]:
    """The report of a layer that is one channel of a run, as though it had been run alone."""
    channel = report.get("channel")
    if channel is None:
        return report
    own = {
        key: [value[channel]] if key in PER_CHANNEL and isinstance(value, list) else value
        for key, value in report["settings"].items()
    }
    lists = {key: report.get(key) or () for key in ("psf_estimate", "psf_shapes")}
    found = {key: [values[channel]] for key, values in lists.items() if len(values) > 1}
    warnings = [text.removeprefix(f"Channel {channel}: ") for text in report["warnings"]]
    found["warnings"] = [text for text in warnings if not re.match(r"Channel \d+: ", text)]
    steps = [step | {"channel": 0} for step in report["history"] if step["channel"] == channel]
    return (
        report
        | found
        | {
            "axes": report["axes"][1:],
            "shape": report["shape"][1:],
            "settings": own | {"axes": report["axes"][1:]},
            "channels": [report["channels"][channel]],
            # Coupled channels share the first one's history.
            "history": steps or report["history"],
        }
    )


@dataclass(frozen=True, eq=False)
class ResultArrays:
    """A result and all that goes with it, held so that any thread can use it.

    Attributes
    ----------
    report, run_report
        For this layer, and for the whole run, which may have had other layers as channels.
    inputs, references
        One held layer, or one a channel; none if no such layer is open.
    stored_psfs, chosen_psf
        The held PSF layers of the result's own file, and one that the user names in their place.
    folder
        That of a saved result, from which its report names files.
    """

    restored: Any
    report: dict[str, Any]
    run_report: dict[str, Any]
    zeta: Any
    residual: Any
    inputs: Sequence[LayerSnapshot]
    references: Sequence[LayerSnapshot]
    origin: Origin | None
    stored_psfs: Sequence[LayerSnapshot]
    chosen_psf: LayerSnapshot | None
    folder: Path | None

    @classmethod
    def of(
        cls,
        layers: Sequence[Any],
        restored: Any,
        before: Any = None,
        reference: Any = None,
        psf: Any = None,
    ) -> "ResultArrays":
        origin = ORIGINS.get(restored)

        def data(role: str) -> Any:
            if (layer := companion(layers, restored, role)) is not None:
                return full_resolution(layer)
            waiting = origin.waiting if origin else ()
            states = (options | {"data": values} for values, options, _ in waiting)
            return next((full_resolution(s) for s in states if role_of(s) == role), None)

        def parts(layer: Any) -> list[LayerSnapshot]:
            found = _matching(layers, layer, restored) if kind_of(layer) == "Image" else None
            return [LayerSnapshot.of(own) for own in found or ()]

        report, path = info_of(restored)["report"], restored.source.path
        return cls(
            full_resolution(restored),
            _for_channel(report),
            report,
            data("zeta"),
            data("residual"),
            parts(before),
            parts(reference),
            origin,
            [LayerSnapshot.of(layer, "PSF") for layer in stored_psfs(layers, restored)],
            LayerSnapshot.of(psf, "PSF") if is_layer(psf) else None,
            Path(path).parent if path else None,
        )

    def arrays(self) -> dict[str, Any]:
        """The image, restored, residual, ζ and reference, of one shape; `None` if lacking."""
        arrays = {"restored": self.restored, "residual": self.residual, "zeta": self.zeta}
        for name, layers in (("image", self.inputs), ("reference", self.references)):
            parts = [held.data for held in layers]
            arrays[name] = stacked(parts) if len(parts) > 1 else next(iter(parts), None)
        if self.report["axes"].endswith("C") and len(self.report["channels"]) == 3:
            return {name: a if a is None else a[..., :3] for name, a in arrays.items()}
        return arrays

    def recipe(self) -> Recipe:
        """Every value that the run chose."""
        recipe = Recipe.from_report(self.run_report, folder=self.folder)
        # Layers were stacked for the run, but a file may hold its channels along any axis.
        return replace(recipe, axes=None) if "channel" in self.run_report else recipe

    def _stored_psf(self) -> Any:
        """The PSF of the whole run from the result's own file, if all of it is open."""
        parts = [(info_of(x.state).get("kernel_index"), psf_in(x)[0]) for x in self.stored_psfs]
        indices = [index for index, _ in parts]
        if indices == [None]:
            return parts[0][1]
        whole = indices == [[c] for c in range(len(self.run_report["channels"]))]
        return [kernel for _, kernel in parts] if whole else None

    def to_repeat(self) -> tuple[Recipe, Any, Any]:
        """The recipe, and the PSF and the mask as far as it does not name them."""
        recipe, origin = self.recipe(), self.origin
        if origin is not None:
            psf = origin.psf if recipe.psf is None else None
            return recipe, psf, origin.mask if recipe.mask is None else None
        if recipe.psf is None and (psf := self._stored_psf()) is not None:
            # A result holds its PSF as it was used, on the image's own voxels.
            return replace(recipe, psf_spacing=None), psf, None
        return recipe, None, None

    def psf(self) -> Any:
        """This layer's PSF as the run used it; `None` if that is not at hand."""
        shape, settings = self.restored.shape, dict(self.report["settings"])
        if self.chosen_psf is None and self.origin is not None:
            psf = self.origin.psf
        elif self.chosen_psf is None and (psf := self._stored_psf()) is not None:
            settings["psf_spacing"] = None
        elif self.inputs and (self.chosen_psf or self.recipe().psf is not None):
            named = Recipe(spacing=settings["spacing"]) if self.chosen_psf else self.recipe()
            with collect_warnings(quiet=True):
                call = Job(tuple(self.inputs), self.chosen_psf, named).call()
            psf, own = call.psf, call.options.get("psf_spacing")
            settings["psf_spacing"] = own or settings["psf_spacing"]
        else:
            return None
        channel = self.report.get("channel")
        if channel is not None and isinstance(psf, list):
            psf = psf[channel % len(psf)]
        if psf is None or varies(psf) or isinstance(psf, CrossChannelPSF):
            return None if channel is not None and isinstance(psf, CrossChannelPSF) else psf
        kernels = prepared_psfs(shape, psf, **settings)
        return kernels if len(kernels) > 1 else kernels[0]

    def save_recipe(self, path: str | Path) -> tuple[Path, bool]:
        """Save the recipe, and tell whether it has its PSF."""
        recipe, psf, mask = self.to_repeat()
        path = recipe.save(path, psf=psf, mask=mask, overwrite=True)
        return path, recipe.psf is not None or psf is not None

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
