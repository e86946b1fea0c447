"""The types of variable in a `space`: `Real`, `Integer`, `Choice` and `Permutation`.

A variable occupies some *columns* of `x`. A column holds the user's number, or the index of an
option that is not a number. Algorithms search an encoding of those columns, whose dimensions are
called *axes*. An axis holds a number, its logarithm, the index of an ordered option, one entry
of the one-hot vector of an unordered choice, or the position of one item of a permutation.

In the conversions, `xp` is the array module to use: `numpy` or `jax.numpy`.
"""

import collections
import dataclasses
import functools
import itertools
import math
import numbers
import re
from collections.abc import Mapping, Set
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.problems import arguments

MAX_OPTIONS = 1_000_000
"""The largest number of options in a `Choice`."""


def _checked_range(kind: str, lower: Any, upper: Any, shape: Any) -> dict[str, Any]:
    """Validates the fields of a `Real` or an `Integer`, and returns them in hashable form.

    Each bound becomes one number, or a flat tuple with a number for each entry of the array.
    """
    try:
        low, high = np.asarray(lower, float), np.asarray(upper, float)
        if not np.isfinite(low).all() or not np.isfinite(high).all():
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(f"{kind} needs finite bounds; got {lower!r} and {upper!r}") from None
    sides = shape if np.iterable(shape) else [shape]
    shape = tuple(checks.whole_number("each side of shape", side) for side in sides)
    shape = shape or max(low.shape, high.shape, key=len)
    arguments.checked_size("n_var", math.prod(shape))
    try:
        low, high = (np.broadcast_to(a, shape).ravel() if a.ndim else a for a in (low, high))
    except ValueError:
        raise InputError(f"the bounds of this {kind} do not fit the shape {shape}") from None
    if (low > high).any():
        raise InputError(f"{kind}({lower}, {upper}) has its lower bound above its upper; swap them")
    lower, upper = (tuple(a.tolist()) if a.ndim else a.item() for a in (low, high))
    return {"lower": lower, "upper": upper, "shape": shape}


class Variable:
    """The base class of the variable types. By default, each column is searched as it is."""

    lower: Any
    upper: Any
    shape: tuple[int, ...]

    @property
    def n_columns(self) -> int:
        """How many columns of `x` the variable occupies."""
        return math.prod(self.shape)

    def bounds(self) -> np.ndarray:
        """The lower and upper bounds of each column, with shape (2, columns)."""
        return np.stack([np.broadcast_to(a, self.n_columns) for a in (self.lower, self.upper)])

    def axis_bounds(self) -> np.ndarray:
        """The lower and upper bounds of each axis, with shape (2, axes)."""
        return self.to_axes(self.bounds(), np)

    def to_axes(self, x: Float[Any, "*batch column"], xp: ModuleType) -> Float[Any, "*batch axis"]:
        """Encodes the variable's columns."""
        return x

    def from_axes(
        self, axes: Float[Any, "*batch axis"], xp: ModuleType
    ) -> Float[Any, "*batch column"]:
        """Decodes the variable's axes."""
        return axes

    def value(self, x: Float[Any, "*batch column"]) -> Any:
        """The value that the user's function receives for these columns."""
        return x.reshape((*x.shape[:-1], *self.shape))

    def columns(self, value: jax.Array) -> Float[jax.Array, " column"]:
        """The inverse of `value`, for what a JAX function returns for one design."""
        return jnp.asarray(value, float).reshape(self.n_columns)

    def to_json(self) -> dict[str, Any]:
        """The arguments that build this variable again, as values that JSON can hold."""
        fields = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}  # type: ignore[arg-type]
        array_bounds = {
            k: np.reshape(v, self.shape)
            for k, v in fields.items()
            if k in ("lower", "upper") and np.ndim(v)
        }
        return {k: np.asarray(v).tolist() for k, v in (fields | array_bounds).items()}


