"""Grade a restoration, name the likely cause of what is wrong, and the step that helps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

from ..errors import DeconvolutionError
from ..psf.prepare_checks import too_shallow
from ..restore.job import Job
from .residuals import job_of, judged_frames
from .signs import Signs, signs_of
from .views import Report, View, alike, noise_of, psf_estimate_of, searched_earlier

Grade: TypeAlias = Literal["good", "doubtful", "bad"]
Action: TypeAlias = Literal["refine", "deeper_psf", "raw_data", "lower_strength", "higher_strength"]

_GRADES = ("good", "doubtful", "bad")
# Structure's power over the noise's: good runs on real images leave up to half of the first figure,
# and beyond the second the model's error limits the result more than noise does.
_STRUCTURE, _GROSS_STRUCTURE = 0.1, 1.0
_RISE, _STEEP_RISE = 2.0, 5.0  # of the result's power; the first is beyond a spectrum's own scatter
_MUCH_NARROWED = 0.8  # of the PSF's width; less narrowing may be a mere hedge
# Shares of the stack's planes. From its middle, a PSF under the first misses a tenth at each end.
_SHALLOW, _MUCH_TOO_SHALLOW = 0.8, 0.6
_DECONVOLVED, _TOO_NARROW = "has already been deconvolved", "seems too narrow"  # in warnings
_TOO_WIDE = "seems too wide"
_LARGE = 1.25  # times the noise; such a residual shows the scene, though it may be forgiven
_STRONG = 1.5  # a strength that far from 1 is a likelier cause than the PSF
_NO_HAZE = 0.5  # an overshoot; right PSFs reach 0.3, where the dark level is a little off
_PSF_ERROR = 0.15  # measured kernels of real cameras are off by about half of this


@dataclass(frozen=True)
class Verdict:
    """How far a restoration can be trusted, for the channel in which that is least.

    Attributes
    ----------
    looks_like_noise
        False if structure remains in the residual. `grade` takes in other signs as well.
    text
        The verdict in words, which `str` gives too.
    size
        The residual's root mean square over the noise's; up to about 1 when all is well.
    structure
        The residual's amplitude at its strongest spatial frequency over that of the noise, not
        counting what is under 6% of the image's own amplitude there.
    grade
        ``"good"``, ``"doubtful"`` or ``"bad"``.
    cause, advice
        What was seen and its likely cause, and what to do; both empty for a good result.
    action
        The advice for a program: ``"refine"``, ``"deeper_psf"``, ``"raw_data"``,
        ``"lower_strength"``, ``"higher_strength"``, or `None` if there is no such step.
    """

    looks_like_noise: bool
    text: str
    size: float
    structure: float
    channel: int
    grade: Grade = "good"
    cause: str = ""
    advice: str = ""
    action: Action | None = None

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class _Finding:
    grade: Grade
    cause: str = ""
    advice: str = ""
    action: Action | None = None


_UNKNOWN_MASK = _Finding(
    "doubtful",
    "In the residual, structure remains, but it may lie under the run's mask, which is not saved.",
    "Put NaN in the image where it was masked, or keep the residual when saving.",
)


def judge(
    image: Any, restored: Any, report: Report, *, psf: Any = None, residual: Any = None
) -> Verdict:
    """Grade a restoration as good, doubtful or bad, from the data alone.

    Parameters
    ----------
    image, restored, report
        The input, and the result with its report.
    psf
        ``result.psf``, or the PSF that was saved with the result.
    residual
        ``result.residual``. Without it, the residual is computed again from `psf`.

    Notes
    -----
    A PSF that is too narrow explains the image as well as the right one, so it passes.
    """
    image, restored, residual = alike(image=image, result=restored, residual=residual)
    view = View.from_report(image.shape, report)
    denoised = not report.get("psf_shapes", True)
    if residual is None and (restored is None or (psf is None and not denoised)):
        raise DeconvolutionError(
            "There is no residual to judge. Give the result and its PSF, or keep the residual "
            "when saving."
        )
    job = None
    if psf is not None or residual is None:
        job = job_of(tuple(image.shape), None if denoised else psf, report)
    verdicts = []
    for channel in range(min(len(report["channels"]), view.layout.channels)):
        if (noise := noise_of(report, channel)) is None:
            raise DeconvolutionError("The run was stopped before the noise was fitted; run again.")
        signs = signs_of(judged_frames(view, channel, image, restored, residual, job), noise)
        findings = [_Finding("good"), *_findings(signs, report, channel, view, job)]
        findings += _from_the_run(report, channel)
        masked = report["channels"][channel].get("pixels", {}).get("masked")
        if residual is None and masked and _has_structure(signs):
            findings = [_UNKNOWN_MASK]
        worst = max(findings, key=lambda finding: _GRADES.index(finding.grade))
        verdict = _in_words(worst, signs, channel, named=len(report["channels"]) > 1)
        if _proved_width(report, channel) < 1:  # then it is not the given PSF's residual
            verdict = replace(verdict, looks_like_noise=False)
        verdicts.append(verdict)
    return max(verdicts, key=lambda verdict: (_GRADES.index(verdict.grade), verdict.structure))


def residual_verdict(image: Any, residual: Any, report: Report) -> Verdict:
    """`judge` by the residual and the report alone, without the signs in the result and the PSF."""
    return judge(image, None, report, residual=residual)


def _proved_width(report: Report, channel: int) -> float:
    """The share of the PSF's width that was undone, if the image showed it to be too wide."""
    scale = float(report["channels"][channel]["method"].get("psf_scale") or 1)
    return scale if scale <= _MUCH_NARROWED or _warned(report, _TOO_WIDE) else 1.0


