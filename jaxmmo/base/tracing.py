"""Tracing a user's code at every call, so that it counts as it is now.

JAX knows a function by its identity, so it goes on using a trace after a global, an attribute or
an array that the function reads has changed. Here a function is traced again each time, and is
known by the digest of its trace. Tracing takes milliseconds, where compiling takes seconds.
"""

import collections
import contextlib
import os
import re
import threading
import types
import weakref
from collections.abc import Callable, Hashable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxmmo.base import array_copies, jaxprs
from jaxmmo.base.digests import digest
from jaxmmo.base.program_digest import ProgramDigest

_epoch = jax.make_user_context()
_DIAGNOSTIC_SETTING = re.compile("log|cache|traceback|dump|explain|guard|pprint")
_JAX_FOLDER = os.path.dirname(jax.__file__) + os.sep


def retracing() -> contextlib.AbstractContextManager[Any]:
    """In this block JAX traces again even what it has met before, such as a jitted helper."""
    return _epoch(object())


def jax_settings() -> str:
    """A digest of every JAX setting that may change a compiled program."""
    values = jax.config.values
    return digest({k: repr(v) for k, v in values.items() if not _DIAGNOSTIC_SETTING.search(k)})


class LRUCache:
    """A cache of traces or compiled programs, which keeps its last few entries."""

    _every: ClassVar[weakref.WeakSet["LRUCache"]] = weakref.WeakSet()

    def __init__(self, most: int) -> None:
        self.entries: collections.OrderedDict[Any, Any] = collections.OrderedDict()
        self.most, self.lock = most, threading.Lock()
        self._every.add(self)

    @classmethod
    def clear_all(cls) -> None:
        for cache in cls._every:
            with cache.lock:
                cache.entries.clear()

    def get(self, key: Hashable) -> Any:
        with self.lock:
            if key in self.entries:
                self.entries.move_to_end(key)
            return self.entries.get(key)

    def keep(self, key: Hashable, value: Any) -> Any:
        with self.lock:
            self.entries[key] = value
            if len(self.entries) > self.most:
                self.entries.popitem(last=False)
        return value

    def halve(self) -> None:
        with self.lock:
            for _ in range(len(self.entries) - len(self.entries) // 2):
                self.entries.popitem(last=False)


def signature(tree: Any) -> Hashable:
    """What decides whether two trees can share a program."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)


class Trace:
    """What a function computed when it was traced. It has its own copy of every NumPy array.

    Attributes:
        digest: Equal, in any process with the same JAX, for functions that compute the same.
        opaque: The Python objects that the program calls back, which the digest does not cover.
    """

    def __init__(self, fn: Callable[..., Any], *args: Any) -> None:
        # JAX caches a trace while its function lives. The lambda dies at once, and the cache too.
        with retracing():
            jaxpr, self.shapes = jax.make_jaxpr(lambda *a: fn(*a), return_shape=True)(*args)
        self.jaxpr, self.jax_copies = array_copies.detached(jaxpr), array_copies.copies_in(jaxpr)
        self.primitives = {eqn.primitive.name for eqn in jaxprs.equations(self.jaxpr)}
        program = ProgramDigest(self.jaxpr)
        self.digest = digest([program.text, self._derivatives(), self._random_setting()])
        self.opaque = program.opaque

    def __call__(self, *args: Any) -> Any:
        found = core.jaxpr_as_fun(self.jaxpr)(*jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(self.shapes), found)

    @property
    def calls_back(self) -> bool:
        return any("callback" in name for name in self.primitives)

    def _random_setting(self) -> Any:
        """This setting changes JAX's random numbers, and does not show in a jaxpr."""
        draws = any(name.startswith("random_") for name in self.primitives)
        return jax.config.values.get("jax_threefry_partitionable") if draws else None

    def _derivatives(self) -> str | None:
        """A user's own rule for a derivative shows only in the trace of that derivative."""
        if not any(map(_is_users_derivative_rule, jaxprs.equations(self.jaxpr))):
            return None

        def pulled_back(first: Any, *rest: Any) -> Any:
            found, pull = jax.vjp(lambda x: core.jaxpr_as_fun(self.jaxpr)(x, *rest), first)
            return pull(found)

        try:
            return ProgramDigest(jax.make_jaxpr(pulled_back)(*self.jaxpr.in_avals)).text
        except Exception:  # Then nothing else can take the derivative either.
            return None


def _is_users_derivative_rule(eqn: Any) -> bool:
    if eqn.primitive.name not in ("custom_jvp_call", "custom_vjp_call"):
        return False
    return not str(eqn.params["call_jaxpr"].jaxpr.debug_info.func_filename).startswith(_JAX_FOLDER)


_traces = LRUCache(64)


def trace(fn: Callable[..., Any], *args: Any) -> Trace:
    """`fn` as it is now, for arguments of these shapes.

    Equal traces are returned as one object, so that they share their compiled programs.
    """
    new = Trace(fn, *args)
    may_be_old = any(copy() is not None for copy in new.jax_copies)
    if may_be_old and array_copies.any_out_of_date():
        del new
        array_copies.release(LRUCache.clear_all)
        new = Trace(fn, *args)
    key = new.digest, jax.tree.structure(new.shapes), jax_settings(), *map(_identity, new.opaque)
    return _traces.get(key) or _traces.keep(key, new)


def _identity(value: Any) -> Hashable:
    """A callback reads what it reads when it is called, so only which one it is matters.

    The cached trace keeps these objects alive, so their ids are not used again.
    """
    if isinstance(value, types.MethodType):
        return id(value.__self__), id(value.__func__)
    if isinstance(value, types.FunctionType) and not (
        value.__closure__ or value.__defaults__ or value.__kwdefaults__
    ):  # A lambda inside the traced function is a new object in each trace.
        return id(value.__code__), id(value.__globals__)
    return id(value)
