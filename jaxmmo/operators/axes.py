"""`Axes`: the box that an algorithm searches, the kind of each axis, and the geometry of those.

The methods take NumPy or JAX arrays with any leading axes, and return the same kind.
"""

import math
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

Points = Float[Any, "*batch axis"]
Groups = tuple[tuple[int, int], ...]
"""The start and the end (exclusive) of each group of consecutive axes."""


def array_module(array: object) -> ModuleType:
    """`numpy` for a NumPy array, and `jax.numpy` for anything else."""
    return np if isinstance(array, np.ndarray) else jnp


class Axes(NamedTuple):
    """The box that an algorithm searches, and the kind of each of its axes.

    Attributes:
        lower, upper: The bounds of each axis.
        whole: For each axis, whether it takes only whole numbers.
        one_hot: The unordered choices. Exactly one axis of each group is 1, and the others are 0.
        binary: The indices of the axes that have just two values, and are in none of the groups.
        periodic: The indices of the axes whose upper bound is the same point as the lower one.
        permutations: The permutations. Axis i of a group holds the position of item i, and not the
            item at position i. A small step on an axis then moves one item a little, and the
            Euclidean distance between two permutations is Spearman's distance.
    """

    lower: Float[Any, " axis"]
    upper: Float[Any, " axis"]
    whole: tuple[bool, ...]
    one_hot: Groups = ()
    binary: tuple[int, ...] = ()
    periodic: tuple[int, ...] = ()
    permutations: Groups = ()

    @property
    def n_points(self) -> float:
        """The number of distinct points in the box. It is infinite if any axis is continuous."""
        span = np.asarray(self.upper) - np.asarray(self.lower)
        counts = np.where(span == 0, 1, np.where(self.whole, span + 1, np.inf))
        for start, end in self.one_hot:
            # A group has one value for each of its axes, and is counted at the first.
            counts[start:end] = end - start, *[1] * (end - start - 1)
        for start, end in self.permutations:
            counts[start:end] = np.arange(1, end - start + 1)
        return math.prod(counts.tolist())

    @property
    def is_discrete(self) -> bool:
        """Whether every axis takes only whole numbers."""
        return all(self.whole)

    @property
    def has_own_operators(self) -> np.ndarray:
        """For each axis, whether it is binary or belongs to a permutation.

        Such an axis is crossed and mutated by `discrete`, and not as a real number.
        """
        mask = self.mask_of(self.binary)
        for start, end in self.permutations:
            mask[start:end] = True
        return mask

    @property
    def is_unordered(self) -> np.ndarray:
        """For each axis, whether it is binary, or belongs to a choice or to a permutation.

        A small step on such an axis is not a small change of the design.
        """
        mask = self.has_own_operators
        for start, end in self.one_hot:
            mask[start:end] = True
        return mask

    @property
    def is_combinatorial(self) -> bool:
        """Whether every axis is unordered."""
        return bool(self.is_unordered.all())

    def mask_of(self, chosen: tuple[int, ...]) -> np.ndarray:
        """For each axis, whether it is one of those listed, such as `periodic`."""
        mask = np.zeros(len(self.whole), bool)
        mask[list(chosen)] = True
        return mask

    def wrapped(self, x: Points) -> Points:
        """The points, with each periodic value moved by whole periods into [lower, upper)."""
        if not self.periodic:
            return x
        xp, is_periodic = array_module(x), self.mask_of(self.periodic)
        lower, upper = xp.asarray(self.lower, x.dtype), xp.asarray(self.upper, x.dtype)
        moved = lower + (x - lower) % xp.where(is_periodic, upper - lower, 1)
        moved = xp.where(moved < upper, moved, lower)  # The sum can round up to the bound.
        # A value that is inside already is not recomputed, which would round it.
        return xp.where(is_periodic & ((x < lower) | (x >= upper)), moved, x)

    def confined(self, x: Points) -> Points:
        """The points inside the box: periodic values are wrapped, and the others are clipped."""
        return array_module(x).clip(self.wrapped(x), self.lower, self.upper)

    def walls(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        """The given bounds, made infinite on the periodic axes, which a move may cross."""
        if not self.periodic:
            return lower, upper
        is_periodic = self.mask_of(self.periodic)
        return jnp.where(is_periodic, -jnp.inf, lower), jnp.where(is_periodic, jnp.inf, upper)

    def nearest_image(self, x: Points, origin: Points, period: Any = None) -> Points:
        """The points, with each periodic value moved to within half a period of `origin`'s.

        The difference between the result and `origin` is then the short way round. The result may
        lie outside the box. Give `period=1` for points that are scaled to the unit box.
        """
        if not self.periodic:
            return x
        xp, is_periodic = array_module(x), self.mask_of(self.periodic)
        period = xp.where(is_periodic, self.upper - self.lower if period is None else period, 1)
        return xp.where(is_periodic, x - period * xp.round((x - origin) / period), x)

    def embedded(self, x: Points, period: Any = None) -> Float[Any, "*batch coordinate"]:
        """Coordinates whose Euclidean distances allow for the periodic axes.

        Each periodic axis becomes a circle whose circumference is its period, so that short
        distances stay as they are. `period` is as in `nearest_image`.
        """
        if not self.periodic:
            return x
        xp, periodic = array_module(x), np.array(self.periodic)
        period = (self.upper - self.lower)[periodic] if period is None else period
        radius = period / (2 * np.pi)
        angle = x[..., periodic] / radius
        others = x[..., np.flatnonzero(~self.mask_of(self.periodic))]
        return xp.concatenate([others, radius * xp.cos(angle), radius * xp.sin(angle)], -1)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draws valid points uniformly, with NumPy."""
        lower, upper, whole = np.asarray(self.lower), np.asarray(self.upper), np.array(self.whole)
        draws = rng.random((count, len(lower)))
        x = lower + draws * (upper - lower + whole)
        x = np.where(whole, np.floor(x), x)
        for start, end in self.one_hot:
            x[:, start:end] = draws[:, start:end].argmax(1)[:, None] == np.arange(end - start)
        for start, end in self.permutations:
            x[:, start:end] = draws[:, start:end].argsort(1)
        return x
