"""Pytrees whose arrays have a leading axis of runs."""

from typing import Any, TypeVar

import jax

Tree = TypeVar("Tree")


def index_leaves(tree: Tree, index: Any) -> Tree:
    """`leaf[index]` for every leaf. An integer picks one run, and None adds the axis of runs."""
    return jax.tree.map(lambda leaf: leaf[index], tree)
