"""Named variables, decoded at the edge: between the axes of the search, `x` and the user's dict."""

import functools
import json
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxmmo.base.errors import InputError
from jaxmmo.problems import arguments
from jaxmmo.problems.options import number_of
from jaxmmo.problems.variables import Choice, Integer, Real, Variable

_KINDS = {kind.__name__: kind for kind in (Real, Integer, Choice)}


class Axes(NamedTuple):
    """What an algorithm searches."""

    lower: Any
    upper: Any
    whole: tuple[bool, ...]
    """The axes that take only whole numbers."""
    one_hot: tuple[tuple[int, int], ...] = ()
    """The start and end of each run of axes of which exactly one is 1."""

    @property
    def points(self) -> float:
        """How many designs there are."""
        span = np.asarray(self.upper) - np.asarray(self.lower)
        counts = np.where(span == 0, 1, np.where(self.whole, span + 1, np.inf))
        for start, end in self.one_hot:
            counts[start:end] = end - start, *[1] * (end - start - 1)
        return math.prod(counts.tolist())


class _Part(NamedTuple):
    name: str
    variable: Variable
    columns: slice
    axes: slice


def _library(array: Any) -> Any:
    return np if isinstance(array, np.ndarray) else jnp


class Space:
    """Two are equal if they are described alike. Arrays keep to NumPy or JAX, as they come."""

    def __init__(self, variables: Any) -> None:
        if not isinstance(variables, Mapping) or not variables:
            raise InputError(
                "space must be a dict of variables, such as {'width': Real(0, 1)}; "
                f"got {variables!r}"
            )
        self.parts: list[_Part] = []
        column = axis = 0
        for name, variable in variables.items():
            if not isinstance(name, str) or not isinstance(variable, Variable):
                raise InputError(
                    f"space[{name!r}] must be a Real, an Integer or a Choice, under a name in "
                    f"text; got {variable!r}"
                )
            columns = slice(column, column := column + variable.columns)
            axes = slice(axis, axis := axis + variable.box().shape[1])
            self.parts.append(_Part(name, variable, columns, axes))
        arguments.size("n_var", axis)
        self.lower, self.upper = np.hstack([part.variable.bounds() for part in self.parts])
        self.kinds = [part.variable for part in self.parts for _ in range(part.variable.columns)]
        """Each column's variable."""
        self.names = tuple(
            part.name + (f"[{','.join(map(str, at))}]" if at else "")
            for part in self.parts
            for at in np.ndindex(part.variable.shape)
        )
        self.real = np.array([isinstance(kind, Real) for kind in self.kinds])
        self.logged = np.array([isinstance(kind, Real) and kind.log for kind in self.kinds])
        self.text = json.dumps(
            [[p.name, type(p.variable).__name__, p.variable.described()] for p in self.parts]
        )

    @classmethod
    def from_description(cls, described: list[Any]) -> "Space":
        return cls({name: _KINDS[kind](**fields) for name, kind, fields in described})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def choices(self) -> Iterator[tuple[int, Choice]]:
        """Each choice, with its column."""
        return ((p.columns.start, p.variable) for p in self.parts if isinstance(p.variable, Choice))

    @functools.cached_property
    def _box(self) -> np.ndarray:
        return np.hstack([part.variable.box() for part in self.parts])

    @functools.cached_property
    def axes(self) -> Axes:
        owners = [p for p in self.parts for _ in range(p.axes.stop - p.axes.start)]
        whole = tuple(not isinstance(part.variable, Real) for part in owners)
        names = tuple(part.name for part in owners)
        runs = (p.axes for p in self.parts if getattr(p.variable, "is_one_hot", False))
        lower, upper = arguments.representable(*self._box, whole, names)  # type: ignore[call-arg]
        return Axes(lower, upper, whole, tuple((run.start, run.stop) for run in runs))

    @functools.cached_property
    def _first_axes(self) -> np.ndarray:
        return np.concatenate([p.axes.start + np.arange(p.variable.columns) for p in self.parts])

    def column_of(self, axis: int) -> int:
        return int(np.searchsorted(self._first_axes, axis, "right")) - 1

    def _to_axes(self, x: Any) -> Any:
        xp = _library(x)
        return xp.concatenate([p.variable.to_axes(x[..., p.columns], xp) for p in self.parts], -1)

    def encode(self, x: Any) -> Any:
        return _library(x).clip(self._to_axes(x), self.axes.lower, self.axes.upper)

    def decode(self, axes: Any) -> Any:
        """In NumPy, the end of an axis is exactly the user's own bound."""
        xp = _library(axes)
        x = xp.concatenate([p.variable.from_axes(axes[..., p.axes], xp) for p in self.parts], -1)
        if xp is jnp:
            low, high = arguments.drawn_in(self.lower, self.upper)
            return jnp.where(
                self.logged & (x < low), low, jnp.where(self.logged & (x > high), high, x)
            )
        first = self._first_axes
        along, inside = axes[..., first], x.clip(self.lower, self.upper)
        inside = np.where(along <= self.axes.lower[first], self.lower, inside)
        return np.where(self.real, np.where(along >= self.axes.upper[first], self.upper, inside), x)

    def to_device(self, x: Any) -> Any:
        """NumPy points as JAX's arrays hold them: see `Choice.is_indexed_on_device`."""
        return self._recoded(x, lambda choice, column: choice.index(column[..., None]))

    def from_device(self, x: Any) -> Any:
        """The reverse of `to_device`. Where that changes anything, this gives NumPy's float64."""
        indexed = any(choice.is_indexed_on_device for _, choice in self.choices())
        x = np.asarray(x) if indexed else x
        return self._recoded(x, lambda choice, column: choice.numbers[column.astype(int)])

    def _recoded(self, x: Any, convert: Callable[[Choice, np.ndarray], Any]) -> Any:
        for i, choice in self.choices() if isinstance(x, np.ndarray) else ():
            if choice.is_indexed_on_device:
                x = x.astype(float)
                x[..., i] = convert(choice, x[..., i])
        return x

    def unit(self, x: np.ndarray) -> np.ndarray:
        """Where to measure distances: along the axes, each from 0 to 1."""
        low, high = self._box
        return (self._to_axes(np.asarray(x, float)) - low) / np.where(high > low, high - low, 1)

    def design(self, x: Any) -> dict[str, Any]:
        """The dict that the user's function gets. One NumPy point gives Python's own numbers."""
        found = {part.name: part.variable.value(x[..., part.columns]) for part in self.parts}
        if isinstance(x, np.ndarray) and x.ndim == 1:
            found |= {
                p.name: found[p.name].item()
                for p in self.parts
                if not p.variable.shape and not isinstance(p.variable, Choice)
            }
        return found

    def point(self, design: Mapping[str, Any]) -> np.ndarray:
        """The row of `x` for one of the user's dicts."""
        cells = []
        for name, variable, *_ in self.parts:
            if name not in design:
                raise InputError(
                    f"the design has no {name!r}; it has {', '.join(map(str, design))}"
                )
            value = design[name]
            if isinstance(variable, Choice):
                value = number_of(variable, value)
            try:
                cells.append(np.asarray(value, float).reshape(variable.columns))
                if np.isnan(cells[-1]).any():
                    raise ValueError
            except (TypeError, ValueError):
                raise InputError(f"{name} cannot be {design[name]!r}: it is {variable}") from None
        return np.concatenate(cells)
