"""A report in sentences."""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from ..model.noise import Noise
from ..restore import METHODS
from .views import Report, checked, noise_of, psf_estimate_of, searched_earlier

_LEFT_OUT = {
    "non_finite": "NaN or infinite",
    "masked": "masked",
    "no_data": "no-data",
    "blank": "blank",
    "hot": "hot",
    "streak": "streaked",
}
_SHARED = 0.7  # of the variance that a single pixel shows; white noise is fitted above this
_BOUNDARIES = {
    "free": "The scene was allowed to continue, unobserved, beyond the edges of the image.",
    "periodic": "The image was taken to be periodic.",
    "reflect": "The scene was taken to be mirrored at the edges of the image.",
    "taper": "The edges of the image were tapered beforehand.",
}


def describe(report: Report) -> str:
    """The noise fit, the chosen weights, the pixels left out and the warnings, a line each."""
    lines = [f"Method: {_titles(checked(report))}, at strength {report['settings']['strength']:g}."]
    for number, channel in enumerate(report["channels"]):
        if len(report["channels"]) > 1:
            lines.append(f"Channel {number}")
        if found := psf_estimate_of(report, number):
            lines.append(f"PSF: {found['description']} Confidence: {found['confidence']}.")
        if kernels := _kernel_counts(report, number):
            lines.append(f"The PSF varies, with kernels at several positions ({kernels}).")
        if noise := noise_of(report, number):
            lines.append(f"Noise: {_noise(noise)}.{_allowance(noise)}")
        if values := _values(channel):
            lines.append(f"Values used: {values}.")
        if pixels := _pixels(channel.get("pixels", {})):
            lines.append(pixels)
    lines += [_ending(report), *report.get("notes", ())]
    return "\n".join(lines + [f"Warning: {warning}" for warning in report.get("warnings", ())])


def methods_paragraph(report: Report) -> str:
    """What was done, for the methods section of a paper, followed by the works to cite."""
    settings, channels = checked(report)["settings"], report["channels"]
    works = dict.fromkeys(
        work for name in _names(report) if name in METHODS for work in METHODS[name].citations
    )
    marks = f" [{', '.join(str(n) for n in range(1, len(works) + 1))}]" if works else ""
    verb = "deconvolved" if report.get("psf_shapes", True) else "denoised"
    dimensions = f" in {len(report['blurred_axes'])}D" if "blurred_axes" in report else ""
    sentences = [
        f"Images were {verb}{dimensions} with napari-hyperdeconv {report['version']} "
        f"(method: {_titles(report)}{marks}; strength {settings['strength']:g})."
    ]
    if settings.get("spacing"):
        sentences.append(f"The voxel size was {_sizes(settings['spacing'])} µm.")
    if shapes := report.get("psf_shapes"):
        sizes = " and ".join(dict.fromkeys(_sizes(shape) for shape in shapes))
        sentences.append(f"The point spread function spanned {sizes} pixels.")
    sentences += _psf_sentences(report)
    sentences.append(_BOUNDARIES[settings["boundary"]])
    if any(settings.get("colour") or ()):
        sentences.append("The colour channels were restored together.")
    backgrounds = settings.get("background") or [None] * len(channels)
    for number, channel in enumerate(channels):
        facts = []
        if backgrounds[number]:
            facts.append(f"a background of {backgrounds[number]:g} was subtracted")
        if noise := noise_of(report, number):
            facts.append(f"the noise was estimated as {_noise(noise)}")
        if (caution := channel["method"].get("caution") or 1) != 1:
            facts.append(f"the smoothing was raised {caution:.2g} times to keep noise down")
        if values := _values(channel):
            facts.append(f"the parameters were {values}")
        text = (f"in channel {number}, " if len(channels) > 1 else "") + "; ".join(facts)
        sentences += [f"{text[:1].upper()}{text[1:]}."] if facts else []
    counts: Counter[str] = Counter()
    for channel in channels:
        counts.update(channel.get("pixels", {}))
    sentences += filter(None, [_pixels(counts), "" if report["converged"] else _ending(report)])
    references = [f"[{number}] {work}" for number, work in enumerate(works, 1)]
    return "\n\n".join(filter(None, [" ".join(sentences), "\n".join(references)]))


