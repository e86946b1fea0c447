"""`Space`: a set of named variables, and the conversions between the forms of its points.

`Encoding` describes the three forms: the user's design, a row of `x`, and the encoded point.
"""

import functools
import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxmmo.base.errors import InputError
from jaxmmo.operators.axes import Axes, Groups, array_module
from jaxmmo.problems import arguments
from jaxmmo.problems.design_tree import DesignTree
from jaxmmo.problems.options import option_number
from jaxmmo.problems.variables import Choice, Integer, Permutation, Real, Variable

_VARIABLE_TYPES = {kind.__name__: kind for kind in (Real, Integer, Choice, Permutation)}


class _Slot(NamedTuple):
    """One named variable, and the columns of `x` and the encoded axes that it occupies."""

    name: str
    variable: Variable
    columns: slice
    axes: slice


class Space:
    """The named variables of a problem. Two spaces are equal if their variables and forms are.

    The conversions accept NumPy or JAX arrays, and return the same kind.

    Attributes:
        tree: How the variables are nested in a design.
        slots: Each variable, with its columns and axes.
        lower, upper: The bounds of each column of `x`.
        kinds: For each column, the variable that it belongs to.
        names: For each column, its name, such as "width" or "weights[0,1]".
        is_real: For each column, whether it belongs to a `Real`.
        is_log: For each column, whether it is searched on a log scale.
        is_periodic: For each column, whether it is periodic.
        text: The JSON description, which is stored with results.
    """

    def __init__(self, variables: Any) -> None:
        self.tree = variables if isinstance(variables, DesignTree) else DesignTree(variables)
        self.slots: list[_Slot] = []
        column = axis = 0
        for name, variable in zip(self.tree.names, self.tree.variables, strict=True):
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
        self.is_periodic = np.array([getattr(kind, "periodic", False) for kind in self.kinds])
        self.text = json.dumps(
            [
                [slot.name, type(slot.variable).__name__, slot.variable.to_json()]
                for slot in self.slots
            ]
        )

    @classmethod
    def from_description(cls, description: list[Any], nesting: Any = None) -> "Space":
        """Builds a space again from its parsed `text`, and from `tree.to_json()`."""
        named = {name: _VARIABLE_TYPES[kind](**fields) for name, kind, fields in description}
        return cls(DesignTree.from_json(nesting, named))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Space)
            and self.text == other.text
            and self.tree.structure == other.tree.structure
        )

    def __hash__(self) -> int:
        return hash(self.text)

    def choices(self) -> Iterator[tuple[int, Choice]]:
        """Each `Choice`, as a pair of its column and itself."""
        return (
            (slot.columns.start, slot.variable)
            for slot in self.slots
            if isinstance(slot.variable, Choice)
        )

    def permutations(self) -> Iterator[tuple[slice, Permutation]]:
        """Each `Permutation`, as a pair of its columns and itself."""
        return (
            (slot.columns, slot.variable)
            for slot in self.slots
            if isinstance(slot.variable, Permutation)
        )

    def _groups(self, is_group: Callable[[Variable], bool]) -> Groups:
        return tuple((s.axes.start, s.axes.stop) for s in self.slots if is_group(s.variable))

    @functools.cached_property
    def _axis_bounds(self) -> np.ndarray:
        return np.hstack([slot.variable.axis_bounds() for slot in self.slots])

    @functools.cached_property
    def axes(self) -> Axes:
        """The box that an algorithm searches, with bounds that JAX's precision can represent."""
        owners = [slot for slot in self.slots for _ in range(slot.axes.stop - slot.axes.start)]
        is_integer = tuple(not isinstance(slot.variable, Real) for slot in owners)
        names = tuple(slot.name for slot in owners)
        low, high = self._axis_bounds
        lower, upper = arguments.representable_bounds(low, high, is_integer, names)
        one_hot = self._groups(lambda variable: getattr(variable, "is_one_hot", False))
        permutations = self._groups(lambda variable: isinstance(variable, Permutation))
        is_single = np.array(is_integer)
        for start, end in one_hot + permutations:
            is_single[start:end] = False
        binary = arguments.binary_axes(lower, upper, is_single)
        periodic = tuple(self._first_axes[self.is_periodic].tolist())
        return Axes(lower, upper, is_integer, one_hot, binary, periodic, permutations)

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
        xp = array_module(x)
        return xp.concatenate(
            [slot.variable.to_axes(x[..., slot.columns], xp) for slot in self.slots], -1
        )

    def wrapped(self, x: Float[Any, "*batch var"]) -> Float[Any, "*batch var"]:
        """Rows of `x`, with each periodic value moved by whole periods to within its bounds."""
        if not self.axes.periodic:
            return x
        periodic = tuple(np.flatnonzero(self.is_periodic).tolist())
        return Axes(self.lower, self.upper, tuple(~self.is_real), periodic=periodic).wrapped(x)

    def encode(self, x: Float[Any, "*batch var"]) -> Float[Any, "*batch axis"]:
        """Converts rows of `x` to encoded points, and wraps or clips them into the box."""
        return array_module(x).clip(
            self._to_axes(self.wrapped(x)), self.axes.lower, self.axes.upper
        )

    def decode(self, axes: Float[Any, "*batch axis"]) -> Float[Any, "*batch var"]:
        """The inverse of `encode`. In NumPy, the end of an axis gives exactly the user's bound."""
        xp = array_module(axes)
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
        return np.where(self.is_real & ~self.is_periodic, snapped, x)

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
        """The encoded points, scaled to [0, 1]."""
        low, high = self._axis_bounds
        return (self._to_axes(np.asarray(x, float)) - low) / np.where(high > low, high - low, 1)

    def design(self, x: Float[Any, "*batch var"]) -> Any:
        """What the user's function receives. A single NumPy point gives Python numbers."""
        values = [slot.variable.value(x[..., slot.columns]) for slot in self.slots]
        if isinstance(x, np.ndarray) and x.ndim == 1:
            values = [
                value if variable.shape or isinstance(variable, Choice) else value.item()
                for variable, value in zip(self.tree.variables, values, strict=True)
            ]
        return self.tree.build(values)

    def point(self, design: Any) -> np.ndarray:
        """The inverse of `design`: the row of `x` for one design."""
        columns = []
        for (name, variable, *_), given in zip(self.slots, self.tree.values(design), strict=True):
            value = option_number(variable, given) if isinstance(variable, Choice) else given
            try:
                columns.append(np.asarray(value, float).reshape(variable.n_columns))
                if np.isnan(columns[-1]).any():
                    raise ValueError
            except (TypeError, ValueError):
                raise InputError(f"{name} cannot be {given!r}: it is {variable}") from None
        return np.concatenate(columns)

    def traced_point(self, design: Any) -> Float[Any, " var"]:
        """Like `point`, for a design that a JAX function returns."""
        columns = []
        for (name, variable, *_), value in zip(self.slots, self.tree.values(design), strict=True):
            if jnp.shape(value) != variable.shape:
                raise InputError(f"{name} must have shape {variable.shape}; got {jnp.shape(value)}")
            columns.append(variable.columns(value))
        return jnp.concatenate(columns)

    def flattened(self, array: Any) -> Any:
        """An array as rows of `x`. If the space is one array of variables, it has that shape."""
        shape, n_columns = self.slots[0].variable.shape, len(self.names)
        batch = array.shape[: max(len(array.shape) - len(shape), 0)]
        has_its_shape = len(self.slots) == 1 and array.shape[len(batch) :] == shape
        is_flat = array.shape[-1:] == (n_columns,) or self.tree.structure is None
        return array.reshape(*batch, n_columns) if has_its_shape and not is_flat else array

    def is_design(self, given: Any) -> bool:
        """Whether a user's value is one design, and not a list of designs or of rows of `x`."""
        if isinstance(given, Mapping) or self.tree.structure is None:
            return isinstance(given, Mapping)
        try:
            pairs = zip(self.tree.variables, self.tree.values(given), strict=True)
            return all(
                not np.isnan(option_number(variable, value))
                if isinstance(variable, Choice)
                else np.shape(value) == variable.shape
                for variable, value in pairs
            )
        except (TypeError, ValueError):
            return False
