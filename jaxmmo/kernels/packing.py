"""A pytree as one flat array of each type. A call costs the host a few µs for every array in it."""

import collections
import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxmmo.kernels.compiler import materialize


def packed(tree: Any, xp: Any = jnp) -> list[Any]:
    groups = collections.defaultdict(list)
    for leaf in materialize(jax.tree.leaves(tree)):
        groups[leaf.dtype].append(leaf.ravel())
    return [xp.concatenate(group) for group in groups.values()]


def unpacked(flat: list[Any], like: Any) -> Any:
    """The tree with the shapes of `like`, in JAX or in NumPy."""
    shapes, structure = jax.tree.flatten(like)
    arrays = dict(zip(dict.fromkeys(shape.dtype for shape in shapes), flat, strict=True))
    taken, leaves = dict.fromkeys(arrays, 0), []
    for shape in shapes:
        start = taken[shape.dtype]
        taken[shape.dtype] += math.prod(shape.shape)
        leaves.append(arrays[shape.dtype][start : taken[shape.dtype]].reshape(shape.shape))
    return jax.tree.unflatten(structure, materialize(leaves))
