"""Recognises a mode that only looks local, because it is an unconverged copy of a global one.

Many problems have parts that can be exchanged, such as the terms of a fitted sum. Each exchange
maps a Pareto subset to another that is exactly as good. If the search lags on one of those, its
objectives look just like those of a local subset, and only its designs can show the difference.
Designs that differ by an exchange of variables are equal once their coordinates are sorted.
"""

import numpy as np

from jaxmmo.results import clustering

# Sorting brings any two points with D coordinates nearer, by a factor of about 1 / √D. These two
# constants are multiples of that factor.
_EXACT_COPY = 0.15
"""A global mode that sorting brings this near to another shows that variables can be exchanged."""
_ROUGH_COPY = 0.75
"""A dominated mode that sorting then brings this near to a global one is a copy of it."""
_MIN_DISPLACEMENT = 2
"""An unconverged copy is at least this many times farther off than the exact ones are. A mode that
is an exact copy and yet worse disproves the symmetry, and is really local."""


def lagging_copies(positions: np.ndarray, labels: np.ndarray, is_local: np.ndarray) -> np.ndarray:
    """For each mode in `labels`, whether it looks local, but is a rough copy of a global one."""
    none = np.zeros(len(is_local), bool)
    if not is_local.any() or (~is_local).sum() < 2:
        return none
    is_rival = ~is_local[labels] & (labels[:, None] != labels)

    def to_other_global_modes(points: np.ndarray) -> np.ndarray:
        nearest = np.where(is_rival, clustering.distances(points, points), np.inf).min(1)
        return np.array([np.median(nearest[labels == label]) for label in range(len(is_local))])

    mismatch = to_other_global_modes(np.sort(positions, axis=1))
    by_chance = to_other_global_modes(positions) / np.sqrt(positions.shape[1])
    is_exact = ~is_local & (mismatch < _EXACT_COPY * by_chance)
    if not is_exact.any():
        return none
    is_displaced = mismatch > _MIN_DISPLACEMENT * max(np.median(mismatch[is_exact]), 1e-3)
    return is_local & is_displaced & (mismatch < _ROUGH_COPY * by_chance)
