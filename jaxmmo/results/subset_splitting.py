"""Finds the gap between two Pareto subsets that an algorithm has labelled as one.

That mistake happens when stray points bridge the hill between the subsets. A connected subset has
no gap along any variable, and none in its part of the front. Sparse sampling can open either kind
of gap, but seldom both at the same position. So a subset is split only where it has both.
"""

import numpy as np

from jaxmmo.kernels import numpy_nearest

_MIN_SIDE_SIZE = 5
"""The least number of solutions on each side of a gap."""
_MAX_STRAYS = 1
"""How many solutions may lie inside a gap."""
_MIN_VARIABLE_GAP = 0.05
"""The least gap along a variable, as a fraction of the box."""
_MIN_VARIABLE_SPACINGS = 12
"""The least gap along a variable, as a multiple of the solutions' mean spacing along it."""
_MIN_OBJECTIVE_GAP = 0.08
"""The least gap in the scaled objectives. Each side must also span more than this."""
_MIN_OBJECTIVE_SPACINGS = 4
"""The least gap in the scaled objectives, as a multiple of the `_median_spacing` there."""


def _median_spacing(cost: np.ndarray) -> float:
    """The median distance from an even row to the nearest odd row, which is never the same row."""
    return float(np.median(numpy_nearest.nearest(cost[::2], cost[1::2])[0]))


def rows_below_gap(unit_x: np.ndarray, cost: np.ndarray) -> np.ndarray | None:
    """Finds the widest gap along a variable that is also a gap in objective space.

    Args:
        unit_x: The continuous variables of one subset's solutions, scaled to the unit box.
        cost: Their objectives, each divided by its range in the whole answer.

    Returns:
        A mask of the solutions below the middle of that gap, or None if there is no such gap.
    """
    n = len(unit_x)
    if n < 2 * _MIN_SIDE_SIZE + _MAX_STRAYS:
        return None
    # A gap runs from one sorted value of a variable to the next, skipping the strays.
    ascending = np.sort(unit_x, 0)[_MIN_SIDE_SIZE - 1 : n - _MIN_SIDE_SIZE + 1]
    low, high = ascending[: -_MAX_STRAYS - 1], ascending[_MAX_STRAYS + 1 :]
    gaps = high - low
    range_outside_gap = np.ptp(unit_x, axis=0) - gaps
    is_wide = (gaps > _MIN_VARIABLE_GAP) & (gaps > _MIN_VARIABLE_SPACINGS * range_outside_gap / n)
    if not is_wide.any():
        return None
    min_distance = max(_MIN_OBJECTIVE_GAP, _MIN_OBJECTIVE_SPACINGS * _median_spacing(cost))
    widest_first = np.argwhere(is_wide)[np.argsort(-gaps[is_wide])]
    for gap, variable in widest_first:
        values, start, end = unit_x[:, variable], low[gap, variable], high[gap, variable]
        below, above = cost[values <= start], cost[values >= end]
        # A side that covers about one point of the front is more likely a sparse corner of the
        # same subset.
        extent = min(np.ptp(side, axis=0).max() for side in (below, above))
        is_extended = extent > _MIN_OBJECTIVE_GAP
        if is_extended and numpy_nearest.nearest(below, above)[0].min() > min_distance:
            return values < (start + end) / 2
    return None
