"""Detects NumPy arrays that were changed in place after JAX had made a copy of them.

The problem: when a traced function reads a 64-bit NumPy array, JAX converts it to 32 bits once and
remembers the copy. For as long as any jaxpr or compiled program holds that copy, later traces get
it in place of the array. After `offset += 1`, even a new trace would then use the old values.

There are two defences:

1. Our traces hold private copies (`with_private_arrays`), so they never keep JAX's copy alive.
2. Something else may hold JAX's copy, such as a jitted helper that the user has called. If so
   (`weak_refs_to_jax_copies`), the copies are compared with their arrays (`any_stale`), and stale
   ones are dropped by clearing caches (`drop_stale`).
"""

import functools
import gc
import weakref
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jax.extend import core

from jaxmmo.base import jaxprs
from jaxmmo.base.errors import InputError


def with_private_arrays(jaxpr: core.ClosedJaxpr) -> core.ClosedJaxpr:
    """A copy of the jaxpr that shares no NumPy array with the user or with JAX."""
    return jaxprs.map_constants(lambda c: c.copy() if isinstance(c, np.ndarray) else c, jaxpr)


def weak_refs_to_jax_copies(jaxpr: core.ClosedJaxpr) -> list[weakref.ref[np.ndarray]]:
    """Weak references to those constants of a jaxpr that are copies which JAX remembers.

    JAX's table refers to each copy weakly, which is how the copies are recognised. If a reference
    dies together with the jaxpr, nothing else held that copy. It was then made for this trace,
    and cannot be stale.
    """
    arrays = (value for value in jaxprs.constants(jaxpr) if isinstance(value, np.ndarray))
    return [weakref.ref(array) for array in arrays if weakref.getweakrefcount(array)]


def _arrays_with_stale_copies() -> Iterator[np.ndarray]:
    """Yields each array in this process for which JAX would use a copy that has other values.

    JAX's table is private, but it refers weakly to the original arrays too. So the candidates are
    found among the targets of all weak references, and each is traced to see what JAX uses for it.
    """
    referents = [ref() for ref in gc.get_objects() if type(ref) is weakref.ref]
    for array in referents:
        if array is None:
            continue
        is_numeric = issubclass(type(array), np.ndarray) and array.dtype.kind in "iufc"
        if is_numeric and array.dtype != jax.dtypes.canonicalize_dtype(array.dtype):
            returns_array = jax.make_jaxpr(functools.partial(lambda same: same, array))()
            for copy in map(np.asarray, jaxprs.constants(returns_array)):
                with np.errstate(all="ignore"):
                    current = np.asarray(array).astype(copy.dtype)
                if not np.array_equal(copy, current, equal_nan=True):
                    yield array


def any_stale() -> bool:
    """Whether JAX holds a stale copy of any array. This scans every object in the process."""
    return next(_arrays_with_stale_copies(), None) is not None


def drop_stale(clear_jaxmmo_caches: Callable[[], None]) -> None:
    """Drops the stale copies by clearing JAX's caches and then, if that is not enough, jaxmmo's.

    Raises:
        InputError: If a stale copy survives both, because an object of the user's holds it.
    """
    for clear in (jax.clear_caches, clear_jaxmmo_caches):
        clear()
        gc.collect()
        if not (shapes := [array.shape for array in _arrays_with_stale_copies()]):
            return
    raise InputError(
        f"a NumPy array of shape {shapes[0]} was changed in place, and a jaxpr or a compiled "
        "function that you hold keeps JAX's copy of its old values. Assign a new array in place "
        "of changing the old one, or pass the array in data=."
    )
