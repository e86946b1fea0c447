"""Computes digests of a Python object, and of every value that can be reached from it.

The problem: stored runs of a black box may be reused only if the black box is unchanged. JAX cannot
trace it, and calling it may be expensive. Its behaviour also depends on more than its own code: on
its helpers, globals, closure and attributes.

The method: walk from the function to all that it refers to, much as pickle would, and give each
value a digest of its own. A user's function is identified by its instructions (`bytecode.py`), and
installed code by its name (`origins.py`). Files and external programs cannot be seen.

The digests are kept apart, by path, for two reasons. A message can then name the value that has
changed. And a value that the function changes by itself, such as a count of calls, can be left out
of comparisons without hiding the others (`Fingerprint.with_state`).

For example, with `{"fn": f}` as the roots and `def f(x): return x * SCALE`, the path `fn` has the
digest of the instructions. The path `fn/1` has that of the value of `SCALE`, which is variable 1.

Checkpoints and studies store the paths and the digests. Any change to either, including the string
labels in this module, makes stored runs of black boxes look as if the code had been edited.
"""

import contextlib
import dataclasses
import functools
import heapq
import inspect
import io
import itertools
import os
import tempfile
import types
from collections.abc import Hashable, Iterable, Iterator, Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmmo.base import bytecode, origins
from jaxmmo.base.digests import array_digest, digest

_ATOMIC = (bool, int, float, complex, str, bytes, type(None), range, np.number, np.bool_, np.dtype)
"""Types whose values are identified by their `repr`."""
_IGNORED_MODULES = (
    *("_thread", "threading", "queue", "_queue", "concurrent", "multiprocessing", "subprocess"),
    *("logging", "tempfile", "weakref", "_abc", "itertools", "random", "numpy.random"),
)
"""Modules whose objects hold no parameter of a problem, so that only their type counts."""
_WRAPPED_ATTRIBUTES = "__wrapped__", "fget"
"""Where a decorator, such as `jax.jit` or `property`, keeps the function that it wraps."""
_MAX_ITEMS = 64
"""A container or an array with more items gets one digest, and not one for each item."""
_MAX_OBJECTS = 300_000
"""The walk stops after this many values. Those that remain are not identified."""
_MAX_DEPTH = 100
"""A value that is more steps than this from its root is not identified."""
_MAX_ARRAY_BYTES = 2**31
"""A larger array is not identified."""


class _Child(NamedTuple):
    """A value that another value refers to.

    Attributes:
        step: What is appended to the parent's path.
        name: The user's name for the value. With None, messages use the name of the parent.
        value: The value itself.
    """

    step: str
    name: str | None
    value: Any


_Split = tuple[Any, list[_Child]]
"""A description of a value without its children, which JSON can hold, and those children."""


@dataclasses.dataclass
class _Node:
    """A value that the walk has reached.

    Attributes:
        path: The steps from the root, joined by slashes.
        name: The user's name for the value.
        value: The value itself.
        names_used: The attribute names that occur in the nearest function on the path. Only these
            attributes of a user's module are followed.
        digest: The digest of the value without its children, or None if it is not identified.
        children: The nodes of the values that it refers to.
    """

    path: str
    name: str
    value: Any
    names_used: frozenset[str] = frozenset()
    digest: str | None = None
    children: list["_Node"] = dataclasses.field(default_factory=list)

    @property
    def is_large_container(self) -> bool:
        return len(self.children) > _MAX_ITEMS and isinstance(self.value, list | tuple | dict)

    def entries(self) -> Iterator[tuple[str, str | None]]:
        """The path and digest of this node and of all below it. A large container is one entry."""
        descendants = [entry for child in self.children for entry in child.entries()]
        if not self.is_large_container:
            yield from [(self.path, self.digest), *descendants]
        else:
            all_identified = all(text is not None for _, text in descendants)
            yield self.path, digest([self.digest, descendants]) if all_identified else None


