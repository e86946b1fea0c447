"""A problem's JAX functions, in three states: a user's, its trace, and a built-in one."""

import collections
import dataclasses
import functools
import uuid
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxmmo.base import jaxprs, tracing
from jaxmmo.base.errors import InputError
from jaxmmo.base.outcome import Outcome
from jaxmmo.kernels import lapack
from jaxmmo.problems.space import Space


def _vector(values: Any) -> jax.Array:
    return jnp.atleast_1d(jnp.asarray(values, float))


def _values(fn: Callable[..., Any], x: Any, data: Any, space: Space | None = None) -> Any:
    """A vector; or for an `Outcome`, a dict of the parts that it has."""
    given = space.design(x) if space else x
    found = fn(given) if data is None else fn(given, data)
    if not isinstance(found, Outcome):
        return _vector(found)
    parts = {k: _vector(v).ravel() for k, v in (("g", found.g), ("h", found.h)) if v is not None}
    extras = collections.OrderedDict(
        (str(k), jnp.asarray(v)) for k, v in (found.extras or {}).items()
    )
    return {"f": _vector(found.f), "extras": extras, **parts}


def as_parts(found: Any) -> dict[str, Any]:
    return dict(found) if isinstance(found, dict) else {"f": found}


def _point(n_var: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((n_var,), jax.dtypes.canonicalize_dtype(float))


@dataclasses.dataclass(frozen=True)
class BuiltInFunction:
    """One of ours, which reads nothing but its arguments."""

    fn: Callable[..., Any]
    calls_back = False

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args)

    def now(self, n_var: int, data: Any) -> "BuiltInFunction":
        return self

    def shapes(self, n_var: int, data: Any) -> Any:
        return jax.eval_shape(functools.partial(_values, self.fn), _point(n_var), data)

    def traced(self, n_var: int, data: Any) -> tracing.Trace:
        return tracing.trace(functools.partial(_values, self.fn), _point(n_var), data)

    def rows(self, x: jax.Array, data: Any) -> Any:
        return jax.vmap(lambda point: _values(self.fn, point, data))(x)


class TracedFunction:
    """A user's function as it was at one moment. This is what programs are compiled from."""

    def __init__(self, trace: tracing.Trace) -> None:
        self.trace, self.calls_back, self.mark = trace, trace.calls_back, uuid.uuid4()
        self._unshared = jax.jit(lapack.single_threaded(self._rows))

    def now(self, n_var: int, data: Any) -> "TracedFunction":
        return self

    def shapes(self, n_var: int, data: Any) -> Any:
        return self.trace.shapes

    def traced(self, n_var: int, data: Any) -> tracing.Trace:
        return self.trace

    def rows(self, x: jax.Array, data: Any) -> Any:
        return (self._unshared if lapack.may_hang(self.trace.primitives) else self._rows)(x, data)

    def _rows(self, x: jax.Array, data: Any) -> Any:
        one: Any = self.trace
        if any(map(_refuses_batches, jaxprs.equations(self.trace.jaxpr))):
            one = jax.custom_batching.sequential_vmap(lambda *args: self.trace(*args))
        return jax.vmap(one, (0, None))(x, data)


def _refuses_batches(eqn: Any) -> bool:
    return eqn.params.get("vmap_method", "") is None or eqn.params.get("ordered", False)


_frozen = functools.lru_cache(maxsize=64)(TracedFunction)


class UserFunction:
    """A user's function, traced for each use. Two are equal if they were when they were made."""

    def __init__(self, what: str, fn: Any, n_var: int, data: Any, space: Space | None) -> None:
        if not callable(fn):
            raise InputError(f"{what} must be a function of one point; got {fn!r}")
        self.what, self.fn, self.space = what, fn, space
        self.mark = self.now(n_var, data).mark

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self.mark == other.mark

    def __hash__(self) -> int:
        return hash(self.mark)

    def now(self, n_var: int, data: Any) -> TracedFunction:
        """Tracing evaluates no point."""
        values = functools.partial(_values, self.fn, space=self.space)
        try:
            trace = tracing.trace(values, _point(n_var), data)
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
        return _frozen(trace)

    def shapes(self, n_var: int, data: Any) -> Any:
        return self.now(n_var, data).shapes(n_var, data)
