"""Packs a pytree into one flat array for each dtype, and unpacks it again.

Calling a compiled program costs the host a few µs for every array that goes in or out. So a program
that is called often and finishes quickly is faster if its state is packed.
"""

import collections
import math
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp

from jaxmmo.kernels.compiler import materialize


def packed(tree: Any, xp: ModuleType = jnp) -> list[Any]:
    """Concatenates the leaves of each dtype, with the dtypes in order of first appearance.

    `xp` is the array library to use: `jax.numpy`, or `numpy` on the host.
    """
    groups = collections.defaultdict(list)
    for leaf in _materialized_arrays(jax.tree.leaves(tree)):
        groups[leaf.dtype].append(leaf.ravel())
    return [xp.concatenate(group) for group in groups.values()]


def unpacked(flat: list[Any], like: Any) -> Any:
    """Reverses `packed`, for JAX or NumPy arrays. `like` gives the structure, shapes and dtypes."""
    templates, structure = jax.tree.flatten(like)
    dtypes = dict.fromkeys(template.dtype for template in templates)
    arrays = dict(zip(dtypes, flat, strict=True))
    offsets, leaves = dict.fromkeys(arrays, 0), []
    for template in templates:
        start = offsets[template.dtype]
        stop = offsets[template.dtype] = start + math.prod(template.shape)
        leaves.append(arrays[template.dtype][start:stop].reshape(template.shape))
    return jax.tree.unflatten(structure, _materialized_arrays(leaves))


def _materialized_arrays(leaves: list[Any]) -> list[Any]:
    """Materializes all but the scalars, each of which would cost a kernel to compile."""
    arrays = iter(materialize([leaf for leaf in leaves if leaf.ndim]))
    return [next(arrays) if leaf.ndim else leaf for leaf in leaves]