@dataclasses.dataclass(frozen=True)
class Real(Variable):
    """A continuous variable, or an array of them, for a problem's `space`.

    Args:
        lower, upper: The bounds. Each is one number, or an array with one for each entry.
        log: Whether to search the logarithm, so that each factor of ten gets an equal share of the
            search. `lower` must then be above 0.
        periodic: Whether `upper` is the same as `lower`, as for an angle. The search then goes
            round, distances are measured the short way, and values lie in [`lower`, `upper`).
        shape: The shape of an array of variables. By default it is that of the bounds.

    Examples:
        >>> space = {"rate": mmo.Real(1e-6, 1, log=True), "w": mmo.Real(-1, 1, shape=2)}
        >>> mmo.Problem.black_box(None, space=space, n_obj=2).variables
        ('rate', 'w[0]', 'w[1]')
    """

    lower: Any
    upper: Any
    _: dataclasses.KW_ONLY
    log: bool = False
    periodic: bool = False
    shape: Any = ()

    def __post_init__(self) -> None:
        vars(self).update(_checked_range("Real", self.lower, self.upper, self.shape))
        vars(self).update(log=bool(self.log), periodic=bool(self.periodic))
        if self.log and np.min(self.lower) <= 0:
            raise InputError(f"Real(log=True) needs a lower bound above 0; got {self.lower}")
        if self.log and self.periodic:
            raise InputError("a Real cannot have both log=True and periodic=True")
        if self.periodic and (np.diff(self.bounds(), axis=0) == 0).any():
            raise InputError("Real(periodic=True) needs a period: its bounds must not be equal")

    def __repr__(self) -> str:
        periodic = ", periodic=True" if self.periodic else ""
        bounds = f"lower={self.lower!r}, upper={self.upper!r}"
        return f"Real({bounds}, log={self.log}{periodic}, shape={self.shape})"

    def to_json(self) -> dict[str, Any]:
        # The default is left out, so that the spaces that were stored without it still match.
        return {k: v for k, v in super().to_json().items() if k != "periodic" or v}

    def to_axes(self, x: Float[Any, "*batch column"], xp: ModuleType) -> Float[Any, "*batch axis"]:
        return xp.log(x) if self.log else x

    def from_axes(
        self, axes: Float[Any, "*batch axis"], xp: ModuleType
    ) -> Float[Any, "*batch column"]:
        return xp.exp(axes) if self.log else axes


@dataclasses.dataclass(frozen=True)
class Integer(Variable):
    """An integer variable, or an array of them, for a problem's `space`.

    Args:
        lower, upper: The bounds, which are both included. Each is one whole number, or an array
            with one for each entry.
        shape: The shape of an array of variables. By default it is that of the bounds.

    Examples:
        >>> problem = mmo.Problem.black_box(None, space={"ribs": mmo.Integer(0, 12)}, n_obj=2)
        >>> problem.design([5.0])
        {'ribs': 5}
    """

    lower: Any
    upper: Any
    _: dataclasses.KW_ONLY
    shape: Any = ()

    def __post_init__(self) -> None:
        vars(self).update(_checked_range("Integer", self.lower, self.upper, self.shape))
        if (self.bounds() % 1).any():
            raise InputError(f"Integer needs whole bounds; got {self.lower} and {self.upper}")

    def value(self, x: Float[Any, "*batch column"]) -> Any:
        return super().value(x).round().astype(int)


