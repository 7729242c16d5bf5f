"""The picture under the PSF widget: sections of a kernel, or how a varying PSF's width changes."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...model.varying_psf import VaryingPSF
from ...psf.models.mixing import own_kernels
from ...psf.widths import by_axis, measure

_GAMMA = 0.4  # brings out the rings and the cone, which hold much of the light
_FAINTEST = 5e-4  # of the peak; what lies beyond would leave the core a dot
_LEAST_RANGE = 1.2  # of the map's colours, so that an even PSF looks even
_MOST_LABELLED = 36  # cells of a map over the field that have room for their number


def widths_in_words(psfs: list[Any], spacing: Any) -> str:
    """A line for each channel's PSF."""

    def fwhm(kernel: Array) -> str:
        found = measure(kernel, spacing)
        return by_axis(found.fwhm, found.unit)

    def line(psf: Any) -> str:
        if not isinstance(psf, VaryingPSF):
            return f"FWHM: {fwhm(psf)}"
        kernels = psf.kernels.reshape(-1, *psf.kernel_shape)
        sharpness = kernels.reshape(len(kernels), -1).max(axis=1)
        narrow, wide = kernels[sharpness.argmax()], kernels[sharpness.argmin()]
        return f"{len(kernels)} kernels. FWHM from {fwhm(narrow)} to {fwhm(wide)}"

    return "\n".join(map(line, psfs))


def plot_psf(ax: Any, psf: Any, spacing: Any) -> None:
    """Draw a PSF of any form; of several channels, the first."""
    if not isinstance(psf, list | VaryingPSF | np.ndarray):
        psf = own_kernels(psf)
    psf = psf[0] if isinstance(psf, list) else psf
    ndim = len(psf.kernel_shape) if isinstance(psf, VaryingPSF) else psf.ndim
    steps = None if spacing is None else np.resize(np.atleast_1d(spacing)[-ndim:], ndim).tolist()
    if not isinstance(psf, VaryingPSF):
        _sections(ax, np.atleast_2d(psf), steps)
    elif psf.axes == "yx":
        _widths_over_field(ax, psf, steps)
    else:
        _widths_along(ax, psf, steps)


def _sections(ax: Any, kernel: Array, steps: list[float] | None) -> None:
    """A plane as it is; of a stack, the section along Z through the middle."""
    sizes, unit = steps or [1.0] * kernel.ndim, "µm" if steps else "pixels"
    section = kernel[:, kernel.shape[1] // 2] if kernel.ndim == 3 else kernel
    lit = np.argwhere(section > _FAINTEST * section.max())
    reach = np.abs(lit - np.array(section.shape) // 2).max(axis=0, initial=0) + 2
    sides = zip(section.shape, reach, strict=True)
    section = section[tuple(slice(max(n // 2 - r, 0), n // 2 + r + 1) for n, r in sides)]
    height, width = section.shape[0] * sizes[0] / 2, section.shape[1] * sizes[-1] / 2
    shown = np.clip(section, 0, None) ** _GAMMA
    ax.imshow(shown, cmap="magma", extent=(-width, width, height, -height), interpolation="nearest")
    ax.locator_params(axis="x", nbins=2 if width < height else 4)
    ax.set(xlabel=f"X ({unit})", ylabel=f"{'Z' if kernel.ndim == 3 else 'Y'} ({unit})")


def _widths(psf: VaryingPSF, steps: list[float] | None) -> Array:
    """The FWHM of each kernel along each of its axes."""
    found = [measure(k, steps).fwhm for k in psf.kernels.reshape(-1, *psf.kernel_shape)]
    return np.array(found, float).reshape(*psf.kernels.shape[: len(psf.axes)], -1)


def _widths_along(ax: Any, psf: VaryingPSF, steps: list[float] | None) -> None:
    """Against the first axis of positions, as the mean over any others."""
    letter, widths = psf.axes[0], _widths(psf, steps)
    widths = widths.reshape(len(widths), -1, widths.shape[-1]).mean(axis=1)
    for name, values in zip("ZYX"[-widths.shape[1] :], widths.T, strict=True):
        ax.plot(psf.positions[letter], values, marker="o", markersize=3, label=f"along {name}")
    place = "depth (plane)" if letter == "z" else f"{letter.upper()} (pixels)"
    ax.set(xlabel=place, ylabel=f"FWHM ({'µm' if steps else 'pixels'})", ylim=(0, None))
    ax.legend()


def _widths_over_field(ax: Any, psf: VaryingPSF, steps: list[float] | None) -> None:
    lateral = _widths(psf, steps)[..., -2:].mean(axis=-1)
    rows, columns = psf.positions["y"], psf.positions["x"]
    widest = max(np.nanmax(lateral), _LEAST_RANGE * np.nanmin(lateral))
    mesh = ax.pcolormesh(columns, rows, lateral, shading="nearest", cmap="viridis", vmax=widest)
    if lateral.size <= _MOST_LABELLED:
        for (i, j), width in np.ndenumerate(lateral):
            ink = "black" if mesh.norm(width) > 0.5 else "white"
            ax.text(columns[j], rows[i], f"{width:.3g}", ha="center", va="center", c=ink, size=8)
    ax.set(xticks=columns.round(), yticks=rows.round())
    ax.invert_yaxis()
    unit = "µm" if steps else "pixels"
    ax.set(xlabel=f"X (pixels); each cell gives the FWHM in {unit}", ylabel="Y (pixels)")
