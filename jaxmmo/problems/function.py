"""Wrappers for the JAX functions of a problem.

A user's function may read global variables that change between runs. So a `Problem` holds it as a
`UserFunction`, which is traced again for each use. The result is a `TracedFunction`, from which
programs are compiled. A `BuiltInFunction` cannot change, and serves in both roles.

The wrappers share these methods, in which `data` is the problem's data:

- `snapshot` gives the function as it is at this moment, in a form that cannot change. It may be
  told the number of points `n` that are about to be evaluated.
- `shapes` gives the shapes of the outputs for one point.
- `traced` gives the trace that identifies the function. Only a snapshot has this method.
- `rows` evaluates each row of `x`, with a key for each if the problem is noisy. Only a snapshot has
  this method.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxmmo.base import tracing
from jaxmmo.base.errors import InputError
from jaxmmo.problems import conventions, traced_function
from jaxmmo.problems.conventions import PROBE_ROWS, Convention, Tracing, call, points_shape
from jaxmmo.problems.frozen_noise import FrozenNoiseCheck
from jaxmmo.problems.traced_function import TracedFunction


@dataclasses.dataclass(frozen=True)
class BuiltInFunction:
    """The function of a built-in problem, which depends on nothing but its arguments."""

    fn: Callable[..., Any]
    calls_back = False

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args)

    def snapshot(self, n_var: int, data: Any, n: int | None = None) -> "BuiltInFunction":
        return self

    def shapes(self, n_var: int, data: Any) -> Any:
        return jax.eval_shape(functools.partial(call, self.fn), points_shape(n_var), data)

    def traced(self, n_var: int, data: Any) -> tracing.Trace:
        return tracing.trace(functools.partial(call, self.fn), points_shape(n_var), data)

    def rows(self, x: jax.Array, data: Any, keys: jax.Array | None = None) -> Any:
        return jax.vmap(lambda point: call(self.fn, point, data))(x)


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
        self._noise_check = FrozenNoiseCheck(what, fn)
        first = self.snapshot(n_var, data)
        self.token = first.token
        if convention.is_batched:
            # One size could match the number of variables or objectives, and hide a wrong axis.
            second = Tracing(what, fn, convention, n_var, data).trace(2 * PROBE_ROWS)
            traced_function.require_same_rows(what, first.trace, second)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.fn(*args, **keywords)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self.token == other.token

    def __hash__(self) -> int:
        return hash(self.token)

    def _trace(self, n_var: int, data: Any, n: int = PROBE_ROWS) -> tuple[Tracing, tracing.Trace]:
        source = Tracing(self.what, self.fn, self.convention, n_var, data)
        if self.convention.is_batched and n != PROBE_ROWS:
            return source, source.trace(n)
        return source, self._noise_check.observe(lambda: source.trace(n))

    def snapshot(self, n_var: int, data: Any, n: int | None = None) -> TracedFunction:
        """Traces the function, and checks the shapes of its outputs. No point is evaluated."""
        return traced_function.snapshot(*self._trace(n_var, data, n or PROBE_ROWS))

    def shapes(self, n_var: int, data: Any) -> Any:
        shapes = self._trace(n_var, data)[1].shapes
        return conventions.row_shapes(shapes) if self.convention.is_batched else shapes


JaxFunction = BuiltInFunction | UserFunction | TracedFunction
