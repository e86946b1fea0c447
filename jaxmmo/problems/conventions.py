"""How a user's JAX function is called and traced, and the errors for one that does not fit."""

import collections
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmmo.base import signatures, tracing
from jaxmmo.base.errors import InputError
from jaxmmo.base.outcome import Outcome
from jaxmmo.kernels.random import Key
from jaxmmo.problems.space import Space

PROBE_ROWS = 24
"""A batched function is identified by its trace for this many points, which the usual numbers of
devices divide. Stored runs hold the digest of that trace, so the number must not change."""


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


class _WrongOutput(InputError):
    """An output that has the wrong form. The message reads on from the name of the function."""


def as_parts(returned: Any) -> dict[str, Any]:
    """A function's output as a dict. A plain vector becomes the objectives, "f"."""
    return dict(returned) if isinstance(returned, dict) else {"f": returned}


def points_shape(*shape: int) -> jax.ShapeDtypeStruct:
    """Stands for an array of points while a function is traced."""
    return jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(float))


def call(
    fn: Callable[..., Any],
    x: jax.Array,
    data: Any,
    key: Key | None = None,
    convention: Convention = Convention(),  # noqa: B008
) -> Any:
    """Calls `fn` on one point, or on rows of them if it is batched.

    For each point it gives a vector, or a dict of the parts of an `Outcome`.
    """
    space = convention.space
    arguments = [space.design(x) if space else x]
    arguments += [data] if convention.takes_data and data is not None else []
    keywords = {} if key is None else {"key": jax.random.wrap_key_data(key, impl="threefry2x32")}
    returned = fn(*arguments, **keywords)
    if convention.is_batched:
        return _checked_rows(returned, len(x))
    if convention.returns == "design" and space:
        try:
            return space.traced_point(returned)
        except InputError as error:
            raise _WrongOutput(f"must return the repaired design: {error}") from None
    if convention.returns == "array":
        return _vector(returned).ravel()
    if not isinstance(returned, Outcome):
        return _vector(returned)
    parts = {k: _vector(v).ravel() for k, v in _constraints(returned).items()}
    return {"f": _vector(returned.f), "extras": _extras(returned), **parts}


def _vector(values: Any) -> jax.Array:
    return jnp.atleast_1d(jnp.asarray(values, float))


def _constraints(outcome: Outcome) -> dict[str, Any]:
    return {k: v for k, v in (("g", outcome.g), ("h", outcome.h)) if v is not None}


def _extras(outcome: Outcome) -> dict[str, jax.Array]:
    """JAX sorts the keys of a plain dict. An OrderedDict keeps the order that the user chose."""
    return collections.OrderedDict(
        (str(k), jnp.asarray(v)) for k, v in (outcome.extras or {}).items()
    )


def _checked_rows(returned: Any, n: int) -> Any:
    """What a batched function returned for `n` points, in the form that `call` gives."""

    def check(label: str, array: jax.Array, is_flat: bool = False) -> jax.Array:
        if array.shape[:1] == (n,) and not (is_flat and array.ndim > 2):
            return array
        expected = f"({n}, values) or ({n},)" if is_flat else f"({n}, ...)"
        advice = ""
        if array.ndim == 2 and array.shape[1] == n:
            advice = ". Stack the values as columns, with jnp.stack([...], axis=-1)"
        raise _WrongOutput(
            f"must return a row for each point, since batch=True: for {n} points, {label} must "
            f"have shape {expected}; got {array.shape}{advice}"
        )

    def matrix(label: str, values: Any, is_flat: bool = False) -> jax.Array:
        array = check(label, jnp.asarray(values, float), is_flat)
        return array.reshape(n, array.size // n)

    if not isinstance(returned, Outcome):
        return matrix("its result", returned, is_flat=True)
    f = matrix("f", returned.f, is_flat=True)
    parts = {k: matrix(k, v) for k, v in _constraints(returned).items()}
    extras = _extras(returned)
    for name, array in extras.items():
        check(f"extras[{name!r}]", array)
    return {"f": f, "extras": extras, **parts}


def row_shapes(shapes: Any) -> Any:
    """The shapes of a batched function's outputs for one point."""
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), shapes)


