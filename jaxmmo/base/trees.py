"""Indexes and selects among pytrees whose arrays have a leading axis, such as one of runs."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp

Tree = TypeVar("Tree")


def index_leaves(tree: Tree, index: Any) -> Tree:
    """Applies `leaf[index]` to every leaf. An integer picks one run, and None adds that axis."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def where_rows(mask: Any, a: Any, b: Any) -> Any:
    """`jnp.where` for two pytrees. The mask's axes are the leading ones of each leaf."""

    def choose(first: Any, second: Any) -> Any:
        spare_axes = max(jnp.ndim(first), jnp.ndim(second)) - jnp.ndim(mask)
        return jnp.where(jnp.reshape(mask, jnp.shape(mask) + (1,) * spare_axes), first, second)

    return jax.tree.map(choose, a, b)