@dataclasses.dataclass(frozen=True)
class Permutation(Variable):
    """An order of some items, for a problem's `space`.

    The function gets an array of integers that has each of 0 to `size` - 1 once. The distance
    between two orders is Spearman's: the Euclidean distance between the positions of their items.
    To count other orders as alike, such as a tour and its reverse, give the problem `features`.

    Args:
        size: The number of items.

    Examples:
        >>> problem = mmo.Problem(lambda order: order[:2] * 1.0, space=mmo.Permutation(4))
        >>> problem.evaluate([2, 0, 3, 1]).tolist()
        [2.0, 0.0]
    """

    size: int

    def __post_init__(self) -> None:
        size = checks.whole_number("size", self.size, 1, arguments.MAX_SIZES["n_var"])
        vars(self).update(size=size, lower=0.0, upper=size - 1.0, shape=(size,))

    def axis_bounds(self) -> np.ndarray:
        return self.bounds()

    def to_axes(self, x: Float[Any, "*batch column"], xp: ModuleType) -> Float[Any, "*batch axis"]:
        """Sorting inverts a permutation, so the same step encodes and decodes."""
        return xp.argsort(x, axis=-1, stable=True).astype(x.dtype)

    def from_axes(
        self, axes: Float[Any, "*batch axis"], xp: ModuleType
    ) -> Float[Any, "*batch column"]:
        return self.to_axes(axes, xp)

    def value(self, x: Float[Any, "*batch column"]) -> Any:
        return x.round().astype(int)

    def is_valid(self, x: np.ndarray) -> np.ndarray:
        """For each entry of some orders, whether it is an item that its order lists only once."""
        ranks = np.argsort(np.argsort(x, -1), -1)
        is_item = (x >= 0) & (x < self.size) & (x == x.round())
        # Entries are equal only if they are neighbours in sorted order.
        repeats = np.diff(np.sort(x, -1), prepend=np.nan) == 0
        return is_item & ~np.take_along_axis(repeats, ranks, -1)


def _label(option: Any) -> Any:
    """How an option is stored in files: as itself if JSON can hold it, or else by its name."""
    if isinstance(option, str | int | None) or (
        isinstance(option, float) and math.isfinite(option)
    ):
        return option
    return str(getattr(option, "__name__", None) or re.sub(r" at 0x\w+", "", str(option)))


