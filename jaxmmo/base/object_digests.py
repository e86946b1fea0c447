"""Digests of Python code that JAX cannot trace, and of the values that the code can read.

This is how an edit to a black box is noticed without calling it. The user's own functions count by
their instructions, without names or line numbers. Installed libraries count by name. Files and
external programs cannot be seen.
"""

import ast
import contextlib
import dataclasses
import dis
import functools
import heapq
import importlib.util
import inspect
import io
import itertools
import os
import sys
import sysconfig
import tempfile
import types
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmmo.base.digests import array_digest, digest

_PLAIN = (bool, int, float, complex, str, bytes, type(None), range, np.number, np.bool_, np.dtype)
_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), str(Path(__file__).parents[1]) + os.sep)
_IGNORED_MODULES = (
    *("_thread", "threading", "queue", "_queue", "concurrent", "multiprocessing", "subprocess"),
    *("logging", "tempfile", "weakref", "_abc", "itertools", "random", "numpy.random"),
)
"""Modules whose objects hold no parameter of a problem, so that only their type counts."""
_WRAPPERS = "__wrapped__", "fget"
"""Where a decorator, such as `jax.jit` or `property`, keeps the function that it wraps."""
_MOST_LISTED = 64
"""A longer list or dict gets one digest, and not one for each item."""
_MOST_OBJECTS, _MOST_DEPTH, _MOST_BYTES = 300_000, 100, 2**31
"""What lies beyond so many objects or so deep, and a larger array, is not identified."""


class _Part(NamedTuple):
    """A value that another holds. `step` extends the path, and `name` is the user's name for it."""

    step: str
    name: str | None
    value: Any


@dataclasses.dataclass
class _Node:
    """A value that has been reached. `attributes` are those that the nearest function names, and
    so may read from a module."""

    path: str
    name: str
    value: Any
    attributes: frozenset[str] = frozenset()
    digest: str | None = None
    parts: list["_Node"] = dataclasses.field(default_factory=list)

    @property
    def is_long(self) -> bool:
        return len(self.parts) > _MOST_LISTED and isinstance(self.value, list | tuple | dict)

    def entries(self) -> Iterator[tuple[str, str | None]]:
        """The path and digest of this value and of all that it holds."""
        held = [entry for part in self.parts for entry in part.entries()]
        if not self.is_long:
            yield from [(self.path, self.digest), *held]
        else:
            is_known = all(text is not None for _, text in held)
            yield self.path, digest([self.digest, held]) if is_known else None


class ObjectDigests:
    """A digest for each value that can be reached from some roots.

    An object is taken apart only once, and is known elsewhere by that first path. The contents of
    lists are visited last, so that a function's record of its calls is never the first path to its
    parameters.

    Attributes:
        digests: By the path that leads to the value, which no renaming of a variable or a function
            changes. It is None for a value that cannot be identified.
        names: By path, the user's name for the value, for use in messages.
    """

    def __init__(self, roots: Mapping[str, Any]) -> None:
        self.names: dict[str, str] = {}
        self._first_paths: dict[Any, str] = {}
        nodes = [_Node(path, str(getattr(v, "__name__", path)), v) for path, v in roots.items()]
        order = itertools.count()
        waiting = [(0, next(order), node) for node in nodes]
        while waiting:
            lists_entered, _, node = heapq.heappop(waiting)
            self._take_apart(node)
            lists_entered += isinstance(node.value, list) + _MOST_DEPTH * node.is_long
            for part in node.parts:
                heapq.heappush(waiting, (lists_entered, next(order), part))
        self.digests = dict(entry for node in nodes for entry in node.entries())

    def _take_apart(self, node: _Node) -> None:
        """The digest stays None if the value is out of reach, or pickle could not store it."""
        value, attributes = node.value, node.attributes
        self.names[node.path] = node.name
        if len(self.names) > _MOST_OBJECTS or node.path.count("/") > _MOST_DEPTH:
            return
        if not isinstance(value, (*_PLAIN, tuple)):
            key = id(value), attributes if isinstance(value, types.ModuleType) else None
            if (first := self._first_paths.setdefault(key, node.path)) != node.path:
                node.digest = digest(first)
                return
        if isinstance(value, types.FunctionType):
            attributes = frozenset(n for code in _with_inner(value.__code__) for n in code.co_names)
        with contextlib.suppress(Exception):
            own, parts = _split(value, attributes)
            node.digest = digest(own)
            node.parts = [
                _Node(f"{node.path}/{part.step}", part.name or node.name, part.value, attributes)
                for part in parts
            ]


