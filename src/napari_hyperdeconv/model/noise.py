"""The noise of one channel."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Noise:
    """Variance ``read_noise² + gain · max(mean − dark_level, 0)``, in the image's own units.

    Attributes
    ----------
    gain
        Counts per photon; 0 for Gaussian noise.
    sigma
        The root of the mean variance over the image.
    effective_sigma
        The white noise that would harm a restoration as much as this noise, with its colour,
        and the PSF's error do together. Weights follow this.
    psf_error
        The estimated relative error of the PSF's spectrum.
    pixel_share
        Below 1 where neighbours share their noise, as after interpolation. The other fields then
        describe the white noise with the same power at low frequencies, and a single pixel has
        this share of its variance.
    """

    read_noise: float
    gain: float
    dark_level: float
    sigma: float
    effective_sigma: float
    psf_error: float = 0.0
    pixel_share: float = 1.0

    @property
    def model(self) -> str:
        """``"poisson"`` if the noise grows with the light, else ``"gaussian"``."""
        return "poisson" if self.gain > 0 else "gaussian"

    def variance(self, mean: Array) -> Array:
        """The variance of pixels whose expected values are `mean`."""
        variance: Array = self.read_noise**2 + self.gain * np.maximum(mean - self.dark_level, 0)
        return variance
