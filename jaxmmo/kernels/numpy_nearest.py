"""Nearest points in NumPy, for sets so small that compiling or loading SciPy would take longer."""

import numpy as np

FEW = 3 * 10**7
"""Pairs times variables: about a tenth of a second."""


def nearest(
    points: np.ndarray, others: np.ndarray, worse_only: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's distance to the nearest of the others, and that one's position.

    With `worse_only`, just the amounts by which the other is greater count.
    """
    if not worse_only and points.size * len(others) > FEW:
        from scipy.spatial import KDTree

        return KDTree(others).query(points)
    squares, found, columns = [], [], np.ascontiguousarray(others.T)
    for block in np.array_split(points, min(len(points) * len(others) // 2**16 + 1, len(points))):
        gaps = (theirs - mine[:, None] for mine, theirs in zip(block.T, columns, strict=True))
        total = np.asarray(sum((np.maximum(gap, 0) if worse_only else gap) ** 2 for gap in gaps))
        found.append(total.argmin(1))
        squares.append(total[np.arange(len(block)), found[-1]])
    return np.sqrt(np.concatenate(squares)), np.concatenate(found)
