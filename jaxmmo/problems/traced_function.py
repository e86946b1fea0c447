"""Snapshots of a user's JAX functions, which evaluate rows of points within the memory.

A function of one point has one trace, which is mapped over the rows. A batched function needs a
trace for each number of rows, and those numbers are known only while a program is being built.
"""

import contextvars
import functools
import uuid
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from jaxmmo.base import jaxprs, meshes, tracing
from jaxmmo.base.errors import InputError
from jaxmmo.kernels import lapack, memory, platform, random, row_wise
from jaxmmo.problems import conventions
from jaxmmo.problems.conventions import Tracing

_SMALL_POINT_BYTES = 2**14
"""With less memory than this for a point, only a very large batch is cut into chunks."""
_SMALL_CALL_BYTES = 2**20
"""A call that needs less memory than this is never cut into chunks."""
_MAPPED_ROWS = 1024
"""A caller's `vmap` cannot be seen from inside it, so it is taken to have this many points."""
_CHUNKS_IN_MEMORY = 4
"""A call may take one part in this many of a device's memory."""
_CPU_CHUNK_BYTES = 2**25
"""The memory for a chunk on a CPU, where large ones are slow. XLA may round differently for another
number of rows, so a fixed size also keeps the last digits independent of the machine's memory."""
_NOISY_BATCH_BYTES = 10**9
"""The memory for a chunk of a batched function that takes a key. Its noise depends on how the rows
are grouped, so the size of its chunks must not depend on the machine."""
_MAX_SIZES = 32
"""A snapshot of a batched function is not reused once it has traces for more sizes than this."""

_snapshots = tracing.LRUCache(64)
"""Recent snapshots, by what they compute."""


def snapshot(source: Tracing, trace: tracing.Trace) -> "TracedFunction":
    """The snapshot for a new trace. Equal functions get the same one, and so share programs."""
    kind = TracedBatchFunction if source.convention.is_batched else TracedFunction
    if trace.reads_tracers:
        return kind(source, trace)
    key = kind, source.what, source.convention.takes_key, trace.key
    kept = _snapshots.get(key)
    return kept if kept and kept.adopt(source) else _snapshots.put(key, kind(source, trace))


