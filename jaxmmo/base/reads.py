"""Everything that a function can read, where that is known without running it.

`reads` only saves tracing a function again. In any doubt it gives up, and the function is traced.
"""

import collections
import dataclasses
import dis
import functools
import gc
import hashlib
import sys
import sysconfig
import types
from collections.abc import Hashable, Iterator
from typing import Any

import jax
import numpy as np

_LIBRARIES = {"jax", "jaxmmo", "jaxtyping", "math", "numpy", "operator", "optax", "functools"}
_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.number, np.bool_, np.dtype)
_OUTSIDE = frozenset(
    """__import__ config eval exec fromfile fromregex genfromtxt getattr globals input lib load
    loadtxt locals memmap open random vars""".split()  # noqa: SIM905
)
"""Names through which a function reaches files, hidden state or anything at all."""
_INSTALLED = tuple(sysconfig.get_path(part) for part in ("stdlib", "purelib", "platlib"))
_MOST = 10_000


class Unknown(Exception):
    pass


@dataclasses.dataclass(frozen=True, eq=False)
class Same:
    """Equal only for the very same object, which it keeps alive."""

    value: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and self.value is other.value

    def __hash__(self) -> int:
        return id(self.value)


def content(array: Any) -> tuple[Any, ...]:
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        return str(array.dtype), *content(jax.random.key_data(array))
    array = np.asarray(array)
    return array.dtype.name, array.shape, hashlib.sha256(array.tobytes()).digest()


@functools.lru_cache(maxsize=1024)
def _names(code: types.CodeType) -> frozenset[str] | None:
    """The globals that the code loads, or None if it may read anything else."""
    steps = list(dis.get_instructions(code))
    inner = [_names(c) for c in code.co_consts if isinstance(c, types.CodeType)]
    imports = any(step.opname == "IMPORT_NAME" for step in steps)
    if imports or None in inner or not _OUTSIDE.isdisjoint(code.co_names):
        return None
    own = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return frozenset(own.union(*filter(None, inner)))


def _in_library(module: Any) -> bool:
    parts = str(module).split(".")
    return parts[0] in _LIBRARIES and (parts[0] == "jax" or _OUTSIDE.isdisjoint(parts))


def _is_library_name(value: Any) -> bool:
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    known = isinstance(name, str) and name not in _OUTSIDE and _in_library(module)
    return known and getattr(sys.modules.get(str(module)), str(name), None) is value


def _reachable(value: Any) -> list[Any]:
    if isinstance(value, list | tuple) and not hasattr(value, "__dict__"):
        return list(value)
    if type(value) is dict:
        return [*value, *value.values()]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.FunctionType):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        if _in_library(value.__globals__.get("__name__")):
            return held
        if (names := _names(value.__code__)) is None:
            raise Unknown
        found = [value.__globals__.get(name) for name in sorted(names)]
        return [*held, *found, value.__defaults__, value.__kwdefaults__, vars(value)]
    raise Unknown


def _walk(value: Any, seen: dict[int, int]) -> Iterator[Any]:
    if isinstance(value, _PLAIN):
        yield type(value), repr(value)
    elif isinstance(value, jax.core.Tracer) or len(seen) > _MOST:
        raise Unknown
    elif type(value) is np.ndarray and value.dtype.kind != "O":
        yield Same(value), content(value)
    elif isinstance(value, jax.Array) or _is_library_name(value):
        yield Same(value)
    elif isinstance(value, types.ModuleType) and _in_library(value.__name__):
        yield value
    elif id(value) in seen:
        yield seen[id(value)]
    else:
        seen[id(value)], parts = len(seen), _reachable(value)
        yield type(value), Same(getattr(value, "__code__", None)), len(parts)
        for part in parts:
            yield from _walk(part, seen)


def reads(value: Any) -> Hashable | None:
    """A key that changes whenever anything that `value` can read does; None if there is none."""
    try:
        return tuple(_walk(value, {}))
    except (Unknown, ValueError, RecursionError):  # ValueError: a closure's cell is still empty.
        return None


def _neighbours(value: Any) -> list[Any]:
    if isinstance(value, types.FunctionType):
        named = [value.__globals__.get(name) for name in _all_names(value.__code__)]
        own = not _in_library(value.__globals__.get("__name__"))
        return [
            value.__closure__,
            value.__defaults__,
            value.__kwdefaults__,
            vars(value),
            *named * own,
        ]
    if isinstance(value, types.ModuleType | type):
        name = value.__module__ if isinstance(value, type) else value.__name__
        place = str(getattr(sys.modules.get(name), "__file__", ""))
        installed = name in sys.builtin_module_names or place.startswith(_INSTALLED)
        return [] if _in_library(name) or installed else list(vars(value).values())
    return gc.get_referents(value)


def _all_names(code: types.CodeType) -> set[str]:
    inner = (_all_names(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return set(code.co_names).union(*inner)


def arrays_near(value: Any) -> list[np.ndarray]:
    """The NumPy arrays that `value` leads to, through attributes and the user's modules too."""
    seen, waiting, found = {id(value): value}, collections.deque([value]), []
    while waiting and len(seen) < _MOST:
        if type(value := waiting.popleft()) is np.ndarray:
            found.append(value)
            continue
        for near in _neighbours(value):
            if id(near) not in seen and not isinstance(near, (*_PLAIN, jax.Array, types.CodeType)):
                waiting.append(seen.setdefault(id(near), near))
    return found
