"""Begin, resume and publish a tiled result."""

import json
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from ...arrays import Shape
from ...errors import DeconvolutionError, warn
from .. import atomic
from ..formats.ome_zarr import writer
from ..formats.ome_zarr.reader import lazy_array
from ..image import Image, reorder
from ..output_names import absolute, check_output, format_for
from ..pixel_types import FLOAT, stored_type
from ..reading import PathLike
from ..record import without_absolute_paths
from ..saved_result import result_images
from ..streaming import Converted
from ..writing import Written, checked, described, write_images
from .stored_array import StoredArray
from .work_folder import Claim, work_folder

STATE_VERSION = 2
_ROLES = ("restored", "zeta", "residual")
_FORMAT_1_RUN = "result"  # its one name for the folder of the arrays


def scratch_of(path: PathLike) -> Path:
    """The `ResultStore.scratch` of an unfinished store for `path`, if there is one."""
    return work_folder(absolute(path).resolve()) / "scratch"


class ResultStore:
    """Empty float32 OME-Zarr arrays in a hidden folder, which `finish` turns into `path`.

    The folder has one owner. A second store for the same `path` is refused while the first is open
    in another process, or inside its ``with`` block in this one. Otherwise it takes over, and if it
    is for another job, the first can no longer be written to or finished.

    Parameters
    ----------
    path : str or path
        The final name, in any format of `write`.
    shape : tuple of int
    axes : str
    chunks : tuple of int
        Blocks on this grid can be written at the same time, from threads, processes or machines.
    roles : sequence of {"restored", "zeta", "residual"}
    key : str, optional
        Identifies the job. An unfinished store with the same key, shape, axes, chunks and roles is
        taken up again; any other is started afresh.
    format, overwrite, sources
        As for `write`. They are checked at once.

    Attributes
    ----------
    arrays : dict
        By role: picklable arrays, in the order of `axes`, to assign blocks to. Their
        ``holds(window)`` says whether a block is on the disk.
    resumed : bool
    scratch : Path
        A folder for the caller's notes on progress. It lasts as long as the unfinished store.
    """

    def __init__(
        self,
        path: PathLike,
        shape: Shape,
        *,
        axes: str,
        chunks: Shape,
        roles: Sequence[str] = ("restored",),
        key: str | None = None,
        format: str | None = None,
        overwrite: bool = False,
        sources: Iterable[PathLike] = (),
    ) -> None:
        if "restored" not in roles or not set(roles) <= set(_ROLES):
            raise DeconvolutionError(
                f"A store cannot hold {list(roles)}. Give 'restored', and 'zeta' or 'residual' too "
                "if they are wanted."
            )
        self.path, self.axes = Path(path), axes
        self._overwrite, self._sources = overwrite, tuple(sources)
        self._format = format
        check_output(
            path, format=format, overwrite=overwrite, sources=self._sources, extras=len(roles) > 1
        )
        self._target = absolute(path).resolve()
        job = {
            "key": key,
            "shape": [int(n) for n in shape],
            "axes": axes,
            "chunks": [int(n) for n in chunks],
            "roles": [role for role in _ROLES if role in roles],
        }
        with atomic.explained(self._target):
            self._claim = Claim(self._target)
            self.folder, self.scratch = self._claim.folder, scratch_of(path)
            earlier = self._earlier_run(job)
            self.resumed = earlier is not None
            # Each fresh start has its own folder, which a late block of an older run cannot reach.
            self._root = self.folder / (earlier or uuid.uuid4().hex[:6])
            self._homes = {
                role: self._root / ("" if role == "restored" else role)
                for role in _ROLES
                if role in roles
            }
            if not self.resumed:
                atomic.remove(self.folder / "state.json")
                self._claim.empty_folder()
                self.scratch.mkdir(exist_ok=True)
                for home in self._homes.values():
                    writer.create_image(home, axes, shape, FLOAT, chunks)
                state = {"format_version": STATE_VERSION, "run": self._root.name, **job}
                (self.folder / "state.json").write_text(json.dumps(state))
            self.arrays: dict[str, StoredArray] = {}
            for role, home in self._homes.items():
                view = writer.open_image(home, axes)
                self.arrays[role] = StoredArray(
                    view.stored, view.stored_axes, view.axes, home / "0"
                )

    def __enter__(self) -> Self:
        self._own()
        self._claim.in_use = True
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Give up the folder, and leave what is unfinished to be resumed."""
        self._claim.release()

    def _own(self) -> None:
        if not self._claim.held and self._root.is_dir():
            self._claim = Claim(self._target)
        if not self._root.is_dir():
            raise DeconvolutionError(
                f"The unfinished {self.path.name} was removed, finished or begun afresh by another "
                "run, so nothing is saved. Start this run again, under another name if need be."
            )

    def _earlier_run(self, job: dict[str, Any]) -> str | None:
        """The folder of the arrays that an unfinished run of this job has left."""
        try:
            state = dict(json.loads((self.folder / "state.json").read_text()))
        except (OSError, ValueError, TypeError):
            return None
        if state.pop("format_version", None) not in range(1, STATE_VERSION + 1):
            warn(
                f"The unfinished {self.path.name} was begun by a newer napari-hyperdeconv and "
                "cannot be resumed by this one, so the run starts afresh."
            )
            return None
        run = str(state.pop("run", _FORMAT_1_RUN))
        same = job["key"] is not None and state == job
        return run if same and run.isalnum() and (self.folder / run).is_dir() else None

    def lazy(self, role: str = "restored") -> Any:
        """What has been written so far, as a dask array."""
        view = self.arrays[role]
        stored = lazy_array(self._root, self._homes[role] / "0", view.stored_axes)
        return reorder(stored, view.stored_axes, view.axes)

    def finish(
        self,
        *,
        psf: Any = None,
        psf_spacing: Sequence[float] | None = None,
        like: Image | None = None,
        format: str | None = None,
        dtype: Any = "float32",
        scale: float | None = None,
        **description: Any,
    ) -> Written:
        """Add the pyramid and the metadata, or convert, and give the result its final name.

        The arguments are those of `write`: `report`, `spacing`, `placement` and so on. If this
        fails, the store stays and can be resumed.
        """
        self._own()
        # Format 1 left out chunks of zeros, so there a missing one says nothing.
        gaps = [role for role, array in self.arrays.items() if not array.holds()]
        if gaps and self._root.name != _FORMAT_1_RUN:
            warn(
                f"Some blocks of {self.path.name} ({', '.join(gaps)}) were never written, and are "
                "saved as zeros."
            )
        data = {role: self.lazy(role) for role in self.arrays}
        first = described(self.path, data["restored"], self.axes, like, **description)
        first = without_absolute_paths(replace(first, role="restored"), self._target.parent)
        images = result_images(first, data.get("zeta"), data.get("residual"), psf, psf_spacing)
        chosen = check_output(
            self.path,
            format=format_for(self.path, images, format or self._format),
            overwrite=self._overwrite,
            sources=(*self._sources, *first.files),
        )
        if chosen == "ome-zarr" and stored_type(FLOAT if dtype is None else dtype, scale) == FLOAT:
            parts = [replace(i, data=Converted(i.data, FLOAT)) for i in map(checked, images)]
            with atomic.explained(self._target):
                writer.write(self._root, parts, filled=len(data))
                # From here on the folder may hold the old result, which must not be resumed.
                (self.folder / "state.json").unlink()
                atomic.publish(self._root, self._target, self._overwrite)
            written = Written(self.path, chosen)
        else:
            written = write_images(
                self.path,
                images,
                format=chosen,
                dtype=dtype,
                scale=scale,
                overwrite=self._overwrite,
                sources=self._sources,
            )
        self._remove()
        return written

    def discard(self) -> None:
        """Remove the unfinished store, unless another run has it by now."""
        if not self._claim.held:
            try:
                self._own()
            except DeconvolutionError:
                return
        self._remove()

    def _remove(self) -> None:
        atomic.remove(self.folder / "state.json")
        self._claim.remove_folder()
