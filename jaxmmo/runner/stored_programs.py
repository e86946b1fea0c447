"""Compiles the programs of a run side by side, and keeps them on disk for later processes.

JAX's own cache finds a program by its traced form, so every process must trace it again. For Atlas
that takes seconds. The files here are found by what the trace depends on: the shapes, the static
fields, the digests of the problem's functions, and the software and the processor in use. An
algorithm with a user's code in it has no such description, and is left to JAX's cache.

A file holds machine code, and is read with pickle. So it must be trusted, as JAX's entries must.
"""

import contextlib
import functools
import gc
import hashlib
import importlib.metadata
import math
import os
import pickle
import sys
import zlib
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, TypeVar

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import files, machine, tracing
from jaxmmo.base.module import has_user_code
from jaxmmo.kernels import compiler, memory, platform
from jaxmmo.problems import Problem, views
from jaxmmo.runner import compilation_cache, signals

T = TypeVar("T")

_THREADS = 4
"""No set has more programs than this, so none waits for another."""
_jax_cache_threshold_context: Any = getattr(
    sys.modules.get("jax._src.config"), "persistent_cache_min_compile_time_secs", None
)
"""A context manager that sets, for one thread, how long a compilation must take to enter JAX's
cache. It is private to JAX. If a later version removes it, nothing is stored here."""


class ProgramSet:
    """Programs that are compiled or loaded in the background.

    Beside them it keeps *facts*: values that only tracing or compiling gives, such as the shapes of
    a program's output, and that a process which loads the programs needs too.

    Use it as a context manager while adding programs. If the block raises no exception, the set is
    written to its file as soon as it has been compiled.

    Args:
        path: The file, or None if the programs are not stored.
    """

    def __init__(self, path: Path | None) -> None:
        stored = _read(path) if path else None
        self._path, self._is_loaded = path, stored is not None
        self._facts, self._machine_code = stored or (dict[str, Any](), dict[str, bytes]())
        self._lowerings: dict[str, Callable[[], Lowered]] = {}
        self._futures: dict[str, Future[Compiled]] = {}
        self._pool = ThreadPoolExecutor(_THREADS)

    def __enter__(self) -> Self:
        # Tracing makes many lasting objects, and collecting garbage would take a tenth of its time.
        self._collects_garbage = gc.isenabled()
        gc.disable()
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if self._collects_garbage:
            gc.enable()
        if not (error_type or self._is_loaded):
            self._pool.submit(self._save)
        self._pool.shutdown(wait=False)

    def fact(self, name: str, compute: Callable[[], T]) -> T:
        """The stored value of that name, or else `compute()`, which is stored with the programs."""
        if name not in self._facts:
            self._facts[name] = compute()
        return self._facts[name]

    def add(
        self,
        name: str,
        fn: Callable[..., Any],
        *args: Any,
        lower: Callable[..., Lowered] = compiler.lowered,
        **options: Any,
    ) -> Any:
        """Begins to load or to compile `lower(fn, *args, **options)`.

        Returns the shapes of its output. The arguments may be arrays, or only their shapes.
        """

        def program(*args: Any) -> Any:
            return fn(*args)

        program.__name__ = f"stored_{name}" if self._path and not self._is_loaded else name
        if self._is_loaded:
            self._lowerings[name] = functools.partial(lower, program, *args, **options)
            trees = jax.tree.structure((args, {})), jax.tree.structure(self._facts[name])
            load = functools.partial(
                serialize_executable.deserialize_and_load, execution_devices=platform.devices()[:1]
            )
            self._futures[name] = self._pool.submit(load, self._machine_code.pop(name), *trees)
        else:
            lowered = lower(program, *args, **options)
            self._futures[name] = self._pool.submit(self._compile, name, lowered)
            self._facts[name] = _shapes(lowered.out_info)
        return self._facts[name]

    def _compile(self, name: str, lowered: Lowered) -> Compiled:
        """Compiles a program, and keeps its machine code if the set is to be stored.

        XLA cannot serialise a program correctly once it has run, nor if it came from JAX's own
        cache. So a stored program has a name of its own, and is never written to that cache.
        """
        if self._path is None:
            return lowered.compile()
        with _jax_cache_threshold_context(math.inf):
            compiled = lowered.compile()
        with contextlib.suppress(Exception):  # The set is then not stored.
            self._machine_code[name] = serialize_executable.serialize(compiled)[0]
        return compiled

    def __getitem__(self, name: str) -> Compiled:
        """Waits for a program. One that cannot be loaded is compiled, and its file is deleted."""
        try:
            signals.wait_for([self._futures[name]])
        except Exception:
            if self._path is None or name not in self._lowerings:
                raise
            with contextlib.suppress(OSError):
                self._path.unlink()
            replacement = Future[Compiled]()
            replacement.set_result(self._lowerings[name]().compile())
            self._futures[name] = replacement
        return self._futures[name].result()

    def peak_bytes(self) -> int:
        """Waits for all the programs, and returns the most memory that a call needs."""

        def bytes_of(name: str) -> int:
            program = self[name]
            return self.fact(f"bytes of {name}", lambda: memory.compiled_bytes(program))

        return max(map(bytes_of, list(self._futures)))

    def _save(self) -> None:
        """Writes the file. A failure only costs a later compilation, so it is not reported."""
        self.peak_bytes()
        if self._path and len(self._machine_code) == len(self._futures):
            contents = zlib.compress(pickle.dumps((self._facts, self._machine_code)), 1)
            with files.atomic_write(self._path) as partial:
                partial.write_bytes(contents)
        self._machine_code.clear()
        compilation_cache.enforce_size_limit()


