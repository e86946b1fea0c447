"""Validates the arguments of `Problem`, and converts them to standard forms."""

import warnings
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError

MAX_SIZES = {"n_var": 1_000_000, "n_obj": 1_000}
"""There are limits because every variable gets a name, and programs grow with the objectives."""


def checked_size(what: str, value: object, minimum: int = 1) -> int:
    """The number of variables or objectives, as an int. `what` is "n_var" or "n_obj"."""
    return checks.whole_number(what, value, minimum, MAX_SIZES[what])


def checked_bounds(lower: ArrayLike, upper: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The bounds as two float64 vectors of equal length. One of them may be given as a scalar."""
    try:
        low, high = np.asarray(lower, float), np.asarray(upper, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"lower and upper must be lists of numbers: {error}") from None
    sizes = {a.shape for a in (low, high) if a.ndim}
    if len(sizes) != 1 or max(low.ndim, high.ndim) != 1 or not low.size * high.size:
        raise InputError(
            "lower and upper must give one number for each variable, such as [0, 0] and [1, 1]; "
            f"got shapes {low.shape} and {high.shape}"
        )
    low, high = np.broadcast_arrays(low, high)
    checked_size("n_var", len(low))
    if not np.isfinite([low, high]).all():
        raise InputError("lower and upper must be finite: give each variable a wide, finite range")
    if (wrong := np.flatnonzero(low > high)).size:
        i = wrong[0]
        raise InputError(f"lower[{i}] = {low[i]:g} is above upper[{i}] = {high[i]:g}; swap them")
    return low, high


def representable_bounds(
    low: np.ndarray, high: np.ndarray, integer: tuple[bool, ...], variables: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Shrinks the bounds to whole numbers, for integer variables, and to JAX's precision.

    No point can then be rounded to a value outside the user's bounds. It warns of a variable whose
    range is too narrow for that precision.
    """
    low, high = np.where(integer, np.ceil(low), low), np.where(integer, np.floor(high), high)
    if (low > high).any():
        raise InputError(
            f"integer variable {variables[np.argmax(low > high)]!r} has no whole value"
        )
    dtype = np.dtype(jax.dtypes.canonicalize_dtype(float))
    if np.abs([low, high, high - low]).max() > np.finfo(dtype).max:
        raise InputError(f"lower and upper are too large for {dtype}: rescale the variables")
    spacing = np.spacing(np.maximum(np.abs(low.astype(dtype)), np.abs(high.astype(dtype))))
    # A real variable needs 10,000 distinct values, and an integer needs every whole number.
    too_coarse = (low < high) & np.where(integer, spacing > 1, high - low < 1e4 * spacing)
    if too_coarse.any():
        i = np.argmax(too_coarse)
        warnings.warn(
            f"{dtype} cannot resolve {variables[i]!r} in [{low[i]:.12g}, {high[i]:.12g}]: its "
            f"steps there are {spacing[i]:.2g}. Shift the variable towards 0, or turn on "
            "float64 with jax.config.update('jax_enable_x64', True) first.",
            stacklevel=3,
        )
    return round_inwards(low, high)


def round_inwards(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rounds `low` up and `high` down to JAX's precision, and returns them as float64.

    If no such number lies between them, both become the one that is nearest to `low`.
    """
    dtype = np.dtype(jax.dtypes.canonicalize_dtype(float))
    rounded_low, rounded_high = low.astype(dtype), high.astype(dtype)
    inner_low = np.where(
        rounded_low < low, np.nextafter(rounded_low, dtype.type(np.inf)), rounded_low
    )
    inner_high = np.where(
        rounded_high > high, np.nextafter(rounded_high, dtype.type(-np.inf)), rounded_high
    )
    fits = inner_low <= inner_high
    low, high = np.where(fits, inner_low, rounded_low), np.where(fits, inner_high, rounded_low)
    return low.astype(float), high.astype(float)


def binary_axes(lower: np.ndarray, upper: np.ndarray, is_integer: ArrayLike) -> tuple[int, ...]:
    """The indices of the integer axes that have exactly two values."""
    return tuple(np.flatnonzero(np.asarray(is_integer) & (upper - lower == 1)).tolist())


def check_range_fits(
    low: np.ndarray, high: np.ndarray, is_log: np.ndarray, variables: tuple[str, ...]
) -> None:
    """Refuses a variable whose values would overflow or underflow in JAX's precision.

    The search may use only a variable's logarithm, but a JAX function receives the value itself.
    """
    limits = np.finfo(jax.dtypes.canonicalize_dtype(float))
    overflows, underflows = np.maximum(-low, high) > limits.max, is_log & (low < limits.tiny)
    if (wrong := overflows | underflows).any():
        raise InputError(
            f"{limits.dtype} cannot hold the range of {variables[wrong.argmax()]!r}: rescale it, "
            "or turn on float64 with jax.config.update('jax_enable_x64', True) first"
        )


def checked_tolerance(given: Any) -> np.ndarray:
    """The tolerance of the equality constraints: a scalar, or a vector with one for each."""
    listed = given if np.ndim(given) == 1 else [given]
    values = np.array([checks.number("tolerance", value, 0) for value in listed])
    return values if np.ndim(given) else values[0]


def checked_names(
    what: str, given: Iterable[str] | None, count: int, prefix: str
) -> tuple[str, ...]:
    """`count` distinct names. By default they are the prefix followed by 1, 2, 3 and so on."""
    if given is None:
        return tuple(f"{prefix}{i + 1}" for i in range(count))
    names = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"{what} must be {count} different names; got {list(names)}")
    return names


def as_flags(what: str, given: Any, known: tuple[str, ...]) -> tuple[bool, ...]:
    """For each name in `known`, whether the user selected it: by name, position or boolean."""
    if isinstance(given, bool):
        return (given,) * len(known)
    items = [given] if isinstance(given, str | int) else list(given)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(known):
            raise InputError(f"{what} as booleans needs {len(known)} of them; got {len(items)}")
        return tuple(map(bool, items))
    checks.keywords(f"name in {what}", [item for item in items if isinstance(item, str)], known)
    chosen = {
        item if isinstance(item, str) else known[checks.whole_number(what, item, 0, len(known) - 1)]
        for item in items
    }
    return tuple(name in chosen for name in known) if chosen else (False,) * len(known)


def _as_array(path: jax.tree_util.KeyPath, leaf: Any) -> Any:
    """Converts one leaf of `data`. `path` is its position in the pytree, for error messages."""
    if isinstance(leaf, jax.Array):
        return leaf
    # A new view each time, since JAX may reuse its copy of an array that has since been changed.
    array = np.asarray(float(leaf) if _exceeds_int64(leaf) else leaf).view()
    name = jax.tree_util.keystr(path)
    if array.dtype.kind not in "biufcV":
        raise InputError(f"data must hold only numbers and arrays; data{name} is {leaf!r}")
    jax_dtype = np.dtype(jax.dtypes.canonicalize_dtype(array.dtype))
    if jax_dtype == array.dtype or not array.size:
        return array
    if jax_dtype.kind in "iu":
        fits = np.iinfo(jax_dtype).min <= array.min() and array.max() <= np.iinfo(jax_dtype).max
        return array if fits else array.astype(float)
    magnitude = np.abs(array)
    largest = magnitude.max(where=magnitude < np.inf, initial=0)
    if largest > np.finfo(jax_dtype).max or 0 < largest < np.finfo(jax_dtype).tiny:
        raise InputError(
            f"data{name} reaches {largest:.3g}, which {jax_dtype} cannot hold: rescale it, or "
            "turn on float64 with jax.config.update('jax_enable_x64', True) first"
        )
    return array


def _exceeds_int64(leaf: object) -> bool:
    return isinstance(leaf, int) and not -(2**63) <= leaf < 2**63


def as_arrays(data: Any) -> Any:
    """Converts the leaves of a problem's `data` to arrays, and checks that JAX can hold them.

    Integers that would overflow become floats. Floats that are out of range are refused.
    """
    return jax.tree.map_with_path(_as_array, data)
