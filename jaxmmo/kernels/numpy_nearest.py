"""Nearest-neighbour search on the host.

For small sets, brute force in NumPy finishes sooner than JAX could compile or SciPy be imported.
"""

import numpy as np

BRUTE_FORCE_LIMIT = 3 * 10**7
"""The largest number of pairs times variables for brute force, which then takes about 0.1 s."""

_PAIRS_PER_BLOCK = 2**16


def nearest(
    points: np.ndarray, others: np.ndarray, worse_only: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Returns each point's distance to the nearest of the others, and the position of that one.

    With `worse_only`, a coordinate counts only where the other point's value is greater. That is
    the distance which the IGD+ indicator uses. It is always computed by brute force.
    """
    if not worse_only and points.size * len(others) > BRUTE_FORCE_LIMIT:
        from scipy.spatial import KDTree

        return KDTree(others).query(points)
    nearest_squares, positions = [], []
    columns = np.ascontiguousarray(others.T)
    n_blocks = min(len(points) * len(others) // _PAIRS_PER_BLOCK + 1, len(points))
    for block in np.array_split(points, n_blocks):
        differences = (q - p[:, None] for p, q in zip(block.T, columns, strict=True))
        squares = np.asarray(sum((np.maximum(d, 0) if worse_only else d) ** 2 for d in differences))
        positions.append(squares.argmin(1))
        nearest_squares.append(squares[np.arange(len(block)), positions[-1]])
    return np.sqrt(np.concatenate(nearest_squares)), np.concatenate(positions)
