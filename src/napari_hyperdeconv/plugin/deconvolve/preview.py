"""The live preview and the sweep over strengths."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import DeconvolutionError
from ...io.record import KEY
from ..jobs import temporary_layers
from ..jobs.layer_job import Job
from ..jobs.preview_region import Region, Sight, region_for, restore_region, sight_of, size_of
from ..jobs.result_layers import passing_layers, shifted, show
from ..layers.conversion import LayerData
from ..qt.controls import Gauge
from ..qt.panel import Panel
from ..qt.task import Link
from .choices import Choices

SWEEP = (0.25, 0.5, 0.7, 1.0, 1.4, 2.0, 4.0)

_REST_MS = 60
_WORTH_WAITING = 0.4  # seconds: a preview this near its end is shown before the next is begun


@dataclass(frozen=True, eq=False)
class _Shown:
    """A finished preview or sweep."""

    job: Job
    sight: Sight
    region: Region
    strengths: Sequence[float]
    layers: list[LayerData]


def _work(
    job: Job, sight: Sight, strengths: Sequence[float], known: _Shown | None
) -> Callable[[Link], _Shown | None]:
    def work(link: Link) -> _Shown | None:
        settings = job.tuned(lambda progress: link.tell(progress.stage, progress.fraction))
        link.tell("reading")
        region = region_for(job, sight)
        if known and (known.job, known.region, known.strengths) == (job, region, strengths):
            return None
        cores = restore_region(job, region, strengths, lambda done: link.tell("solving", done))
        role = "sweep" if len(cores) > 1 else "preview"
        offset = [part.start for part in region.core[job.several :]]
        layers = passing_layers(job, settings["axes"], cores[len(cores) // 2], role)
        layers = [shifted(layer, offset) for layer in layers]
        if role == "sweep":
            stacks = np.stack(cores, axis=1) if job.several else np.stack(cores)[None]
            layers = [(stack, *layer[1:]) for stack, layer in zip(stacks, layers, strict=True)]
        return _Shown(job, sight, region, strengths, layers)

    return work


class LivePreview:
    """While it is on, keeps a preview in step with the view, the strength and the options."""

    def __init__(self, panel: Panel, choices: Choices, gauge: Gauge) -> None:
        self.on = False
        self._panel, self._viewer = panel, panel.viewer
        self._choices, self._gauge = choices, gauge
        self._runner = panel.runner(self._failed)
        self._timer = panel.delayed(_REST_MS, self._renew)
        self._asked: tuple[Job, Sight | None, float] | None = None
        self._shown: _Shown | None = None
        self._placing = self._awaiting = False
        dims, camera = self._viewer.dims.events, self._viewer.scene.camera.events
        for emitter in (dims.point, dims.order, dims.ndisplay, camera.center, camera.zoom):
            panel.listen(emitter, self.nudge)
        panel.listen(dims.point, self._follow_sweep)

    @property
    def busy(self) -> bool:
        """Whether what is shown is not yet what was asked for."""
        return self._runner.busy or self._timer.isActive()

    def start(self) -> None:
        self.stop()
        self.on = True
        self._renew()

    def await_rectangle(self) -> None:
        """Turn the preview on, but leave the screen clear until a rectangle has been drawn."""
        self.stop()
        self.on = self._awaiting = True

    def stop(self, *, keep_layers: bool = False) -> None:
        """End the preview or the sweep. A run may keep a preview's layers, for its own estimate."""
        self.on, self._asked, self._shown, self._awaiting = False, None, None, False
        self._timer.stop()
        self._runner.cancel()
        temporary_layers.remove(self._viewer, "sweep", *["preview"] * (not keep_layers))
        self._panel.update_buttons()

    def nudge(self, *_: Any) -> None:
        """Something has changed that the preview may depend on."""
        if self.on and not self._placing and not self._timer.isActive():
            self._timer.start()

    def layers_changed(self) -> None:
        """Deleting the preview, or the image, turns the preview off."""
        if self.on and self._shown and not self._placing:
            there = {str(layer.unique_id) for layer in self._viewer.layers}
            inputs = {held.identity for held in self._shown.job.images}
            if not (inputs <= there and temporary_layers.with_role(self._viewer, "preview")):
                # The list is in the middle of its own change.
                self.on = False
                self._timer.start()
                return
        self.nudge()

    def _renew(self) -> None:
        if not self.on:
            self.stop()
            return
        try:
            job = self._choices.job()
            sight = sight_of(self._viewer, self._choices.inputs.image.value)
        except DeconvolutionError as error:
            self._runner.cancel()
            self._asked = None
            self._failed(str(error))
            return
        self._awaiting = self._awaiting and not sight.drawn
        if self._awaiting:
            return
        asked, link = (job, sight, self._choices.strength.get()), self._runner.link
        if asked == self._asked:
            return
        if link is not None and self._asked is not None and self._asked[0] is job:
            left = link.seconds_left()
            if link.stage != "solving" or left is None or left < _WORTH_WAITING:
                self._timer.start()
                return
        self._asked = asked
        self._begin(_work(job, sight, (asked[2],), self._shown), self._show_preview)

    def _begin(self, work: Callable[[Link], Any], done: Callable[[Any, list[str]], None]) -> None:
        began = time.monotonic()

        def tick(link: Link) -> None:
            if time.monotonic() - began > _WORTH_WAITING:  # or it would flicker with the slider
                self._gauge.follow(link)

        self._runner.start(work, done, tick)
        self._panel.update_buttons()

    def _failed(self, text: str) -> None:
        # What is on screen no longer shows these settings. The preview returns once they work.
        self._shown = None
        temporary_layers.remove(self._viewer, "preview")
        self._panel.message.fail(text)
        self._panel.update_buttons()

    def _place(self, shown: _Shown, *, contrast: bool = True) -> None:
        self._placing = True
        try:
            layers = temporary_layers.put(self._viewer, shown.layers, contrast=contrast)
            if contrast or layers[0].visible:
                show(self._viewer, [held.identity for held in shown.job.images], layers)
        finally:
            self._placing = False

    def _show_preview(self, shown: _Shown | None, warnings: list[str]) -> None:
        if shown is not None:
            # Strengths compare only under the same contrast, which the user may have set.
            self._place(shown, contrast=self._shown is None or self._shown.job is not shown.job)
            self._shown = shown
            text = f"Preview of {_where(shown)}, at strength {shown.strengths[0]:g}."
            self._say(shown.job, text, warnings)
        self._panel.update_buttons()

    def _say(self, job: Job, text: str, warnings: list[str]) -> None:
        self._panel.message.say(text, warnings=self._choices.inputs.still_to_say(job, warnings))

    @property
    def working(self) -> bool:
        return self._runner.busy

    def sweep(self) -> None:
        """Restore the region at several strengths, as a stack to scroll through."""
        self.stop()
        job, sight = self._choices.job(), sight_of(self._viewer, self._choices.inputs.image.value)
        self._begin(_work(job, sight, SWEEP, None), self._show_sweep)

    def _show_sweep(self, shown: _Shown, warnings: list[str]) -> None:
        for place, layer in enumerate(shown.layers):
            shown.layers[place] = temporary_layers.with_leading_axis(
                layer, self._viewer, "strength"
            )
            layer[1]["metadata"][KEY] |= {"strengths": list(SWEEP), "axes": None}
        nearest = np.abs(np.log(np.array(SWEEP) / self._choices.strength.get())).argmin()
        self._place(shown)
        self._viewer.dims.set_point(0, int(nearest))
        self._choices.strength.put(SWEEP[nearest])
        self._say(
            shown.job,
            f"Sweep of {_where(shown)}, at strengths {', '.join(f'{s:g}' for s in SWEEP)}. Move "
            "the slider under the image; Run takes the strength that is shown.",
            warnings,
        )
        self._panel.update_buttons()

    def _follow_sweep(self, _: Any) -> None:
        dims = self._viewer.dims
        for layer in temporary_layers.with_role(self._viewer, "sweep")[:1]:
            if layer.visible and not self._placing and layer.ndim <= dims.ndim:
                step = int(np.clip(round(dims.point[-layer.ndim]), 0, len(SWEEP) - 1))
                self._choices.strength.put(SWEEP[step])


def _where(shown: _Shown) -> str:
    sizes = size_of(shown.region.core)[shown.job.several :]
    size = " × ".join(str(sizes[axis]) for axis in shown.sight.displayed)
    place = f"the rectangle in “{shown.sight.drawn}”" if shown.sight.drawn else "the view"
    return f"{'the middle of ' * shown.region.reduced}{place} ({size} pixels)"
