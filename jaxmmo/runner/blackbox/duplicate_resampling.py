"""Finds new points for an algorithm that keeps proposing ones that have been evaluated."""

from collections.abc import Callable, Iterator

import numpy as np

from jaxmmo.operators.axes import Axes

_ATTEMPTS = 10
"""The random moves tried for each point. The radius doubles each time, up to the whole box."""
_MAX_POINTS_WITH_REPAIR = 100_000
"""A repair may map a vast space onto a few designs, and the search for a new one would not end."""


def _random_neighbours(
    rng: np.random.Generator, points: np.ndarray, radius: float, axes: Axes
) -> np.ndarray:
    """Moves each variable by up to `radius` times its range. Integers are rounded at random.

    An unordered choice is drawn again with probability `radius`.
    """
    moved = points + radius * (axes.upper - axes.lower) * rng.uniform(-1, 1, points.shape)
    moved = np.where(axes.whole, np.floor(moved + rng.random(points.shape)), moved)
    for start, end in axes.one_hot:
        drawn = rng.integers(end - start, size=(len(points), 1)) == np.arange(end - start)
        is_redrawn = rng.random((len(points), 1)) < radius
        moved[:, start:end] = np.where(is_redrawn, drawn, points[:, start:end])
    for start, end in axes.permutations:
        noise = rng.random((len(points), end - start))
        moved[:, start:end] = (moved[:, start:end] + noise).argsort(1).argsort(1)
    return axes.confined(moved)


def _all_points(axes: Axes) -> Iterator[np.ndarray]:
    """Every point of a finite space, by counting in a mixed radix with a digit for each axis."""
    radices = (axes.upper - axes.lower + 1).astype(int)
    for start, end in axes.one_hot:  # The first axis of a choice holds the option's index.
        radices[start:end] = end - start, *[1] * (end - start - 1)
    for start, end in axes.permutations:  # Its digits are its Lehmer code.
        radices[start:end] = np.arange(end - start, 0, -1)
    for number in range(int(axes.n_points)):
        point = np.array(axes.lower)
        for i in np.flatnonzero(radices > 1):
            number, digit = divmod(number, int(radices[i]))
            point[i] += digit
        for start, end in axes.one_hot:
            point[start:end] = np.arange(end - start) == point[start]
        for start, end in axes.permutations:
            unused = list(range(end - start))
            point[start:end] = [unused.pop(int(digit)) for digit in point[start:end]]
        yield point


class DuplicateResampler:
    """Tries random neighbours of a duplicate, and then goes through a finite space in order.

    Attributes:
        axes: The encoded space.
        enumeration: The points of a finite space that have not been tried in order yet. It is
            empty for any other space, and for one too large to count exactly in a float64.
    """

    def __init__(self, axes: Axes, has_repair: bool = False) -> None:
        self.axes = axes
        limit = _MAX_POINTS_WITH_REPAIR if has_repair else 2**53
        self.enumeration = _all_points(axes) if axes.n_points < limit else iter(())

    def replacements(
        self,
        duplicates: np.ndarray,
        accept_new: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """A new point for each duplicate, near it if possible. If none is found, it stays.

        Args:
            duplicates: Encoded points.
            accept_new: Says which of some encoded points are new. It must accept each only once.
            rng: The source of the random moves.
        """
        points, remaining = duplicates.copy(), np.arange(len(duplicates))
        for radius in 2.0 ** np.arange(1 - _ATTEMPTS, 1):
            trials = _random_neighbours(rng, duplicates[remaining], radius, self.axes)
            trials = trials.astype(duplicates.dtype)
            is_new = accept_new(trials)
            points[remaining[is_new]], remaining = trials[is_new], remaining[~is_new]
            if not len(remaining):
                return points
        for i in remaining:
            new_points = (point for point in self.enumeration if accept_new(point[None])[0])
            points[i] = next(new_points, duplicates[i])
        return points
