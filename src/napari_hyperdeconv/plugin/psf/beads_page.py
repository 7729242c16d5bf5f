"""The PSF widget's page for beads and stars, with its editable layer of candidates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox

from ... import psf
from ...arrays import Array
from ...errors import DeconvolutionError, warn
from ...psf.beads.averaging import NoUsableBeads
from ...psf.beads.search import ACCEPTED
from ..layers import conversion
from ..layers.psf_layers import psf_as_layers, varies
from ..layers.snapshots import LayerSnapshot, shape_of
from ..qt.controls import Choice, Numbers, button, column, tip
from ..qt.note import Note
from ..qt.task import Link
from ..qt.typed_values import TypedValues
from .fields import Job, Outcome, Page, chosen, filled_in, shape_field, show_spacing, spacing_field

_VARYING = [
    ("Is the same", None),
    ("Varies over the field", "field"),
    ("Varies with depth", "depth"),
    ("Varies with both", "both"),
]
_COLOURS = {True: "#3ddc84", False: "#ff5fd2"}
_NOTES = {"string": "{note}", "color": _COLOURS[False], "size": 9, "anchor": "upper_left"}
_MOST_NOTES = 30  # more would hide the image; the layer's "display text" still shows them


@dataclass(frozen=True)
class _Source:
    """The one channel and time point of a layer in which beads are sought."""

    layer: Any
    index: tuple[int | slice, ...]

    def to_world(self, points: Array) -> Array:
        """Where voxel positions lie in the viewer's last two axes."""
        full = np.tile([0.0 if isinstance(i, slice) else i for i in self.index], (len(points), 1))
        full[:, [isinstance(i, slice) for i in self.index]] = points
        return np.array([self.layer.data_to_world(point)[-2:] for point in full])

    def to_rows_and_columns(self, world: Array) -> Array:
        leading = self.layer.data_to_world(np.zeros(len(self.index)))[:-2]
        return np.array([self.layer.world_to_data([*leading, *point])[-2:] for point in world])


