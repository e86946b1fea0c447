"""Checks and standard forms for what users pass to `Problem`."""

import warnings
from typing import Any

import jax
import numpy as np

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError

MOST = {"n_var": 1_000_000, "n_obj": 1_000}
"""Each variable has a name of its own, and programs grow with the number of objectives."""


def size(what: str, value: Any, least: int = 1) -> int:
    return checks.whole(what, value, least, MOST[what])


def bounds(lower: Any, upper: Any) -> tuple[np.ndarray, np.ndarray]:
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
    size("n_var", len(low))
    if not np.isfinite([low, high]).all():
        raise InputError("lower and upper must be finite: give each variable a wide, finite range")
    if (wrong := np.flatnonzero(low > high)).size:
        i = wrong[0]
        raise InputError(f"lower[{i}] = {low[i]:g} is above upper[{i}] = {high[i]:g}; swap them")
    return low, high


def representable(
    low: np.ndarray, high: np.ndarray, integer: tuple[bool, ...], variables: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The box drawn in to whole numbers and to JAX's precision, so that nothing rounds outside."""
    low, high = np.where(integer, np.ceil(low), low), np.where(integer, np.floor(high), high)
    if (low > high).any():
        raise InputError(
            f"integer variable {variables[np.argmax(low > high)]!r} has no whole value"
        )
    dtype = np.dtype(jax.dtypes.canonicalize_dtype(float))
    if np.abs([low, high, high - low]).max() > np.finfo(dtype).max:
        raise InputError(f"lower and upper are too large for {dtype}: rescale the variables")
    a, b = low.astype(dtype), high.astype(dtype)
    spacing = np.spacing(np.maximum(np.abs(a), np.abs(b)))
    coarse = (low < high) & np.where(integer, spacing > 1, high - low < 1e4 * spacing)
    if coarse.any():
        i = np.argmax(coarse)
        warnings.warn(
            f"{dtype} cannot resolve {variables[i]!r} in [{low[i]:.12g}, {high[i]:.12g}]: its "
            f"steps there are {spacing[i]:.2g}. Shift the variable towards 0, or turn on "
            "float64 with jax.config.update('jax_enable_x64', True) first.",
            stacklevel=3,
        )
    return drawn_in(low, high)


def drawn_in(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    dtype = np.dtype(jax.dtypes.canonicalize_dtype(float))
    a, b = low.astype(dtype), high.astype(dtype)
    inner_a = np.where(a < low, np.nextafter(a, dtype.type(np.inf)), a)
    inner_b = np.where(b > high, np.nextafter(b, dtype.type(-np.inf)), b)
    fits = inner_a <= inner_b
    return np.where(fits, inner_a, a).astype(float), np.where(fits, inner_b, a).astype(float)


def check_held(low: Any, high: Any, logged: np.ndarray, variables: tuple[str, ...]) -> None:
    """A JAX function gets the values themselves, where only their logarithms are searched."""
    held = np.finfo(jax.dtypes.canonicalize_dtype(float))
    if (wrong := (np.maximum(-low, high) > held.max) | (logged & (low < held.tiny))).any():
        raise InputError(
            f"{held.dtype} cannot hold the range of {variables[wrong.argmax()]!r}: rescale it, or "
            "turn on float64 with jax.config.update('jax_enable_x64', True) first"
        )


def tolerance(given: Any) -> np.ndarray:
    listed = given if np.ndim(given) == 1 else [given]
    found = np.array([checks.number("tolerance", value, 0) for value in listed])
    return found if np.ndim(given) else found[0]


def names(what: str, given: Any, count: int, prefix: str) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{prefix}{i + 1}" for i in range(count))
    found = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(found) != count or len(set(found)) != count:
        raise InputError(f"{what} must be {count} different names; got {list(found)}")
    return found


def which(what: str, given: Any, known: tuple[str, ...]) -> tuple[bool, ...]:
    """Flags from names, positions or booleans."""
    if isinstance(given, bool):
        return (given,) * len(known)
    items = [given] if isinstance(given, str | int) else list(given)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(known):
            raise InputError(f"{what} as booleans needs {len(known)} of them; got {len(items)}")
        return tuple(map(bool, items))
    checks.keywords(f"name in {what}", [item for item in items if isinstance(item, str)], known)
    chosen = {
        item if isinstance(item, str) else known[checks.whole(what, item, 0, len(known) - 1)]
        for item in items
    }
    return tuple(name in chosen for name in known) if chosen else (False,) * len(known)


def _array(where: Any, leaf: Any) -> Any:
    if isinstance(leaf, jax.Array):
        return leaf
    # A new view each time, since JAX may reuse its copy of an array that has since been changed.
    array = np.asarray(float(leaf) if _is_huge(leaf) else leaf).view()
    name = jax.tree_util.keystr(where)
    if array.dtype.kind not in "biufcV":
        raise InputError(f"data must hold only numbers and arrays; data{name} is {leaf!r}")
    held = np.dtype(jax.dtypes.canonicalize_dtype(array.dtype))
    if held == array.dtype or not array.size:
        return array
    if held.kind in "iu":
        fits = np.iinfo(held).min <= array.min() and array.max() <= np.iinfo(held).max
        return array if fits else array.astype(float)
    size = np.abs(array)
    largest = size.max(where=size < np.inf, initial=0)
    if largest > np.finfo(held).max or 0 < largest < np.finfo(held).tiny:
        raise InputError(
            f"data{name} reaches {largest:.3g}, which {held} cannot hold: rescale it, or turn on "
            "float64 with jax.config.update('jax_enable_x64', True) first"
        )
    return array


def _is_huge(leaf: Any) -> bool:
    return isinstance(leaf, int) and not -(2**63) <= leaf < 2**63


def arrays(data: Any) -> Any:
    """Arrays that keep their values in JAX. Integers that would wrap round become floats."""
    return jax.tree.map_with_path(_array, data)