class Tracing(NamedTuple):
    """A user's function, and all that is needed to trace it.

    Attributes:
        what: The argument of `Problem` that the function was given as, for error messages.
        fn: The function.
        convention: How it is called.
        n_var: The number of variables.
        data: The problem's data, or its shapes.
    """

    what: str
    fn: Callable[..., Any]
    convention: Convention
    n_var: int
    data: Any

    def trace(self, n: int = PROBE_ROWS) -> tracing.Trace:
        """Traces the function as it is now, and checks its outputs. No point is evaluated.

        A batched function is traced for `n` points. If it shares the points among devices, and they
        do not divide `n`, it is traced for the next number that they do divide.
        """
        try:
            return self._trace(n)
        except _WrongOutput as error:
            raise InputError(f"{self.what} {error}{self._batch_hint()}") from None
        except InputError:
            raise
        except Exception as error:
            if self.convention.is_batched and (padded := self._padded_trace(n)):
                return padded
            raise InputError(self._failure_message(error, n)) from error

    def _trace(self, n: int) -> tracing.Trace:
        convention = self.convention
        x = points_shape(n, self.n_var) if convention.is_batched else points_shape(self.n_var)
        key = jax.ShapeDtypeStruct((2,), jnp.uint32) if convention.takes_key else None
        values = functools.partial(call, self.fn, convention=convention)
        trace = tracing.trace(values, x, self.data, key)
        if self.what != "fn" and isinstance(trace.shapes, dict):
            raise _WrongOutput("must return plain values: only fn returns an Outcome")
        shape = as_parts(trace.shapes)["f"].shape
        if len(shape) != 1 and not convention.is_batched:
            raise _WrongOutput(f"must return a flat vector for one point; got shape {shape}")
        if convention.returns == "design" and shape != x.shape:
            raise _WrongOutput(f"must return the repaired design, of shape {x.shape}; got {shape}")
        return trace

    def _try_trace(self, n: int) -> tracing.Trace | None:
        try:
            return self._trace(n)
        except Exception:
            return None

    def _padded_trace(self, n: int) -> tracing.Trace | None:
        sizes = {n + -n % devices for devices in range(2, jax.device_count() + 1)} - {n}
        traces = map(self._try_trace, sorted(sizes))
        return next((trace for trace in traces if trace and trace.is_sharded), None)

    def _batch_hint(self) -> str:
        """A sentence to add to an error, if the function works with the other value of `batch`."""
        is_batched = self.convention.is_batched
        other = self._replace(convention=self.convention._replace(is_batched=not is_batched))
        if self.convention.returns != "values" or not other._try_trace(PROBE_ROWS):
            return ""
        if is_batched:
            return ". If it is written for one point, leave out batch=True."
        return ". It works on many points at once, so pass batch=True."

    def _failure_message(self, error: Exception, n: int) -> str:
        points = f"{n} points" if self.convention.is_batched else "a point"
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        start = f"JAX cannot trace {self.what} on {points} of {self.n_var} variables ({cause})"
        if signatures.wants_key(self.fn) and not self.convention.takes_key:
            if self.convention.returns != "values":
                return f"{start}. It has an argument key, but {self.what} never gets a random key."
            return f"{start}. It has an argument key, so pass noisy=True to give it a random key."
        if hint := self._batch_hint():
            return start + hint
        if any(word in cause.lower() for word in ("shard", "mesh", "pmap")):
            return (
                f"{start}. The devices must divide each axis that is sharded: shard the data, or "
                "pass batch=True to shard the points. If the mesh has explicit axes, give each "
                "argument of shard_map its in_specs first, with jax.sharding.reshard, or build the "
                "mesh with jax.sharding.Mesh(devices, names), whose axes need no resharding."
            )
        expected = "a vector of numbers"
        if self.convention.is_batched:
            expected = "a row of numbers for each of any number of points"
        return (
            f"{start}. It must return {expected}, using jax.numpy, and jnp.where in place of `if`. "
            "For any other Python use Problem.black_box(fn, lower, upper, n_obj=...)."
        )