class BeadsPage(Page):
    """Measures a PSF, and shows the candidates as points that the user can overrule.

    The points have no z, so that all of them show in every plane.
    """

    action = "Find beads and add PSF"

    def __init__(self, viewer: Any, start: Callable[[Callable[[], Job]], None]) -> None:
        super().__init__(viewer)
        self.image = Choice("Image", "An image of point sources that lie well apart.")
        self.spacing = spacing_field("in pixels")
        self.fields = {
            "bead_diameter": Numbers(
                "Bead diameter (µm)", "Takes the beads' own size out of the PSF.", "not corrected"
            ),
            "saturation": Numbers("Saturation", "The level at which the camera clips.", "detected"),
            "threshold": Numbers(
                "Threshold", "The least brightness, as a share of the bright beads'.", "0.1"
            ),
            "shape": shape_field(),
        }
        self.varying = Choice(
            "The PSF", "A PSF that varies needs beads spread over the field or in depth.", _VARYING
        )
        self.pupil = CheckBox(
            text="Fit a pupil to the beads",
            tooltip=tip(
                "For a microscope: a PSF without noise, whose cone reaches through the deepest "
                "stack that is open."
            ),
        )
        self.flip = button(
            "Accept or reject the selected points", "Overrule the search.", self.flip_selected
        )
        self.again = button(
            "Add PSF from the accepted points",
            "Average exactly the green points.",
            lambda: start(self.job_from_points),
        )
        self._hint = Note(quiet=True)
        form = column(self.image, self.spacing, *self.fields.values(), self.varying)
        self.extend([form, self.pupil, self._hint, self.flip, self.again])
        self.points: Any = None
        self._source: _Source | None = None
        self._typed = TypedValues([self.spacing, *self.fields.values()])
        self.image.changed.connect(self._show_what_applies)
        self.varying.changed.connect(self._show_what_applies)
        self.follow_layers()

    def follow_layers(self) -> None:
        self.offer_images(self.image)
        self._show_what_applies()

    def _show_what_applies(self) -> None:
        self._typed.turn_to([] if self.image.value is None else [self.image.value])
        show_spacing(self.spacing, self.image.value, "in pixels")
        self.pupil.enabled = self.varying.value is None
        present = self._source is not None and all(
            layer in self.viewer.layers for layer in (self.points, self._source.layer)
        )
        self.flip.visible = self.again.visible = present
        self._hint.say(
            "Green points are averaged. Add or delete some in their layer, or:" * present
        )

    def job(self) -> Job:
        layer = chosen(self.image)
        axes = conversion.axes_of(layer)[: layer.ndim]
        if not set(axes[-2:]) <= set("ZYX"):
            raise DeconvolutionError(f"'{layer.name}' has the axes {axes}; the last must be Y, X.")
        sizes = conversion.full_resolution(layer).shape[: layer.ndim]
        at = np.round(layer.world_to_data(self.viewer.dims.point)).clip(0, np.array(sizes) - 1)
        index = tuple(slice(None) if a in "ZYX" else int(i) for a, i in zip(axes, at, strict=True))
        return self._measuring(_Source(layer, index), None)

    def job_from_points(self) -> Job:
        """Average the points that are marked as accepted, and judge none."""
        assert self._source is not None  # the button shows only then
        features = self.points.features
        accepted = (features["verdict"] == ACCEPTED).to_numpy()
        if not accepted.any():
            raise DeconvolutionError("No point is accepted. Accept one, or add one on a bead.")
        places = self._source.to_rows_and_columns(self.points.data[accepted])
        return self._measuring(self._source, np.c_[features["plane"][accepted], places])

    def _deepest_stack(self) -> tuple[int, ...] | None:
        inputs = [x for x in self.image.choices if conversion.role_of(x) == "input"]
        sides = [dict(zip(conversion.axes_of(x), shape_of(x), strict=True)) for x in inputs]
        stacks = [tuple(own[a] for a in "ZYX") for own in sides if set("ZYX") <= set(own)]
        return max(stacks, default=None)

    def _measuring(self, source: _Source, marks: Array | None) -> Job:
        data, rgb, name = (
            conversion.full_resolution(source.layer),
            source.layer.rgb,
            source.layer.name,
        )
        options, typed = filled_in(self.fields), self.spacing.get()
        spacing = typed or conversion.spacing_of(source.layer)
        varying, fit = self.varying.value, self.pupil.value and self.pupil.enabled
        optics = next(iter(LayerSnapshot.of(source.layer).optics), None) if fit else None
        deepest = self._deepest_stack()
        # The fit allows for the beads' size by itself.
        diameter = options.pop("bead_diameter", 0.0) if fit else 0.0

        def first(*candidates: Any) -> str | None:
            remark = self.calibrate(source.layer, typed)
            if marks is None:
                self._show(source, *candidates)
            return remark

        def work(link: Link) -> Outcome:
            link.tell("Finding the beads")
            stack = np.asarray(data[source.index])
            stack = stack[..., :3].mean(axis=-1, dtype=np.float32) if rgb else stack
            points = None if marks is None else _with_planes(stack, marks)
            try:
                found = psf.from_beads(stack, spacing, points=points, varying=varying, **options)
            except NoUsableBeads as error:
                return Outcome(str(error), first=partial(first, error.points, error.verdicts, 15))
            kernel: Any = found.psf
            size, text = (
                0.4 * max((kernel.mean() if varies(kernel) else kernel).shape[-2:]),
                str(found),
            )
            if fit:
                known = {"optics": optics, "bead_diameter": diameter}
                kernel, remark = _with_pupil(kernel, spacing, deepest, known, link)
                text = f"{text}\n{remark}".strip()
            added = psf_as_layers(kernel, spacing, f"{name} PSF", from_beads=True)
            show = partial(first, found.points, found.verdicts, size)
            return Outcome(text, added, kernel, spacing, source.layer, show)

        return work

    def _show(self, source: _Source, points: Array, verdicts: Sequence[str], size: float) -> None:
        layer = source.layer
        if layer not in self.viewer.layers:
            return
        if self.points is not None and self.points in self.viewer.layers:
            self.points.visible = False  # it may hold the user's edits, so it stays
        step = np.linalg.norm(
            np.diff(source.to_world(points[:1] + np.eye(points.shape[1])[-2:]), axis=0)
        )
        planes = points[:, 0] if points.shape[1] == 3 else np.zeros(len(points))
        self._source = source
        self.points = self.viewer.add_points(
            source.to_world(points),
            name=f"{layer.name} candidates",
            features={"verdict": list(verdicts), "plane": planes, "note": [""] * len(points)},
            text=_NOTES | {"visible": sum(one != ACCEPTED for one in verdicts) <= _MOST_NOTES},
            size=size * step / np.sqrt(2),
            face_color="transparent",
            border_width=0.07,
            units=layer.units[-2:],
            axis_labels=layer.axis_labels[-2:],
        )
        self.points.current_size = float(self.points.size[0])
        self.points.events.data.connect(self._accept_added)
        self._paint()
        self._show_what_applies()
        if points.shape[1] == 3:
            axis = source.index.index(slice(None))
            focus = np.zeros(layer.ndim)
            focus[axis] = np.round(np.median(planes))
            self.viewer.dims.set_point(axis - layer.ndim, layer.data_to_world(focus)[axis])

    def _accept_added(self, event: Any) -> None:
        if event.action == "added":
            self._mark(list(event.data_indices), verdict=ACCEPTED, plane=np.nan)

    def flip_selected(self) -> None:
        """Reject the selected points that are accepted, and accept the others."""
        rows = sorted(self.points.selected_data)
        before = self.points.features["verdict"].iloc[rows]
        self._mark(rows, verdict=["by hand" if one == ACCEPTED else ACCEPTED for one in before])

    def _mark(self, rows: list[int], **values: Any) -> None:
        features = self.points.features
        for name, value in values.items():
            features.loc[features.index[rows], name] = value
        self._paint()

    def _paint(self) -> None:
        features = self.points.features
        accepted = features["verdict"] == ACCEPTED
        features["note"] = features["verdict"].where(~accepted, "")
        self.points.border_color = [_COLOURS[one] for one in accepted]
        self.points.refresh_text()


def _with_pupil(
    average: Array, spacing: Any, stack: Any, known: dict[str, Any], link: Link
) -> tuple[Array, str]:
    """The pupil's PSF and its description; where none describes the beads, their average."""

    def tell(done: float) -> None:
        link.tell("Fitting the pupil", done)

    try:
        extent = stack if average.ndim == 3 else None
        pupil = psf.fit_pupil(average, spacing, image_shape=extent, callback=tell, **known)
    except DeconvolutionError as error:
        warn(f"{error} The PSF is the plain average, with the beads' own size still in it.")
        return average, ""
    return pupil.psf, pupil.description


def _with_planes(stack: Array, marks: Array) -> Array:
    """Rows of (plane, y, x) as points of `stack`; an unknown plane is the brightest one there."""
    if stack.ndim == 2:
        return marks[:, 1:]
    points = marks.astype(float)
    for point in points:
        if np.isnan(point[0]):
            y, x = np.round(point[1:]).astype(int).clip(0, np.array(stack.shape[1:]) - 1)
            column = stack[:, max(y - 2, 0) : y + 3, max(x - 2, 0) : x + 3]
            point[0] = np.nan_to_num(column).sum(axis=(1, 2)).argmax()
    return points
