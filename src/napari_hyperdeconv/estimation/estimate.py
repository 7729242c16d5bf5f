"""What an estimator hands back."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

Kind: TypeAlias = Literal["shake", "defocus", "stars", "fluorescence"]
Confidence: TypeAlias = Literal["high", "medium", "low"]


@dataclass(frozen=True, eq=False)
class Estimate:
    """One channel's PSF, and what is to be said of it.

    Attributes
    ----------
    psf
        An array over a frame's axes, of sum 1 and centred at ``n // 2``, or a `VaryingPSF`.
    description
        Whole sentences on what was found. They leave out the confidence and the channel.
    changed
        False if the PSF is the one that was given or, without one, if no blur was found.
    parameters
        The figures behind the description, as JSON values; a key ends in its unit.
    """

    psf: Any
    kind: Kind
    description: str
    confidence: Confidence
    changed: bool = True
    parameters: dict[str, Any] = field(default_factory=dict)
