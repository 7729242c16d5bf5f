"""Hold a recipe's entries to their kinds, and name the ones that are misspelt."""

import re
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, fields, is_dataclass
from difflib import get_close_matches
from os import PathLike, fspath
from typing import Any, get_args

import numpy as np

from ...errors import DeconvolutionError
from ...estimation.estimate import Kind
from ...model.noise import Noise
from ...model.optics import Modality, Optics
from ...model.problem import Boundary
from ...restore import as_method, method_to_dict

WORDS = ("auto", "blind", "none")  # what `psf` can say in place of a file's name
DEEPEST = 20  # lists and mappings within each other; what the package writes needs under 10

TOO_DEEP = f"lists and mappings lie more than {DEEPEST} deep within each other; flatten them"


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
    if nests_too_deeply(value):
        raise DeconvolutionError(f"In the recipe's {key}, {TOO_DEEP}.")
    if key == "method":
        return _method(value)
    fits, wanted = _KINDS[key]
    value = _plain(value)
    if isinstance(value, str) and key in ("axes", "boundary", "blur_kind", "psf", "psf_extent"):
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
        _check_optics(value)
    return value


def nests_too_deeply(value: Any) -> bool:
    """Whether lists and mappings lie more than `DEEPEST` deep, as where one holds itself."""
    level = [value]
    for _ in range(DEEPEST + 1):
        holders = {id(item): item for item in level if isinstance(item, Mapping | list | tuple)}
        level = [
            part
            for item in holders.values()
            for part in (item.values() if isinstance(item, Mapping) else item)
        ]
    return bool(holders)


def _check_optics(optics: dict[str, Any]) -> None:
    """Hold to their kinds the values that reach a search; the PSF models check their own."""
    for field in fields(Optics):
        fits, wanted = _one_of(Modality) if field.name == "modality" else _ABOVE_ZERO
        value = optics.get(field.name)
        if value is not None and not _one_or_several(fits)(value):
            raise DeconvolutionError(f"The recipe's {field.name} is {value!r:.200}; give {wanted}.")


def _method(value: Any) -> Any:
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
    return (
        isinstance(value, int | float) and not _switch(value) and abs(value) <= sys.float_info.max
    )


def _positive(value: Any) -> bool:
    return _number(value) and value > 0


def _level(value: Any) -> bool:
    return isinstance(value, bool) or _number(value)


def _choice(value: Any) -> bool:
    return _text(value) or (type(value) is int and value >= 0)


def _letters(value: Any) -> bool:
    return isinstance(value, str) and value.isascii() and value.isalpha()


def _text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip()) and "\0" not in value


def _list_of(fits: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, list) and bool(value) and all(map(fits, value))


def _one_or_several(fits: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: fits(value) or _list_of(lambda v: v is None or fits(v))(value)


def _one_of(words: Any) -> tuple[Callable[[Any], bool], str]:
    return get_args(words).__contains__, "one of " + ", ".join(get_args(words))


def _switch(value: Any) -> bool:
    return isinstance(value, bool)


def _varying(value: Any) -> bool:
    if not isinstance(value, dict):
        return False
    refuse_unknown(value, ("kernels", "z", "y", "x"), "the recipe's psf")
    names = value.get("kernels")
    listed = names if isinstance(names, list) else [names]
    positions = [value[letter] for letter in "zyx" if letter in value]
    return _list_of(_file)(listed) and _list_of(_list_of(_number))(positions)


def _file(value: Any) -> bool:
    return _text(value) and value not in WORDS


def _psf(value: Any) -> bool:
    def cell(entry: Any) -> bool:
        return entry == "none" or _file(entry)

    by_channel = _list_of(lambda entry: cell(entry) or _varying(entry))
    return _text(value) or _varying(value) or by_channel(value) or _list_of(_list_of(cell))(value)


def _finding(value: Any) -> bool:
    if not isinstance(value, dict) or not _switch(value.get("changed")):
        return False
    return all(_text(value.get(key)) for key in ("kind", "description", "confidence"))


_ABOVE_ZERO = (_positive, "a number above 0, such as 1.5")
_SWITCH = (_switch, "true or false")
_SWITCHES = (_one_or_several(_switch), "true or false, or a list with one for each channel")
_LEVEL = "a number such as 1200.5, or a list with one for each channel"
_VOXEL = "the voxel size in micrometres, such as [0.3, 0.13, 0.13]"
_KINDS: dict[str, tuple[Callable[[Any], bool], str]] = {
    "psf": (
        _psf,
        "a file's name, a list with one for each channel, auto, blind or none; or for a PSF that "
        "varies, entries such as 'kernels: [top.tif, deep.tif]' and 'z: [0, 40]'",
    ),
    "psf_extent": (("core",).__contains__, "core, or leave it out"),
    "psf_estimate": (_list_of(_finding), "what a report holds under that name, or leave it out"),
    "refine": _SWITCH,
    "blur_kind": _one_of(Kind),
    "ignore_bayer": _SWITCH,
    "streaks": (_one_or_several(_level), _LEVEL),
    "blanks": _SWITCHES,
    "colour": _SWITCHES,
    "optics": (lambda value: isinstance(value, dict), "entries such as 'wavelength: 0.52'"),
    "bleed_through": (_list_of(_list_of(_number)), "rows such as [[0.9, 0.1], [0, 1]]"),
    "mask": (_text, "a file's name"),
    "strength": _ABOVE_ZERO,
    "axes": (_letters, "one letter for each axis, such as ZYX"),
    "spacing": (_one_or_several(_positive), _VOXEL),
    "psf_spacing": (_one_or_several(_positive), _VOXEL),
    "boundary": _one_of(Boundary),
    "saturation": (_one_or_several(_level), _LEVEL),
    "no_data": (_one_or_several(_level), _LEVEL),
    "hot_pixels": (_one_or_several(_level), _LEVEL),
    "image": (_choice, "the image's number from 0, or its name"),
    "psf_image": (_choice, "the image's number from 0, or its name"),
    "background": (_one_or_several(_number), _LEVEL),
    "data_range": (_one_or_several(_positive), _LEVEL),
    "noise": (_one_or_several(lambda value: isinstance(value, dict)), "entries such as 'gain: 2'"),
}
