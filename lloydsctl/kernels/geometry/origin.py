"""Finding an origin amid the points, near which float64 serves them best."""

import numpy as np

from lloydsctl.kernels.runtime.jit import kernel
from lloydsctl.kernels.runtime.threads import CACHED_VALUES, row_blocks

_ROWS_FOR_ORIGIN = 9


def exact_origin(points: np.ndarray) -> np.ndarray:
    """A point amid the data that can be subtracted from every row with no rounding; 0 where there is none.

    Means are more accurate near the origin. A column for which the subtraction would round spans
    its own magnitude, so it has little to gain.
    """
    sample = np.sort(points[:: -(-len(points) // _ROWS_FOR_ORIGIN)], axis=0)
    origin = sample[len(sample) // 2].astype(np.float64)
    if points.dtype.kind in "biu":
        return origin
    for rows in row_blocks(len(points), len(origin), CACHED_VALUES):
        if not _drop_inexact(np.array(points[rows], np.float64, order="C"), origin):
            break
    return origin


@kernel
def _drop_inexact(block: np.ndarray, origin: np.ndarray) -> bool:
    """Put 0 in place of each entry of `origin` whose subtraction would round. Returns whether any is left."""
    is_any_left = False
    for feature in range(len(origin)):
        for row in range(len(block) if origin[feature] else 0):
            value = block[row, feature]
            moved = value - origin[feature]
            if moved + origin[feature] != value or value - moved != origin[feature]:
                origin[feature] = 0.0
                break
        is_any_left |= origin[feature] != 0.0
    return is_any_left
