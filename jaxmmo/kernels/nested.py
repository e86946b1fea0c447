"""Keeps the kernels fast on a CPU inside a caller's own `jit`, where XLA's options cannot be set.

By default, XLA cuts a long reduction into a tree of short ones, and stores its input first. The
kernels' passes over all pairs then take several times as long. XLA leaves alone a reduction that
has two inputs, so each reduction of integers is given a second one, whose result is not used.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core

from jaxmmo.base import jaxprs
from jaxmmo.kernels import compiler, platform

_LONGEST_UNCUT = 32
"""XLA cuts only reductions over more elements than this."""
_REDUCTIONS = {"reduce_sum": jax.lax.add, "reduce_min": jax.lax.min, "reduce_max": jax.lax.max}


def _with_second_input(eqn: Any) -> core.JaxprEqn:
    """Integers give the same result in any order, so this changes no value. Floats are left."""
    (name, operand), axes = (eqn.primitive.name, eqn.invars[0].aval), eqn.params["axes"]
    is_long = any(operand.shape[axis] > _LONGEST_UNCUT for axis in axes)
    if not (is_long and jnp.issubdtype(operand.dtype, jnp.integer)):
        return eqn
    limits, combine = jnp.iinfo(operand.dtype), _REDUCTIONS[name]
    neutral = operand.dtype.type({"reduce_min": limits.max, "reduce_max": limits.min}.get(name, 0))

    def reduce(values: jax.Array) -> jax.Array:
        inputs = values, jnp.full_like(values, neutral)
        both = jax.lax.reduce(inputs, (neutral,) * 2, lambda a, b: (*map(combine, a, b),), axes)
        return compiler.optimization_barrier(both)[0]  # Or else XLA would drop the second input.

    return jaxprs.replaced_by_call(eqn, reduce)


def tuned_for_callers_jit(fn: Callable[..., Any]) -> Callable[..., Any]:
    """Returns an equivalent function that XLA compiles better under its default options.

    With several devices it is left as it is, since XLA may then shard any operation.
    """
    is_on_one_cpu = platform.target() == "cpu" and jax.device_count() == 1
    if compiler.is_tuned() or not (is_on_one_cpu and compiler.is_tuning_on()):
        return fn

    @functools.wraps(fn)
    def materialized(*args: Any) -> Any:
        with compiler.materializing():
            return fn(*args)

    return jaxprs.with_equations_replaced(materialized, _REDUCTIONS.keys(), _with_second_input)
