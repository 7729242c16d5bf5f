"""What Inspect works out about a result in the background."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ... import diagnostics
from ...errors import DeconvolutionError
from ..jobs.result_arrays import ResultArrays
from ..qt.plot_view import drawn
from ..qt.task import Link, plain

PLOTS = ("Profile", "Spectrum", "Resolution", "Solver")


@dataclass
class Findings:
    """Where the verdict or a plot cannot be had, the reason stands in its place."""

    verdict: diagnostics.Verdict | str = ""
    figures: str = ""
    plots: dict[str, Any] = field(default_factory=dict)


def attempt(work: Callable[[], Any], link: Link) -> Any:
    """What `work` returns, or in words why it could not."""
    link.check()
    try:
        return work()
    except DeconvolutionError as error:
        return plain(error)


def find(
    into: Findings, evidence: ResultArrays, line: Any, channel: int, theme: str, link: Link
) -> None:
    """Fill in the findings, the verdict first, so that it can be shown while the rest is drawn."""
    into.verdict = attempt(partial(_verdict, evidence), link)
    words = partial(_resolution, evidence, channel), partial(_likeness, evidence)
    into.figures = "\n".join(filter(None, (attempt(work, link) for work in words)))
    for name, plot in plots_of(evidence, line, channel).items():
        into.plots[name] = attempt(partial(drawn, plot, theme), link)


def plots_of(evidence: ResultArrays, line: Any, channel: int) -> dict[str, Callable[[Any], None]]:
    report = evidence.report

    def profile(ax: Any) -> None:
        a = evidence.needing_input()
        diagnostics.plot_profile(ax, a["image"], a["restored"], report, *line, channel=channel)

    def spectrum(ax: Any) -> None:
        a = evidence.needing_input()
        diagnostics.plot_spectrum(
            ax, a["image"], a["restored"], report, a["residual"], channel=channel
        )

    def resolution(ax: Any) -> None:
        a = evidence.needing_input()
        diagnostics.plot_resolution(ax, a["image"], a["restored"], report, channel=channel)

    def convergence(ax: Any) -> None:
        diagnostics.plot_convergence(ax, report)

    return dict(zip(PLOTS, (profile, spectrum, resolution, convergence), strict=True))


def psf_if_at_hand(evidence: ResultArrays) -> Any:
    """With a residual the verdict can do without a PSF, whose file may have gone."""
    try:
        return evidence.psf()
    except DeconvolutionError:
        if evidence.residual is None:
            raise
        return None


def _verdict(evidence: ResultArrays) -> diagnostics.Verdict:
    arrays, psf = evidence.needing_input(), psf_if_at_hand(evidence)
    if psf is None and evidence.residual is None and evidence.report.get("psf_shapes"):
        raise DeconvolutionError(
            "This result was saved without its residual, so judging it needs the PSF. Open that, "
            "and choose it as PSF."
        )
    return diagnostics.judge(
        arrays["image"], arrays["restored"], evidence.report, psf=psf, residual=arrays["residual"]
    )


def _resolution(evidence: ResultArrays, channel: int) -> str:
    if not evidence.inputs:
        return ""
    a = evidence.arrays()
    return str(diagnostics.resolution(a["image"], a["restored"], evidence.report, channel=channel))


def _likeness(evidence: ResultArrays) -> str:
    arrays, lines = evidence.arrays(), []
    for title, name in (("Before", "image"), ("After", "restored")):
        if arrays[name] is not None and arrays["reference"] is not None:
            found = diagnostics.compare(
                arrays[name], arrays["reference"], axes=evidence.report["axes"]
            )
            lines.append(f"{title}: {found}")
    return "\n".join(lines)
