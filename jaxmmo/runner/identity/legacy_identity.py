"""Identifies a run as jaxmmo 0.1 did, so that its checkpoints and studies are still recognised.

It covers checkpoint formats 1 to 3 and study format 1. That version identified a user's algorithm
by the bytecode of its own methods. It identified a JAX function by its values at eight points, and
by the set of floats that it read.

The code here must not change, or those files would no longer match.
"""

import functools
import hashlib
import types
from typing import Any

import jax
import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import jaxprs
from jaxmmo.base.digests import as_numpy, digest
from jaxmmo.base.module import Module, Schedule
from jaxmmo.problems import Problem, views
from jaxmmo.runner.identity import settings


def _bytecode(code: types.CodeType) -> list[Any]:
    """A function's raw instructions, names and constants, including those of nested functions."""

    def constant(value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return _bytecode(value)
        return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)

    return [code.co_code.hex(), code.co_names, list(map(constant, code.co_consts))]


def describe(value: Any) -> Any:
    """Describes a value as `settings.describe` does, with the two differences of version 0.1.

    The user's functions and methods get a digest of their bytecode, and a dict is described only by
    the name of its type.
    """
    if isinstance(value, Module) and not isinstance(value, Schedule):
        found = settings.describe(value)
        found |= {name: describe(field) for name, field in vars(value).items() if name in found}
        methods = [
            _bytecode(member.__code__)
            for cls in type(value).__mro__
            if not cls.__module__.startswith("jaxmmo.")
            for name, member in sorted(vars(cls).items())
            if isinstance(member, types.FunctionType) and not name.startswith("__")
        ]
        return found | ({"code": digest(methods)} if methods else {})
    if isinstance(value, types.FunctionType):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        plain = [describe(v) for v in held if not callable(v)]
        return {"function": value.__name__, "code": digest([_bytecode(value.__code__), plain])}
    if isinstance(value, functools.partial):
        return describe([value.func, *value.args, *sorted(value.keywords.items())])
    if isinstance(value, list | tuple):
        return list(map(describe, value))
    return type(value).__name__ if isinstance(value, dict) else settings.describe(value)


def inherited_name(algorithm: Algorithm) -> str:
    """The algorithm's name in older files, where a subclass with no name had that of its parent."""
    return algorithm.name or type(algorithm).__name__


def identity(described: dict[str, Any], problem: Problem, algorithm: Algorithm) -> dict[str, Any]:
    """Converts the result of `settings.describe_run` to what version 0.1 stored for that run."""
    return described | {
        "problem": settings.describe_problem(problem) | settings.sampled(problem),
        "algorithm": {"name": inherited_name(algorithm), **describe(algorithm)},
    }


def _floats_digest(jaxpr: Any) -> str:
    """A digest of the set of floating-point constants in a jaxpr and in its parameters."""
    parameters = [eqn.params for eqn in jaxprs.equations(jaxpr)]
    values = [v for v in jax.tree.leaves(parameters) if isinstance(v, float | np.ndarray)]
    arrays = [as_numpy(value) for value in (*jaxprs.constants(jaxpr), *values)]
    floats = {
        ("float64", a.shape, hashlib.sha256(a.astype(float).tobytes()).digest())
        for a in arrays
        if "float" in a.dtype.name
    }
    return hashlib.sha256(repr(sorted(floats)).encode()).hexdigest()[:16]


def constants(problem: Problem) -> dict[str, str]:
    """A digest of the floats that a user's JAX functions read, keyed by the version of JAX.

    It is empty for a black box, and for a problem that has a `reference`, as built-in ones do.
    """
    read = [] if problem.reference else [_floats_digest(t.jaxpr) for t in views.traces(problem)]
    return {jax.__version__: digest(read)} if read else {}


def read_other_values(then: dict[str, str], now: dict[str, str]) -> bool:
    """Whether two results of `constants` differ. Only those of one JAX version can be compared."""
    return any(now.get(version, found) != found for version, found in then.items())
