"""The PSF widget's page for blurring a known image."""

from typing import Any

import numpy as np

from ... import psf
from ...errors import DeconvolutionError, warn
from ...io.record import KEY
from ..layers import conversion
from ..layers.snapshots import LayerSnapshot
from ..qt.controls import Choice, Numbers, column
from ..qt.task import Link
from .fields import (
    Job,
    Outcome,
    Page,
    chosen,
    filled_in,
    on_voxels,
)


class SimulatePage(Page):
    """Adds a blurred, noisy copy of a sharp image."""

    action = "Add blurred image"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.image = Choice("Sharp image", "The scene to blur.")
        self.layer = Choice("PSF", "The blur to apply.")
        self.fields = {
            "noise": Numbers(
                "Gaussian noise", "Its standard deviation, in the image's units.", "0"
            ),
            "peak_photons": Numbers(
                "Peak photons", "Photons in the brightest blurred pixel.", "no photon noise"
            ),
            "offset": Numbers("Camera offset", "The dark level to add.", "0"),
        }
        self.append(column(self.image, self.layer, *self.fields.values()))
        self.follow_layers()

    def follow_layers(self) -> None:
        self.offer_images(self.image)
        self.layer.offer([(layer.name, layer) for layer in self.psf_layers()])

    def job(self) -> Job:
        truth, stored = chosen(self.image), LayerSnapshot.of(chosen(self.layer), "PSF")
        if truth is self.layer.value:
            raise DeconvolutionError("The image and the PSF are the same layer. Make a PSF first.")
        data, axes, spacing = (
            conversion.full_resolution(truth),
            conversion.axes_of(truth),
            conversion.spacing_of(truth),
        )
        state, options, rgb = conversion.snapshot(truth), filled_in(self.fields), truth.rgb

        def work(_: Link) -> Outcome:
            scene = np.asarray(data)[..., :3] if rgb else data
            if rgb and data.shape[-1] == 4:
                warn("The picture's opacity is left out.")
            recorded = psf.simulate(scene, on_voxels(stored, spacing), axes=axes, **options)
            look = {key: value for key, value in state.items() if key != "contrast_limits" or rgb}
            look |= {"name": f"{state['name']} blurred", "visible": True}
            look["metadata"] = {KEY: {"role": "input", "axes": axes}}
            for key in ("rotate", "affine"):
                look[key] = np.array(look[key])
            text = f"Deconvolve it with '{stored.name}', and compare with '{state['name']}'."
            return Outcome(text, [(recorded, look, "image")])

        return work
