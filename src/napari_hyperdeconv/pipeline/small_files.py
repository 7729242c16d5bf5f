"""Atomic writing of the small files around a run: recipes, tables and notes of what is done."""

import os
from collections.abc import Mapping
from pathlib import Path
from uuid import uuid4

import numpy as np

from ..arrays import Array
from ..errors import DeconvolutionError


def write_small_files(contents: Mapping[Path, str | Array], *, overwrite: bool = True) -> None:
    for path in contents:
        if path.exists() and not overwrite:
            raise DeconvolutionError(f"{path} exists; choose another name or ask to overwrite it.")
    for path, content in contents.items():
        draft = path.with_name(f".{uuid4().hex[:8]}.partial")  # Windows limits a path's length
        try:
            with draft.open("xb") as file:
                if isinstance(content, str):
                    file.write(content.encode(errors="backslashreplace"))
                else:
                    np.save(file, content, allow_pickle=False)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