def _read(path: Path) -> tuple[dict[str, Any], dict[str, bytes]] | None:
    """A set's facts and machine code, or None if its file is missing or fails its checksum."""
    try:
        stored = pickle.loads(zlib.decompress(path.read_bytes()))
    except Exception:  # A damaged file can raise many types of exception.
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # The size limit removes the files that were used longest ago.
    return stored


def _shapes(tree: Any) -> Any:
    """The tree with only the shape and the dtype of each array."""
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), tree)


def path_for(name: Any, fixed: tuple[Algorithm, Problem]) -> Path | None:
    """The file of these programs, or None if they are not to be stored.

    Args:
        name: Whatever else the programs depend on, or None if it cannot be described.
        fixed: The algorithm, and the problem as a program takes it.
    """
    folder, (algorithm, problem) = compilation_cache.folder(), fixed
    if folder is None or name is None or platform.target() != "cpu" or has_user_code(algorithm):
        return None
    if _jax_cache_threshold_context is None or _software() is None:
        return None
    if (digests := views.function_digests(problem)) is None:
        return None
    described = algorithm, problem.unchecked(**digests)
    try:
        description = pickle.dumps((name, tracing.signature(described), _environment()))
    except (pickle.PicklingError, AttributeError, TypeError):  # Such as an option of a `Choice`.
        return None
    return folder / (hashlib.sha256(description).hexdigest() + compilation_cache.PROGRAMS_SUFFIX)


def _environment() -> tuple[Any, ...]:
    """Everything outside the algorithm and the problem that may change the machine code."""
    settings = tracing.jax_settings(), compiler.settings(), os.environ.get("XLA_FLAGS")
    return _software(), *settings, machine.processor(), memory.device_memory()


@functools.cache
def _software() -> tuple[Any, ...] | None:
    """The versions of the libraries, and the size and time of each of jaxmmo's own files.

    It is None if a file has changed since the process began, as the old code may still be in use.
    """
    import psutil

    sources = [path.stat() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    if max(source.st_mtime for source in sources) > psutil.Process().create_time():
        return None
    versions = jax.__version__, jaxlib.__version__, importlib.metadata.version("optax")
    return *versions, np.__version__, [(source.st_size, source.st_mtime_ns) for source in sources]
