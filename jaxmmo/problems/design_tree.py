"""The form of a design: how the variables of a `space` are nested, and what each is called.

A space is any pytree whose leaves are variables. The usual one is a flat dict, whose variables keep
the order in which the user wrote them. Any other pytree has the order of `jax.tree.leaves`.
"""

import collections
import contextlib
import functools
import json
import keyword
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
        """The inverse of `build`.

        Containers of other classes are accepted if their children have the right keys, as those of
        a stored result do. So is a dict of the values by their `names`.
        """
        if isinstance(design, Mapping) and all(name in design for name in self.names):
            return [design[name] for name in self.names]
        if self.structure is None and isinstance(design, Mapping):
            missing = next(name for name in self.names if name not in design)
            raise InputError(f"the design has no {missing!r}; it has {', '.join(map(str, design))}")
        if self.structure is None:
            raise InputError(f"a design must be a dict of {', '.join(self.names)}; got {design!r}")
        with contextlib.suppress(TypeError, ValueError):
            return self.structure.flatten_up_to(design)
        return _matching_leaves(self.structure.unflatten(self.variables), design, "it")

    def to_json(self) -> Any:
        """The nesting, for a stored result. It is None for a flat dict.

        A file holds no code. So a class of the user's comes back as a named tuple if its children
        are attributes, and otherwise as an ordered dict of them.
        """
        if self.structure is None:
            return None
        return _node_to_json(self.structure.unflatten(self.variables))

    @staticmethod
    def from_json(nesting: Any, named: Mapping[str, Variable]) -> "DesignTree":
        """Builds a tree again, from the result of `to_json` and the variables in their order."""
        return DesignTree(named) if nesting is None else _StoredTree(nesting, named)


class _StoredTree(DesignTree):
    """A tree from a file. It is pickled as its JSON, because its named tuples are in no module."""

    def __init__(self, nesting: Any, named: Mapping[str, Variable]) -> None:
        super().__init__(named)
        self.structure = jax.tree.structure(_node_from_json(nesting))
        if self.structure.num_leaves != len(named):
            raise ValueError(f"{self.structure.num_leaves} places for {len(named)} variables")

    def __reduce__(self) -> tuple[Any, ...]:
        return _StoredTree, (self.to_json(), dict(zip(self.names, self.variables, strict=True)))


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


def _children(node: Any) -> list[tuple[Any, Any]]:
    """The JAX key and the value of each child of a container. Anything else has none."""
    node = _as_pytree(node)
    children, _ = jax.tree.flatten_with_path(node, is_leaf=lambda child: child is not node)
    return [(path[0], child) for path, child in children if path]


def _key_text(key: Any) -> str:
    return jax.tree_util.keystr((key,), simple=True)


def _matching_leaves(space: Any, design: Any, where: str) -> list[Any]:
    """The design's value for each variable of a space, found by the text of the keys.

    Where the space has None, the design may have anything, as a whole Equinox model does.
    """
    if space is None or isinstance(space, Variable):
        return [] if space is None else [design]
    wanted, given = ({_key_text(k): v for k, v in _children(node)} for node in (space, design))
    missing = [key for key in wanted if key not in given and jax.tree.leaves(wanted[key])]
    surplus = [key for key in given if key not in wanted]
    if missing or surplus:
        fault = f"has no {missing[0]!r}" if missing else f"has an unknown {surplus[0]!r}"
        raise InputError(f"the design does not have the form of the space: {where} {fault}")
    return [
        leaf
        for key, child in wanted.items()
        for leaf in _matching_leaves(child, given.get(key), f"its {key!r}")
    ]


def _node_to_json(node: Any) -> Any:
    """A leaf is 0. A container is its kind, followed by its children in the order of the leaves."""
    if node is None or isinstance(node, Variable):
        return None if node is None else 0
    children = _children(node)
    if type(node) in _SEQUENCE_TYPES.values():
        return [type(node).__name__, [_node_to_json(child) for _, child in children]]
    pairs = [[_key_to_json(key), _node_to_json(child)] for key, child in children]
    if type(node) is dict and all(map(_is_plain, node)):
        return ["dict", pairs]
    return ["fields" if all(_is_field(key) for key, _ in children) else "ordered", pairs]


def _is_plain(key: Any) -> bool:
    """Whether JSON can hold a dict's key."""
    return all(map(_is_plain, key)) if type(key) is tuple else type(key) in (str, int, float, bool)


def _is_field(key: Any) -> bool:
    """Whether a JAX key is an attribute whose name a named tuple allows."""
    name = key.name if isinstance(key, jax.tree_util.GetAttrKey) else ""
    return name.isidentifier() and not name.startswith("_") and not keyword.iskeyword(name)


def _key_to_json(key: Any) -> Any:
    """A key as JSON gives it back, so with lists for tuples. Any other object becomes its text."""
    plain = getattr(key, "key", getattr(key, "idx", None))
    return json.loads(json.dumps(plain)) if _is_plain(plain) else _key_text(key)


def _key_from_json(stored: Any) -> Any:
    return tuple(map(_key_from_json, stored)) if isinstance(stored, list) else stored


def _node_from_json(stored: Any) -> Any:
    if stored is None or stored == 0:
        return stored
    kind, children = stored
    if kind in _SEQUENCE_TYPES:
        return _SEQUENCE_TYPES[kind](map(_node_from_json, children))
    pairs = {_key_from_json(key): _node_from_json(child) for key, child in children}
    if kind == "fields":
        return _named_tuple(pairs)
    # JAX sorts the keys of a plain dict, which would change the order of a class's children.
    return {"dict": dict, "ordered": collections.OrderedDict}[kind](pairs)


def _named_tuple(fields: Mapping[str, Any]) -> Any:
    return _named_tuple_type(tuple(fields))(*fields.values())


@functools.cache
def _named_tuple_type(names: tuple[str, ...]) -> Any:
    """One class for each list of names, since JAX compares named tuples by their class."""
    kind: Any = collections.namedtuple("Design", names)  # type: ignore[misc]

    def reduce(design: Any) -> tuple[Any, ...]:
        return _named_tuple, (design._asdict(),)

    kind.__reduce__ = reduce  # type: ignore[method-assign, assignment]
    return kind
