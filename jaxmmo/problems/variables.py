"""`Real`, `Integer` and `Choice`: how each is written in `x`, searched along axes, and shown.

A column of `x` holds the user's number, or the index of an option that is not a number. An axis is
what algorithms move along: a logarithm, a position among ordered options, or one for each option.
"""

import collections
import dataclasses
import functools
import itertools
import math
import numbers
import re
from collections.abc import Mapping, Set
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.problems import arguments

MOST_OPTIONS = 1_000_000


def _range(kind: str, lower: Any, upper: Any, shape: Any) -> dict[str, Any]:
    """Bounds are one number, or a flat tuple with one for each entry."""
    try:
        low, high = np.asarray(lower, float), np.asarray(upper, float)
        if not np.isfinite(low).all() or not np.isfinite(high).all():
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(f"{kind} needs finite bounds; got {lower!r} and {upper!r}") from None
    sides = shape if np.iterable(shape) else [shape]
    shape = tuple(checks.whole("each side of shape", side) for side in sides)
    shape = shape or max(low.shape, high.shape, key=len)
    arguments.size("n_var", math.prod(shape))
    try:
        low, high = (np.broadcast_to(a, shape).ravel() if a.ndim else a for a in (low, high))
    except ValueError:
        raise InputError(f"the bounds of this {kind} do not fit the shape {shape}") from None
    if (low > high).any():
        raise InputError(f"{kind}({lower}, {upper}) has its lower bound above its upper; swap them")
    lower, upper = (tuple(a.tolist()) if a.ndim else a.item() for a in (low, high))
    return {"lower": lower, "upper": upper, "shape": shape}


class Variable:
    lower: Any
    upper: Any
    shape: tuple[int, ...]

    @property
    def columns(self) -> int:
        return math.prod(self.shape)

    def bounds(self) -> np.ndarray:
        """The least and greatest value of each column: (2, columns)."""
        return np.stack([np.broadcast_to(a, self.columns) for a in (self.lower, self.upper)])

    def box(self) -> np.ndarray:
        """The same for each axis."""
        return self.to_axes(self.bounds(), np)

    def to_axes(self, x: Any, xp: Any) -> Any:
        return x

    def from_axes(self, axes: Any, xp: Any) -> Any:
        return axes

    def value(self, x: Any) -> Any:
        """What a function gets for columns (..., columns), in NumPy or in JAX as they came."""
        return x.reshape((*x.shape[:-1], *self.shape))

    def described(self) -> dict[str, Any]:
        """As JSON, from which the class builds it again."""
        fields = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}  # type: ignore[arg-type]
        sides = {
            k: np.reshape(v, self.shape)
            for k, v in fields.items()
            if k in ("lower", "upper") and np.ndim(v)
        }
        return {k: np.asarray(v).tolist() for k, v in (fields | sides).items()}


@dataclasses.dataclass(frozen=True)
class Real(Variable):
    """A number from `lower` to `upper`, or an array of them if it has a `shape`.

    With `log`, each factor of ten gets an equal share of the search.
    """

    lower: Any
    upper: Any
    _: dataclasses.KW_ONLY
    log: bool = False
    shape: Any = ()

    def __post_init__(self) -> None:
        vars(self).update(_range("Real", self.lower, self.upper, self.shape), log=bool(self.log))
        if self.log and np.min(self.lower) <= 0:
            raise InputError(f"Real(log=True) needs a lower bound above 0; got {self.lower}")

    def to_axes(self, x: Any, xp: Any) -> Any:
        return xp.log(x) if self.log else x

    def from_axes(self, axes: Any, xp: Any) -> Any:
        return xp.exp(axes) if self.log else axes


@dataclasses.dataclass(frozen=True)
class Integer(Variable):
    """A whole number from `lower` to `upper`, both included; or an array of them."""

    lower: Any
    upper: Any
    _: dataclasses.KW_ONLY
    shape: Any = ()

    def __post_init__(self) -> None:
        vars(self).update(_range("Integer", self.lower, self.upper, self.shape))
        if (self.bounds() % 1).any():
            raise InputError(f"Integer needs whole bounds; got {self.lower} and {self.upper}")

    def value(self, x: Any) -> Any:
        return super().value(x).round().astype(int)


def _label(option: Any) -> Any:
    """An option as files hold it: itself if JSON can, and otherwise its name."""
    if isinstance(option, str | int | None) or (
        isinstance(option, float) and math.isfinite(option)
    ):
        return option
    return str(getattr(option, "__name__", None) or re.sub(r" at 0x\w+", "", str(option)))