def _has_structure(signs: Signs) -> bool:
    return signs.excess > _STRUCTURE


def _in_words(finding: _Finding, signs: Signs, channel: int, *, named: bool) -> Verdict:
    clean = not _has_structure(signs)
    figures = f"{signs.size:.2f} times the noise"
    if round(signs.excess, 2):
        figures += f", with structure of {signs.excess:.2f} times the noise's power"
    if finding.grade == "good":
        seen = "looks like noise" if signs.size < _LARGE else "is a small share of the image"
        text = (
            f"Good. The residual {seen} ({figures}), and nothing points to a wrong PSF. One that "
            "is too narrow would pass as well."
        )
    else:
        which = f" in channel {channel}" if named else ""
        text = (
            f"{finding.grade.capitalize()}{which}. {finding.cause} {finding.advice} The residual "
            f"is {figures}."
        )
    return Verdict(clean, text, signs.size, signs.structure, channel, **vars(finding))


def _findings(
    signs: Signs, report: Report, channel: int, view: View, job: Job | None
) -> Iterator[_Finding]:
    """All that is amiss. Among findings of one grade, the more specific come first."""
    strength, denoised = report["settings"]["strength"], not report.get("psf_shapes", True)
    advice, action = _about_the_psf(report, channel)
    left: Grade = "bad" if signs.gross > _GROSS_STRUCTURE else "doubtful"

    if report.get("stopped"):
        yield _Finding("bad", "The run was stopped before its end.", "Let it finish.")
    if not denoised and _warned(report, _DECONVOLVED):
        cause = "The file says that the image was deconvolved already, so this PSF is not its own."
        yield _Finding("bad", cause, "Start from the raw image.", "raw_data")
    yield from _shallow(report, channel, view, job)
    if (scale := _proved_width(report, channel)) < 1:
        yield _Finding(
            "bad" if scale <= _MUCH_NARROWED else "doubtful",
            f"The PSF is too wide: the image is sharper than it allows, so only {scale:.0%} of its "
            "width was undone.",
            advice,
            action,
        )
    if signs.rise > _RISE:
        grade: Grade = "bad" if signs.rise > _STEEP_RISE else "doubtful"
        seen = "The result gains power towards finer detail, which shows as dots or ripples"
        if strength < 1 / _STRONG:
            cause = f"{seen}: noise is being sharpened."
            yield _Finding(grade, cause, "Raise the strength.", "higher_strength")
        else:
            cause = f"{seen}: the PSF is probably too wide, or the smoothing too weak."
            yield _Finding(grade, cause, advice, action)
    if _has_structure(signs):
        seen = "In the residual, structure remains"
        if strength > _STRONG or denoised:
            cause = f"{seen}: detail is being smoothed away."
            yield _Finding(left, cause, "Lower the strength.", "lower_strength")
        elif signs.overshoot > _NO_HAZE:
            cause = (
                f"{seen}: the PSF spreads more light than the image has around its structures. "
                "It is too wide or aberrated, or the image was deconvolved or sharpened already."
            )
            yield _Finding(left, cause, f"Make sure that the image is raw. {advice}", action)
        else:
            cause = f"{seen}: the PSF may be wrong in its width, shape or direction."
            yield _Finding(left, cause, advice, action)


def _from_the_run(report: Report, channel: int) -> Iterator[_Finding]:
    """The doubts that the run had itself. It then held back, which keeps its residual clean."""
    advice, action = _about_the_psf(report, channel)
    if (error := report["channels"][channel]["noise"].get("psf_error", 0)) > _PSF_ERROR:
        cause = f"The PSF seems off by about {error:.0%}, so the result was kept softer."
        yield _Finding("doubtful", cause, advice, action)
    if (report["channels"][channel]["method"].get("caution") or 1) > 1:
        cause = "A first result amplified the noise, as a wrong PSF does, so this one is softer."
        yield _Finding("doubtful", cause, advice, action)
    if _warned(report, _TOO_NARROW):
        cause = "The PSF seems too narrow, so some of the blur stays in the result."
        yield _Finding("doubtful", cause, advice, action)
    found = psf_estimate_of(report, channel)
    if found and found["changed"] and found["confidence"] == "low":
        yield _Finding("doubtful", "The image hardly determines its PSF.", advice, action)


def _warned(report: Report, words: str) -> bool:
    return any(words in warning for warning in report.get("warnings", ()))


def _about_the_psf(report: Report, channel: int) -> tuple[str, Action | None]:
    if psf_estimate_of(report, channel) and not searched_earlier(report):
        return "It was fitted to the image already, so measure it from beads or stars.", None
    return "Check the voxel size, or fit the PSF to this image.", "refine"


def _shallow(report: Report, channel: int, view: View, job: Job | None) -> Iterator[_Finding]:
    """A widefield PSF with too few planes leaves a clean residual, so it is told by itself."""
    shapes = report.get("psf_shapes") or [[]]
    stack, planes = (
        [view.layout.shape[a] for a in view.layout.blurred],
        shapes[channel % len(shapes)],
    )
    if job is not None:
        planes = job.kernels[channel].shape
        if not too_shallow(job.kernels[channel], stack):
            return
    elif len(planes) != 3 or not _warned(report, f"has {planes[0]} planes for a stack of"):
        return
    if planes[0] >= _SHALLOW * stack[0]:
        return
    yield _Finding(
        "bad" if planes[0] < _MUCH_TOO_SHALLOW * stack[0] else "doubtful",
        f"The PSF is too shallow: it has {planes[0]} planes for a stack of {stack[0]}, so haze "
        "from further away is restored as false slabs above and below the sample.",
        f"Use a PSF of {2 * stack[0] - 1} planes.",
        "deeper_psf",
    )