class TracedFunction:
    """A user's function of one point as it was at one moment. Programs are compiled from this.

    Attributes:
        what: The argument of `Problem` that the function was given as, for error messages.
        trace: What the function computes.
        takes_key: Whether the trace has a random key as its last argument.
        calls_back: Whether it calls Python through a callback.
        token: A unique identifier, by which `UserFunction`s are compared.
    """

    def __init__(self, source: Tracing, trace: tracing.Trace) -> None:
        self.what, self.trace, self.takes_key = source.what, trace, source.convention.takes_key
        self.calls_back, self.token = trace.calls_back, uuid.uuid4()
        types, (leaves, structure) = trace.jaxpr.in_avals, jax.tree.flatten(source.data)
        self._data_types = jax.tree.unflatten(structure, types[1 : 1 + len(leaves)])
        self._n_var = source.n_var
        self._rough_point_bytes = memory.traced_bytes(trace.jaxpr) * self._n_var // types[0].size
        """This includes the work that all the points share, so it may be far too high."""
        is_small = self._rough_point_bytes < _SMALL_POINT_BYTES
        self._planned_memory = None if is_small else memory.device_memory()
        self._single_threaded_rows = jax.jit(lapack.single_threaded(self._rows))

    @property
    def is_plain(self) -> bool:
        """Whether it needs no special care: little memory, and no callback or second device."""
        return self._planned_memory is None and not (self.calls_back or self.trace.is_sharded)

    def adopt(self, source: Tracing) -> bool:
        """Whether this snapshot can stand for a function that has just given an equal trace."""
        return self._planned_memory is None or self._planned_memory == memory.device_memory()

    def snapshot(self, n_var: int, data: Any, n: int | None = None) -> "TracedFunction":
        return self

    def shapes(self, n_var: int, data: Any) -> Any:
        return self.trace.shapes

    def traced(self, n_var: int, data: Any) -> tracing.Trace:
        return self.trace

    def rows(self, x: jax.Array, data: Any, keys: jax.Array | None = None) -> Any:
        keys = keys if self.takes_key else None
        if not self._needs_row_wise(len(x)):
            return self._block(x, data, keys)
        if self.trace.reads_tracers:
            return row_wise.in_chunks(self._block, self._chunk_bytes(), x, data, keys)
        return self._row_wise(x, data, keys)

    def _block(self, x: jax.Array, data: Any, keys: jax.Array | None) -> Any:
        """Evaluates the rows all at once."""
        may_hang = lapack.may_hang(self.trace.primitives)
        rows = self._single_threaded_rows if may_hang else self._rows
        if not self.trace.is_sharded:
            return rows(x, data, keys)
        # The caller's arrays stay whole on each device, whatever the function does with its own.
        x, keys = self._replicated((x, keys))
        return self._replicated(rows(x, data, keys))

    def _replicated(self, arrays: Any) -> Any:
        return jax.tree.map(lambda array: meshes.replicated(array, self.trace.mesh), arrays)

    def _rows(self, x: jax.Array, data: Any, keys: jax.Array | None) -> Any:
        per_point: Any = self.trace
        if any(map(_cannot_be_vmapped, jaxprs.equations(self.trace.jaxpr))):
            per_point = jax.custom_batching.sequential_vmap(lambda *args: self.trace(*args))
        return jax.vmap(per_point, (0, None, 0))(x, data, keys)

    # Memory.

    @property
    def memory_advice(self) -> str:
        """What the user can do if the function does not fit in the memory."""
        return f"Make the arrays inside {self.what} smaller, or compute them in parts with lax.map."

    def bytes_of_call(self, n: int) -> int:
        """An estimate of the memory that evaluating `n` points takes, in chunks if need be."""
        return self._bytes_for_rows(1) + min((n - 1) * self._point_bytes, self._chunk_bytes())

    def _call_bytes(self) -> int:
        """The memory above which a call is cut into chunks."""
        share = memory.device_memory() // _CHUNKS_IN_MEMORY
        return min(share, memory.CPU_CALL_BYTES) if platform.target() == "cpu" else share

    def _chunk_bytes(self) -> int:
        """The memory for each of those chunks."""
        if platform.target() != "cpu":
            return self._call_bytes()
        # Every chunk repeats the work that the points share. If that is large, so are the chunks.
        shared = self._bytes_for_rows(1) - self._point_bytes
        return min(self._call_bytes(), max(_CPU_CHUNK_BYTES, 4 * shared))

    def _arguments(self) -> tuple[Any, Any, Any]:
        """The shapes of the arguments of `rows`, for one point."""
        keys = jax.ShapeDtypeStruct((1, 2), jnp.uint32) if self.takes_key else None
        return conventions.points_shape(1, self._n_var), self._data_types, keys

    def _bytes_for_rows(self, n: int) -> int:
        return row_wise.bytes_for_rows(self._rows, n, *self._arguments())

    @functools.cached_property
    def _point_bytes(self) -> int:
        """The memory that each further point adds to a call."""
        return (self._bytes_for_rows(_MAPPED_ROWS + 1) - self._bytes_for_rows(1)) // _MAPPED_ROWS

    def _needs_row_wise(self, n: int) -> bool:
        """Whether `n` points, or those of a `vmap` around this call, may not fit in one chunk."""
        if self._planned_memory is not None:
            n = max(n, _MAPPED_ROWS)
        if n * self._rough_point_bytes <= _SMALL_CALL_BYTES:
            return False
        limit = self._call_bytes()
        if n * self._rough_point_bytes <= limit:
            return False
        if self._single_point_bytes > (available := memory.device_memory()):
            raise InputError(
                f"{self.what} needs {self._single_point_bytes / 1e9:.3g} GB for a single point, "
                f"and {available / 1e9:.3g} GB is available. {self.memory_advice}"
            )
        return n * self._point_bytes > limit

    @functools.cached_property
    def _single_point_bytes(self) -> int:
        """The estimate from the trace may be too high, so XLA is asked before a refusal."""
        if self.trace.reads_tracers or self.trace.is_sharded:
            return 0  # It cannot be compiled apart from the program that calls it.
        if (estimate := self._bytes_for_rows(1)) <= memory.device_memory():
            return estimate
        return memory.compiled_bytes(jax.jit(self._rows).lower(*self._arguments()).compile())

    @functools.cached_property
    def _row_wise(self) -> row_wise.Block:
        """Even a direct call is compiled, or else each operation would store its result."""
        return jax.jit(row_wise.row_wise(self._block, self._chunk_bytes(), self._may_merge))

    @property
    def _may_merge(self) -> bool:
        """Whether a row's values are the same whichever other rows are in the call."""
        return True


