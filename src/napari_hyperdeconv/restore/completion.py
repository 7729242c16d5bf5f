"""Everything that depends on the whole image, chosen for one group of channels."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from .. import tuning
from ..errors import collect_warnings
from ..model.problem import Problem
from ..solvers.auto import Auto
from ..solvers.auto.opponent import components
from ..solvers.base import Method
from .frames import FrameReader
from .methods import method_to_dict
from .options import Channel
from .survey import Survey

_SURVEY_SHARE = 0.1  # of the time
# Of the brightness's noise: a colour difference that shows less has been smoothed.
_LEAST_COLOUR_NOISE = 0.6


def complete(reader: FrameReader, progress: Callable[[float], None]) -> bool:
    """Fill in the group's options in its job. Returns whether the group has no usable pixel."""
    job, place = reader.job, slice(reader.group.start, reader.group.stop)
    survey = Survey(reader, lambda done: progress(_SURVEY_SHARE * done))
    searching = not job.channels[place.start].surveyed
    job.channels[place] = channels = survey.channels()

    def rest(done: float) -> None:
        progress(_SURVEY_SHARE + (1 - _SURVEY_SHARE) * done)

    method, noise, frame = channels[0].method, channels[0].noise, job.layout.frame_shape
    if channels[0].colour:
        job.channels[place] = _in_colour(channels, survey.crops(), frame, rest)
        return searching and survey.empty
    if noise is None or getattr(method, "unset", None):
        method, fitted = tuning.choose(method, survey.crops(), frame, rest)
        noise = noise or fitted
    elif any(value is None for value in method_to_dict(method).values()):
        method = method.completed(survey.crops(), noise)
    job.channels[place] = [replace(c, method=method, noise=noise) for c in channels]
    return searching and survey.empty


def _in_colour(
    channels: list[Channel],
    crops: Sequence[Problem],
    frame: tuple[int, ...],
    progress: Callable[[float], None],
) -> list[Channel]:
    """Each channel with its own colour's noise, and with the method of one component."""
    done: list[Channel] = []
    for number, channel in enumerate(channels):
        method = channel.method
        assert isinstance(method, Auto)

        def own(share: float, number: int = number) -> None:
            progress((number + share) / len(channels))

        if method.unset:
            parts = [components(crop)[number] for crop in crops]
            if not number:
                channel = replace(channel, method=tuning.choose(method, parts, frame, own)[0])
            else:  # the brightness has shown the PSF's width, and has said what there is to say
                scale = getattr(done[0].method, "psf_scale", None)
                method = method.filled(psf_scale=scale or 1.0, positive=False)
                method = _with_hidden_noise(method, parts, done[0].method)
                with collect_warnings(quiet=True):
                    channel = replace(channel, method=tuning.choose(method, parts, frame, own)[0])
        if channel.noise is None:
            noise = tuning.measure_noise([_channel_of(crop, number) for crop in crops])
            channel = replace(channel, noise=noise)
        done.append(channel)
    return done


def _with_hidden_noise(method: Auto, crops: Sequence[Problem], brightness: Method) -> Auto:
    """A colour difference's method, with a share of the brightness's noise if it shows less.

    The sensor gives both alike. Cameras and codecs then smooth and round the differences, which
    hides their noise and leaves an error as large.
    """
    least = _LEAST_COLOUR_NOISE * (getattr(brightness, "noise_level", None) or 0)
    stated = (method.noise_model, method.gain, method.read_noise) != (None, None, None)
    if stated or tuning.measure_noise(crops).effective_sigma >= least:
        return method
    return replace(method, noise_model="gaussian", read_noise=least)


def _channel_of(crop: Problem, number: int) -> Problem:
    own = slice(number, number + 1)
    state = None if crop.state is None else crop.state[own]
    return replace(crop, image=crop.image[own], psf=crop.psf[own], state=state)
