"""The last steps of the automatic method, which keep each source's light."""

import numpy as np

from ...arrays import Array
from ...model.gaps import dilated
from ...model.grid import Grid
from ...model.problem import AT_LEAST, MISSING

_BROAD = 31  # pixels, whose mean has a thirtieth of their noise
_FAINT = 25.0  # noise levels, beyond which a residual is not that of a faint source


def return_light(grid: Grid, scene: Array, sky: float, noise: float) -> None:
    """Give back, in place, the light that unequal weights and the floor took or added.

    This is one Richardson-Lucy step on what lies above the sky. It hands each pixel's residual
    to the sources that light it, so each source keeps its light and the sky gains no noise.
    """
    work = grid.blur(scene)
    share = _residual(grid, work)
    seen = tuple(map(slice, share.shape))
    np.maximum(np.subtract(scene, np.float32(sky), out=work), 0, out=work)
    reach = grid.operator.forward(work, work)[seen]
    np.maximum(reach, 0, out=reach)
    reach += np.float32(noise)
    share /= reach

    work[...] = 0
    work[seen] = share
    growth = np.maximum(grid.operator.adjoint(work, work), -1, out=work)
    above = scene - np.float32(sky)
    growth *= np.maximum(above, 0, out=above)
    scene += growth


def return_broad_light(grid: Grid, scene: Array, floor: float, noise: float) -> None:
    """Add the local mean of the residual to the frame, in place.

    A frame that is much fainter than those the weights were chosen on, as at the end of a
    bleaching series, is smoothed until its sources no longer stand above the sky.
    """
    from scipy import ndimage

    residual = grid.crop(_residual(grid, grid.blur(scene)))
    # The misfit of a very bright source would be spread into a square round it.
    if (large := np.abs(residual) > _FAINT * noise).any():
        residual[dilated(large, _BROAD // 4)] = 0
    frame = grid.crop(scene)
    frame += ndimage.uniform_filter(residual, _BROAD, output=residual, axes=(-2, -1))
    np.maximum(frame, floor, out=frame)


def _residual(grid: Grid, predicted: Array) -> Array:
    data, state = grid.measurements()
    residual: Array = data - predicted[tuple(map(slice, data.shape))]
    if state is not None:
        residual[(state == MISSING) | ((state == AT_LEAST) & (residual < 0))] = 0
    return residual
