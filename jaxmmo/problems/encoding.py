"""The conversions between a problem's variables and the axes that an algorithm searches."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxmmo.operators.axes import Axes
from jaxmmo.problems.options import option_number
from jaxmmo.problems.space import Space


class Encoding(NamedTuple):
    """How one problem's points are represented. `Problem.encoding` gives it.

    A point has three forms. A *design* is a value in the form of the user's space, such as a
    dict. `x` is a row of numbers, as in a result. The *encoded* point is what an algorithm sees: a
    log scale is its logarithm there, an unordered choice has one axis for each option, and a
    permutation has the position of each item. A problem with a plain box has no designs, and its
    encoded points are `x` itself.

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
        """The encoded points, scaled to [0, 1]."""
        if self.space:
            return self.space.unit(x)
        span = self.box.upper - self.box.lower
        return (x - self.box.lower) / np.where(span > 0, span, 1)

    def position(self, x: np.ndarray) -> np.ndarray:
        """The coordinates in which distances between designs are measured, if not by features.

        They are those of `unit`, with a circle for each periodic variable (`Axes.embedded`).
        """
        return self.axes.embedded(self.unit(x), period=1)

    def points(self, given: Any) -> Float[Any, "*batch var"]:
        """The `x` of whatever a user gave: an array, a design, or a list of designs."""
        if hasattr(given, "shape"):
            return self.space.flattened(given) if self.space else given
        if self.space and self.space.is_design(given):
            return self.space.point(given)
        is_list = isinstance(given, list | tuple) and given
        if self.space and is_list and self.space.is_design(given[0]):
            return np.stack([self.space.point(design) for design in given])
        return np.asarray(given)

    def is_inside(self, x: np.ndarray, whole: bool = True) -> np.ndarray:
        """For each point and variable, whether the value is one that the variable can take.

        A value may exceed a bound by a rounding error, and a periodic one by any amount. If `whole`
        is false, an integer variable may have a fractional value.
        """
        lower, upper = self.box.lower, self.box.upper
        in_bounds = (x >= lower - self._tolerance(lower)) & (x <= upper + self._tolerance(upper))
        is_inside = in_bounds & (~np.array(self.box.whole) | (x == x.round()) | (not whole))
        if not self.space:
            return is_inside
        for i, choice in self.space.choices():
            values, rows = np.unique(x[:, i], return_inverse=True)
            if choice.is_numeric:
                is_option = ~np.isnan([option_number(choice, value) for value in values.tolist()])
            else:
                is_option = np.isin(values, choice.numbers)
            is_inside[:, i] = is_option[rows]
        for columns, permutation in self.space.permutations():
            is_inside[:, columns] = permutation.is_valid(x[:, columns])
        return is_inside | (self.space.is_periodic & np.isfinite(x))

    def _tolerance(self, bound: np.ndarray) -> np.ndarray:
        """How far a value at a bound may move by being written with seven digits, or as float32."""
        span = self.box.upper - self.box.lower
        tolerance = 1e-6 * np.minimum(np.abs(bound), np.where(span > 0, span, np.inf))
        if not self.space:
            # The bound that the user gave was rounded inwards, to a number in JAX's precision.
            spacing = np.spacing(np.abs(bound).astype(jnp.result_type(float)))
            tolerance = np.maximum(tolerance, spacing)
        return np.where(self.box.whole, 0, tolerance)

    def snapped(self, x: np.ndarray) -> np.ndarray:
        """Removes what `is_inside` allows: it gives the exact bound or option, and wraps angles."""
        if not self.space:
            return x
        x = self.space.wrapped(x).clip(self.box.lower, self.box.upper)
        for i, choice in self.space.choices():
            x[:, i] = choice.numbers[choice.index(x[:, i : i + 1])]
        return x
