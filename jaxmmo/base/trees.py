"""Indexes pytrees whose arrays have a leading axis of runs."""

from typing import Any, TypeVar

import jax

Tree = TypeVar("Tree")


def index_leaves(tree: Tree, index: Any) -> Tree:
    """Applies `leaf[index]` to every leaf. An integer picks one run, and None adds that axis."""
    return jax.tree.map(lambda leaf: leaf[index], tree)
