"""The conversions between a problem's variables and the axes that an algorithm searches."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmmo.problems.space import Axes, Space


class Encoding(NamedTuple):
    """How one problem's points are represented. `Problem.encoding` gives it.

    A point has three forms. A *design* is the user's dict of named values. `x` is a row of numbers,
    as in a result. The *encoded* point is what an algorithm sees: a log scale is its logarithm
    there, and an unordered choice has one axis for each option. A problem with a plain box has no
    designs, and its encoded points are `x` itself.

    The conversions take NumPy or JAX arrays with any leading axes, and return the same kind.
    """

    space: Space | None
    box: Axes
    """The bounds of `x`. Without a space, they are those of the encoded points too."""

    @property
    def axes(self) -> Axes:
        """The box that an algorithm searches, and the kind of each of its axes."""
        return self.space.axes if self.space else self.box

    def encode(self, x: Float[Any, "*batch var"]) -> Float[Any, "*batch axis"]:
        """The encoded form of `x`."""
        return self.space.encode(x) if self.space else x

    def decode(self, encoded: Float[Any, "*batch axis"]) -> Float[Any, "*batch var"]:
        """The `x` of encoded points."""
        return self.space.decode(encoded) if self.space else encoded

    def to_device(self, x: Float[Any, "*batch var"]) -> Float[Any, "*batch var"]:
        """`x` as a JAX array holds it: an option that JAX would round is replaced by its index."""
        return self.space.to_device(x) if self.space else x

    def from_device(self, x: Float[Any, "*batch var"]) -> Float[Any, "*batch var"]:
        """The inverse of `to_device`."""
        return self.space.from_device(x) if self.space else x

    def unit(self, x: np.ndarray) -> np.ndarray:
        """The encoded points, scaled to [0, 1]. Distances between designs are measured there."""
        if self.space:
            return self.space.unit(x)
        span = self.box.upper - self.box.lower
        return (x - self.box.lower) / np.where(span > 0, span, 1)

    def points(self, given: Any) -> Float[Any, "*batch var"]:
        """The `x` of whatever a user gave: an array, a design, or a list of designs."""
        if self.space and isinstance(given, Mapping):
            return self.space.point(given)
        is_list = isinstance(given, list | tuple) and given
        if self.space and is_list and isinstance(given[0], Mapping):
            return np.stack([self.space.point(design) for design in given])
        return given if hasattr(given, "shape") else np.asarray(given)
