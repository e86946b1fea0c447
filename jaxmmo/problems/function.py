"""Wrappers for the JAX functions of a problem.

A user's function may read global variables that change between runs. So a `Problem` holds it as a
`UserFunction`, which is traced again for each use. The result is a `TracedFunction`, from which
programs are compiled. A `BuiltInFunction` cannot change, and serves in both roles.

The wrappers share these methods, in which `data` is the problem's data:

- `snapshot` gives the function as it is at this moment, in a form that cannot change.
- `shapes` gives the shapes of the outputs for one point.
- `traced` gives the trace for one point. Only a snapshot has this method.
- `rows` evaluates each row of `x`. Only a snapshot has this method.
"""

import collections
import dataclasses
import functools
import uuid
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from jaxmmo.base import jaxprs, tracing
from jaxmmo.base.errors import InputError
from jaxmmo.base.outcome import Outcome
from jaxmmo.kernels import lapack
from jaxmmo.problems.space import Space


def _vector(values: Any) -> jax.Array:
    return jnp.atleast_1d(jnp.asarray(values, float))


def _call(fn: Callable[..., Any], x: jax.Array, data: Any, space: Space | None = None) -> Any:
    """Calls `fn` on one point. It gives a vector, or a dict of the parts of an `Outcome`."""
    argument = space.design(x) if space else x
    returned = fn(argument) if data is None else fn(argument, data)
    if not isinstance(returned, Outcome):
        return _vector(returned)
    parts = {
        k: _vector(v).ravel() for k, v in (("g", returned.g), ("h", returned.h)) if v is not None
    }
    # JAX sorts the keys of a plain dict. An OrderedDict keeps the order that the user chose.
    extras = collections.OrderedDict(
        (str(k), jnp.asarray(v)) for k, v in (returned.extras or {}).items()
    )
    return {"f": _vector(returned.f), "extras": extras, **parts}


def as_parts(returned: Any) -> dict[str, Any]:
    """A function's output as a dict. A plain vector becomes the objectives, "f"."""
    return dict(returned) if isinstance(returned, dict) else {"f": returned}


def _point_shape(n_var: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((n_var,), jax.dtypes.canonicalize_dtype(float))


@dataclasses.dataclass(frozen=True)
class BuiltInFunction:
    """The function of a built-in problem, which depends on nothing but its arguments."""

    fn: Callable[..., Any]
    calls_back = False

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args)

    def snapshot(self, n_var: int, data: Any) -> "BuiltInFunction":
        return self

    def shapes(self, n_var: int, data: Any) -> Any:
        return jax.eval_shape(functools.partial(_call, self.fn), _point_shape(n_var), data)

    def traced(self, n_var: int, data: Any) -> tracing.Trace:
        return tracing.trace(functools.partial(_call, self.fn), _point_shape(n_var), data)

    def rows(self, x: jax.Array, data: Any) -> Any:
        return jax.vmap(lambda point: _call(self.fn, point, data))(x)


class TracedFunction:
    """A user's function as it was at one moment. Programs are compiled from this.

    Attributes:
        trace: What the function computes for one point.
        calls_back: Whether it calls Python through a callback.
        token: A unique identifier, by which `UserFunction`s are compared.
    """

    def __init__(self, trace: tracing.Trace) -> None:
        self.trace, self.calls_back, self.token = trace, trace.calls_back, uuid.uuid4()
        self._single_threaded_rows = jax.jit(lapack.single_threaded(self._rows))

    def snapshot(self, n_var: int, data: Any) -> "TracedFunction":
        return self

    def shapes(self, n_var: int, data: Any) -> Any:
        return self.trace.shapes

    def traced(self, n_var: int, data: Any) -> tracing.Trace:
        return self.trace

    def rows(self, x: jax.Array, data: Any) -> Any:
        if lapack.may_hang(self.trace.primitives):
            return self._single_threaded_rows(x, data)
        return self._rows(x, data)

    def _rows(self, x: jax.Array, data: Any) -> Any:
        per_point: Any = self.trace
        if any(map(_cannot_be_vmapped, jaxprs.equations(self.trace.jaxpr))):
            per_point = jax.custom_batching.sequential_vmap(lambda *args: self.trace(*args))
        return jax.vmap(per_point, (0, None))(x, data)


def _cannot_be_vmapped(eqn: JaxprEqn) -> bool:
    """Whether the operation is a callback that is ordered, or that has no `vmap_method`."""
    return eqn.params.get("vmap_method", "") is None or eqn.params.get("ordered", False)


_traced_function = functools.lru_cache(maxsize=64)(TracedFunction)
"""Gives equal traces the same `TracedFunction`, so that they share compiled programs."""


class UserFunction:
    """A user's function, which is traced again for each use.

    Two are equal if they had the same trace when they were created.

    Attributes:
        what: The argument of `Problem` that the function was given as, for error messages.
    """

    def __init__(
        self, what: str, fn: Callable[..., Any], n_var: int, data: Any, space: Space | None
    ) -> None:
        if not callable(fn):
            raise InputError(f"{what} must be a function of one point; got {fn!r}")
        self.what, self.fn, self.space = what, fn, space
        self.token = self.snapshot(n_var, data).token

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self.token == other.token

    def __hash__(self) -> int:
        return hash(self.token)

    def snapshot(self, n_var: int, data: Any) -> TracedFunction:
        """Traces the function, and checks the shapes of its outputs. No point is evaluated."""
        values = functools.partial(_call, self.fn, space=self.space)
        try:
            trace = tracing.trace(values, _point_shape(n_var), data)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"JAX cannot trace {self.what} on a point of {n_var} variables "
                f"({type(error).__name__}: {str(error).partition(chr(10))[0]}). It must return "
                "a vector of numbers, using jax.numpy, and jnp.where in place of `if`. For any "
                "other Python use Problem.black_box(fn, lower, upper, n_obj=...)."
            ) from error
        if self.what != "fn" and isinstance(trace.shapes, dict):
            raise InputError(f"{self.what} must return plain values: only fn returns an Outcome")
        if len(shape := as_parts(trace.shapes)["f"].shape) != 1:
            raise InputError(
                f"{self.what} must return a flat vector for one point; got shape {shape}"
            )
        return TracedFunction(trace) if trace.reads_tracers else _traced_function(trace)

    def shapes(self, n_var: int, data: Any) -> Any:
        return self.snapshot(n_var, data).shapes(n_var, data)


JaxFunction = BuiltInFunction | UserFunction | TracedFunction
