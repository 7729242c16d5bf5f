"""The Batch widget: the current recipe, applied to a folder."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FileEdit
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from ...errors import DeconvolutionError
from ...kernels.warmup import warm_up
from ...pipeline import Outcome, Output, Recipe, Status, run_batch
from ...pipeline.batches.summary import SUMMARY
from ..deconvolve.choices import OPEN
from ..jobs.result_arrays import ResultArrays, results_in
from ..layers.conversion import spacing_of
from ..layers.placement import spacing_was_given
from ..layers.psf_layers import kernels_of, on_one_grid
from ..layers.snapshots import LayerSnapshot, is_layer
from ..qt.controls import MAIN_BUTTON, Choice, Fold, Gauge, column, tip, titled
from ..qt.note import Note
from ..qt.panel import Panel
from ..qt.task import Link
from ..wording import for_a_window

PANEL, FILE = "panel", "file"

_FORMATS = [
    ("OME-TIFF", "ome-tiff"),
    ("OME-Zarr", "ome-zarr"),
    ("ImageJ TIFF", "imagej"),
    ("FITS", "fits"),
]
_ABOUT = {
    PANEL: "The PSF, mask, strength and options that the Deconvolve widget has when you start.",
    FILE: "A recipe, or a saved result that names its PSF.",
    None: "That run's PSF, and its very weights and noise fit, so that the results compare.",
}

_REPLACE = "Replace results that exist"

# Gives the recipe, the PSF and the mask. It runs off the GUI thread.
Source = Callable[[], tuple[Recipe, Any, Any]]


def _for_this_widget(message: str) -> str:
    tick = f"tick “{_REPLACE}” under “How results are saved”"
    return re.sub(r"ask to overwrite( it| them)?", tick, for_a_window(message))


def _path_box(mode: Any, hint: str, tooltip: str) -> FileEdit:
    box = FileEdit(mode=mode, tooltip=tip(tooltip))
    box.choose_btn.text = "…"
    box.line_edit.native.setPlaceholderText(hint)
    return box


def _path_in(box: FileEdit) -> Path | None:
    text = box.line_edit.value.strip()
    return Path(text).expanduser() if text else None


class BatchWidget(Panel):
    """Restores every image of a folder. A file that fails is listed, and the rest go on."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.outcomes: list[Outcome] = []
        self._runner = self.runner(self._failed)
        self.source = Choice("Settings", "Where the PSF and the options come from.")
        self.recipe_file = _path_box("r", "recipe.yaml", "The recipe to apply.")
        self.about = Note(quiet=True)
        self.inputs = _path_box("d", "a folder of images", "Every image in it is restored.")
        self.folder = _path_box(
            "d", "“restored”, within it", "Each result is named after its input."
        )
        self.share_weights = CheckBox(
            text="Same weights for all images",
            tooltip=tip(
                "Choose them, and find or fit the PSF, on the first image alone, so that the "
                "results can be compared."
            ),
        )
        self.format = Choice("Format", "The results' file format.", _FORMATS)
        self.dtype = Choice(
            "Values",
            "Integers take less room. One scale serves the whole batch, and is recorded.",
            [("32-bit float", "float32"), ("16-bit integer", "uint16"), ("8-bit integer", "uint8")],
        )
        self.keep = CheckBox(
            text="Keep ζ, residual and PSF", tooltip=tip("To check each result by, later.")
        )
        self.pages = CheckBox(
            text="Save a page of figures for each", tooltip=tip("A PDF to check each result by.")
        )
        self.overwrite = CheckBox(
            text=_REPLACE,
            tooltip=tip("Otherwise finished results are skipped. Inputs are never replaced."),
        )
        self.run_button = self.button("Restore the folder", "It runs in the background.", self.run)
        self.run_button.native.setStyleSheet(MAIN_BUTTON)
        self.cancel_button = self.button("Cancel", "Finished results stay.", self.cancel)
        self.gauge = Gauge(self.cancel_button)
        self._make_table()
        self._recipe_row = titled("Recipe", self.recipe_file)
        saving = column(self.format, self.dtype, self.keep, self.pages, self.overwrite)
        self.lay_out(
            titled("Settings", self.source),
            self._recipe_row,
            self.about,
            titled("Images", self.inputs),
            titled("Results", self.folder),
            self.share_weights,
            Fold("How results are saved", saving),
            self.run_button,
            self.gauge,
            self.message,
            self._table_holder,
        )
        self.source.changed.connect(self.layers_changed)
        self.layers_changed()
        warm_up()

    def _make_table(self) -> None:
        self.table = QTableWidget(0, 2)
        self.table.setHorizontalHeaderLabels(["File", "Outcome"])
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.verticalHeader().hide()
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.setMinimumHeight(200)
        self.table.cellDoubleClicked.connect(lambda line, _: self.open_outcome(line))
        self._table_holder = column()
        self._table_holder.native.layout().addWidget(self.table)
        self._table_holder.native.hide()

    @property
    def busy(self) -> bool:
        return self._runner.busy

    def layers_changed(self) -> None:
        results = [(f"As for {layer.name}", layer) for layer in results_in(self.viewer.layers)]
        self.source.offer([("The Deconvolve widget's", PANEL), *results, ("A recipe file", FILE)])
        source = self.source.value
        self._recipe_row.native.setHidden(source != FILE)
        self.share_weights.enabled = not is_layer(source)
        self.about.say(_ABOUT[None if is_layer(source) else source])

    def _from_panel(self) -> tuple[Source, Any]:
        panel = OPEN.get(id(self.viewer))
        if panel is None:
            raise DeconvolutionError(
                "The Deconvolve widget is not open. Open it and choose a PSF there, or take the "
                "settings from a result or a recipe file."
            )
        recipe, held = panel.recipe(), panel.inputs.held_psf()
        image = panel.inputs.image.value
        if recipe.spacing is None and image is not None and spacing_was_given(image):
            recipe = replace(recipe, spacing=spacing_of(image))  # typed while making the PSF
        if len(panel.inputs.images) > 1:  # typed for one layer; the files have channels too
            recipe = replace(recipe, axes=None)
        layer, excludes = panel.details.mask.value, panel.details.mask_excludes.value
        mask = LayerSnapshot.of(layer, "mask") if is_layer(layer) else None

        def source() -> tuple[Recipe, Any, Any]:
            psf, own = on_one_grid(*kernels_of(held), recipe.spacing)
            trusted = None if mask is None else (np.asarray(mask.data) != 0) != excludes
            return replace(recipe, psf_spacing=recipe.psf_spacing or own), psf, trusted

        return source, panel.details.means()["memory"]

    def _chosen(self) -> tuple[Source, Any]:
        """What gives the recipe, the PSF and the mask; and the memory limit."""
        if self.source.value == PANEL:
            return self._from_panel()
        if self.source.value == FILE:
            if (file := _path_in(self.recipe_file)) is None:
                raise DeconvolutionError("Choose the recipe's file.")
            return lambda: (Recipe.load(file), None, None), None
        evidence = ResultArrays.of(list(self.viewer.layers), self.source.value)

        def source() -> tuple[Recipe, Any, Any]:
            recipe, psf, mask = evidence.to_repeat()
            # Axes and defects belong to each file.
            own = dict.fromkeys(("axes", "saturation", "no_data", "hot_pixels", "image"))
            if psf is not None:
                own["bleed_through"] = None
            return replace(recipe, **own), psf, mask

        return source, None

    def run(self) -> None:
        """Restore the folder in the background."""
        inputs = _path_in(self.inputs)
        if inputs is None:
            raise DeconvolutionError("Choose the folder of images.")
        folder = _path_in(self.folder) or inputs / "restored"
        source, memory = self._chosen()
        options = {
            "output": Output(
                format=self.format.value,
                dtype=self.dtype.value,
                keep=("zeta", "residual", "psf") * self.keep.value,
                overwrite=self.overwrite.value,
            ),
            "share_weights": self.share_weights.value and self.share_weights.enabled,
            "pages": ".pdf" if self.pages.value else None,
            "memory": memory,
        }
        outcomes: list[Outcome] = []

        def work(link: Link) -> Path:
            def watch(status: Status) -> None:
                if (outcome := status.outcome) is not None:
                    outcomes.append(replace(outcome, message=_for_this_widget(outcome.message)))
                link.tell("solving", status.fraction)
                link.detail = status.name

            recipe, psf, mask = source()
            run_batch(inputs, psf, folder, recipe, mask=mask, callback=watch, **options)
            return folder

        self.outcomes = outcomes
        self.table.setRowCount(0)
        self.message.say()
        self._runner.start(work, self._done, self._tick)
        self.run_button.enabled = False
        self.gauge.begin()

    def _tick(self, link: Link) -> None:
        self.gauge.follow(link)
        self._list_outcomes()

    def _list_outcomes(self) -> None:
        for outcome in self.outcomes[self.table.rowCount() :]:
            line, count = self.table.rowCount(), len(outcome.warnings)
            words = outcome.status + f", {count} warning{'s' * (count > 1)}" * bool(count)
            words = f"failed: {outcome.message}" if outcome.status == "failed" else words
            details = " ".join([outcome.message, *outcome.warnings]).strip()
            self.table.insertRow(line)
            for place, text in enumerate((outcome.source.name, words)):
                item = QTableWidgetItem(text)
                item.setToolTip(tip(details or "Double-click to open the result."))
                self.table.setItem(line, place, item)
        self._table_holder.native.setHidden(not self.outcomes)

    def _end(self) -> None:
        self._list_outcomes()
        self.gauge.end()
        self.run_button.enabled = True

    def _failed(self, text: str) -> None:
        self._end()
        self.message.fail(_for_this_widget(text))

    def _done(self, folder: Path, warnings: list[str]) -> None:
        self._end()
        counts = Counter(outcome.status for outcome in self.outcomes)
        failures = [f"{o.source.name}: {o.message}" for o in self.outcomes if o.status == "failed"]
        self.message.say(
            f"{', '.join(f'{n} {status}' for status, n in counts.items())}. See {SUMMARY} in "
            f"{folder}. Double-click a row to open its result.",
            "plain" if failures else "good",
            [*failures[:3], *(text for text in warnings if SUMMARY in text)],
        )

    def cancel(self) -> None:
        self._runner.cancel()
        self._end()
        self.message.say("Cancelled. Finished results stay, and the next start goes on from there.")

    def closed(self) -> None:
        self._end()

    def open_outcome(self, line: int) -> None:
        """Open the result in a row of the table, or say why there is none."""
        outcome = self.outcomes[line]
        if outcome.status == "failed":
            self.message.fail(f"{outcome.source.name}: {outcome.message}")
            return
        with self.reporting():
            self.viewer.open(outcome.target, plugin="napari-hyperdeconv")
            self.message.say(f"Opened {outcome.target.name}.", warnings=outcome.warnings)