def _cannot_be_vmapped(eqn: JaxprEqn) -> bool:
    """Whether the operation is a callback that is ordered, or that has no `vmap_method`."""
    return eqn.params.get("vmap_method", "") is None or eqn.params.get("ordered", False)


class TracedBatchFunction(TracedFunction):
    """A user's function of many points. `trace` is for one number of them, and identifies it.

    The traces for other numbers are made when they are first needed. Before the snapshot is used
    for a later call, they are all made again and compared, so none can be out of date.
    """

    def __init__(self, source: Tracing, trace: tracing.Trace) -> None:
        super().__init__(source, trace)
        self._traces: dict[int, tracing.Trace] = {}
        self._set_source(source)

    def _set_source(self, source: Tracing) -> None:
        self._source = source._replace(data=self._data_types)
        self._context = contextvars.copy_context(), jax.sharding.get_abstract_mesh()

    def adopt(self, source: Tracing) -> bool:
        if not super().adopt(source) or len(self._traces) > _MAX_SIZES:
            return False
        previous = self._source, self._context
        self._set_source(source)
        is_same = False
        try:
            is_same = all(self._new_trace(n).key == t.key for n, t in list(self._traces.items()))
        except InputError:
            pass
        finally:
            if not is_same:
                self._source, self._context = previous
        return is_same

    def _new_trace(self, n: int) -> tracing.Trace:
        """Traces in the context of the snapshot, and not in that of the program being built."""
        variables, mesh = self._context
        with jax.sharding.use_abstract_mesh(mesh), platform.targeting(platform.target()):
            return variables.copy().run(self._source.trace, n)

    def trace_for(self, n: int) -> tracing.Trace:
        """The trace for `n` points, or for a few more if the function's devices require it."""
        if n == self.trace.jaxpr.in_avals[0].shape[0]:
            return self.trace
        if n not in self._traces:
            trace = self._new_trace(n)
            require_same_rows(self.what, self.trace, trace)
            self._traces[n] = trace
        return self._traces[n]

    def shapes(self, n_var: int, data: Any) -> Any:
        return conventions.row_shapes(self.trace.shapes)

    def rows(self, x: jax.Array, data: Any, keys: jax.Array | None = None) -> Any:
        if not len(x):
            return jax.tree.map(lambda a: jnp.zeros((0, *a.shape[1:]), a.dtype), self.trace.shapes)
        return super().rows(x, data, keys)

    def _rows(self, x: jax.Array, data: Any, keys: jax.Array | None) -> Any:
        trace, n = self.trace_for(len(x)), len(x)
        key = None if keys is None else random.as_key(keys.sum(0, dtype=jnp.uint32))
        if not (padding := trace.jaxpr.in_avals[0].shape[0] - n):
            return trace(x, data, key)
        padded = self._replicated(x[np.minimum(np.arange(n + padding), n - 1)])
        outputs = trace(padded, data, key)
        return jax.tree.map(lambda array: array[:n], self._replicated(outputs))

    def _needs_row_wise(self, n: int) -> bool:
        """A callback or a mesh should get one batch of points, and not a `vmap` of batches."""
        return super()._needs_row_wise(n) or self.calls_back or self.trace.is_sharded

    @functools.cached_property
    def _point_bytes(self) -> int:
        """A closer estimate would call the function with more points than a run has."""
        return self._rough_point_bytes

    def _chunk_bytes(self) -> int:
        return self._call_bytes()

    def _call_bytes(self) -> int:
        """The user asked for whole batches, so they are cut only if the memory requires it."""
        return _NOISY_BATCH_BYTES if self.takes_key else memory.device_memory() // _CHUNKS_IN_MEMORY

    @property
    def _may_merge(self) -> bool:
        return not self.takes_key

    @property
    def memory_advice(self) -> str:
        if not self.takes_key:
            return super().memory_advice
        return (
            f"{super().memory_advice} Without batch=True, it could be given fewer points at once."
        )


def require_same_rows(what: str, first: tracing.Trace, second: tracing.Trace) -> None:
    """Raises unless two traces of a batched function give rows of the same shapes."""
    one, other = (
        jax.tree.map(lambda a: str(a.shape[1:]), trace.shapes) for trace in (first, second)
    )
    if one != other:
        sizes = [trace.jaxpr.in_avals[0].shape[0] for trace in (first, second)]
        raise InputError(
            f"{what} must return a row for each point, since batch=True, but the shape of a row is "
            f"{one} for {sizes[0]} points and {other} for {sizes[1]}"
        )
