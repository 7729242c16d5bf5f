"""A result that is filled tile by tile, by any number of processes, and can be resumed."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..arrays import Shape
from ..errors import DeconvolutionError, warn
from . import atomic
from .image import Image, reorder
from .reading import PathLike
from .saved_result import result_images
from .streaming import AxisView, Converted
from .writing import (
    FLOAT,
    Written,
    absolute,
    check_output,
    checked,
    described,
    stored_type,
    write_images,
)

STATE_VERSION = 1
_ROLES = ("restored", "zeta", "residual")


class ResultStore:
    """Empty float32 OME-Zarr arrays in a hidden folder, which `finish` turns into `path`.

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
        By role: picklable arrays, in the order of `axes`, to assign blocks to.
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
        from .formats.write_zarr import create_image, open_image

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
        self.folder = atomic.hidden_name(self._target, "tiles")
        self.scratch = self.folder / "scratch"
        self._root = self.folder / "result"
        self._homes = {r: self._root / ("" if r == "restored" else r) for r in _ROLES if r in roles}
        state = {
            "format_version": STATE_VERSION,
            "key": key,
            "shape": [int(n) for n in shape],
            "axes": axes,
            "chunks": [int(n) for n in chunks],
            "roles": list(self._homes),
        }
        with atomic.explained(self._target):
            self.resumed = key is not None and self._state() == state and self._root.is_dir()
            if not self.resumed:
                self.discard()
                self.scratch.mkdir(parents=True)
                for home in self._homes.values():
                    create_image(home, axes, shape, FLOAT, chunks)
                (self.folder / "state.json").write_text(json.dumps(state))
            self.arrays: dict[str, AxisView] = {
                role: open_image(home, axes) for role, home in self._homes.items()
            }

    def _state(self) -> Any:
        try:
            state = json.loads((self.folder / "state.json").read_text())
        except (OSError, ValueError):
            return None
        if state.get("format_version", 0) > STATE_VERSION:
            warn(
                f"The unfinished {self.path.name} was begun by a newer napari-hyperdeconv and "
                "cannot be resumed by this one, so the run starts afresh."
            )
        return state

    def lazy(self, role: str = "restored") -> Any:
        """What has been written so far, as a dask array."""
        from .formats.ngff import lazy_array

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
        from .formats.write_zarr import write_zarr

        data = {role: self.lazy(role) for role in self.arrays}
        first = described(self.path, data["restored"], self.axes, like, **description)
        first = replace(first, role="restored")
        images = result_images(first, data.get("zeta"), data.get("residual"), psf, psf_spacing)
        chosen = check_output(
            self.path,
            format=format or self._format,
            overwrite=self._overwrite,
            sources=(*self._sources, *first.files),
            extras=len(images) > 1,
        )
        if chosen == "ome-zarr" and stored_type(dtype, scale) == FLOAT:
            parts = [replace(i, data=Converted(i.data, FLOAT)) for i in map(checked, images)]
            with atomic.explained(self._target):
                write_zarr(self._root, parts, filled=len(data))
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
        self.discard()
        return written

    def discard(self) -> None:
        """Remove the unfinished store."""
        atomic.remove(self.folder / "state.json")
        atomic.remove(self.folder)
