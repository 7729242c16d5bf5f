"""Methods by name, and as plain data."""

import dataclasses
import difflib
from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import DeconvolutionError
from ..solvers.base import Method

_CLASSES = {
    "auto": "Auto",
    "hybrid-tv": "HybridTV",
    "hyper-laplacian": "HyperLaplacian",
    "total-variation": "TotalVariation",
    "adaptive-tv": "AdaptiveTV",
    "sparse-sources": "SparseSources",
    "richardson-lucy": "RichardsonLucy",
    "wiener": "Wiener",
}


class _Registry(Mapping[str, type[Method]]):
    """The methods by name; a solver's module loads when it is first asked for."""

    def __getitem__(self, name: str) -> type[Method]:
        title = _CLASSES[name]
        module = import_module(f"..solvers.{name.replace('-', '_')}", __package__)
        found: type[Method] = getattr(module, title)
        return found

    def __contains__(self, name: object) -> bool:
        return name in _CLASSES

    def __iter__(self) -> Iterator[str]:
        return iter(_CLASSES)

    def __len__(self) -> int:
        return len(_CLASSES)


METHODS: Mapping[str, type[Method]] = _Registry()


def as_method(spec: object) -> Method:
    """The method that an instance, a class, a name or ``{"name": ..., field: ...}`` stands for.

    `None` is the automatic method.
    """
    if isinstance(spec, Method):
        return spec
    if isinstance(spec, type) and issubclass(spec, Method) and spec is not Method:
        return spec()
    if spec is None or isinstance(spec, str):
        spec = {"name": "auto" if spec is None else spec}
    if not isinstance(spec, Mapping) or not isinstance(spec.get("name"), str):
        raise DeconvolutionError(
            f"The method is {spec!r}. Give a method such as HybridTV(), its name, or a dict with "
            f'its "name" and options. The names are {", ".join(METHODS)}.'
        )
    name = spec["name"].strip().lower().replace("_", "-")
    if name not in METHODS:
        raise DeconvolutionError(f"There is no method {spec['name']!r}. {choices(name, METHODS)}")
    fields = [field.name for field in dataclasses.fields(METHODS[name])]
    values = {k: tuple(v) if isinstance(v, list) else v for k, v in spec.items() if k != "name"}
    for key in values:
        if key not in fields:
            raise DeconvolutionError(
                f"The method {name} has no option {key!r}. {choices(str(key), fields)}"
            )
    return METHODS[name](**values)


def method_to_dict(method: Method) -> dict[str, Any]:
    """A method's name and fields as JSON values; `as_method` reverses it."""
    return {"name": method.name, **plain(dataclasses.asdict(method))}


def plain(value: Any) -> Any:
    """`value` with NumPy's types and tuples turned into those that JSON gives back."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def choices(given: str, known: Iterable[str]) -> str:
    """A sentence that lists what is allowed, after the likeliest meaning of a misspelling."""
    known = list(known)
    close = difflib.get_close_matches(given, known, 1)
    return (f"Did you mean {close[0]!r}? " if close else "") + f"Choose from {', '.join(known)}."