def _split(value: Any, attributes: frozenset[str]) -> tuple[Any, list[_Part]]:
    """What a value is by itself, as JSON can hold it, and the values that it holds."""
    kind = type(value)
    if isinstance(value, str | PurePath) and _is_scratch_folder(value):
        return "a temporary folder", []
    if isinstance(value, _PLAIN):
        return repr(value), []
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        return value.shape, [_Part("items", None, value.tolist())]
    if isinstance(value, np.ndarray) and value.size <= _MOST_LISTED:  # Some entries may be state.
        entries = [_Part(str(i), None, entry) for i, entry in enumerate(value.ravel().tolist())]
        return [value.shape, str(value.dtype)], entries
    if isinstance(value, np.ndarray | jax.Array):
        if value.nbytes > _MOST_BYTES:
            raise OverflowError
        return array_digest(value), []
    if kind in (list, tuple):
        if len(value) > _MOST_LISTED and all(type(item) in (int, float) for item in value):
            return repr(value), []
        return len(value), [_Part(str(i), None, item) for i, item in enumerate(value)]
    if kind is dict and len(value) <= _MOST_LISTED and all(type(key) is str for key in value):
        return "dict", _by_name(value)  # So that one entry can be state, and the others not.
    if kind in (dict, types.MappingProxyType):
        items = [_Part(str(i), None, item) for i, item in enumerate(value.values())]
        return len(value), [_Part("keys", None, list(value)), *items]
    if kind in (set, frozenset):  # Their order differs from one process to the next.
        return sorted(digest(ObjectDigests({"": item}).digests) for item in value), []
    if isinstance(value, types.FunctionType):
        return _split_function(value)
    if isinstance(value, types.MethodType):
        return "method", [_Part("of", None, value.__self__), _Part("code", None, value.__func__)]
    if isinstance(value, types.ModuleType):
        if not _is_users(value):
            return value.__name__, []
        return "module", _by_name({k: v for k, v in vars(value).items() if k in attributes})
    if isinstance(value, type):
        return _split_class(value)
    return _split_object(value)


def _by_name(values: Mapping[str, Any]) -> list[_Part]:
    return [
        _Part(str(name).replace("/", " "), str(name), values[name])
        for name in sorted(values, key=str)
    ]


def _split_object(value: Any) -> tuple[Any, list[_Part]]:
    """An object is what pickle would store of it."""
    kind = type(value)
    is_ignored = f"{kind.__module__}.".startswith(tuple(f"{name}." for name in _IGNORED_MODULES))
    if is_ignored or isinstance(value, io.IOBase) or kind.__name__.endswith("_descriptor"):
        return kind.__name__, []
    if isinstance(value, functools.cached_property):
        return "property", [_Part("wrapped", None, value.func)]
    for attribute in () if _is_users(kind) or isinstance(value, functools.partial) else _WRAPPERS:
        # A proxy for another program, such as MATLAB's engine, makes up any attribute.
        if inspect.getattr_static(value, attribute, None) and callable(
            inner := getattr(value, attribute)
        ):
            return kind.__name__, [_Part("wrapped", None, inner)]
    reduced = value.__name__ if kind is np.ufunc else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [str(getattr(value, "__module__", "")), reduced], []
    _, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
    parts = [_Part("class", None, kind), _Part("arguments", None, arguments)]
    named = isinstance(state, dict) or state is None
    parts += _by_name(state or {}) if named else [_Part("state", None, state)]
    return "object", [*parts, _Part("items", None, [*(items or ()), *(pairs or ())])]


