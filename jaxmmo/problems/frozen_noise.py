"""Warns of a JAX function that draws from NumPy's or Python's random generator.

The problem: such a draw happens once, while the function is traced. It then becomes a constant of
the compiled program, so every point gets the same "noise".

The method: building a `Problem` traces each function twice, and the two traces are compared. If
they differ, the function has drawn new numbers. A generator that is seeded inside the call gives
equal traces, and so do the draws of other threads.

A draw from a few values, such as the toss of a coin, can give equal traces by chance. So the
generators that the function can reach are watched too. Their states are only read, and never set.
"""

import collections
import dis
import functools
import inspect
import itertools
import os
import pickle
import random
import threading
import types
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxmmo.base import bytecode, origins
from jaxmmo.base.tracing import Trace

_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_CONSTRUCTORS = frozenset({"default_rng", "RandomState", "Random"})
_MAX_OBJECTS = 1000
"""The search for generators stops after this many values."""
_MAX_ITEMS = 64
"""It looks at this many items of a container."""
_FURTHER_TRACES = 8
"""How many more traces are compared when a draw is suspected, but the first two are equal."""
_PACKAGE_FOLDER = str(Path(__file__).parents[1]) + os.sep


class FrozenNoiseCheck:
    """Watches the first two traces of one function, and warns at most once.

    Args:
        what: The argument of `Problem` that the function was given as.
        fn: The function.
    """

    def __init__(self, what: str, fn: Callable[..., Any]) -> None:
        self._what, self._name = what, getattr(fn, "__name__", type(fn).__name__)
        self._generators, self._makes_unseeded = _search(fn)
        self._first: tuple[str, list[bytes | None]] | None = None
        self._has_other_threads = threading.active_count() > 1
        self._is_done = False

    def observe(self, make_trace: Callable[[], Trace]) -> Trace:
        """Returns `make_trace()`."""
        if self._is_done:
            return make_trace()
        before = _states(self._generators)
        trace = make_trace()
        pairs = zip(before, _states(self._generators), strict=True)
        new_states = [None if old == new else new for old, new in pairs]
        if self._first is None:
            self._first = trace.digest, new_states
            return trace
        (digest, first_states), self._first = self._first, None
        self._generators, self._is_done = [], True
        # A generator that the function seeds is left in the same state by both calls.
        has_advanced = any(
            a and b and a != b for a, b in zip(first_states, new_states, strict=True)
        )
        if trace.digest != digest or self._has_drawn(has_advanced, digest, make_trace):
            self._warn()
        return trace

    def _has_drawn(self, has_advanced: bool, digest: str, make_trace: Callable[[], Trace]) -> bool:
        """Decides for a function whose first two traces were equal."""
        if has_advanced and not (self._has_other_threads or threading.active_count() > 1):
            return True
        is_suspected = has_advanced or self._makes_unseeded
        return is_suspected and any(make_trace().digest != digest for _ in range(_FURTHER_TRACES))

    def _warn(self) -> None:
        if self._what in ("repair", "features"):
            cure = "Draw the numbers once outside it, or use Problem.black_box."
        else:
            cure = (
                "Pass noisy=True, and draw with jax.random from the function's argument key, or "
                "use Problem.black_box(..., noisy=True)."
            )
        level, frame = 1, inspect.currentframe()
        while frame and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
            level, frame = level + 1, frame.f_back
        warnings.warn(
            f"{self._what} ({self._name}) draws from NumPy's or Python's random generator, or "
            "reads something else that changes with each call. JAX traces it once for a whole "
            f"run, so that noise is frozen: every point gets the same numbers. {cure}",
            stacklevel=level,
        )


def _states(generators: list[Any]) -> list[bytes]:
    """The states of NumPy's and Python's global generators, and of these."""
    states: list[Any] = [np.random.get_state(legacy=False), random.getstate()]
    for generator in generators:
        if isinstance(generator, np.random.Generator):
            states.append(generator.bit_generator.state)
        elif isinstance(generator, np.random.RandomState):
            states.append(generator.get_state(legacy=False))
        elif not isinstance(generator, random.SystemRandom):  # That one has no state.
            states.append(generator.getstate())
    return [pickle.dumps(state) for state in states]


def _search(fn: Callable[..., Any]) -> tuple[list[Any], bool]:
    """The generators that a function can reach, and whether its code makes one without a seed."""
    generators, makes_unseeded, seen = [], False, dict[int, Any]()
    queue = collections.deque[tuple[Any, frozenset[str]]]([(fn, frozenset())])
    while queue and len(seen) < _MAX_OBJECTS:
        value, names = queue.popleft()
        if id(value) in seen:
            continue
        seen[id(value)] = value  # Keeping the value stops its id from being used again.
        if issubclass(type(value), _GENERATORS):
            generators.append(value)
            continue
        if type(value) is types.FunctionType and origins.is_user_defined(value):
            names = bytecode.names_used(value.__code__)
            makes_unseeded |= bool(names & _CONSTRUCTORS) and _calls_without_seed(value.__code__)
        queue.extend((child, names) for child in _referents(value, names))
    return generators, makes_unseeded


def _referents(value: Any, names: frozenset[str]) -> Iterable[Any]:
    """The values that one refers to. `names` are those that the nearest function's code uses."""
    cls = type(value)
    if cls is types.FunctionType:
        cells = [cell for cell in value.__closure__ or () if cell != types.CellType()]
        scope = value.__globals__ if origins.is_user_defined(value) else {}
        held = [value.__defaults__, value.__kwdefaults__, *(cell.cell_contents for cell in cells)]
        return held + [scope[name] for name in names if name in scope]
    if cls in (types.MethodType, types.BuiltinMethodType):
        return [value.__self__, getattr(value, "__func__", None)]
    if cls is functools.partial:
        return [value.func, value.args, value.keywords]
    if issubclass(cls, list | tuple | dict):
        return list(
            itertools.islice(value.values() if issubclass(cls, dict) else value, _MAX_ITEMS)
        )
    if issubclass(cls, types.ModuleType | type):
        if not origins.is_user_defined(value):
            return []
        return [v for name, v in vars(value).items() if issubclass(cls, type) or name in names]
    try:  # This does not run the object's own `__getattr__`, which could do anything.
        return [cls, *object.__getattribute__(value, "__dict__").values()]
    except (AttributeError, TypeError):
        return []


def _calls_without_seed(code: types.CodeType) -> bool:
    """Whether the code has a call such as `default_rng()`."""
    steps = [i for i in dis.get_instructions(code) if i.opname not in ("PRECALL", "PUSH_NULL")]
    return any(
        isinstance(load.argval, str)
        and load.argval in _CONSTRUCTORS
        and (call.opname, call.arg) == ("CALL", 0)
        for load, call in itertools.pairwise(steps)
    ) or any(_calls_without_seed(c) for c in code.co_consts if isinstance(c, types.CodeType))