@dataclasses.dataclass(frozen=True)
class Choice(Variable):
    """One of the `options`, which may be any objects.

    With `ordered`, options that are next to each other in the list are taken to be alike.
    Otherwise each is as far from every other.
    """

    options: Any
    _: dataclasses.KW_ONLY
    ordered: bool = False
    shape = ()

    def __post_init__(self) -> None:
        if isinstance(self.options, str | bytes | Set | Mapping) or not np.iterable(self.options):
            raise InputError(f"Choice takes a list of options; got {self.options!r}")
        listed = list(itertools.islice(self.options, MOST_OPTIONS + 1))
        if len(listed) > MOST_OPTIONS:
            raise InputError(
                f"Choice takes at most {MOST_OPTIONS:,} options. For a range of whole numbers, use "
                "Integer(lower, upper)."
            )
        plain = (
            o.item() if isinstance(o, np.generic | jax.Array) and not o.ndim else o for o in listed
        )
        vars(self).update(options=tuple(plain), ordered=bool(self.ordered))
        if not self.options:
            raise InputError("Choice needs at least one option")
        seen = collections.Counter(o for o in self.options if _label(o) is o)
        if twice := [option for option, count in seen.items() if count > 1]:
            raise InputError(f"Choice lists {twice[0]!r} twice")

    @functools.cached_property
    def labels(self) -> list[Any]:
        """Objects that share a name, as lambdas do, are numbered."""
        plain = list(map(_label, self.options))
        seen = collections.Counter(plain)
        return [f"{label} {i}" if seen[label] > 1 else label for i, label in enumerate(plain)]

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
        """Whether `x` can hold the options themselves: they are numbers that float64 holds."""
        return all(
            isinstance(label, int | float) and abs(label) < 1e308 and float(label) == label
            for label in self.labels
        )

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """What stands in `x` for each option."""
        values = np.array(self.options) if self.is_numeric else np.arange(len(self.options))
        return values.astype(float) if values.dtype.hasobject else values

    @property
    def is_indexed_on_device(self) -> bool:
        """Whether JAX's precision would round an integer option, or merge two options. JAX's
        arrays then hold the option's index, where NumPy's hold its value."""
        with np.errstate(over="ignore"):
            rounded = self.numbers.astype(jnp.result_type(float))
        if self.numbers.dtype.kind == "f":
            return len(np.unique(rounded)) < len(rounded)
        return bool((rounded != self.numbers).any())

    def _column_values(self, xp: Any) -> Any:
        indexed = xp is jnp and self.is_indexed_on_device
        return xp.asarray((np.arange(len(self.options)) if indexed else self.numbers).astype(float))

    @functools.cached_property
    def objects(self) -> np.ndarray:
        return np.fromiter(self.options, object, len(self.options))

    @property
    def is_one_hot(self) -> bool:
        """Two options are symmetric on one axis already."""
        return not self.ordered and len(self.options) > 2

    def bounds(self) -> np.ndarray:
        return np.array([[self.numbers.min()], [self.numbers.max()]], float)

    def box(self) -> np.ndarray:
        count = len(self.options)
        return np.outer([0.0, 1.0], np.ones(count) if self.is_one_hot else [count - 1])

    def index(self, x: Any, xp: Any = np) -> Any:
        """The option nearest to each value in a column (..., 1)."""
        return xp.abs(x - self._column_values(xp)).argmin(-1)

    def to_axes(self, x: Any, xp: Any) -> Any:
        index = self.index(x, xp)[..., None]
        return (index == xp.arange(len(self.options)) if self.is_one_hot else index).astype(x.dtype)

    def from_axes(self, axes: Any, xp: Any) -> Any:
        index = axes.argmax(-1)[..., None] if self.is_one_hot else axes.round().astype(int)
        return self._column_values(xp)[index]

    def value(self, x: Any) -> Any:
        if not isinstance(x, np.ndarray):
            return jnp.asarray(arguments.arrays(self.numbers))[self.index(x, jnp)]
        table = self.numbers if self.is_numeric and x.ndim > 1 else self.objects
        return table[self.index(x)]

    def check_held(self, name: str) -> None:
        """A JAX function gets an option in JAX's precision, which must keep them all apart."""
        given = np.asarray(arguments.arrays(self.numbers))
        held = given.astype(jax.dtypes.canonicalize_dtype(given.dtype))
        are_numbers = all(isinstance(label, numbers.Real) for label in self.labels)
        if len(np.unique(held)) < len(held) or (are_numbers and not self.is_numeric):
            raise InputError(
                f"{held.dtype} cannot tell the options of {name!r} apart. Give them as text, and "
                "the function gets an option's index; or turn on float64 with "
                "jax.config.update('jax_enable_x64', True) first."
            )

    def described(self) -> dict[str, Any]:
        return {"options": self.labels, "ordered": self.ordered}
