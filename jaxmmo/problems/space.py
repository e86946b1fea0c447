"""`Space`: a set of named variables, and the conversions between the forms of its points.

`Encoding` describes the three forms: the user's dict, a row of `x`, and the encoded point.
"""

import functools
import json
import math
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxmmo.base.errors import InputError
from jaxmmo.problems import arguments
from jaxmmo.problems.options import option_number
from jaxmmo.problems.variables import Choice, Integer, Real, Variable

_VARIABLE_TYPES = {kind.__name__: kind for kind in (Real, Integer, Choice)}


class Axes(NamedTuple):
    """The box that an algorithm searches, and the type of each of its axes."""

    lower: Float[Any, " axis"]
    upper: Float[Any, " axis"]
    whole: tuple[bool, ...]
    """For each axis, whether it takes only whole numbers."""
    one_hot: tuple[tuple[int, int], ...] = ()
    """The start and end of each one-hot group: consecutive axes of which exactly one is 1."""

    @property
    def n_points(self) -> float:
        """The number of distinct points in the box. It is infinite if any axis is continuous."""
        span = np.asarray(self.upper) - np.asarray(self.lower)
        counts = np.where(span == 0, 1, np.where(self.whole, span + 1, np.inf))
        for start, end in self.one_hot:
            # A group has one value for each of its axes, and is counted at the first.
            counts[start:end] = end - start, *[1] * (end - start - 1)
        return math.prod(counts.tolist())


class _Slot(NamedTuple):
    """One named variable, and the columns of `x` and the encoded axes that it occupies."""

    name: str
    variable: Variable
    columns: slice
    axes: slice


def _array_module(array: object) -> ModuleType:
    return np if isinstance(array, np.ndarray) else jnp