@dataclasses.dataclass(frozen=True)
class Choice(Variable):
    """A categorical variable for a problem's `space`. It takes one of the given options.

    Args:
        options: A list of any objects.
        ordered: Whether neighbours in the list are similar, as sizes are. Otherwise all options are
            equally far apart.

    Examples:
        >>> price = {"steel": 1.0, "brass": 6.0}
        >>> space = {"alloy": mmo.Choice(["steel", "brass"])}
        >>> problem = mmo.Problem.black_box(lambda d: price[d["alloy"]], space=space, n_obj=1)
        >>> problem.evaluate({"alloy": "brass"}).tolist()
        [6.0]
    """

    options: Any
    _: dataclasses.KW_ONLY
    ordered: bool = False
    shape = ()

    def __post_init__(self) -> None:
        if isinstance(self.options, str | bytes | Set | Mapping) or not np.iterable(self.options):
            raise InputError(f"Choice takes a list of options; got {self.options!r}")
        listed = list(itertools.islice(self.options, MAX_OPTIONS + 1))
        if len(listed) > MAX_OPTIONS:
            raise InputError(
                f"Choice takes at most {MAX_OPTIONS:,} options. For a range of whole numbers, use "
                "Integer(lower, upper)."
            )
        # NumPy and JAX scalars become Python numbers.
        options = (
            o.item() if isinstance(o, np.generic | jax.Array) and not o.ndim else o for o in listed
        )
        vars(self).update(options=tuple(options), ordered=bool(self.ordered))
        if not self.options:
            raise InputError("Choice needs at least one option")
        counts = collections.Counter(o for o in self.options if _label(o) is o)
        if duplicates := [option for option, count in counts.items() if count > 1]:
            raise InputError(f"Choice lists {duplicates[0]!r} twice")

    @functools.cached_property
    def labels(self) -> list[Any]:
        """How each option is stored. Options that share a name, as lambdas do, are numbered."""
        labels = list(map(_label, self.options))
        counts = collections.Counter(labels)
        return [f"{label} {i}" if counts[label] > 1 else label for i, label in enumerate(labels)]

    @property
    def holds_objects(self) -> bool:
        """Whether some options are objects, of which a file holds only a label."""
        return any(
            label is not option for label, option in zip(self.labels, self.options, strict=True)
        )

    @property
    def labels_are_names(self) -> bool:
        """Whether each option has a distinct name, so that no label had to be numbered."""
        return self.labels == list(map(_label, self.options))

    @functools.cached_property
    def is_numeric(self) -> bool:
        """Whether all options are numbers that float64 holds exactly, so that `x` can hold them."""
        return all(
            isinstance(label, int | float) and abs(label) < 1e308 and float(label) == label
            for label in self.labels
        )

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """The number that represents each option in `x`: its value or its index."""
        values = np.array(self.options) if self.is_numeric else np.arange(len(self.options))
        return values.astype(float) if values.dtype.hasobject else values

    @property
    def is_indexed_on_device(self) -> bool:
        """Whether JAX arrays hold an option's index, although NumPy arrays hold its value.

        This is so if JAX's precision would round an integer option, or make two options equal.
        """
        with np.errstate(over="ignore"):
            rounded = self.numbers.astype(jnp.result_type(float))
        if self.numbers.dtype.kind == "f":
            return len(np.unique(rounded)) < len(rounded)
        return bool((rounded != self.numbers).any())

    def _column_values(self, xp: ModuleType) -> Any:
        """The number that represents each option in an array of the given module."""
        indexed = xp is jnp and self.is_indexed_on_device
        return xp.asarray((np.arange(len(self.options)) if indexed else self.numbers).astype(float))

    @functools.cached_property
    def _object_array(self) -> np.ndarray:
        return np.fromiter(self.options, object, len(self.options))

    @property
    def is_one_hot(self) -> bool:
        """Whether each option has its own axis. Two options need only one axis to be symmetric."""
        return not self.ordered and len(self.options) > 2

    def bounds(self) -> np.ndarray:
        return np.array([[self.numbers.min()], [self.numbers.max()]], float)

    def axis_bounds(self) -> np.ndarray:
        count = len(self.options)
        return np.outer([0.0, 1.0], np.ones(count) if self.is_one_hot else [count - 1])

    def index(self, x: Float[Any, "*batch column"], xp: ModuleType = np) -> Any:
        """The index of the option that is nearest to each value of a column (..., 1)."""
        return xp.abs(x - self._column_values(xp)).argmin(-1)

    def to_axes(self, x: Float[Any, "*batch column"], xp: ModuleType) -> Float[Any, "*batch axis"]:
        index = self.index(x, xp)[..., None]
        encoded = index == xp.arange(len(self.options)) if self.is_one_hot else index
        return encoded.astype(x.dtype)

    def from_axes(
        self, axes: Float[Any, "*batch axis"], xp: ModuleType
    ) -> Float[Any, "*batch column"]:
        index = axes.argmax(-1)[..., None] if self.is_one_hot else axes.round().astype(int)
        return self._column_values(xp)[index]

    def value(self, x: Float[Any, "*batch column"]) -> Any:
        if not isinstance(x, np.ndarray):
            return jnp.asarray(arguments.as_arrays(self.numbers))[self.index(x, jnp)]
        table = self.numbers if self.is_numeric and x.ndim > 1 else self._object_array
        return table[self.index(x)]

    def columns(self, value: jax.Array) -> Float[jax.Array, " column"]:
        given = jnp.asarray(arguments.as_arrays(self.numbers))
        gaps = jnp.where(given == value, -1, jnp.abs(given - jnp.asarray(value, float)))
        return self._column_values(jnp)[gaps.argmin()][None]

    def check_distinguishable(self, name: str) -> None:
        """Refuses options that a JAX function could not tell apart in JAX's precision."""
        given = np.asarray(arguments.as_arrays(self.numbers))
        in_jax = given.astype(jax.dtypes.canonicalize_dtype(given.dtype))
        are_numbers = all(isinstance(label, numbers.Real) for label in self.labels)
        if len(np.unique(in_jax)) < len(in_jax) or (are_numbers and not self.is_numeric):
            raise InputError(
                f"{in_jax.dtype} cannot tell the options of {name!r} apart. Give them as text, and "
                "the function gets an option's index; or turn on float64 with "
                "jax.config.update('jax_enable_x64', True) first."
            )

    def to_json(self) -> dict[str, Any]:
        return {"options": self.labels, "ordered": self.ordered}