class ObjectDigests:
    """A digest for each value that can be reached from some named roots.

    An object that is reached twice is expanded only once. At any later path, its digest is that of
    the first path. So the first path must not change when the function runs. A function may append
    its parameters to a list of its calls, and so the contents of lists are visited last.

    Attributes:
        digests: The digest of each value by its path, or None if the value cannot be identified.
            Renaming a variable or a function changes no path.
        names: The user's name for each value by its path, for use in messages.
    """

    def __init__(self, roots: Mapping[str, Any]) -> None:
        self.names: dict[str, str] = {}
        self._first_paths: dict[Hashable, str] = {}
        nodes = [_Node(path, str(getattr(v, "__name__", path)), v) for path, v in roots.items()]

        # This is a breadth-first search, except that each list on a path delays what is below it.
        # A large container delays it further, so that its items do not use up `_MAX_OBJECTS` first.
        arrival = itertools.count()
        queue = [(0, next(arrival), node) for node in nodes]
        while queue:
            delay, _, node = heapq.heappop(queue)
            self._expand(node)
            delay += isinstance(node.value, list) + _MAX_DEPTH * node.is_large_container
            for child in node.children:
                heapq.heappush(queue, (delay, next(arrival), child))
        self.digests = dict(entry for node in nodes for entry in node.entries())

    def _expand(self, node: _Node) -> None:
        """Fills in a node's digest and children.

        The digest stays None if the value is beyond the limits, or if pickle could not store it.
        """
        value, names_used = node.value, node.names_used
        self.names[node.path] = node.name
        if len(self.names) > _MAX_OBJECTS or node.path.count("/") > _MAX_DEPTH:
            return
        if not isinstance(value, (*_ATOMIC, tuple)):
            # A module is expanded again for a function that may read other attributes of it.
            key = id(value), names_used if isinstance(value, types.ModuleType) else None
            if (first_path := self._first_paths.setdefault(key, node.path)) != node.path:
                node.digest = digest(first_path)
                return
        if isinstance(value, types.FunctionType):
            names_used = bytecode.names_used(value.__code__)
        with contextlib.suppress(Exception):
            description, children = _split(value, names_used)
            node.digest = digest(description)
            node.children = [
                _Node(f"{node.path}/{child.step}", child.name or node.name, child.value, names_used)
                for child in children
            ]


def _split(value: Any, names_used: frozenset[str]) -> _Split:
    """Splits any value into a description and children. It raises if the value has no such form.

    Small arrays and dicts get a child for each entry. The function can then change one entry as
    its own state, while an edit to another entry is still noticed.
    """
    cls = type(value)
    if isinstance(value, str | PurePath) and _is_temporary_folder(value):
        return "a temporary folder", []
    if isinstance(value, _ATOMIC):
        return repr(value), []
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        return value.shape, [_Child("items", None, value.tolist())]
    if isinstance(value, np.ndarray) and value.size <= _MAX_ITEMS:
        return [value.shape, str(value.dtype)], _by_position(value.ravel().tolist())
    if isinstance(value, np.ndarray | jax.Array):
        if value.nbytes > _MAX_ARRAY_BYTES:
            raise OverflowError
        return array_digest(value), []
    if cls in (list, tuple):
        if len(value) > _MAX_ITEMS and all(type(item) in (int, float) for item in value):
            return repr(value), []
        return len(value), _by_position(value)
    if cls is dict and len(value) <= _MAX_ITEMS and all(type(key) is str for key in value):
        return "dict", _by_name(value)
    if cls in (dict, types.MappingProxyType):
        return len(value), [_Child("keys", None, list(value)), *_by_position(value.values())]
    if cls in (set, frozenset):  # The order of a set differs between processes.
        return sorted(digest(ObjectDigests({"": item}).digests) for item in value), []
    if isinstance(value, types.FunctionType):
        return _split_function(value)
    if isinstance(value, types.MethodType):
        return "method", [_Child("of", None, value.__self__), _Child("code", None, value.__func__)]
    if isinstance(value, types.ModuleType):
        if not origins.is_user_defined(value):
            return value.__name__, []
        return "module", _by_name({k: v for k, v in vars(value).items() if k in names_used})
    if isinstance(value, type):
        return _split_class(value)
    return _split_instance(value)


