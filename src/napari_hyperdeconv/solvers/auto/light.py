"""The last step of the automatic method, which keeps each source's light."""

import numpy as np

from ...arrays import Array
from ...model.grid import Grid
from ...model.problem import AT_LEAST, MISSING


def return_light(grid: Grid, scene: Array, sky: float, noise: float) -> None:
    """Give back, in place, the light that unequal weights and the floor took or added.

    This is one Richardson-Lucy step on what lies above the sky. It hands each pixel's residual
    to the sources that light it, so each source keeps its light and the sky gains no noise.
    """
    data, state = grid.measurements()
    seen = tuple(map(slice, data.shape))
    work = grid.blur(scene)
    share = data - work[seen]
    if state is not None:
        share[(state == MISSING) | ((state == AT_LEAST) & (share < 0))] = 0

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
