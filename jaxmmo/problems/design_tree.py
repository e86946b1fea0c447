"""The form of a design: how the variables of a `space` are nested, and what each is called.

A space is any pytree whose leaves are variables. The usual one is a flat dict, whose variables keep
the order in which the user wrote them. Any other pytree has the order of `jax.tree.leaves`.
"""

import collections
from collections.abc import Mapping, Sequence
from typing import Any

import jax

from jaxmmo.base.errors import InputError
from jaxmmo.problems.variables import Variable

_UNNAMED = "x"
"""The name of a space that is a single variable, and the start of the names in a list of them."""
_SEQUENCE_TYPES = {"list": list, "tuple": tuple}


class DesignTree:
    """Builds a design from the values of its variables, and takes one apart again.

    Attributes:
        names: The name of each variable. In a nested space it is the path, such as "layer.bias".
        variables: The variables, in the same order.
        structure: JAX's description of the pytree, or None for a flat dict.
    """

    def __init__(self, space: Any) -> None:
        self.structure: Any = None
        if _is_flat_dict(space):
            self.names, self.variables = list(space), list(space.values())
            return
        try:
            leaves, self.structure = jax.tree.flatten_with_path(_as_pytree(space))
        except (TypeError, ValueError) as error:
            raise InputError(f"space is not a pytree that JAX can read: {error}") from None
        for path, leaf in leaves:
            if not isinstance(leaf, Variable) and path:
                raise InputError(
                    f"space{jax.tree_util.keystr(path)} must be a Real, an Integer, a Choice or a "
                    f"Permutation; got {leaf!r}"
                )
        if not leaves or not isinstance(leaves[0][1], Variable):
            raise InputError(
                "space must be a dict of variables, such as {'width': Real(0, 1)}, or another "
                f"pytree of them; got {space!r}"
            )
        self.names = [_name(path) for path, _ in leaves]
        self.variables = [leaf for _, leaf in leaves]

    def build(self, values: Sequence[Any]) -> Any:
        """The design that has these values for its variables."""
        if self.structure is None:
            return dict(zip(self.names, values, strict=True))
        return self.structure.unflatten(values)

    def values(self, design: Any) -> list[Any]:
        """The inverse of `build`. A dict of values by their `names` is accepted for any space."""
        if isinstance(design, Mapping) and all(name in design for name in self.names):
            return [design[name] for name in self.names]
        if self.structure is None and isinstance(design, Mapping):
            missing = next(name for name in self.names if name not in design)
            raise InputError(f"the design has no {missing!r}; it has {', '.join(map(str, design))}")
        if self.structure is None:
            raise InputError(f"a design must be a dict of {', '.join(self.names)}; got {design!r}")
        try:
            return self.structure.flatten_up_to(_as_pytree(design))
        except (TypeError, ValueError) as error:
            cause = str(error).partition("\n")[0][:200]
            raise InputError(f"the design does not have the form of the space: {cause}") from None

    def to_json(self) -> Any:
        """The nesting, for a stored result. It is None for a flat dict.

        A file holds no code, so a class of the user's is stored as a dict of its children.
        """
        if self.structure is None:
            return None
        return _node_to_json(self.structure.unflatten(self.variables))

    @classmethod
    def from_json(cls, nesting: Any, named: Mapping[str, Variable]) -> "DesignTree":
        """Builds a tree again, from the result of `to_json` and the variables in their order."""
        tree = cls(named)
        if nesting is not None:
            tree.structure = jax.tree.structure(_node_from_json(nesting))
        return tree


def _is_flat_dict(space: Any) -> bool:
    return (
        isinstance(space, Mapping)
        and len(space) > 0
        and all(isinstance(k, str) and isinstance(v, Variable) for k, v in space.items())
    )


def _as_pytree(tree: Any) -> Any:
    """JAX takes a mapping of a class that it does not know for a leaf, so that becomes a dict."""
    is_unknown_mapping = isinstance(tree, Mapping) and jax.tree_util.all_leaves([tree])
    return dict(tree) if is_unknown_mapping else tree


def _name(path: jax.tree_util.KeyPath) -> str:
    name = jax.tree_util.keystr(path, simple=True, separator=".")
    return f"{_UNNAMED}{name}" if not name or name[0].isdigit() else name


def _node_to_json(node: Any) -> Any:
    """A leaf is 0. A container is its kind, followed by its children in the order of the leaves."""
    if node is None or isinstance(node, Variable):
        return None if node is None else 0
    children, _ = jax.tree.flatten_with_path(node, is_leaf=lambda child: child is not node)
    if type(node) in _SEQUENCE_TYPES.values():
        return [type(node).__name__, [_node_to_json(child) for _, child in children]]
    pairs = [[_key_to_json(path), _node_to_json(child)] for path, child in children]
    return ["dict" if type(node) is dict else "ordered", pairs]


def _key_to_json(path: jax.tree_util.KeyPath) -> str | int:
    key = getattr(path[0], "key", None)
    return key if type(key) is int else jax.tree_util.keystr(path, simple=True)


def _node_from_json(stored: Any) -> Any:
    if not isinstance(stored, list):
        return stored
    kind, children = stored
    if kind in _SEQUENCE_TYPES:
        return _SEQUENCE_TYPES[kind](map(_node_from_json, children))
    # JAX sorts the keys of a plain dict, which would change the order of a class's children.
    mapping = dict if kind == "dict" else collections.OrderedDict
    return mapping((key, _node_from_json(child)) for key, child in children)
