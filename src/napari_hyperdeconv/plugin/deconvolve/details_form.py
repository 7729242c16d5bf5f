"""The folded sections of the Deconvolve widget: all that is a recipe's, but PSF and strength."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, FileEdit, LineEdit

from ...pipeline import Recipe
from ...pipeline.memory_budget import in_bytes
from ...psf.models.metadata import MICROSCOPES
from ..qt.controls import Choice, Fold, Numbers, as_text, column, parsed, tip
from .method_form import MethodForm

_EACH = " In the image's units; one value, or one a channel."
_LEVELS = {
    "background": (
        "Background",
        "A known offset to take off, such as the camera's. Otherwise it stays in the result."
        + _EACH,
        "keep it",
    ),
    "saturation": (
        "Saturation",
        "Pixels at or above this only tell that there was at least that much light. Type off to "
        "trust them all." + _EACH,
        "find it",
    ),
    "hot_pixels": (
        "Hot pixels",
        "A lone pixel that stands this far above its neighbours is left out. Type off to keep "
        "them all." + _EACH,
        "find them",
    ),
    "streaks": (
        "Streaks",
        "A thin line that stands out this far, such as a cosmic-ray track or a dead column, is "
        "left out. Type off to keep them all." + _EACH,
        "find them",
    ),
    "no_data": (
        "No-data value",
        "The value of regions that hold no measurement, such as a black border. Type off if there "
        "are none." + _EACH,
        "find it",
    ),
    "data_range": (
        "Data range",
        "The span of values that the methods' weights take as 1." + _EACH,
        "measure it",
    ),
}
_OPTICS = {
    "numerical_aperture": ("Aperture (NA)", "Engraved on the objective, as 1.4 in 63×/1.4."),
    "immersion_index": ("Immersion index", "1 for air, 1.333 for water, 1.515 for oil."),
    "wavelength": ("Emission (µm)", "In micrometres, such as 0.52 for GFP; one a channel."),
    "excitation_wavelength": (
        "Excitation (µm)",
        "In micrometres, such as 0.488; for confocal and two-photon microscopes.",
    ),
    "pinhole": ("Pinhole (AU)", "The diameter of a confocal pinhole, in Airy units."),
    "sheet_thickness": ("Sheet (µm)", "The thickness of a light sheet, in micrometres."),
    "sample_index": ("Sample index", "The refractive index of the mounting medium."),
    "first_plane_depth": (
        "First plane (µm)",
        "How far the first plane lies from the coverslip. With the sample's index, it gives a PSF "
        "that changes with depth.",
    ),
}
_SWITCHES = {
    "blanks": (
        "Blank regions",
        "Burnt-in bars and empty regions anywhere in the image, with their blended rims.",
        ("Find them", "Leave them out", "Trust them"),
    ),
    "colour": (
        "Colours",
        "The red, green and blue of a photograph help each other; dyes are independent.",
        ("Tell from the image", "Restore together", "Restore apart"),
    ),
}
_EDGES = [
    ("The scene goes on", "free"),
    ("Mirrored", "reflect"),
    ("Periodic", "periodic"),
    ("Tapered", "taper"),
]


class _Switch(Choice):
    """Automatic, on or off. A recipe's list, one a channel, stays until the user chooses."""

    def __init__(self, label: str, tooltip: str, words: tuple[str, ...]) -> None:
        self._entries = list(zip(words, (None, True, False), strict=True))
        super().__init__(label, tooltip, self._entries)

    def put(self, value: Any) -> None:
        values = value if isinstance(value, list) else [value]
        mixed = [("One a channel", tuple(values))] * (len(set(values)) > 1)
        self.offer(self._entries + mixed)
        self.pick(mixed[0][1] if mixed else values[0])


class OpticsForm:
    """What the image's metadata lack or have wrong. Grey hints show the values that were read."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self.modality = Choice(
            "Microscope",
            "The kind of microscope that recorded the image.",
            [("As in the file", None), *((name.capitalize(), name) for name in MICROSCOPES)],
        )
        self.boxes = {name: Numbers(*words) for name, words in _OPTICS.items()}
        self.fold = Fold("Optics", column(self.modality, *self.boxes.values()))
        self._others: dict[str, Any] = {}
        self.controls = [self.modality, *self.boxes.values()]
        for widget in self.controls:
            widget.changed.connect(changed)

    def hint(self, channels: list[dict[str, Any]], lacking: set[str], stack: bool) -> None:
        """Show the boxes that this kind of microscope needs, with each channel's value."""
        for name, box in self.boxes.items():
            values = [channel[name] for channel in channels if name in channel]
            shown = values if len(set(values)) > 1 else values[:1]
            box.native.setPlaceholderText("needed" if name in lacking else as_text(shown))
            box.visible = bool(values) or name in lacking or box.filled
        depth = self.boxes["first_plane_depth"]
        depth.native.setPlaceholderText("one PSF for all depths")
        depth.visible = stack or depth.filled

    def get(self) -> dict[str, Any] | None:
        typed = {name: box.get() for name, box in self.boxes.items()}
        values = typed | {"modality": self.modality.value}
        return self._others | {k: v for k, v in values.items() if v is not None} or None

    def put(self, optics: dict[str, Any] | None) -> None:
        self._others = dict(optics or {})
        for name, box in self.boxes.items():
            box.put(self._others.pop(name, None))
        known = self._others.get("modality") in self.modality.choices
        self.modality.pick(self._others.pop("modality", None) if known else None)


