"""Trial restorations, which every fitted PSF must pass before it replaces the given one.

Each estimator rests on a model of the scene, and takes what that model leaves out for blur. A trial
needs none: it restores a crop as the default would, and estimates the error by Stein's risk. That
rises quickly under a PSF that is too wide, which is the mistake that harms.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.varying_psf import VaryingPSF
from ..psf.tools import crop
from ..solvers.auto.method import Auto
from ..tuning import crop_plan
from ..tuning.choice import measured, searching
from ..tuning.priors import COMPACT
from ..tuning.scene_spectrum import fit_scene
from ..tuning.search import Search
from .estimate import Estimate
from .recording import ProgressCallback, Recording

# Of the noise's own risk. Chance, and the scene's shape, move it by up to this between like PSFs.
_LEAST_GAIN = 0.002
# Interpolation and compression filter the noise and leave errors of their own, which a wrong PSF
# may fit better than the right one, by up to this.
_FOR_PROCESSED = 0.07
_FURTHER = 0.3  # the share of the gain so far that a further change must add


class Trial:
    """Restorations of a recording's best crop, with `start` and with PSFs the size of `rivals`."""

    def __init__(
        self,
        recording: Recording,
        start: Array,
        rivals: Sequence[Array],
        progress: ProgressCallback,
    ) -> None:
        largest = np.max([psf.shape for psf in (start, *rivals)], axis=0)
        size, _ = crop_plan(recording.shape, start.shape)
        problem = recording.crops(size)[0].problem
        self._shape = np.minimum(largest, 2 * np.array(problem.shape) - 1).tolist()
        self._progress, self._done = progress, 0
        problem = replace(problem, psf=self._placed(start), variation=None)
        self._method, self._crop, self._noise = measured(Auto(), [problem])
        filtered = 1 - self._noise.noise.pixel_share
        unexplained = fit_scene(self._crop, self._noise).extra_noise - 1
        self._doubt = _LEAST_GAIN + _FOR_PROCESSED * (filtered**2 + unexplained)
        self._given = self._search(start)
        self._risk = self._given.risk_beside(self._given)

    @property
    def compact(self) -> bool:
        """Whether the scene is mostly points or thin lines."""
        return self._given.compactness > COMPACT

    def gain(self, psf: Array) -> float:
        """By how much `psf` lowers the risk of the start."""
        return self._risk - self._search(psf).risk_beside(self._given)

    def clearly_more(self, gain: float, held: float) -> bool:
        """Whether a PSF with this gain should replace one that has the gain `held`."""
        return gain > held + max(self._doubt, _FURTHER * held)

    def _search(self, psf: Array) -> Search:
        self._done += 1
        share = self._done / (self._done + 3)  # how many trials will follow is not known
        problem = replace(self._crop, psf=self._placed(psf))
        return searching(self._method, problem, self._noise, lambda _: self._progress(share))

    def _placed(self, psf: Array) -> Array:
        psf = crop(psf, self._shape)
        return np.asarray(psf[None] / psf.sum(), np.float32)


def kernel_of(estimate: Estimate) -> Array:
    """The estimate's PSF, or its mean if it varies."""
    psf = estimate.psf
    return psf.mean() if isinstance(psf, VaryingPSF) else np.asarray(psf)
