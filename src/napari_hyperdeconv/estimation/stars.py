"""The PSF of a plane from its own stars or beads, if it is a field of point sources."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, Window
from ..model.problem import AT_LEAST, MEASURED
from ..model.varying_psf import VaryingPSF
from ..psf.beads import search
from ..psf.beads.locus import Locus
from ..psf.beads.star_field import UNDERSAMPLED, Plane, StarField, fit_star_field
from ..psf.widths import measure
from . import stars_match
from .estimate import Confidence, Estimate
from .recording import ProgressCallback, Recording

_TRIED, _READ = 1400, 4096  # pixels a side: the middle that is tested, and the most that is fitted
_LEAST_SHARE = 0.33  # of the bright peaks, that are alike; among galaxies or cells fewer are
_MOST_MISFIT = 0.05  # stars match their PSF better; cells of nearly one size do not
_ALIASED = 0.25  # the error of an undersampled PSF, as the place within a pixel changes a star
_PROVEN_MISFIT = 0.035  # what sizes that differ by 3% give
_LEAST_RANGE = 5.0  # of flux, from the faintest tenth to the brightest, as among stars
_GOOD, _FAIR = 0.015, 0.08  # relative errors of the PSF that earn a high and a medium confidence
_VISIBLE = 0.04  # a relative difference between PSFs; a smaller one changes no restoration visibly
_SAME = 0.03  # a difference that the fit's own bias stays under


@dataclass(frozen=True)
class _Stars:
    """A fit to the stars in a window of the frame."""

    field: StarField
    locus: Locus
    window: Window

    @property
    def undersampled(self) -> bool:
        return bool(self.locus.widths[0] < UNDERSAMPLED)


def find(
    recording: Recording, progress: ProgressCallback, *, named: bool = False
) -> Estimate | None:
    """The PSF that a plane's stars show; `None` if it is no field of point sources.

    `named` says that the user vouches for the stars, so any few blobs that are alike will do.
    """
    stars = _fit(recording, progress, named)
    return None if stars is None else _estimate(stars, recording)


def refine(
    recording: Recording, start: Array, progress: ProgressCallback, *, named: bool = False
) -> Estimate | None:
    """As `find`, with the PSF placed where `start` lies.

    A PSF that agrees with the stars is kept, also if they are only as much wider as sources with a
    small size of their own would be.
    """
    if (stars := _fit(recording, progress, named)) is None:
        return None
    found, field = _estimate(stars, recording), stars.field
    match = stars_match.compare(start, field.mean)
    parameters = {**found.parameters, "difference_from_given": round(match.difference, 4)}
    words = f"{found.description} The given PSF differed from it by {match.difference:.0%}."
    psf: Any
    if isinstance(found.psf, VaryingPSF):
        kernels = found.psf.kernels.reshape(-1, *found.psf.kernel_shape)
        best = min((stars_match.compare(start, k) for k in kernels), key=lambda m: m.unexplained)
        sigma = best.source_sigma if best.unexplained < _VISIBLE else 0.0
        moved = np.array([stars_match.placed(k, start, match.offset, sigma) for k in kernels])
        grid = moved.reshape(*found.psf.kernels.shape[:2], *moved.shape[1:])
        psf = VaryingPSF(grid, **found.psf.positions)
        return _without_size(replace(found, psf=psf), words, parameters, sigma)

    kept = f"The PSF agrees with {found.parameters['stars']} point sources"
    if match.difference <= max(3 * field.error, _ALIASED if stars.undersampled else _VISIBLE):
        words = f"{kept}, and was kept as given."
    elif match.unexplained <= max(3 * field.error, _SAME):
        parameters["source_sigma_px"] = match.source_sigma
        words = (
            f"{kept} if they have a size of their own, a sigma of {match.source_sigma:.1f} pixels, "
            "and was kept as given. If they are true points, find the PSF without a start."
        )
    else:
        sigma = stars_match.size_of_sources(start, field.mean, max(3 * field.error, _VISIBLE))
        psf = stars_match.placed(found.psf, start, match.offset, sigma)
        return _without_size(replace(found, psf=psf), words, parameters, sigma)
    return Estimate(start, "stars", words, found.confidence, False, parameters)


def _without_size(found: Estimate, words: str, figures: dict[str, Any], sigma: float) -> Estimate:
    """The estimate, told of the sources' own size if its PSF was rid of one."""
    if sigma:
        figures = figures | {"source_sigma_px": sigma}
        words += f" The sources' own size, a sigma of {sigma:.1f} pixels, was taken out."
    return replace(found, description=words, parameters=figures)


