"""The grey lines that say how the image is read, and what its metadata hold and lack."""

from typing import Any

from ...errors import DeconvolutionError
from ...io import Image
from ...io.image import channel_count, spatial_axes
from ...pipeline.recipes.arguments import in_micrometres
from ...psf.models.metadata import settle
from ..jobs.layer_job import Job
from ..layers import placement
from ..layers.snapshots import LayerSnapshot
from ..qt.panel import Panel
from ..wording import optics_in_words
from .choices import Choices
from .inputs_form import METADATA, describes_a_psf

_REST_MS = 150
_AXIS_WORDS = {"T": "time points", "C": "channels"}


class Description:
    """Works them out in the background, since a layer's file may have to be opened."""

    def __init__(self, panel: Panel, choices: Choices) -> None:
        self._panel, self._choices = panel, choices
        self._runner = panel.runner(self._misread)
        self._timer = panel.delayed(_REST_MS, self._describe)

    @property
    def busy(self) -> bool:
        return self._timer.isActive() or self._runner.busy

    def renew(self) -> None:
        self._runner.cancel()
        self._timer.start()

    def _describe(self) -> None:
        inputs = self._choices.inputs
        if not inputs.images:
            inputs.origin.say()
            inputs.reading.say("Open an image, or try File > Open Sample > HyperDeconv.")
            return
        placement.match_units(self._panel.viewer, inputs.psf_layers, inputs.image.value)
        try:
            held = [LayerSnapshot.of(layer, "PSF") for layer in inputs.psf_layers]
            job = self._choices.job_with(held if held[1:] else next(iter(held), None))
        except DeconvolutionError as error:
            self._misread(str(error))
            return
        self._runner.start(lambda _: job.described(), lambda image, _: self._read(job, image))

    def _misread(self, text: str) -> None:
        self._choices.inputs.origin.say()
        self._choices.inputs.reading.fail(text)
        if "axes" in text:
            self._choices.details.geometry_fold.set_open()

    def _read(self, job: Job, image: Image) -> None:
        inputs, details = self._choices.inputs, self._choices.details
        spacing, space = job.recipe.spacing or image.spacing, spatial_axes(image.axes)
        spacing = [spacing] * len(space) if isinstance(spacing, float) else spacing
        given = job.recipe.spacing is not None or placement.spacing_was_given(job.images[0].state)
        by_plane = len(space) == 3 and any(len(held.shape) == 2 for held in job.psf_layers)
        remark = " The PSF is 2D, so each plane is restored by itself." * by_plane
        summary = _summary(image, spacing, job.recipe.axes is not None, given)
        inputs.reading.say(summary + remark, warnings=image.cautions)
        details.axes.native.setPlaceholderText(image.axes[job.several :])
        own = " ".join(f"{size:.4g}" for size in image.spacing or ())
        details.spacing.native.setPlaceholderText(own or "not known")
        channels = channel_count(image.axes, image.shape)
        details.bleed_through.visible = channels > 1 or details.bleed_through.filled
        details.ignore_bayer.visible = bool(image.bayer) or details.ignore_bayer.value
        inputs.channels_within = 1 if job.several else channels
        if not job.psf_layers and describes_a_psf(image.optics):
            inputs.optics_in_file_of = job.images[0].identity
        self._panel.layers_changed()
        if inputs.psf.value == METADATA:
            self._read_optics(job, image, spacing, given)
        else:
            inputs.origin.say()

    def _read_optics(self, job: Job, image: Image, spacing: Any, given: bool) -> None:
        origin, optics = self._choices.inputs.origin, self._choices.optics
        channels = settle(image.optics, **(job.recipe.optics or {}))
        lacking = {name for channel in channels for name in channel.lacking}
        read, missing = optics_in_words(channels, spacing, given)
        optics.hint([channel.values for channel in channels], lacking, "Z" in image.axes)
        if lacking or spacing is None:
            origin.say(read, warnings=[f"{missing} Fill in what is missing below."])
        else:
            origin.say(f"{read} {missing}")
        if lacking:
            optics.fold.set_open()
        if spacing is None:
            self._choices.details.geometry_fold.set_open()


def _summary(image: Image, spacing: Any, axes_given: bool, spacing_given: bool) -> str:
    """Such as "Read as TZYX: 3 time points, 10 × 31 × 38; voxel size not known."."""
    lengths = dict(zip(image.axes, image.shape, strict=True))
    space = " × ".join(str(lengths[a]) for a in spatial_axes(image.axes))
    stacked = {a: n for a, n in lengths.items() if a not in "ZYX"}
    others = [f"{n} {_AXIS_WORDS.get(a, 'images')}" for a, n in stacked.items() if n > 1]
    size = f"voxels of {in_micrometres(spacing)}" if spacing else "voxel size not known"
    guessed = image.axes_guessed and len(image.axes) > 2
    how = "Given as" if axes_given else "Taken as" if guessed else "Read as"
    return (
        f"{how} {image.axes}: {', '.join([*others, space])}; {size}{', as given' * spacing_given}."
    )