def _psf_sentences(report: Report) -> list[str]:
    """What a search found and how the PSF was used, once if that holds for all the channels."""
    texts = []
    source = "an image of an earlier run" if searched_earlier(report) else "the image itself"
    for channel in range(len(report["channels"])):
        parts = []
        if found := psf_estimate_of(report, channel):
            parts.append(
                f"it was {'estimated from' if found['changed'] else 'tested against'} {source}, "
                f"with {found['confidence']} confidence. {found['description']}"
            )
        if counts := _kernel_counts(report, channel):
            parts.append(
                f"{'It' if parts else 'it'} was interpolated linearly between kernels at several "
                f"positions ({counts})."
            )
        if (scale := report["channels"][channel]["method"].get("psf_scale") or 1) != 1:
            parts.append(f"{'It' if parts else 'it'} was narrowed to {scale:.0%} of its width.")
        texts.append(" ".join(parts))
    if len(set(texts)) == 1:
        return [f"I{text[1:]}" for text in texts[:1] if text]
    return [f"In channel {channel}, {text}" for channel, text in enumerate(texts) if text]


def _kernel_counts(report: Report, channel: int) -> str:
    """Of a PSF that varies, how many positions it has along each axis; else empty."""
    positions = dict(enumerate(report.get("psf_positions") or ())).get(channel) or {}
    return " and ".join(f"{len(at)} along {axis.upper()}" for axis, at in positions.items())


def _names(report: Report) -> list[str]:
    return list(dict.fromkeys(channel["method"]["name"] for channel in report["channels"]))


def _titles(report: Report) -> str:
    return ", ".join(METHODS[name].title if name in METHODS else name for name in _names(report))


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e6 else f"{value:.3g}"


def _sizes(sizes: list[float]) -> str:
    return " × ".join(f"{size:.4g}" for size in sizes)


def _noise(noise: Noise) -> str:
    shared = ""
    if noise.pixel_share < _SHARED:
        shared = " (at low frequencies, since neighbouring pixels share their noise)"
    if noise.model == "gaussian":
        return f"Gaussian, with a standard deviation of {_number(noise.sigma)}{shared}"
    return (
        f"photon noise, with a gain of {_number(noise.gain)} per photon, a dark level of "
        f"{_number(noise.dark_level)} and a read noise of {_number(noise.read_noise)}{shared}"
    )


def _allowance(noise: Noise) -> str:
    if not noise.effective_sigma > 1.2 * noise.sigma > 0:
        return ""
    cause = "more noise than the quiet parts show"
    if noise.psf_error >= 0.005:
        cause = f"an error of about {noise.psf_error:.0%} in the PSF"
    return (
        f" The weights allow for {noise.effective_sigma / noise.sigma:.1f} times that, for {cause}."
    )


def _values(channel: Mapping[str, Any]) -> str:
    """A method's main options, and those of the others that are not at a fixed default."""
    method, far = channel["method"], 1e5 * (channel.get("data_range") or math.inf)
    fields = dataclasses.fields(METHODS[method["name"]]) if method["name"] in METHODS else ()
    minor = {
        field.name
        for field in fields
        if field.metadata.get("advanced") and field.default in (None, method.get(field.name))
    }
    for field in fields:
        if field.metadata.get("unit") == "image units" and abs(method.get(field.name) or 0) > far:
            minor.add(field.name)  # a limit that is out of reach
    return ", ".join(
        f"{name.replace('_', ' ')} {_value(value)}"
        for name, value in method.items()
        if name != "name" and name not in minor and value is not None
    )


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, list):
        return f"({', '.join(map(_value, value))})"
    return _number(value) if isinstance(value, int | float) else str(value)


def _pixels(counts: Mapping[str, int]) -> str:
    kinds = [f"{counts[kind]:,} {word}" for kind, word in _LEFT_OUT.items() if counts.get(kind)]
    sentences = [f"Pixels left out of the fit: {', '.join(kinds)}."] if kinds else []
    if counts.get("saturated"):
        sentences.append(f"Saturated pixels, taken as lower bounds: {counts['saturated']:,}.")
    return " ".join(sentences)


def _ending(report: Report) -> str:
    if report["stopped"]:
        return "The run was stopped early."
    most = max((step["iteration"] for step in report.get("history", ())), default=0)
    within = f" within {most} iterations" if most > 1 else ""
    return f"The solver {'finished' if report['converged'] else 'did not converge'}{within}."
