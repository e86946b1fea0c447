"""JAX's copies of NumPy arrays, which go out of date when an array is changed in place.

JAX converts a 64-bit array to 32 bits once. For as long as any trace holds that copy, JAX serves it
again in place of the array. So our traces keep copies of their own. Where something else still
holds JAX's copy, such as a user's jitted helper, it is compared with the array.
"""

import functools
import gc
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxmmo.base import jaxprs
from jaxmmo.base.errors import InputError


def detached(jaxpr: Any) -> Any:
    """The jaxpr with its own copy of each NumPy array."""
    return jaxprs.map_constants(lambda c: c.copy() if isinstance(c, np.ndarray) else c, jaxpr)


def copies_in(jaxpr: Any) -> list[weakref.ref[np.ndarray]]:
    """The constants that came from JAX's table of copies, which refers to each one weakly.

    One that dies with the jaxpr was held by nothing else, and so was made for this trace.
    """
    arrays = (value for value in jaxprs.constants(jaxpr) if isinstance(value, np.ndarray))
    return [weakref.ref(array) for array in arrays if weakref.getweakrefcount(array)]


def _out_of_date() -> Iterator[np.ndarray]:
    """JAX's table refers weakly to the arrays too, which is how they are found."""
    referents: list[Any] = [ref() for ref in gc.get_objects() if type(ref) is weakref.ref]
    for array in referents:
        is_numeric = issubclass(type(array), np.ndarray) and array.dtype.kind in "iufc"
        if is_numeric and array.dtype != jax.dtypes.canonicalize_dtype(array.dtype):
            served = jax.make_jaxpr(functools.partial(lambda same: same, array))()
            for copy in map(np.asarray, jaxprs.constants(served)):
                with np.errstate(all="ignore"):
                    current = np.asarray(array).astype(copy.dtype)
                if not np.array_equal(copy, current, equal_nan=True):
                    yield array


def any_out_of_date() -> bool:
    return next(_out_of_date(), None) is not None


def release(clear_own_caches: Callable[[], None]) -> None:
    """Drops the out-of-date copies, by clearing JAX's caches and then, if need be, our own."""
    for clear in (jax.clear_caches, clear_own_caches):
        clear()
        gc.collect()
        if not (shapes := [array.shape for array in _out_of_date()]):
            return
    raise InputError(
        f"a NumPy array of shape {shapes[0]} was changed in place, and a jaxpr or a compiled "
        "function that you hold keeps JAX's copy of its old values. Assign a new array in place "
        "of changing the old one, or pass the array in data=."
    )
