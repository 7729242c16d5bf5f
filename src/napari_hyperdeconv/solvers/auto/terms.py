"""The numbers that define one run of the automatic method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Terms:
    """The objective and the penalties, for ``y = (image − level) / unit``.

    Attributes
    ----------
    variance
        The noise variance is ``variance[0] + variance[1] · max(y, 0)``.
    light
        ``s² = (light[0] + light[1] · max(x, 0)) ** light[2]``.
    band
        ζ where the scene is flat, ζ on strong edges, and the ``|D²x|² / s²`` that lies halfway.
    penalties
        For the gradient, the Hessian, the floor and the data, at the start.
    lengths
        The voxel's size along each axis.
    smooth_margin
        Whether the prior is a plain quadratic in the part of the margin that the frame sees only
        as haze.
    """

    level: float
    unit: float
    floor: float | None
    variance: tuple[float, float]
    light: tuple[float, float, float]
    weight: float
    band: tuple[float, float, float]
    softness: float
    exponent: float
    penalties: tuple[float, float, float, float]
    lengths: tuple[float, ...]
    iterations: int
    smooth_margin: bool = False