class Space:
    """The named variables of a problem. Two spaces are equal if their JSON descriptions are.

    The conversions accept NumPy or JAX arrays, and return the same kind.

    Attributes:
        slots: Each variable, with its columns and axes.
        lower, upper: The bounds of each column of `x`.
        kinds: For each column, the variable that it belongs to.
        names: For each column, its name, such as "width" or "weights[0,1]".
        is_real: For each column, whether it belongs to a `Real`.
        is_log: For each column, whether it is searched on a log scale.
        text: The JSON description, which is stored with results.
    """

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        if not isinstance(variables, Mapping) or not variables:
            raise InputError(
                "space must be a dict of variables, such as {'width': Real(0, 1)}; "
                f"got {variables!r}"
            )
        self.slots: list[_Slot] = []
        column = axis = 0
        for name, variable in variables.items():
            if not isinstance(name, str) or not isinstance(variable, Variable):
                raise InputError(
                    f"space[{name!r}] must be a Real, an Integer or a Choice, under a name in "
                    f"text; got {variable!r}"
                )
            columns = slice(column, column + variable.n_columns)
            axes = slice(axis, axis + variable.axis_bounds().shape[1])
            column, axis = columns.stop, axes.stop
            self.slots.append(_Slot(name, variable, columns, axes))
        arguments.checked_size("n_var", axis)
        self.lower, self.upper = np.hstack([slot.variable.bounds() for slot in self.slots])
        self.kinds = [slot.variable for slot in self.slots for _ in range(slot.variable.n_columns)]
        self.names = tuple(
            slot.name + (f"[{','.join(map(str, index))}]" if index else "")
            for slot in self.slots
            for index in np.ndindex(slot.variable.shape)
        )
        self.is_real = np.array([isinstance(kind, Real) for kind in self.kinds])
        self.is_log = np.array([isinstance(kind, Real) and kind.log for kind in self.kinds])
        self.text = json.dumps(
            [
                [slot.name, type(slot.variable).__name__, slot.variable.to_json()]
                for slot in self.slots
            ]
        )

    @classmethod
    def from_description(cls, description: list[Any]) -> "Space":
        """Builds a space again from its parsed `text`."""
        return cls({name: _VARIABLE_TYPES[kind](**fields) for name, kind, fields in description})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def choices(self) -> Iterator[tuple[int, Choice]]:
        """Each `Choice`, as a pair of its column and itself."""
        return (
            (slot.columns.start, slot.variable)
            for slot in self.slots
            if isinstance(slot.variable, Choice)
        )

    @functools.cached_property
    def _axis_bounds(self) -> np.ndarray:
        return np.hstack([slot.variable.axis_bounds() for slot in self.slots])

    @functools.cached_property
    def axes(self) -> Axes:
        """The box that an algorithm searches, with bounds that JAX's precision can represent."""
        owners = [slot for slot in self.slots for _ in range(slot.axes.stop - slot.axes.start)]
        is_integer = tuple(not isinstance(slot.variable, Real) for slot in owners)
        names = tuple(slot.name for slot in owners)
        groups = (slot.axes for slot in self.slots if getattr(slot.variable, "is_one_hot", False))
        low, high = self._axis_bounds
        lower, upper = arguments.representable_bounds(low, high, is_integer, names)
        return Axes(lower, upper, is_integer, tuple((group.start, group.stop) for group in groups))

    @functools.cached_property
    def _first_axes(self) -> np.ndarray:
        """For each column, its first axis. Only a one-hot `Choice` has more than one."""
        return np.concatenate(
            [slot.axes.start + np.arange(slot.variable.n_columns) for slot in self.slots]
        )

    def column_of(self, axis: int) -> int:
        """The column of `x` that an encoded axis belongs to."""
        return int(np.searchsorted(self._first_axes, axis, "right")) - 1

    def _to_axes(self, x: Float[Any, "*batch var"]) -> Float[Any, "*batch axis"]:
        xp = _array_module(x)
        return xp.concatenate(
            [slot.variable.to_axes(x[..., slot.columns], xp) for slot in self.slots], -1
        )

    def encode(self, x: Float[Any, "*batch var"]) -> Float[Any, "*batch axis"]:
        """Converts rows of `x` to encoded points, and clips them to the box."""
        return _array_module(x).clip(self._to_axes(x), self.axes.lower, self.axes.upper)

    def decode(self, axes: Float[Any, "*batch axis"]) -> Float[Any, "*batch var"]:
        """The inverse of `encode`. In NumPy, the end of an axis gives exactly the user's bound."""
        xp = _array_module(axes)
        x = xp.concatenate(
            [slot.variable.from_axes(axes[..., slot.axes], xp) for slot in self.slots], -1
        )
        if xp is jnp:
            # exp(log(bound)) can round to a value just outside the bound.
            low, high = arguments.round_inwards(self.lower, self.upper)
            return jnp.where(
                self.is_log & (x < low), low, jnp.where(self.is_log & (x > high), high, x)
            )
        first = self._first_axes
        position, clipped = axes[..., first], x.clip(self.lower, self.upper)
        snapped = np.where(position <= self.axes.lower[first], self.lower, clipped)
        snapped = np.where(position >= self.axes.upper[first], self.upper, snapped)
        return np.where(self.is_real, snapped, x)

    def to_device(self, x: Float[Any, "*batch var"]) -> Float[Any, "*batch var"]:
        """Replaces each option that JAX would round by its index. A JAX array is left as it is."""
        return self._convert_indexed_choices(
            x, lambda choice, column: choice.index(column[..., None])
        )

    def from_device(self, x: Float[Any, "*batch var"]) -> Float[Any, "*batch var"]:
        """The inverse of `to_device`. If any option is held as an index, it gives NumPy float64."""
        indexed = any(choice.is_indexed_on_device for _, choice in self.choices())
        x = np.asarray(x) if indexed else x
        return self._convert_indexed_choices(
            x, lambda choice, column: choice.numbers[column.astype(int)]
        )

    def _convert_indexed_choices(self, x: Any, convert: Callable[[Choice, np.ndarray], Any]) -> Any:
        for i, choice in self.choices() if isinstance(x, np.ndarray) else ():
            if choice.is_indexed_on_device:
                x = x.astype(float)
                x[..., i] = convert(choice, x[..., i])
        return x

    def unit(self, x: np.ndarray) -> np.ndarray:
        """The encoded points, scaled to [0, 1]. Distances between designs are measured there."""
        low, high = self._axis_bounds
        return (self._to_axes(np.asarray(x, float)) - low) / np.where(high > low, high - low, 1)

    def design(self, x: Float[Any, "*batch var"]) -> dict[str, Any]:
        """The dict that the user's function receives. A single NumPy point gives Python numbers."""
        values = {slot.name: slot.variable.value(x[..., slot.columns]) for slot in self.slots}
        if isinstance(x, np.ndarray) and x.ndim == 1:
            values |= {
                slot.name: values[slot.name].item()
                for slot in self.slots
                if not slot.variable.shape and not isinstance(slot.variable, Choice)
            }
        return values

    def point(self, design: Mapping[str, Any]) -> np.ndarray:
        """The inverse of `design`: the row of `x` for a dict of values."""
        columns = []
        for name, variable, *_ in self.slots:
            if name not in design:
                raise InputError(
                    f"the design has no {name!r}; it has {', '.join(map(str, design))}"
                )
            value = design[name]
            if isinstance(variable, Choice):
                value = option_number(variable, value)
            try:
                columns.append(np.asarray(value, float).reshape(variable.n_columns))
                if np.isnan(columns[-1]).any():
                    raise ValueError
            except (TypeError, ValueError):
                raise InputError(f"{name} cannot be {design[name]!r}: it is {variable}") from None
        return np.concatenate(columns)
