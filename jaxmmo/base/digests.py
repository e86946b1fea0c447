"""Short digests of plain values and of arrays, which are the same in every process."""

import hashlib
import json
from typing import Any

import jax
import numpy as np


def digest(value: Any) -> str:
    """The digest of a value that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def as_numpy(array: Any) -> np.ndarray:
    """`np.asarray`, which also takes JAX's random keys."""
    is_key = isinstance(array, jax.Array) and jax.dtypes.issubdtype(
        array.dtype, jax.dtypes.prng_key
    )
    return np.asarray(jax.random.key_data(array) if is_key else array)


def array_digest(array: Any) -> str:
    """The digest of an array's type, shape and every bit of its contents."""
    kind, array = getattr(array, "dtype", None), as_numpy(array)
    header = f"{array.dtype if kind is None else kind} {array.shape}".encode()
    contents = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return hashlib.sha256(header + hashlib.sha256(contents.data).digest()).hexdigest()[:16]
