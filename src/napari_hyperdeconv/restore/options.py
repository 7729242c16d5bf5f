"""The keywords of `deconvolve`, checked."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, TypeAlias, TypeGuard, get_args

import numpy as np

from ..errors import DeconvolutionError
from ..model.axes import Layout
from ..model.noise import Noise
from ..model.problem import Boundary
from ..solvers.base import Method
from .methods import as_method, choices

# A level in the image's units; None if it is still to be found, False if there is none.
Level: TypeAlias = float | Literal[False] | None

PER_CHANNEL = (
    "method",
    "saturation",
    "background",
    "data_range",
    "noise",
    "no_data",
    "hot_pixels",
    "streaks",
    "blanks",
    "colour",
)
KEYWORDS = ("axes", "spacing", "psf_spacing", "strength", "boundary", "mask", *PER_CHANNEL[1:])

_LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class Channel:
    """All that holds for one channel throughout the image."""

    method: Method
    background: float | None
    data_range: float | None
    noise: Noise | None
    saturation: Level
    no_data: Level
    hot_pixels: Level
    streaks: Level = None
    blanks: bool | None = None
    colour: bool | None = None

    @property
    def surveyed(self) -> bool:
        """Whether nothing is left to find out by looking the image over."""
        return self.noise is not None and self.data_range is not None


def refuse_unknown(options: Mapping[str, Any]) -> None:
    """Name a keyword that is not one of ours."""
    for key in options:
        if key not in (*KEYWORDS, "callback"):
            raise DeconvolutionError(
                f"There is no option {key!r}. {choices(key, KEYWORDS)} A method's own options "
                "go to the method, as in HybridTV(data_weight=2000)."
            )


def is_list(value: object) -> bool:
    """Whether `value` lists several things."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def channels_of(options: Mapping[str, Any], layout: Layout) -> list[Channel]:
    """Each channel's options, from values that hold for all and from lists."""
    columns = [_each(name, options.get(name), layout) for name in PER_CHANNEL]
    return [_channel(*row) for row in zip(*columns, strict=True)]


def _each(name: str, value: Any, layout: Layout) -> list[Any]:
    if not is_list(value):
        return [value] * layout.channels
    if len(value) == 1:
        return [value[0]] * layout.channels
    if len(value) not in (layout.channels, layout.channels + layout.alpha):
        raise DeconvolutionError(
            f"{name} lists {len(value)} values, but the image has {layout.channels} channel(s), "
            f"with axes {layout.axes}. Give one value, or one a channel."
        )
    return list(value[: layout.channels])


def _channel(
    method: Any,
    saturation: Any,
    background: Any,
    data_range: Any,
    noise: Any,
    no_data: Any,
    hot_pixels: Any,
    streaks: Any,
    blanks: Any,
    colour: Any,
) -> Channel:
    unlimited = isinstance(saturation, Real) and saturation == math.inf
    channel = Channel(
        as_method(method),
        None if background is None else number("background", background),
        None if data_range is None else number("data_range", data_range, positive=True),
        _noise(noise),
        _level("saturation", False if unlimited else saturation),
        _level("no_data", no_data),
        _level("hot_pixels", hot_pixels, positive=True),
        _level("streaks", streaks, positive=True),
        _switch("blanks", blanks),
        _switch("colour", colour),
    )
    if is_level(channel.saturation) and channel.saturation <= (channel.background or -math.inf):
        raise DeconvolutionError(
            f"saturation is {saturation}, not above the background of {background}. Give both in "
            "the image's own units."
        )
    return channel


def is_level(level: Level) -> TypeGuard[float]:
    """Whether a level is set; 0 is one, and False is not."""
    return level is not None and level is not False


def level_of(level: Level) -> float | None:
    """The level if one is set."""
    return level if is_level(level) else None


def _level(name: str, value: Any, *, positive: bool = False) -> Level:
    if isinstance(value, bool | np.bool_):
        return None if value else False
    return None if value is None else number(name, value, positive=positive)


def _switch(name: str, value: Any) -> bool | None:
    if value is not None and not isinstance(value, bool | np.bool_):
        raise DeconvolutionError(f"{name} is {value!r}; give True or False, or leave it out.")
    return None if value is None else bool(value)


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """`value` as a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not real or not abs(value) <= _LARGEST or (positive and not float(value) > 1 / _LARGEST):
        wanted = "a finite number above 0" if positive else "a finite number"
        shown = f"an array of shape {value.shape}" if getattr(value, "shape", ()) else repr(value)
        raise DeconvolutionError(f"{name} is {shown}; give {wanted}.")
    return float(value)


def _noise(given: Any) -> Noise | None:
    if given is None or isinstance(given, Noise):
        return given
    remedy = "Pass on the noise that tune() or a report's settings hold, or leave it out."
    if not isinstance(given, Mapping):
        raise DeconvolutionError(f"noise is {given!r}, not a fit of the noise. {remedy}")
    try:
        noise = Noise(**{key: value for key, value in given.items() if key != "model"})
    except TypeError as error:
        raise DeconvolutionError(f"noise is not a whole fit: {error}. {remedy}") from None
    for name, value in dataclasses.asdict(noise).items():
        if isinstance(value, str) or value is None or not np.isfinite(value).all():
            raise DeconvolutionError(f"The noise's {name} is {value!r}. {remedy}")
    return noise


def strength_of(value: Any) -> float:
    """The strength, within the range where every method's weights stay usable."""
    strength = number("strength", value, positive=True)
    if not 1e-6 <= strength <= 1e6:
        raise DeconvolutionError(
            f"strength is {strength:g}; give 1 for the automatic choice, or from about 0.1 "
            "(sharper) to 10 (smoother)."
        )
    return strength


def boundary_of(value: Any) -> Boundary:
    """The name of a boundary."""
    known: tuple[Boundary, ...] = get_args(Boundary)
    if not isinstance(value, str) or value not in known:
        raise DeconvolutionError(f"There is no boundary {value!r}. {choices(str(value), known)}")
    return known[known.index(value)]


def lengths_of(name: str, value: Any) -> list[float] | None:
    """Voxel sizes as a list of positive floats."""
    if value is None:
        return None
    return [number(name, item, positive=True) for item in (value if is_list(value) else [value])]


def along_blurred(name: str, lengths: list[float], layout: Layout) -> tuple[float, ...]:
    """Voxel sizes for the blurred axes, from those for all spatial axes or from one for all."""
    spatial = [a for a, letter in enumerate(layout.axes) if letter in "ZYX"]
    count = len(layout.blurred)
    if len(lengths) == len(spatial):
        return tuple(lengths[spatial.index(a)] for a in layout.blurred)
    if len(lengths) == 1:
        return (lengths[0],) * count
    stacked = [c for c in layout.axes if c not in "TZYX"]
    if len(lengths) == count or (len(lengths) == 3 and count == 2 and stacked):
        return tuple(lengths[-count:])
    raise DeconvolutionError(
        f"{name} has {len(lengths)} values, but the image's axes {layout.axes} include "
        f"{len(spatial)} spatial ones. Give one size for each, in array order."
    )
