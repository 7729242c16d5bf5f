"""The Deconvolve widget: an image, a PSF, a strength, Preview and Run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...kernels.warmup import compile_notice, warm_up
from ..jobs import temporary_layers
from ..jobs.result_layers import ORIGINS, add_checks, made_from, show
from ..jobs.saving import KINDS, RunSnapshot, suggested_name
from ..layers import placement
from ..layers.conversion import role_of
from ..qt.controls import MAIN_BUTTON, Gauge, ask_file, column, row
from ..qt.note import Note
from ..qt.panel import Panel
from .choices import OPEN, Choices
from .description import Description
from .full_run import FullRun
from .preview import LivePreview
from .recipe_form import RecipeForm

_EDITS = (
    "data",
    "paint",
    "scale",
    "translate",
    "rotate",
    "shear",
    "affine",
    "units",
    "axis_labels",
)
_SHOWN_AFTER = ("restored", "preview", "sweep", "running")
_NOTICE_MS = 250


class DeconvolveWidget(Panel):
    """Restores a layer in the background, and adds the result, its ζ map and its residual."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._flipped: list[Any] = []
        make_psf = self.button("Make…", "Make a PSF from optics or beads.", self._make_psf)
        self.choices = choices = Choices(self.viewer, make_psf, self._on_edit, self._on_strength)
        self.inputs, self.optics = choices.inputs, choices.optics
        self.details, self.strength = choices.details, choices.strength
        self._make_buttons()
        self.gauge = Gauge(self.stop_button, self.cancel_button)
        self._description = Description(self, choices)
        self.previewing = LivePreview(self, choices, self.gauge)
        self.running = FullRun(self, choices, self.gauge)
        self.recipes = RecipeForm(self, choices, self.gauge)
        self._saver = self.runner()
        self.notice = Note(quiet=True)
        self._notice_soon = self.delayed(_NOTICE_MS, self._follow_compiler)
        self.lay_out(
            self.inputs,
            self.optics.fold,
            self.strength,
            row(self.preview_button, self.run_button),
            row(self.region_button, self.sweep_button),
            self._afterwards,
            self.gauge,
            self.notice,
            self.message,
            *self.details.folds,
            self.recipes.fold,
        )
        OPEN[id(self.viewer)] = choices
        self.layers_changed()
        warm_up()
        self._notice_soon.start()

    def _make_buttons(self) -> None:
        make = self.button
        self.preview_button = make(
            "Preview",
            "Restore what is in view, or a drawn rectangle, and follow the strength as it moves.",
            self.toggle_preview,
        )
        self.run_button = make("Run", "Restore the whole image into new layers.", self.run)
        self.run_button.native.setStyleSheet(MAIN_BUTTON)
        self.region_button = make(
            "Draw a region",
            "Drag a rectangle for the preview. Hide or delete its layer to preview the view again.",
            self.draw_region,
        )
        self.sweep_button = make(
            "Sweep", "Preview seven strengths, as a stack to scroll through.", self.sweep
        )
        self.flip_button = make("Show before", "Flip between the input and the result.", self.flip)
        self.inspect_button = make(
            "Inspect", "Check the result: its residual, plots and chosen values.", self._inspect
        )
        self.checks_button = make(
            "Add each channel's ζ and residual", "As hidden layers, to check by.", self._add_checks
        )
        self.save_button = make(
            "Save…",
            "Save all channels as one image, with ζ, residual, PSF and report.",
            self._ask_save,
        )
        buttons = row(self.flip_button, self.inspect_button, self.save_button)
        self._afterwards = column(buttons, self.checks_button, labels=False)
        self.stop_button = make(
            "Stop and keep", "End now, and keep the estimate so far.", self._stop_and_keep
        )
        self.cancel_button = make("Cancel", "End now, and keep nothing.", self.cancel)

    @property
    def busy(self) -> bool:
        """Whether anything is still being worked out or saved."""
        parts = self._description, self.recipes.saver, self._saver, self.previewing, self.running
        return any(part.busy for part in parts)

    # What changes

    def _on_edit(self) -> None:
        if self.message.tone != "plain" or not self.previewing.on:
            self.message.say()
        self.inputs.found.say()
        self._description.renew()
        self.previewing.nudge()
        self.update_buttons()

    def _on_strength(self) -> None:
        self.previewing.nudge()

    def layers_changed(self) -> None:
        self.choices.follow_layers()
        self.previewing.layers_changed()
        self.update_buttons()

    def layer_edited(self, layer: Any, what: str) -> None:
        if what in _EDITS:
            if self.choices.uses(layer):
                self.choices.on_edit()
            elif role_of(layer) == "input":
                self.previewing.nudge()
        elif what == "visible":
            self.previewing.nudge()
            self.update_buttons()

    def _follow_compiler(self) -> None:
        """Say how far the compiling in the background is, unless the gauge does."""
        notice = compile_notice()
        self.notice.say(notice if self.gauge.native.isHidden() else "")
        if notice:
            self._notice_soon.start()

    # What the buttons do

    def update_buttons(self) -> None:
        running, made = self.running.busy, self._made()
        for each in (self.preview_button, self.run_button, self.sweep_button, self.region_button):
            each.enabled = not running
        self.preview_button.text = "End preview" if self.previewing.on else "Preview"
        self._afterwards.native.setHidden(not made)
        self.flip_button.text = "Show before" if any(x.visible for x in made) else "Show after"
        self.inspect_button.enabled = any(role_of(layer) == "restored" for layer in made)
        self.save_button.enabled = not running and any(layer in ORIGINS for layer in made)
        self.checks_button.native.setHidden(not self._with_checks_waiting())
        self.stop_button.visible = running
        self.stop_button.enabled = self.running.can_stop
        if self.steps.busy or not (running or self.previewing.working or self.recipes.saver.busy):
            self.gauge.end()
        elif running and self.gauge.native.isHidden():
            self.gauge.begin()

    def _identities(self) -> list[str]:
        return [str(layer.unique_id) for layer in self.inputs.images]

    def _made(self) -> list[Any]:
        made = made_from(self.viewer.layers, self._identities())
        return [layer for layer in made if role_of(layer) in _SHOWN_AFTER]

    def _with_checks_waiting(self) -> list[Any]:
        """The latest result of each channel, if its ζ and residual are no layers yet."""
        made = [layer for layer in self._made() if layer in ORIGINS]
        latest = [x for identity in self._identities() for x in made_from(made, [identity])[-1:]]
        return [] if self.running.busy else [x for x in latest if ORIGINS[x].waiting]

    def _add_checks(self) -> None:
        def steps(results: list[Any]) -> Iterator[Any]:
            for layer in results:
                yield from add_checks(self.viewer, layer)
            placement.select(self.viewer, [x for x in results if x in self.viewer.layers])

        self.steps.start(steps(self._with_checks_waiting()))

    def _face(self) -> None:
        self.choices.calibrate()
        self.choices.job()
        temporary_layers.face(self.viewer, self.inputs.image.value, self.inputs.psf_layers)

    def toggle_preview(self) -> None:
        if self.previewing.on:
            self.previewing.stop()
            self.message.say()
        else:
            self._face()
            self.previewing.start()

    def draw_region(self) -> None:
        self._face()
        temporary_layers.draw_on(
            self.viewer, self.inputs.image.value, "preview region", "add_rectangle"
        )
        self.message.say("Drag a rectangle over the image.")
        self.previewing.await_rectangle()

    def sweep(self) -> None:
        self._face()
        self.previewing.sweep()

    def run(self) -> None:
        """Restore the whole image in the background."""
        self._face()
        job = self.choices.job_to_run()
        self.previewing.stop(keep_layers=True)
        self._flipped = []
        self.running.start(job)

    def _stop_and_keep(self) -> None:
        self.running.stop_and_keep()

    def cancel(self) -> None:
        if self.running.busy:
            self.running.cancel()
        else:
            self.recipes.saver.cancel()
            self.previewing.stop()
            self.message.say("Cancelled.")

    def flip(self) -> None:
        """Show the input if a result is showing, and else the result."""
        made = self._made()
        if showing := [layer for layer in made if layer.visible]:
            self._flipped = [layer.unique_id for layer in showing]
            show(self.viewer, self._identities(), [])
        else:
            latest = [made_from(made, [identity])[-1:] for identity in self._identities()]
            again = [layer for layer in made if layer.unique_id in self._flipped]
            show(self.viewer, self._identities(), again or [x for part in latest for x in part])

    def _result(self) -> Any:
        """The result that is showing, or else the latest."""
        results = [layer for layer in self._made() if layer in ORIGINS]
        return ([layer for layer in results if layer.visible] or results)[-1]

    def _ask_save(self) -> None:
        if path := ask_file(self, "Save the result", KINDS, suggested_name(self._result())):
            self.save(path)

    def save(self, path: str | Path) -> None:
        """Save the result in the background."""
        run = RunSnapshot.of(list(self.viewer.layers), self._result())
        self.message.say("Saving…")
        self._saver.start(
            lambda _: run.save(Path(path)),
            lambda saved, warnings: self.message.say(f"Saved {saved}.", "good", warnings),
        )

    def _make_psf(self) -> None:
        self.choices.calibrate()
        self.open_panel("Make a PSF").make_for(self.inputs.image.value, self.optics.get())

    def _inspect(self) -> None:
        self.open_panel("Inspect")

    def closed(self) -> None:
        self.previewing.stop()
        self.running.clear()
        if OPEN.get(id(self.viewer)) is self.choices:
            del OPEN[id(self.viewer)]
