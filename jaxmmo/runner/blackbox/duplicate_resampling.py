"""New points for an algorithm that proposes only old ones."""

from collections.abc import Callable, Iterator

import numpy as np

from jaxmmo.problems.space import Axes

_TRIES = 10
"""Each reaches twice as far as the one before, and the last across the whole box."""


def _near(rng: np.random.Generator, points: np.ndarray, reach: float, axes: Axes) -> np.ndarray:
    moved = points + reach * (axes.upper - axes.lower) * rng.uniform(-1, 1, points.shape)
    moved = np.where(axes.whole, np.floor(moved + rng.random(points.shape)), moved)
    for start, end in axes.one_hot:
        other = rng.integers(end - start, size=(len(points), 1)) == np.arange(end - start)
        moved[:, start:end] = np.where(
            rng.random((len(points), 1)) < reach, other, points[:, start:end]
        )
    return moved.clip(axes.lower, axes.upper)


def _every(axes: Axes) -> Iterator[np.ndarray]:
    """All the points of a finite space, one at a time."""
    counts = (axes.upper - axes.lower + 1).astype(int)
    for start, end in axes.one_hot:
        counts[start:end] = end - start, *[1] * (end - start - 1)
    for number in range(int(axes.points)):
        point = np.array(axes.lower)
        for i in np.flatnonzero(counts > 1):
            number, digit = divmod(number, int(counts[i]))
            point[i] += digit
        for start, end in axes.one_hot:
            point[start:end] = np.arange(end - start) == point[start]
        yield point


class DuplicateResampler:
    """`fresh(points)` says which are new. Once it has said so of a point, it must not again."""

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        self.listed = _every(axes) if axes.points < 2**53 else iter(())

    def instead(
        self,
        points: np.ndarray,
        fresh: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """For each point a new one, as near to it as is easily found; or itself if none is left."""
        found, waiting = points.copy(), np.arange(len(points))
        for reach in 2.0 ** np.arange(1 - _TRIES, 1):
            trial = _near(rng, points[waiting], reach, self.axes).astype(points.dtype)
            good = fresh(trial)
            found[waiting[good]], waiting = trial[good], waiting[~good]
            if not len(waiting):
                return found
        for row in waiting:
            found[row] = next((p for p in self.listed if fresh(p[None])[0]), points[row])
        return found