def _by_position(values: Iterable[Any]) -> list[_Child]:
    return [_Child(str(i), None, value) for i, value in enumerate(values)]


def _by_name(values: Mapping[str, Any]) -> list[_Child]:
    return [
        _Child(str(name).replace("/", " "), str(name), values[name])
        for name in sorted(values, key=str)
    ]


def _split_instance(value: Any) -> _Split:
    """Identifies an installed decorator by what it wraps, and other objects as pickle does."""
    cls = type(value)
    is_ignored = f"{cls.__module__}.".startswith(tuple(f"{name}." for name in _IGNORED_MODULES))
    if is_ignored or isinstance(value, io.IOBase) or cls.__name__.endswith("_descriptor"):
        return cls.__name__, []
    if isinstance(value, functools.cached_property):
        return "property", [_Child("wrapped", None, value.func)]

    # A `Problem` says what defines it, so that its digest does not depend on our private names.
    if cls.__module__.startswith("jaxmmo.") and hasattr(cls, "_definition"):
        return cls.__name__, _by_name(value._definition())

    # A partial or a user's own wrapper holds parameters too, so it is more than what it wraps.
    if not (origins.is_user_defined(cls) or isinstance(value, functools.partial)):
        for attribute in _WRAPPED_ATTRIBUTES:
            # The static lookup comes first, because a proxy for another program, such as MATLAB's
            # engine, claims to have any attribute that it is asked for.
            if inspect.getattr_static(value, attribute, None) and callable(
                wrapped := getattr(value, attribute)
            ):
                return cls.__name__, [_Child("wrapped", None, wrapped)]

    # Pickle's protocol gives either the name of a global, or a tuple of up to six items.
    reduced = value.__name__ if cls is np.ufunc else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [str(getattr(value, "__module__", "")), reduced], []
    _, arguments, state, list_items, dict_items = (*reduced, None, None, None)[:5]
    children = [_Child("class", None, cls), _Child("arguments", None, arguments)]
    if isinstance(state, dict) or state is None:
        children += _by_name(state or {})
    else:
        children.append(_Child("state", None, state))
    children.append(_Child("items", None, [*(list_items or ()), *(dict_items or ())]))
    return "object", children


def _split_class(cls: type) -> _Split:
    """Identifies a user's class by its bases and members, and an installed class by its name."""
    if not origins.is_user_defined(cls):
        return [cls.__module__, cls.__qualname__], []
    members = {
        name: member
        for name, member in vars(cls).items()
        if not name.startswith("__") or isinstance(member, types.FunctionType)
    }
    return "class", [_Child("bases", None, cls.__bases__), *_by_name(members)]


def _split_function(fn: types.FunctionType) -> _Split:
    """Identifies a user's function by its instructions and by the values that they can read.

    An installed function is identified by its name and its closure.
    """
    code, cells = fn.__code__, fn.__closure__ or ()
    closure = {
        name: cell.cell_contents
        for name, cell in zip(code.co_freevars, cells, strict=True)
        if cell != types.CellType()  # An empty cell is a variable that has no value yet.
    }
    if not origins.is_user_defined(fn):
        return [fn.__module__, code.co_qualname], _by_name(closure)
    instructions, variables = bytecode.instructions(code)
    children = []
    for variable, number in variables.items():
        scope = fn.__globals__ if variable.is_global else closure
        if variable.name in scope:  # Locals and built-ins are in neither scope.
            children.append(_Child(str(number), variable.name, scope[variable.name]))
    defaults = _Child("defaults", None, (fn.__defaults__, fn.__kwdefaults__))
    return instructions, [*children, defaults, *_by_name(vars(fn))]


def _is_temporary_folder(path: str | PurePath) -> bool:
    """Whether `tempfile.mkdtemp` made this folder, whose name then differs in every process."""
    return str(path).startswith(tempfile.gettempdir() + os.sep + "tmp") and os.path.isdir(path)
