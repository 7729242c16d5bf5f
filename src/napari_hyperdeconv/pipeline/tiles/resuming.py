"""What an unfinished run leaves for the next: its plan, and a note for each finished tile."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

from ... import __version__
from ...arrays import Shape
from ...errors import DeconvolutionError
from ...io.store import scratch_of
from ..fingerprints import digest
from ..small_files import write_small_files
from .geometry import Tiling
from .planning import Tuned
from .worker import TileJob, read_note

PLAN_VERSION = 2
_FORMAT_1_RELEASE = "0.1.0"  # the one release that wrote plans without naming itself
_ROUNDING = 1e-4  # by which tuning may differ on another number of threads
_NEVER_CHOSEN = ("spacing", "psf_spacing", "background")  # `None` there means "none"


@dataclass(frozen=True)
class Plan:
    """What decides the values of a run's tiles.

    Attributes
    ----------
    release
        The one that began the run, and chose its settings.
    identity
        A fingerprint of that release, the image's shape, the arrays to be kept and the PSF.
    """

    release: str
    identity: str
    settings: dict[str, Any]
    core: Shape
    margin: Shape
    padding: tuple[Shape, ...] = ()

    @classmethod
    def fresh(cls, run: Tuned, roles: list[str], tiling: Tiling) -> "Plan":
        identity = _identity(__version__, run, roles)
        return cls(__version__, identity, run.settings, tiling.core, tiling.margin, tiling.padding)

    @classmethod
    def left_for(cls, path: Path) -> "Plan | None":
        """The plan of an unfinished run for `path`, if there is one that can be read."""
        entries = read_note(plan_file(path))
        version = entries.pop("format_version", None)
        if isinstance(version, int) and version > PLAN_VERSION:
            raise DeconvolutionError(
                "An unfinished run with this output was begun by a newer napari-hyperdeconv. "
                "Upgrade to resume it, or choose another name."
            )
        try:
            plan = cls(**{"release": _FORMAT_1_RELEASE, **entries})
            padding = tuple(map(tuple, plan.padding))
            return replace(plan, core=tuple(plan.core), margin=tuple(plan.margin), padding=padding)
        except TypeError:
            return None

    @property
    def key(self) -> str:
        return digest(self.identity, self.settings, self.core, self.margin, *self.padding)

    def laid_over(self, tiling: Tiling) -> Tiling:
        """This plan's tiles on the image of `tiling`."""
        return replace(tiling, core=self.core, margin=self.margin, padding=self.padding)

    def serves(self, run: Tuned, roles: list[str], tiling: Tiling, path: Path) -> bool:
        """Whether the run that left this plan was asked for the same as `run`.

        Another release tunes otherwise. Its choices stand if they honour all that is stated now,
        and were made for this image.
        """
        if self.identity != _identity(self.release, run, roles):
            return False
        if self.release == __version__:
            return _alike(self.settings, run.settings)
        job = TileJob(run.source, run.psf, self.settings, self.laid_over(tiling))
        first = min(_notes_in(scratch_of(path), "**/"), key=lambda f: int(f.stem), default=None)
        return (
            _honours(self.settings, run.stated)
            and first is not None
            and read_note(first).get("input") == digest(*job.read(int(first.stem)))
        )

    def save(self, path: Path) -> Path:
        """Leave this plan for `path`, whose store is ours; give the folder for the tiles' notes.

        The folder is named after the plan, so no note of other settings can come into it.
        """
        scratch = scratch_of(path)
        notes = scratch / self.key[:8]
        notes.mkdir(exist_ok=True)
        for file in _notes_in(scratch):  # where format 1 kept them
            file.replace(notes / file.name)
        entries = {"format_version": PLAN_VERSION, **asdict(self)}
        write_small_files({plan_file(path): json.dumps(entries)})
        return notes


def plan_file(path: Path) -> Path:
    """Where an unfinished run for `path` has noted its settings and tiles."""
    return scratch_of(path) / "plan.json"


def count_finished(notes: Path) -> int:
    return len(_notes_in(notes))


@contextmanager
def permit(notes: Path) -> Iterator[Path]:
    """A file that lasts as long as this attempt, and without which no tile goes on.

    A cluster cannot stop a task that has begun, so a tile of a cancelled run must notice by itself.
    """
    for left_by_a_killed_run in notes.glob("*.permit"):
        left_by_a_killed_run.unlink()
    file = notes / f"{uuid4().hex[:8]}.permit"
    file.touch()
    try:
        yield file
    finally:
        file.unlink(missing_ok=True)


def _notes_in(folder: Path, below: str = "") -> list[Path]:
    return [file for file in folder.glob(f"{below}*.json") if file.stem.isdecimal()]


def _identity(release: str, run: Tuned, roles: list[str]) -> str:
    return digest(release, run.job.layout.shape, roles, run.psf)


def _honours(chosen: Mapping[str, Any], stated: Mapping[str, Any]) -> bool:
    """Whether complete settings agree with those of a call, in which `None` is left open."""

    def agrees(value: Any, wish: Any) -> bool:
        if isinstance(wish, dict) and isinstance(value, dict):
            # An option that the older release lacked was not ours to honour.
            return all(agrees(value[key], wish[key]) for key in wish if key in value)
        if isinstance(wish, list):
            values = value if isinstance(value, list) else [value] * len(wish)
            return len(values) == len(wish) and all(map(agrees, values, wish))
        return wish is None or (not value if wish is False else _alike(value, wish))

    return all(
        (_alike if name in _NEVER_CHOSEN else agrees)(chosen.get(name), wish)
        for name, wish in stated.items()
    )


def _alike(a: Any, b: Any) -> bool:
    """Whether two sets of settings differ only by rounding."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_alike(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_alike, a, b))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=_ROUNDING)
    return bool(a == b)
