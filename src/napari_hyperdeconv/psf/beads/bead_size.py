"""Take the beads' own size out of their image."""

import numpy as np
import scipy.fft
from scipy import special

from ...arrays import Array
from ...errors import DeconvolutionError
from ..models.shapes import FWHM_PER_SIGMA


def without_bead(
    mean: Array, noise: float, steps: tuple[float, ...], diameter: float, width: Array
) -> Array:
    """Divide the spectrum by a filled sphere's, as far as the noise allows."""
    narrowest = float((width * steps).min())
    if diameter > 1.25 * narrowest:
        raise DeconvolutionError(
            f"bead_diameter is {diameter:g}, but the beads look only {narrowest:.3g} wide. Give it "
            "in the unit of the spacing (0.2 for 200 nm); beads this large hide the PSF."
        )
    margins = [(m, m) for m in np.ceil(2 * width).astype(int)]
    padded = np.pad(mean, margins, "edge")
    lines = [np.fft.fftfreq(n, step) for n, step in zip(padded.shape, steps, strict=True)]
    lines[-1] = np.fft.rfftfreq(padded.shape[-1], steps[-1])
    u = np.pi * diameter * np.sqrt(sum(f**2 for f in np.ix_(*lines))) + 1e-9
    sphere = 3 * special.spherical_jn(1, u) / u
    # Wiener's filter, which expects a PSF as bright as the bead and, to be safe, much narrower.
    sigmas = width * steps / FWHM_PER_SIGMA
    decay = sum((np.pi * s * f) ** 2 for s, f in zip(sigmas, np.ix_(*lines), strict=True))
    signal = (mean.max() * width.prod()) ** 2 * np.exp(-np.minimum(decay, 100))
    doubt = np.maximum(noise**2 * mean.size / signal, 0.02**2)
    spectrum = scipy.fft.rfftn(padded) * sphere / (sphere**2 + doubt)
    return np.asarray(
        scipy.fft.irfftn(spectrum, padded.shape)[tuple(slice(m, -m) for m, _ in margins)]
    )
