"""What a FITS header says of an image: axes, voxel size, colour filters and history."""

import copy
import math
import re
from typing import Any

from ....arrays import Shape
from ...file_errors import optional
from ...units import deconvolution_in, micrometres

_SPECTRAL = ("FREQ", "WAVE", "AWAV", "VELO", "VRAD", "VOPT", "ENER", "STOK", "CHAN", "RGB", "COLO")
_TIMES = ("TIME", "UTC", "TAI", "MJD")
_PATTERN_CARDS = ("BAYERPAT", "BAYER", "CFAPATT", "COLORTYP", "MOSAIC")


def library() -> Any:
    return optional("astropy.io.fits", "FITS")


def tidied(header: Any) -> Any:
    """A copy whose cards can all be read and written. Stray text becomes a comment."""
    tidy = library().Header()
    for card in map(copy.copy, header.cards):
        try:
            card.verify("silentfix+ignore")
            _ = card.value
            text = card.image
        except Exception:  # astropy raises several kinds
            continue
        if re.match(r"[ -~]{8}= |(COMMENT|HISTORY) |HIERARCH | {8}", text):
            tidy.append(card, end=True)
        elif words := re.sub("[^ -~]", " ", text).strip():
            tidy.append(("COMMENT", words), end=True)
    return tidy


def number(header: Any, *keys: str) -> float | None:
    """The first of these cards that holds a number, in quotes or not."""
    for key in keys:
        try:
            return float(header[key])
        except (KeyError, TypeError, ValueError):
            continue
    return None


def _matrix_column(header: Any, j: int, ndim: int) -> dict[int, float]:
    """The change of each world coordinate over one pixel along axis `j`, where it is stated.

    That is ``CDELTi × PCi_j``, or else ``CDi_j`` (Greisen and Calabretta 2002, section 2.1.2).
    """
    has_pc, has_cd = (
        any(re.fullmatch(rf"{prefix}(\d_\d|00\d00\d)", key) for key in header)
        for prefix in ("PC", "CD")
    )
    column = {}
    for i in range(1, ndim + 1):
        name = "CD" if has_cd and not has_pc else "PC"
        element = number(header, f"{name}{i}_{j}", f"{name}00{i}00{j}")
        step = None if name == "CD" and element is not None else number(header, f"CDELT{i}")
        if element is not None:
            column[i] = element * (1 if step is None else step)
        elif i == j and step is not None and not (name == "CD" and j <= 2):
            column[i] = step
    return {i: change for i, change in column.items() if change}


def _step(header: Any, j: int, ndim: int) -> float | None:
    """In micrometres; None unless all the coordinates that change along the axis are lengths."""
    column = _matrix_column(header, j, ndim)
    lengths = [micrometres(abs(change), header.get(f"CUNIT{i}")) for i, change in column.items()]
    known = [length for length in lengths if length]
    return float(f"{math.hypot(*known):.12g}") if known and known == lengths else None


def _axes(header: Any, shape: Shape) -> tuple[str, bool]:
    """The letters, and whether three planes were taken for colours without the header's word."""
    letters = "YX"
    for n in range(3, len(shape) + 1):
        kind = str(header.get(f"CTYPE{n}", "")).strip().upper()
        unnamed = kind in ("", "LINEAR", "PIXEL")
        if shape[:-2] == (3,) and unnamed and not _step(header, n, 3):
            return "CYX", "RGB" not in f"{header.get('COLORSPC')} {header.get('CSPACE')}".upper()
        known = "C" if kind.startswith(_SPECTRAL) else "T" if kind in _TIMES else "?"
        # A length alone may be a wavelength, but not where the plane is measured in lengths too.
        is_depth = unnamed and n == 3 and all(_step(header, i, len(shape)) for i in (1, 2, 3))
        letters = ("Z" if kind == "Z" or is_depth else known) + letters
    return letters, False


def _bayer(header: Any) -> str | None:
    for key in _PATTERN_CARDS:
        pattern = str(header.get(key, "")).strip().upper()
        if re.fullmatch("[RGBCMY]{4,}", pattern):
            return pattern
    return None


def describe(header: Any, shape: Shape) -> dict[str, Any]:
    """Arguments for `assemble`."""
    axes, guessed = _axes(header, shape)
    history = [str(line) for line in header.get("HISTORY", ())]
    remarks = [str(line) for line in header.get("COMMENT", ())]
    return {
        "axes": axes,
        "axes_guessed": guessed,
        "voxel_size": {a: _step(header, n, len(shape)) for n, a in enumerate(reversed(axes), 1)},
        # Programs that demosaic a frame often leave the card in.
        "bayer": None if "C" in axes else _bayer(header),
        "deconvolved": deconvolution_in(*history, history=True) or deconvolution_in(*remarks),
    }
