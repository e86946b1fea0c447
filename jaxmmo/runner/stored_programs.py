"""Compiles the programs of a run side by side, and keeps them on disk for later processes.

JAX's own cache finds a program by its traced form, so every process must trace it again. For Atlas
that takes seconds. The files here are found by what the trace depends on: the shapes, the static
fields, the digests of the problem's functions, and the software and the processor in use. An
algorithm with a user's code in it has no such description, and is left to JAX's cache.

A file holds machine code, and is read with pickle. So it must be trusted, as JAX's entries must.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import math
import os
import pickle
import sys
import zlib
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import jax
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
_jax_cache_threshold: Any = getattr(
    sys.modules.get("jax._src.config"), "persistent_cache_min_compile_time_secs", None
)
"""Sets, for one thread, how long a compilation must take to enter JAX's cache. JAX has no public
way to do that, and if this one goes, nothing is stored here."""


class ProgramSet:
    """Some programs, and the facts that tracing them gave. They are stored as one file.

    Args:
        path: That file, or None if the programs are not stored.
        stored: Its contents, or None if the programs must be traced and compiled.

    Attributes:
        compilations: The future of each program, by its name.
    """

    def __init__(self, path: Path | None, stored: dict[str, Any] | None = None) -> None:
        self.compilations: dict[str, Future[Compiled]] = {}
        self._path, self._stored, self._facts = path, stored, dict[str, Any]()
        self._pool = ThreadPoolExecutor(_THREADS)

    def fact(self, name: str, compute: Callable[[], T]) -> T:
        """The stored value of that name, or else `compute()`, which is stored with the programs."""
        self._facts[name] = self._stored["facts"][name] if self._stored else compute()
        return self._facts[name]

    def add(
        self, name: str, lower: Callable[..., Lowered], fn: Callable[..., Any], *args: Any
    ) -> Any:
        """Begins to load or to compile `lower(fn, *args)`, and returns the shapes of its output."""

        def program(*args: Any) -> Any:
            return fn(*args)

        def trace_and_compile() -> Any:
            program.__name__ = f"stored_{name}" if self._path else name
            lowered = lower(program, *args)
            self.compilations[name] = self._pool.submit(self._compile, lowered)
            return shapes(lowered.out_info)

        outputs = self.fact(name, trace_and_compile)
        if self._stored:
            self.compilations[name] = self._pool.submit(
                serialize_executable.deserialize_and_load,
                self._stored["programs"][name],
                *map(jax.tree.structure, ((args, {}), outputs)),
                execution_devices=platform.devices()[:1],
            )
        return outputs

    def _compile(self, lowered: Lowered) -> Compiled:
        """A program that JAX has loaded from its own cache cannot be serialised correctly.

        So one that is to be stored here has a name of its own, and is never written there.
        """
        with _jax_cache_threshold(math.inf) if self._path else contextlib.nullcontext():
            return lowered.compile()

    def close(self) -> None:
        """Ends the set. It is written to its file as soon as it has been compiled."""
        self._pool.submit(self._when_compiled)
        self._pool.shutdown(wait=False)

    def abandon(self) -> None:
        """Ends the set without writing it."""
        self._pool.shutdown(wait=False)

    def _when_compiled(self) -> None:
        """A failure here costs only a later compilation, so its exception stays in its future."""
        futures.wait(self.compilations.values())
        if self._path:
            self._write(self._path)
        compilation_cache.enforce_size_limit()

    def _write(self, path: Path) -> None:
        programs = {
            name: serialize_executable.serialize(compilation.result())[0]
            for name, compilation in self.compilations.items()
        }
        contents = pickle.dumps({"facts": self._facts, "programs": programs})
        with files.atomic_write(path) as partial:
            partial.write_bytes(zlib.compress(contents, 1))


def shapes(tree: Any) -> Any:
    """The tree with only the shape and the dtype of each array."""
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), tree)


def built(build: Callable[[ProgramSet], T], path: Path | None) -> T:
    """The result of `build`, whose programs are loaded from `path`, or else are written there."""
    if path and path.exists():
        # A damaged file can raise many types of exception. It is then replaced.
        with contextlib.suppress(Exception):
            return _loaded(build, path)
    programs = ProgramSet(path)
    try:
        result = build(programs)
    except BaseException:
        programs.abandon()
        raise
    programs.close()
    return result


def _loaded(build: Callable[[ProgramSet], T], path: Path) -> T:
    programs = ProgramSet(path, pickle.loads(zlib.decompress(path.read_bytes())))
    try:
        result = build(programs)
        signals.wait_for(programs.compilations.values())
    finally:
        programs.abandon()
    with contextlib.suppress(OSError):
        path.touch()  # The size limit removes the files that were used longest ago.
    return result


def path_for(name: Any, fixed: tuple[Algorithm, Problem]) -> Path | None:
    """The file of these programs, or None if they are not to be stored.

    Args:
        name: Whatever else the programs depend on, or None if it cannot be described.
        fixed: The algorithm, and the problem as a program takes it.
    """
    folder, (algorithm, problem) = compilation_cache.folder(), fixed
    if folder is None or name is None or platform.target() != "cpu" or has_user_code(algorithm):
        return None
    if _jax_cache_threshold is None or (digests := views.function_digests(problem)) is None:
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
def _software() -> tuple[Any, ...]:
    """The versions of the libraries, and the size and time of each of jaxmmo's own files."""
    sources = (path.stat() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    versions = map(importlib.metadata.version, ("jax", "jaxlib", "numpy", "optax"))
    return *versions, [(source.st_size, source.st_mtime_ns) for source in sources]
