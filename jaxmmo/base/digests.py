"""Short digests (hashes) of plain values and of arrays, which are the same in every process.

Checkpoints and studies store them, so the way in which they are computed must not change.
"""

import hashlib
import json
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike


def digest(value: Any) -> str:
    """The digest of a value that JSON can hold, as 16 hexadecimal digits."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def as_numpy(array: ArrayLike | np.generic) -> np.ndarray:
    """Like `np.asarray`, but it also converts JAX's typed random keys, to their raw data."""
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    return np.asarray(array)


def array_digest(array: ArrayLike | np.generic) -> str:
    """The digest of an array's dtype, its shape and every bit of its contents."""
    dtype = getattr(array, "dtype", None)  # Read first, since conversion loses the dtype of a key.
    array = as_numpy(array)
    header = f"{array.dtype if dtype is None else dtype} {array.shape}".encode()
    contents = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return hashlib.sha256(header + hashlib.sha256(contents.data).digest()).hexdigest()[:16]
