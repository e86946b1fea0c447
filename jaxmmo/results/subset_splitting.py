"""Parts subsets that the search took for one, because stray points bridged the hill between them.

A connected subset leaves no gap along any variable, and none in its piece of the front. Thin
sampling can open either kind of gap, but seldom both at one place.
"""

import numpy as np

from jaxmmo.kernels import numpy_nearest

FEWEST, STRAYS = 5, 1
"""The solutions on each side of a break; and how many may lie in it."""
WIDE, UNUSUAL = 0.05, 12
"""The least gap along a variable: as a share of the box, and in the solutions' mean spacing."""
APART, SPACINGS = 0.08, 4
"""The same in the scaled objectives, where the spacing is the usual distance to the nearest."""


def _spacing(f: np.ndarray) -> float:
    """Between every second row and the rest, so that no row finds itself."""
    return float(np.median(numpy_nearest.nearest(f[::2], f[1::2])[0]))


def side(unit: np.ndarray, f: np.ndarray) -> np.ndarray | None:
    """Marks the rows on one side of the widest break, if there is any."""
    n = len(unit)
    if n < 2 * FEWEST + STRAYS:
        return None
    rising = np.sort(unit, 0)[FEWEST - 1 : n - FEWEST + 1]
    low, high = rising[: -STRAYS - 1], rising[STRAYS + 1 :]
    gaps = high - low
    wide = (gaps > WIDE) & (gaps > UNUSUAL * (np.ptp(unit, axis=0) - gaps) / n)
    apart = max(APART, SPACINGS * _spacing(f)) if wide.any() else np.inf
    for row, i in np.argwhere(wide)[np.argsort(-gaps[wide])]:
        below, above = unit[:, i] <= low[row, i], unit[:, i] >= high[row, i]
        # A side that is one point of the front is more likely a sparse corner of it.
        extent = min(np.ptp(f[rows], axis=0).max() for rows in (below, above))
        if extent > APART and numpy_nearest.nearest(f[below], f[above])[0].min() > apart:
            return unit[:, i] < (low[row, i] + high[row, i]) / 2
    return None