def _split_class(cls: type) -> tuple[Any, list[_Part]]:
    if not _is_users(cls):
        return [cls.__module__, cls.__qualname__], []
    members = {
        name: member
        for name, member in vars(cls).items()
        if not name.startswith("__") or isinstance(member, types.FunctionType)
    }
    return "class", [_Part("bases", None, cls.__bases__), *_by_name(members)]


def _split_function(fn: types.FunctionType) -> tuple[Any, list[_Part]]:
    code, cells = fn.__code__, fn.__closure__ or ()
    closure = {
        name: cell.cell_contents
        for name, cell in zip(code.co_freevars, cells, strict=True)
        if cell != types.CellType()  # One that has not been assigned yet.
    }
    if not _is_users(fn):
        return [fn.__module__, code.co_qualname], _by_name(closure)
    variables: dict[tuple[bool, str], int] = {}
    own, parts = _instructions(code, variables), []
    for (is_global, name), number in variables.items():
        if name in (scope := fn.__globals__ if is_global else closure):
            parts.append(_Part(str(number), name, scope[name]))
    defaults = _Part("defaults", None, (fn.__defaults__, fn.__kwdefaults__))
    return own, [*parts, defaults, *_by_name(vars(fn))]


def _instructions(code: types.CodeType, variables: dict[tuple[bool, str], int]) -> list[Any]:
    """Each variable is given by its order of first use, which `variables` collects."""
    found = []
    for step in dis.get_instructions(code):
        operand = step.argval
        is_global = step.opname.endswith(("_GLOBAL", "_NAME")) and step.opname != "IMPORT_NAME"
        if step.opname in ("NOP", "MAKE_CELL", "EXTENDED_ARG", "LOAD_CLOSURE"):
            continue
        if isinstance(operand, types.CodeType):
            operand = _instructions(operand, variables)
        elif is_global or step.opcode in (*dis.haslocal, *dis.hasfree):
            names = operand if isinstance(operand, tuple) else (operand,)
            operand = [variables.setdefault((is_global, name), len(variables)) for name in names]
        elif step.opname == "IMPORT_NAME":
            operand = [operand, _users_source(operand)]
        elif step.opname == "KW_NAMES":  # Python 3.11 does not look this constant up.
            operand = code.co_consts[step.arg or 0]
        else:
            operand = sorted(map(repr, operand)) if type(operand) is frozenset else repr(operand)
        found.append([step.opname, operand])
    return found


def _with_inner(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _with_inner(constant)


def _users_source(module: str) -> str | None:
    """A module that a function imports when it is called may not be loaded yet."""
    spec = importlib.util.find_spec(module.partition(".")[0]) if module else None
    if spec is None or not str(spec.origin).endswith(".py") or _is_installed(str(spec.origin)):
        return None
    file = Path(str(spec.origin))
    files = sorted(file.parent.rglob("*.py")) if spec.submodule_search_locations else [file]
    return digest([ast.dump(ast.parse(path.read_bytes())) for path in files])


def _is_installed(file: str) -> bool:
    return file.startswith((*_LIBRARY_FOLDERS, "<frozen")) or "-packages" + os.sep in file


def _is_users(value: Any) -> bool:
    """Whether a function, class or module was written by the user, and not installed."""
    if isinstance(value, types.FunctionType):
        return not _is_installed(value.__code__.co_filename)
    if isinstance(value, type):
        module = sys.modules.get(value.__module__)
        return module is None or _is_users(module)
    if not isinstance(value, types.ModuleType) or value.__name__ in sys.builtin_module_names:
        return False
    return not _is_installed(str(vars(value).get("__file__") or vars(value).get("__path__")))


def _is_scratch_folder(path: str | PurePath) -> bool:
    """A folder from `tempfile.mkdtemp` has another name in every process."""
    return str(path).startswith(tempfile.gettempdir() + os.sep + "tmp") and os.path.isdir(path)
