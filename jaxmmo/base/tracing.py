"""Traces a user's function again at every call, so that a run never uses an outdated program.

The problem: `jax.jit` caches by the identity of a function. If the user changes a global, an
attribute or an array that the function reads, as is common in a notebook, JAX keeps using the old
trace. An optimiser would then silently solve the old problem.

The method: `trace` traces the function every time, and identifies the result by a digest of what
it computes. Equal traces are returned as the same `Trace` object, so compiled programs can be
cached by that object. This is affordable because tracing takes milliseconds, whereas compiling
takes seconds.

The related modules are:

- `jaxprs.py`, which walks and rewrites the traced program.
- `program_digest.py`, which computes its digest.
- `array_copies.py`, which handles a second cache in JAX, that of converted NumPy arrays.
- `object_digests.py`, which identifies Python code that JAX cannot trace.
- `runner/identity/fingerprint.py`, which stores these digests with checkpoints and studies.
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

from jaxmmo.base import array_copies, jaxprs, meshes
from jaxmmo.base.digests import digest
from jaxmmo.base.program_digest import ProgramDigest

_cache_key_context = jax.make_user_context()
"""JAX includes the value of this context in the keys of its caches."""
_DIAGNOSTIC_SETTING = re.compile("log|cache|traceback|dump|explain|guard|pprint")
"""Matches the names of the JAX settings that do not change what a program computes."""
_JAX_FOLDER = os.path.dirname(jax.__file__) + os.sep


def retracing() -> contextlib.AbstractContextManager[Any]:
    """A context in which JAX reuses no earlier trace, not even that of a jitted helper.

    It works by adding a new object to JAX's cache keys, so that no earlier entry matches.
    """
    return _cache_key_context(object())


def jax_settings() -> str:
    """A digest of every JAX setting that may change a compiled program, for use in cache keys."""
    values = jax.config.values
    return digest({k: repr(v) for k, v in values.items() if not _DIAGNOSTIC_SETTING.search(k)})


class LRUCache:
    """A thread-safe cache of traces or compiled programs that drops its least recently used entry.

    Every instance is registered, so that `clear_all` can release the arrays that they all hold.
    """

    _instances: ClassVar[weakref.WeakSet["LRUCache"]] = weakref.WeakSet()

    def __init__(self, capacity: int) -> None:
        self.entries: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
        self._capacity = capacity
        self._lock = threading.Lock()
        self._instances.add(self)

    @classmethod
    def clear_all(cls) -> None:
        """Empties every cache of this class in the process."""
        for cache in cls._instances:
            with cache._lock:
                cache.entries.clear()

    def get(self, key: Hashable) -> Any:
        """The value that is stored under the key, or None."""
        with self._lock:
            if key in self.entries:
                self.entries.move_to_end(key)
            return self.entries.get(key)

    def put(self, key: Hashable, value: Any) -> Any:
        """Stores the value under the key, and returns the value."""
        with self._lock:
            self.entries[key] = value
            if len(self.entries) > self._capacity:
                self.entries.popitem(last=False)
        return value

    def make_room_for(self, count: int) -> None:
        """Raises the capacity, if need be, so that this many entries can be kept at once."""
        self._capacity = max(self._capacity, count)

    def halve(self) -> None:
        """Drops the less recently used half of the entries, rounding up."""
        with self._lock:
            for _ in range(len(self.entries) - len(self.entries) // 2):
                self.entries.popitem(last=False)


def signature(tree: Any) -> Hashable:
    """A pytree's structure, shapes and dtypes. Trees with equal signatures can share a program."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)


