"""The package's messages, as a user of the window should read them. No Qt."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

_CONTROLS = {
    r"fit it to the image with refine=True": "tick “Fit the PSF to this image”",
    r"a VaryingPSF\. Use one that can (\(.*\)), or give the PSF's \.mean\(\)": (
        r"a PSF that varies. Under “Method”, choose one that can \1"
    ),
    r"with --ignore-bayer \(.*?\)": "under “Axes and voxel size”",
    r"Find it first, with hyperdeconv psf estimate, and give that file": (
        "Untick “Fit the PSF to this image”, or find the PSF in a run of its own and use it"
    ),
}


def for_a_window(message: str) -> str:
    """A message that names the widget's controls, and not arguments or the command line's flags."""
    for pattern, words in _CONTROLS.items():
        message = re.sub(pattern, words, message)
    return re.sub(r" \((?:[^()]* )?--[a-z][^()]*\)", "", message)


def optics_in_words(channels: list[Any], spacing: Any, spacing_given: bool) -> tuple[str, str]:
    """What is known of the optics and what is missing; a typed voxel size was not "read"."""
    from ..pipeline.recipes.arguments import in_micrometres
    from ..psf.models.metadata import in_words

    known, missing = in_words(channels, spacing)
    if spacing is not None and spacing_given:
        size = {"spacing": in_micrometres(spacing).removesuffix(" µm")}
        known = in_words([replace(c, given=c.given | size) for c in channels], None)[0]
    return known, missing


def by_channel_name(warnings: Iterable[str], names: Sequence[str]) -> list[str]:
    """Each warning once, with the names of the channels that it holds for in place of numbers."""

    def named(match: re.Match[str]) -> str:
        return f"{match[1]} “{names[int(match[2])]}”" if int(match[2]) < len(names) else match[0]

    channels: dict[str, list[str]] = {}
    for warning in map(for_a_window, warnings):
        mention = re.search(r"^Channel (\d+): |(?<=^The PSF) of channel (\d+)\b", warning)
        if mention and (number := int(mention[1] or mention[2])) < len(names):
            channels.setdefault(warning.replace(mention[0], "", 1), []).append(names[number])
        else:
            channels.setdefault(re.sub(r"\b([Cc]hannel) (\d+)\b", named, warning), [])
    return [
        f"{', '.join(dict.fromkeys(own))}: {text}" if own else text
        for text, own in channels.items()
    ]
