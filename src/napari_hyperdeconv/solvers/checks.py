"""Hold a method's fields to their types and to the hints they were declared with."""

import math
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from numbers import Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from ..errors import DeconvolutionError

_WORDS = {
    NoneType: "None",
    bool: "True or False",
    int: "a whole number",
    float: "a finite number",
    str: "a word",
}


class _Mismatch(Exception):
    """A value is not of the type asked for."""


def check_fields(method: Any) -> None:
    """Refuse senseless fields of a frozen dataclass, and store the rest as plain Python values.

    Lists become tuples and NumPy scalars become Python numbers, so that a method is hashable,
    goes into JSON, and equals its own copy read back from there.
    """
    owner: type = type(method)
    annotations = _annotations(owner)
    for field in fields(method):
        given, annotation = getattr(method, field.name), annotations[field.name]
        try:
            value = _plain(given, annotation)
            _hold_to_hints(value, field.metadata)
        except _Mismatch:
            raise DeconvolutionError(
                f"{owner.__name__}'s {field.name} is {given!r}; "
                f"give {_wanted(annotation, field.metadata)}."
            ) from None
        object.__setattr__(method, field.name, value)


@cache
def _annotations(owner: type) -> dict[str, Any]:
    return get_type_hints(owner)


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _plain(value: Any, annotation: Any) -> Any:
    """`value` as the first of the annotation's types that it fits."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    for kind in _alternatives(annotation):
        if kind is Any or (kind in (NoneType, bool, str) and isinstance(value, kind)):
            return value
        if is_number and (kind is float or (kind is int and value == int(value))):
            return kind(value)
        if get_origin(kind) is Literal and value in get_args(kind):
            return get_args(kind)[get_args(kind).index(value)]
        if get_origin(kind) is tuple and isinstance(value, list | tuple):
            parts = get_args(kind)
            parts = parts[:1] * len(value) if parts[-1] is ... else parts
            if len(parts) == len(value):
                return tuple(map(_plain, value, parts))
    raise _Mismatch


def _hold_to_hints(value: Any, hints: Mapping[str, Any]) -> None:
    if isinstance(value, tuple):
        for part in value:
            _hold_to_hints(part, hints)
    elif value is not None and value not in hints.get("choices", (value,)):
        raise _Mismatch
    elif isinstance(value, int | float):
        within = hints.get("minimum", value) <= value <= hints.get("maximum", value)
        if not within or value <= hints.get("above", -math.inf):
            raise _Mismatch


def _wanted(annotation: Any, hints: Mapping[str, Any]) -> str:
    """What a field accepts, in words."""
    kinds = _alternatives(annotation)
    literals = [v for kind in kinds if get_origin(kind) is Literal for v in get_args(kind)]
    if choices := hints.get("choices") or literals:
        wanted = "one of " + ", ".join(repr(choice) for choice in choices if choice is not None)
    else:
        limits = {"above": "above", "minimum": "at least", "maximum": "at most"}
        span = " and ".join(
            f"{word} {hints[key]:g}" for key, word in limits.items() if key in hints
        )
        wanted = " or ".join(_WORDS.get(k, "a list of numbers") for k in kinds if k is not NoneType)
        wanted += f" that is {span}" if span else ""
    return wanted + (", or leave it unset" if NoneType in kinds else "")