def _plane(recording: Recording, side: int) -> tuple[Plane, Window]:
    """The middle of the first frame, which in a bleaching series is the brightest."""
    window = tuple(slice(max(n - side, 0) // 2, (n + min(n, side)) // 2) for n in recording.shape)
    problem = recording.read(0, window)
    image = problem.image[0]
    state = np.full(image.shape, MEASURED) if problem.state is None else problem.state[0]
    clipped = (state == AT_LEAST) | (image >= search.clipping_level(image))
    return Plane.of(image, (state == MEASURED) & ~clipped, clipped), window


def _fit(recording: Recording, progress: ProgressCallback, named: bool) -> _Stars | None:
    if len(recording.shape) != 2:
        return None
    sides = [_TRIED] if max(recording.shape) <= _TRIED else [_TRIED // 2, _READ]
    for side in sides[-1:] if named else sides:
        plane, window = _plane(recording, side)
        locus = plane.locus()
        if locus is None or (locus.share < _LEAST_SHARE and not named):
            return None
    assert locus is not None
    if (field := fit_star_field(plane, locus, (0, None), progress)) is None:
        return None
    stars = _Stars(field, locus, window)
    return stars if named or _are_points(stars) else None


def _are_points(stars: _Stars) -> bool:
    """Whether the blobs are images of points, and not round objects of about one size.

    Stars come in every brightness, so it is enough that they show no difference in shape. Blobs of
    one brightness may be beads or cells, and must be shown to be alike, unless only the brightest
    few of them rise above the noise.
    """
    field = stars.field
    least, most = field.misfit
    if stars.undersampled:
        return True  # nothing that narrow has a shape of its own
    faint, bright = np.percentile(field.fluxes[field.verdicts == search.ACCEPTED], (10, 90))
    if bright > _LEAST_RANGE * faint or field.error > _FAIR:
        return least < _MOST_MISFIT
    return most < _PROVEN_MISFIT


def _estimate(stars: _Stars, recording: Recording) -> Estimate:
    field = stars.field
    count = int((field.verdicts == search.ACCEPTED).sum())
    fwhm = np.nan_to_num(measure(field.mean).fwhm, nan=stars.locus.widths.mean())
    parameters: dict[str, Any] = {
        "stars": count,
        "fwhm_px": fwhm.round(3).tolist(),
        "elongation": round(float(stars.locus.widths[1] / stars.locus.widths[0]), 3),
        "relative_error": round(field.error, 4),
    }
    size = f"{fwhm[0]:.1f} × {fwhm[1]:.1f} pixels"
    if recording.spacing:
        parameters["fwhm_um"] = (lengths := fwhm * recording.spacing).round(4).tolist()
        size += f" ({lengths[0]:.3g} × {lengths[1]:.3g} µm)"
    sentences = [
        f"The PSF was measured from {count} point sources in the image, and is {size} wide at "
        "half maximum (Y × X)."
    ]
    psf: Any = field.mean
    if field.varying and _variation(field.varying) > _VISIBLE:
        places = zip(field.varying.positions.items(), stars.window, strict=True)
        psf = VaryingPSF(field.varying.kernels, **{a: at + cut.start for (a, at), cut in places})
        widths = [np.mean(measure(k).fwhm) for k in psf.kernels.reshape(-1, *psf.kernel_shape)]
        low, high = float(np.nanmin(widths)), float(np.nanmax(widths))
        parameters["fwhm_range_px"] = [round(low, 3), round(high, 3)]
        sentences.append(f"It varies over the field, from {low:.1f} to {high:.1f} pixels.")
    confidence: Confidence = "high" if field.error < _GOOD else "medium"
    if field.error > _FAIR:
        confidence = "low"
        sentences.append("The sources are faint, so little more than its width is known.")
    elif stars.undersampled:
        confidence = "medium"
        sentences.append("The pixels are too coarse for the stars, so its shape is only rough.")
    return Estimate(psf, "stars", " ".join(sentences), confidence, True, parameters)


def _variation(psf: VaryingPSF) -> float:
    """The root mean square of the kernels' relative differences from their mean."""
    mean = psf.mean()
    return float(np.sqrt(np.mean((psf.kernels - mean) ** 2) / np.mean(mean**2)))
