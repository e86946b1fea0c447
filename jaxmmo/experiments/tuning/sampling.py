"""Proposes the points of new trials: evenly over the space at first, and then near the elites.

The values of the parameters that set a shape are, together, a shape. Each shape has to be compiled,
which takes as long as a thousand runs may. So only a limited number of shapes is tried. Half of
them are spread over the space at the start, and the others are added near the elites. Every other
new point is moved to the nearest shape that is in use.
"""

import math

import numpy as np
from scipy.stats import qmc

from jaxmmo.experiments.tuning.space import Points, SearchSpace

DEFAULT_MAX_SHAPES = 16
"""The limit on shapes, unless the user gives one, or one choice has over half as many options."""
_FIRST_STEP, _LAST_STEP = 0.25, 0.05
"""The standard deviation around an elite, as a share of a range, in the second and last races."""


class Sampler:
    """Draws points, and keeps track of the shapes that they use.

    Attributes:
        space: The space.
        max_shapes: The most shapes that it will use.
    """

    def __init__(
        self, space: SearchSpace, max_shapes: int | None, rng: np.random.Generator
    ) -> None:
        self.space, self._rng = space, rng
        self._most_options = int(space.counts[space.sets_shape & space.is_unordered].max(initial=1))
        self.max_shapes = max_shapes or max(DEFAULT_MAX_SHAPES, 2 * self._most_options)
        self._shapes = np.empty((0, space.sets_shape.sum()))

    def _even_points(self, count: int) -> Points:
        """A Latin hypercube, which has about equally many points for each value of a parameter."""
        cube = qmc.LatinHypercube(len(self.space), scramble=False, rng=self._rng)
        return self.space.rounded(cube.random(count))

    def first(self, count: int) -> Points:
        """Points that are spread evenly over the space, and over some shapes."""
        sets_shape = self.space.sets_shape
        n_shapes = min(max(math.ceil(self.max_shapes / 2), self._most_options), self.max_shapes)
        shapes = self._even_points(min(n_shapes, count))[:, sets_shape]
        if not len(self._shapes):
            self._shapes = np.unique(shapes, axis=0)
        points = self._even_points(count)
        points[:, sets_shape] = self._shapes[np.arange(count) % len(self._shapes)]
        return points

    def near(self, elites: Points, count: int, progress: float, races_left: int | None) -> Points:
        """Points near the elites, which are given best first.

        Half of the points are drawn around one elite each, where a better one is more likely. The
        others are drawn around the weighted mean of the elites, in which their errors partly
        cancel.

        Args:
            elites: Their points. A coordinate that is NaN is drawn at random.
            count: The number of points.
            progress: From 0 in the second race to 1 in the last.
            races_left: The number of races, including this one, that may still add shapes.
                With None, no shape is added.
        """
        space, rng = self.space, self._rng
        elites = np.where(np.isnan(elites), rng.random(elites.shape), elites)
        weights = np.arange(len(elites), 0, -1) / (len(elites) * (len(elites) + 1) / 2)
        parents = elites[rng.choice(len(elites), count, p=weights)]
        uses_mean = (np.arange(count) % 2 == 1)[:, None] & ~space.is_unordered
        centres = np.where(uses_mean, weights @ elites, parents)
        step = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
        # However small the step has become, a discrete parameter can reach its next value.
        steps = np.maximum(step, np.where(space.counts > 0, 0.4 / np.maximum(space.counts, 1), 0))
        moves = steps * rng.standard_normal(centres.shape)
        moves[1:2] = 0  # The mean itself is tried too.
        points = np.clip(centres + moves, 0, 1)
        options = np.where(rng.random(points.shape) < 2 * step, rng.random(points.shape), parents)
        points = space.rounded(np.where(space.is_unordered, options, points))
        new_shapes = (
            math.ceil((self.max_shapes - len(self._shapes)) / races_left) if races_left else 0
        )
        points[:, space.sets_shape] = self._in_few_shapes(points[:, space.sets_shape], new_shapes)
        return points

    def _in_few_shapes(self, wanted: np.ndarray, new_shapes: int) -> np.ndarray:
        """Adds the new shapes that are most in demand, and returns the nearest to each row."""
        distinct, demand = np.unique(wanted, axis=0, return_counts=True)
        distances = self._distances(distinct, self._shapes)
        is_new = distances.min(1) > 0
        # Among shapes of equal demand, those in the middle of the others come first.
        remoteness = self._distances(distinct, distinct) @ demand
        order = np.lexsort((remoteness, -demand))
        self._shapes = np.concatenate([self._shapes, distinct[order[is_new[order]][:new_shapes]]])
        return self._shapes[self._distances(wanted, self._shapes).argmin(1)]

    def _distances(self, shapes: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The squared distances between shapes. All options of an unordered choice are 1 apart."""
        gaps = shapes[:, None] - others
        is_unordered = self.space.is_unordered[self.space.sets_shape]
        return (np.where(is_unordered, gaps != 0, gaps) ** 2).sum(-1)
