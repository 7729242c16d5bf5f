"""Hold a recipe's entries to their kinds, and name the ones that are misspelt."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, fields, is_dataclass
from difflib import get_close_matches
from os import PathLike, fspath
from typing import Any, get_args

import numpy as np

from ...errors import DeconvolutionError
from ...model.noise import Noise
from ...model.problem import Boundary

WORDS = ("auto", "none")  # what `psf` can say in place of a file's name


def refuse_unknown(keys: Iterable[str], known: Iterable[str], place: str) -> None:
    """Name the first of `keys` that is not `known`, and the likeliest meaning."""
    names = list(known)
    for key in keys:
        if key not in names:
            close = get_close_matches(str(key).lower(), names, 1)
            remedy = f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(names)}."
            raise DeconvolutionError(f"There is no key {key!r} in {place}. {remedy}")


def checked(key: str, value: Any) -> Any:
    """The entry as plain data: numbers, text, lists and dicts."""
    if value is None:
        return None
    if key == "method":
        return _method(value)
    fits, wanted = _KINDS[key]
    value = _plain(value)
    if isinstance(value, str) and key in ("axes", "boundary", "psf"):
        word = value.strip().upper() if key == "axes" else value.strip().lower()
        value = word if key != "psf" or word in WORDS else value
    if not fits(value):
        bare = ", without quotes" if re.search(r"'[-+]?\d*\.?\d+'", repr(value)) else ""
        raise DeconvolutionError(f"The recipe's {key} is {value!r:.200}; give {wanted}{bare}.")
    if key == "noise":
        known = ["model", *(field.name for field in fields(Noise))]
        for entry in value if isinstance(value, list) else [value]:
            refuse_unknown(entry or (), known, "the recipe's noise")
    if key == "optics":
        from ...psf.models.metadata import _KNOWN

        refuse_unknown(value, sorted(_KNOWN), "the recipe's optics")
    return value


def _method(value: Any) -> Any:
    from ...restore import as_method, method_to_dict

    if isinstance(value, list | tuple) and value:
        return [method_to_dict(as_method(entry)) for entry in value]
    method = as_method(value)
    return method.name if isinstance(value, str) else method_to_dict(method)


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return fspath(value) if isinstance(value, PathLike) else value


def _number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _positive(value: Any) -> bool:
    return _number(value) and value > 0


def _level(value: Any) -> bool:
    return isinstance(value, bool) or _number(value)


def _choice(value: Any) -> bool:
    return _text(value) or (type(value) is int and value >= 0)


def _letters(value: Any) -> bool:
    return isinstance(value, str) and value.isascii() and value.isalpha()


def _text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _list_of(fits: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, list) and bool(value) and all(map(fits, value))


def _one_or_several(fits: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: fits(value) or _list_of(lambda v: v is None or fits(v))(value)


def _files(value: Any) -> bool:
    return _text(value) or _list_of(_text)(value) or _list_of(_list_of(_text))(value)


_LEVEL = "a number such as 1200.5, or a list with one for each channel"
_VOXEL = "the voxel size in micrometres, such as [0.3, 0.13, 0.13]"
_KINDS: dict[str, tuple[Callable[[Any], bool], str]] = {
    "psf": (_files, "a file's name, a list with one for each channel, auto or none"),
    "optics": (lambda value: isinstance(value, dict), "entries such as 'wavelength: 0.52'"),
    "bleed_through": (_list_of(_list_of(_number)), "rows such as [[0.9, 0.1], [0, 1]]"),
    "mask": (_text, "a file's name"),
    "strength": (_positive, "a number above 0, such as 1.5"),
    "axes": (_letters, "one letter for each axis, such as ZYX"),
    "spacing": (_one_or_several(_positive), _VOXEL),
    "psf_spacing": (_one_or_several(_positive), _VOXEL),
    "boundary": (get_args(Boundary).__contains__, "one of " + ", ".join(get_args(Boundary))),
    "saturation": (_one_or_several(_level), _LEVEL),
    "no_data": (_one_or_several(_level), _LEVEL),
    "hot_pixels": (_one_or_several(_level), _LEVEL),
    "image": (_choice, "the image's number from 0, or its name"),
    "psf_image": (_choice, "the image's number from 0, or its name"),
    "background": (_one_or_several(_number), _LEVEL),
    "data_range": (_one_or_several(_positive), _LEVEL),
    "noise": (_one_or_several(lambda value: isinstance(value, dict)), "entries such as 'gain: 2'"),
}
