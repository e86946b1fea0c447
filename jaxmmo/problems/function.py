"""Wrappers for the JAX functions of a problem.

A user's function may read global variables that change between runs. So a `Problem` holds it as a
`UserFunction`, which is traced again for each use. The result is a `TracedFunction`, from which
programs are compiled. A `BuiltInFunction` cannot change, and serves in both roles.

The wrappers share these methods, in which `data` is the problem's data:

- `snapshot` gives the function as it is at this moment, in a form that cannot change.
- `shapes` gives the shapes of the outputs for one point.
- `traced` gives the trace for one point. Only a snapshot has this method.
- `rows` evaluates each row of `x`, with a key for each if the problem is noisy. Only a snapshot has
  this method.
"""

import collections
import dataclasses
import functools
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from jaxmmo.base import jaxprs, tracing
from jaxmmo.base.errors import InputError
from jaxmmo.base.outcome import Outcome
from jaxmmo.kernels import lapack
from jaxmmo.kernels.random import Key
from jaxmmo.problems.space import Space


def _vector(values: Any) -> jax.Array:
    return jnp.atleast_1d(jnp.asarray(values, float))


class Convention(NamedTuple):
    """How a function is called, and what it returns.

    Attributes:
        space: If there is one, the function gets a design and not a row of `x`.
        takes_data: Whether the problem's data, if there is any, is its second argument.
        takes_key: Whether it gets a random key, as `key=`.
        is_batched: Whether it gets many points at once, and returns a row for each.
        returns: "values" for a vector or an `Outcome`, "design" for what `repair` returns, and
            "array" for an array of any shape, which is flattened.
    """

    space: Space | None = None
    takes_data: bool = True
    takes_key: bool = False
    is_batched: bool = False
    returns: str = "values"


def _call(
    fn: Callable[..., Any],
    x: jax.Array,
    data: Any,
    key: Key | None = None,
    convention: Convention = Convention(),  # noqa: B008
) -> Any:
    """Calls `fn` on one point. It gives a vector, or a dict of the parts of an `Outcome`."""
    space = convention.space
    arguments = [space.design(x) if space else x]
    arguments += [data] if convention.takes_data and data is not None else []
    keywords = {} if key is None else {"key": jax.random.wrap_key_data(key, impl="threefry2x32")}
    returned = fn(*arguments, **keywords)
    if convention.returns == "design" and space:
        return space.traced_point(returned)
    if convention.returns == "array":
        return _vector(returned).ravel()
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

    def rows(self, x: jax.Array, data: Any, keys: jax.Array | None = None) -> Any:
        return jax.vmap(lambda point: _call(self.fn, point, data))(x)


class TracedFunction:
    """A user's function as it was at one moment. Programs are compiled from this.

    Attributes:
        trace: What the function computes for one point.
        takes_key: Whether the trace has a random key as its last argument.
        calls_back: Whether it calls Python through a callback.
        token: A unique identifier, by which `UserFunction`s are compared.
    """

    def __init__(self, trace: tracing.Trace, takes_key: bool) -> None:
        self.trace, self.takes_key = trace, takes_key
        self.calls_back, self.token = trace.calls_back, uuid.uuid4()
        self._single_threaded_rows = jax.jit(lapack.single_threaded(self._rows))

    def snapshot(self, n_var: int, data: Any) -> "TracedFunction":
        return self

    def shapes(self, n_var: int, data: Any) -> Any:
        return self.trace.shapes

    def traced(self, n_var: int, data: Any) -> tracing.Trace:
        return self.trace

    def rows(self, x: jax.Array, data: Any, keys: jax.Array | None = None) -> Any:
        keys = keys if self.takes_key else None
        if lapack.may_hang(self.trace.primitives):
            return self._single_threaded_rows(x, data, keys)
        return self._rows(x, data, keys)

    def _rows(self, x: jax.Array, data: Any, keys: jax.Array | None) -> Any:
        per_point: Any = self.trace
        if any(map(_cannot_be_vmapped, jaxprs.equations(self.trace.jaxpr))):
            per_point = jax.custom_batching.sequential_vmap(lambda *args: self.trace(*args))
        return jax.vmap(per_point, (0, None, 0))(x, data, keys)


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
        self, what: str, fn: Callable[..., Any], n_var: int, data: Any, convention: Convention
    ) -> None:
        if not callable(fn):
            raise InputError(f"{what} must be a function of one point; got {fn!r}")
        self.what, self.fn, self.convention = what, fn, convention
        self.token = self.snapshot(n_var, data).token

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self.token == other.token

    def __hash__(self) -> int:
        return hash(self.token)

    def snapshot(self, n_var: int, data: Any) -> TracedFunction:
        """Traces the function, and checks the shapes of its outputs. No point is evaluated."""
        values = functools.partial(_call, self.fn, convention=self.convention)
        takes_key = self.convention.takes_key
        key = jax.ShapeDtypeStruct((2,), jnp.uint32) if takes_key else None
        try:
            trace = tracing.trace(values, _point_shape(n_var), data, key)
        except InputError as error:
            if self.convention.returns != "design":
                raise
            raise InputError(f"{self.what} must return the repaired design: {error}") from None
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
        if self.convention.returns == "design" and shape != (n_var,):
            raise InputError(
                f"{self.what} must return the repaired design, of shape {(n_var,)}; got {shape}"
            )
        return (TracedFunction if trace.reads_tracers else _traced_function)(trace, takes_key)

    def shapes(self, n_var: int, data: Any) -> Any:
        return self.snapshot(n_var, data).shapes(n_var, data)


JaxFunction = BuiltInFunction | UserFunction | TracedFunction
