"""What is known of the microscope that recorded one channel."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Modality: TypeAlias = Literal[
    "widefield", "confocal", "spinning-disc", "two-photon", "light-sheet", "tirf", "sted", "sim"
]


@dataclass(frozen=True)
class Optics:
    """One channel's optics, as a file states them. `None` marks what it does not state.

    Nothing is checked here, so that a file with senseless metadata still opens; the values are
    checked when a PSF is computed from them.

    Attributes
    ----------
    numerical_aperture
        Of the objective that collects the light.
    immersion_index
        Refractive index of the immersion medium: 1 for air, 1.333 for water, 1.515 for oil.
    wavelength, excitation_wavelength
        Of the emitted and of the exciting light, in micrometres.
    sample_index
        Refractive index of the mounting medium.
    modality
        The kind of microscope. Multiphoton excitation is ``"two-photon"``, and structured
        illumination ``"sim"``. Not every kind has a PSF that can be computed.
    pinhole
        Diameter of the pinhole of a confocal or spinning-disc microscope, in Airy units.
    """

    numerical_aperture: float | None = None
    immersion_index: float | None = None
    wavelength: float | None = None
    excitation_wavelength: float | None = None
    sample_index: float | None = None
    modality: Modality | None = None
    pinhole: float | None = None