class Trace:
    """A snapshot of what a function computed when it was traced. It can be called in its place.

    Later changes to what the function reads do not affect the snapshot, because it has a private
    copy of every NumPy array. Build one with `trace`.

    Attributes:
        jaxpr: The traced program.
        shapes: The function's output, as a pytree of shapes and dtypes.
        primitives: The names of all the primitive operations in the program.
        digest: Equal for functions that compute the same, in any process with the same JAX.
        opaque: The Python objects that the digest does not cover, such as callbacks' functions.
        mesh: The devices over which the function itself spreads its work, or None.
        key: Equal for traces that can share compiled programs in this process.
        jax_copies: Weak references to the copies of NumPy arrays that JAX used while tracing. One
            that is still alive is held by something else, and may be stale (`array_copies.py`).
    """

    def __init__(self, fn: Callable[..., Any], *args: Any) -> None:
        # JAX caches a trace for as long as its function lives. Tracing a temporary lambda, and not
        # `fn` itself, lets that cache entry and the arrays in it be freed at once.
        with retracing():
            jaxpr, self.shapes = jax.make_jaxpr(lambda *a: fn(*a), return_shape=True)(*args)
        self.jaxpr = array_copies.with_private_arrays(jaxpr)
        self.jax_copies = array_copies.weak_refs_to_jax_copies(jaxpr)
        self.primitives = {eqn.primitive.name for eqn in jaxprs.equations(self.jaxpr)}
        program = ProgramDigest(self.jaxpr)
        self.digest = digest([program.text, self._derivative_digest(), self._random_setting()])
        self.opaque = program.opaque
        self.mesh = meshes.of_jaxpr(self.jaxpr) or meshes.of_arrays(args)
        self.key: Hashable = (
            self.digest,
            jax.tree.structure(self.shapes),
            jax_settings(),
            self.mesh,
            *map(_opaque_key, self.opaque),
        )

    def __call__(self, *args: Any) -> Any:
        outputs = core.jaxpr_as_fun(self.jaxpr)(*jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(self.shapes), outputs)

    @property
    def calls_back(self) -> bool:
        """Whether the program calls Python while it runs, as with `jax.pure_callback`."""
        return any("callback" in name for name in self.primitives)

    @property
    def is_sharded(self) -> bool:
        """Whether the function spreads its work over devices, its own or those of `set_mesh`."""
        has_sharded_output = any(meshes.is_split(aval) for aval in self.jaxpr.out_avals)
        names_a_mesh = not self.primitives.isdisjoint(("shard_map", "sharding_constraint"))
        return self.mesh is not None or has_sharded_output or names_a_mesh

    @property
    def reads_tracers(self) -> bool:
        """Whether the function reads a value of a caller's `jit` or `vmap`. It cannot be cached."""
        return any(isinstance(value, jax.core.Tracer) for value in self.opaque)

    def _random_setting(self) -> bool | None:
        """A setting that changes JAX's random numbers, but does not show in a jaxpr.

        It is None for a program that draws no random numbers.
        """
        draws = any(name.startswith("random_") for name in self.primitives)
        return jax.config.values.get("jax_threefry_partitionable") if draws else None

    def _derivative_digest(self) -> str | None:
        """A digest of the derivative by the first input, if the user gave a custom rule for it.

        An edit to a `custom_jvp` or `custom_vjp` rule shows only in the trace of the derivative.
        """
        if not any(map(_has_user_derivative_rule, jaxprs.equations(self.jaxpr))):
            return None

        def vector_jacobian_product(first: jax.Array, *rest: jax.Array) -> Any:
            outputs, vjp = jax.vjp(lambda x: core.jaxpr_as_fun(self.jaxpr)(x, *rest), first)
            return vjp(outputs)

        try:
            return ProgramDigest(jax.make_jaxpr(vector_jacobian_product)(*self.jaxpr.in_avals)).text
        except Exception:  # Nothing else can take this derivative either, so it cannot matter.
            return None


def _has_user_derivative_rule(eqn: core.JaxprEqn) -> bool:
    """Whether an equation calls a function with a custom derivative that is not JAX's own."""
    if eqn.primitive.name not in ("custom_jvp_call", "custom_vjp_call"):
        return False
    file = eqn.params["call_jaxpr"].jaxpr.debug_info.func_filename
    return not str(file).startswith(_JAX_FOLDER)


_traces = LRUCache(64)
"""Recent traces, by what they compute."""


def trace(fn: Callable[..., Any], *args: Any) -> Trace:
    """Traces `fn` with the current values of all that it reads, for arguments of these shapes.

    If an equal trace is in the cache, that object is returned, so that its compiled programs are
    reused.

    Raises:
        InputError: If JAX's copy of a NumPy array is stale and cannot be dropped.
    """
    new = Trace(fn, *args)
    # The search for stale copies is slow, so it is only made if a copy has outlived the tracing.
    may_be_stale = any(copy() is not None for copy in new.jax_copies)
    if may_be_stale and array_copies.any_stale():
        del new
        array_copies.drop_stale(LRUCache.clear_all)
        new = Trace(fn, *args)
    if new.reads_tracers:
        return new
    return _traces.get(new.key) or _traces.put(new.key, new)


def _opaque_key(value: object) -> Hashable:
    """Identifies an object that the digest does not cover, such as the function of a callback.

    A callback runs as Python, and reads current values whenever it is called. So it only matters
    which function it is. The cached trace keeps these objects alive, so their ids are not reused.
    """
    if isinstance(value, types.MethodType):
        return id(value.__self__), id(value.__func__)
    # A lambda inside the traced function is a new object in each trace. If it captures nothing,
    # its code and its globals identify it.
    if isinstance(value, types.FunctionType) and not (
        value.__closure__ or value.__defaults__ or value.__kwdefaults__
    ):
        return id(value.__code__), id(value.__globals__)
    return id(value)
