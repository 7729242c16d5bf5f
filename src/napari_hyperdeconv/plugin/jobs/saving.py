"""A run's layers in one file, as the command line would write it, or as a picture. No Qt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import io
from ...errors import DeconvolutionError, warn
from ...io import atomic
from ..layers.conversion import image_of, info_of
from ..layers.snapshots import LayerSnapshot, stacked
from .result_arrays import ResultArrays
from .result_layers import ORIGINS, Origin

KINDS = "OME-TIFF (*.ome.tif);;FITS (*.fits);;PNG picture, without the report (*.png)"

_PNG_TYPES = ("uint8", "uint16")


def suggested_name(result: Any) -> str:
    """Beside the input's file, and in FITS if that was."""
    source = Path(next(iter(info_of(result).get("files", ())), result.name.replace("/", " ")))
    stem, _, endings = source.name.removesuffix(" restored").partition(".")
    return str(source.with_name(f"{stem} restored{'.fits' if 'fit' in endings else '.ome.tif'}"))


@dataclass(frozen=True, eq=False)
class RunSnapshot:
    """The restored layers of one run and what goes with them, held so that any thread can save."""

    restored: Sequence[LayerSnapshot]
    evidence: Sequence[ResultArrays]
    origin: Origin

    @classmethod
    def of(cls, layers: Sequence[Any], result: Any) -> "RunSnapshot":
        """The run that made `result`, with the layers of its other channels."""
        origin = ORIGINS[result]
        own = [x for x in layers if x in ORIGINS and ORIGINS[x].report is origin.report]
        if "channel" in info_of(result)["report"]:
            if len(own) < len(origin.report["channels"]):
                raise DeconvolutionError(
                    "A channel of this result has been deleted. Select the layers that are left, "
                    "and use File > Save Selected Layers."
                )
            own.sort(key=lambda layer: info_of(layer)["report"]["channel"])
        return cls(
            [LayerSnapshot.of(x) for x in own], [ResultArrays.of(layers, x) for x in own], origin
        )

    def _joined(self, name: str) -> Any:
        parts = [getattr(evidence, name) for evidence in self.evidence]
        if any(part is None or part.shape != self.restored[0].shape for part in parts):
            return None
        return stacked(parts) if parts[1:] else parts[0]

    def save(self, path: Path) -> Path:
        """Write it in the format that the name's ending says, replacing any file but an input."""
        images = [image_of(held.data, held.state) for held in self.restored]
        like, report = images[0], self.origin.report
        if path.suffix.lower() == ".png":
            return self._save_picture(path, like)
        names = [(i.channel_names or [i.name.removesuffix(" restored")])[0] for i in images]
        optics = [own for image in images for own in image.optics]
        channels = {"channel_names": names, "optics": optics if optics[1:] else None}
        io.write(
            path,
            self._joined("restored"),
            axes=report["axes"],
            spacing=like.spacing or report["settings"]["spacing"],
            report=report,
            zeta=self._joined("zeta"),
            residual=self._joined("residual"),
            psf=self.origin.psf_as_used,
            like=replace(like, optics=(), channel_names=None) if images[1:] else like,
            sources=[file for image in images for file in image.files],
            overwrite=True,
            **(channels if images[1:] else {"placement": like.placement}),
        )
        return path

    def _save_picture(self, path: Path, image: io.Image) -> Path:
        from imagecodecs import png_encode

        dtype = self.origin.input_type
        if self.restored[1:] or image.axes not in ("YX", "YXC") or dtype.name not in _PNG_TYPES:
            raise DeconvolutionError(
                "A PNG holds one picture of 8 or 16 bits, and the input is none such. End the name "
                "in .ome.tif or .fits."
            )
        values, top = np.nan_to_num(np.rint(np.asarray(image.data))), np.iinfo(dtype).max
        if clipped := np.mean((values < 0) | (values > top)):
            warn(
                f"{100 * clipped:.2g}% of the values lie outside 0 to {top}, and were clipped in "
                "the picture. An OME-TIFF keeps them, with the report."
            )
        atomic.check_target(path, True, image.files)
        with atomic.scratch(path) as temporary:
            temporary.write_bytes(png_encode(values.clip(0, top).astype(dtype.name)))
            atomic.publish(temporary, path, True)
        return path