class Details:
    """Axes and voxel size, pixels to leave out, the method, and where large jobs go."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self.axes = LineEdit(
            label="Axes",
            tooltip=tip(
                "One letter for each of the layer's axes, in order: T for time, C for channels, "
                "and Z, Y, X for space. Only Z, Y and X are deblurred."
            ),
        )
        self.spacing = Numbers(
            "Voxel (µm)", "The image's voxel size in micrometres, such as 0.3 0.13 0.13 for Z Y X."
        )
        self.psf_spacing = Numbers(
            "PSF voxel (µm)",
            "The PSF's voxel size in micrometres. If it is not the image's, the PSF is resampled.",
            "its own, or the image's",
        )
        self.bleed_through = Numbers(
            "Bleed-through",
            "A row for each channel, with the share of each dye that it sees: 1 0; 0.2 1 says that "
            "the first dye shows in the second channel at a fifth of its strength.",
            "none",
        )
        self.ignore_bayer = CheckBox(
            text="It is grey, not a colour mosaic",
            tooltip=tip("Restore it though its file calls it a raw Bayer frame."),
        )
        self.mask = Choice("Mask", "A Labels or Image layer that marks pixels by not being 0.")
        self.mask_excludes = Choice(
            "It marks",
            "Pixels that are not trusted are left out of the fit, and filled in from around.",
            [("Pixels to trust", False), ("Pixels to leave out", True)],
        )
        self.levels = {name: Numbers(*words) for name, words in _LEVELS.items()}
        self.switches = {name: _Switch(*words) for name, words in _SWITCHES.items()}
        self.method = MethodForm(changed)
        self.boundary = Choice(
            "Edges",
            "What lies beyond the image. The first choice is right for real images, and does not "
            "ring at the edges.",
            _EDGES,
        )
        self.memory = LineEdit(
            label="Memory limit",
            tooltip=tip(
                "For all of napari, such as 8GB. A job that needs more runs in tiles into a store "
                "on disk, and comes back as a lazy layer."
            ),
        )
        self.memory.native.setPlaceholderText("what is free")
        self.folder = FileEdit(
            mode=FileDialogMode.EXISTING_DIRECTORY,
            label="Store in",
            tooltip=tip("The folder for results that run in tiles."),
        )
        self.folder.line_edit.native.setPlaceholderText("beside the image")
        self.folder.choose_btn.text = "…"
        self.noise: Any = None

        geometry: tuple[Any, ...] = (
            self.axes,
            self.spacing,
            self.psf_spacing,
            self.bleed_through,
            self.ignore_bayer,
        )
        pixels: tuple[Any, ...] = (
            self.mask,
            self.mask_excludes,
            *self.levels.values(),
            self.switches["blanks"],
        )
        solving = (self.boundary, self.switches["colour"])
        self.of_image = [*geometry[:2], *geometry[3:], *pixels, solving[1]]
        self.geometry_fold = Fold("Axes and voxel size", column(*geometry))
        self.pixels_fold = Fold("Mask and bad pixels", column(*pixels))
        self.method_fold = Fold("Method", self.method, column(*solving))
        self.memory_fold = Fold("Large images", column(self.memory, self.folder))
        self.folds = [self.geometry_fold, self.pixels_fold, self.method_fold, self.memory_fold]
        # A recipe's noise fit goes with its weights.
        self.method.method.changed.connect(self._forget_noise, priority=1)
        for widget in (*geometry, *pixels, *solving):
            widget.changed.connect(changed)

    def retitle(self) -> None:
        """Let the titles tell what is set, since a closed section hides it."""
        masked = self.mask.value != "none"
        count = masked + sum(box.filled for box in self.levels.values())
        count += self.switches["blanks"].value is not None
        self.pixels_fold.retitle("Mask and bad pixels" + f": {count} set" * bool(count))
        self.method_fold.retitle(f"Method: {self.method.method.current_choice}")

    def _forget_noise(self) -> None:
        self.noise = None

    def get(self) -> dict[str, Any]:
        """The entries of a recipe."""
        rows = [parsed(row, "Bleed-through") for row in self.bleed_through.value.split(";")]
        exact = self.bleed_through.unchanged
        return {
            "axes": self.axes.value.replace(" ", "").upper() or None,
            "spacing": self.spacing.get(),
            "psf_spacing": self.psf_spacing.get(),
            "bleed_through": self.bleed_through.get() if exact else [r for r in rows if r] or None,
            "method": self.method.get(),
            "boundary": self.boundary.value,
            "noise": self.noise,
            "ignore_bayer": self.ignore_bayer.value or None,
            **{name: box.get() for name, box in self.levels.items()},
            **{name: box.value for name, box in self.switches.items()},
        }

    def means(self) -> dict[str, Any]:
        """The memory and the folder of a job."""
        folder = self.folder.line_edit.value.strip()
        memory = in_bytes(self.memory.value.strip() or None)
        return {"memory": memory, "folder": Path(folder).expanduser() if folder else None}

    def put(self, recipe: Recipe) -> None:
        self.axes.value = recipe.axes or ""
        boxes = {name: getattr(self, name) for name in ("spacing", "psf_spacing", "bleed_through")}
        for name, box in (boxes | self.levels).items():
            value = getattr(recipe, name)
            box.put(None if isinstance(value, list) and all(v is None for v in value) else value)
        for name, switch in self.switches.items():
            switch.put(getattr(recipe, name))
        self.method.put(recipe.method)
        self.boundary.pick(recipe.boundary or "free")
        self.ignore_bayer.value = bool(recipe.ignore_bayer)
        self.noise = recipe.noise
