"""Control flow inside one generation: the loop over its turns, and work that is done only at times.

A turn is one cycle of ask, evaluate and tell. A generational algorithm has one turn in each
generation, and a steady-state algorithm has many.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.kernels import platform
from jaxmmo.kernels.compiler import materialize, native_call, optimization_barrier

S = TypeVar("S")
P = TypeVar("P")


def native_function(fn: Callable[..., S]) -> Callable[..., S]:
    """Decorates a function so that every call to it is a `native_call`.

    Use it for a part of a turn that has many small operations, if the turn as a whole is not small.
    """
    return functools.wraps(fn)(lambda *args: native_call(fn, *args))


def run_turns(
    ask: Callable[[S], tuple[P, S]],
    evaluate: Callable[[P], tuple[Any, ...]],
    tell: Callable[..., S],
    state: S,
    turns: int,
    small: bool,
) -> S:
    """Runs the turns of one generation, and returns the state after them.

    Args:
        ask: Takes the state, and returns the points to evaluate, as any pytree, and the next state.
        evaluate: Takes the points, and returns a tuple of results.
        tell: Takes the state, the points and each of the results, and returns the next state.
        state: The state before the first turn.
        turns: The number of turns.
        small: Whether `ask` and `tell` consist of many small operations and no large one. If so,
            and there are several turns, each of the two is compiled to a native function.
    """
    if turns == 1:
        x, state = ask(state)
        x = materialize(x)
        return tell(state, x, *materialize(evaluate(x)))
    call = native_call if small else lambda fn, *args: fn(*args)

    def turn(_: Array, state: S) -> S:
        x, state = call(ask, state)
        return call(tell, state, x, *evaluate(x))

    return jax.lax.fori_loop(0, turns, turn, state)


@jax.custom_batching.custom_vmap
def in_any_run(condition: Array) -> Array:
    """Returns the condition, or under `vmap` whether it holds in any run of the batch.

    That is one value for the whole batch, so a branch or a loop that depends on it stays one.
    """
    return condition


@in_any_run.def_vmap
def _(axis_size: int, is_batched: Any, condition: Array) -> tuple[Array, bool]:
    return in_any_run(condition.any()), False


def rare_branch(condition: Array, rare: Callable[[], S], usual: Callable[[], S]) -> S:
    """Returns `jax.lax.cond(condition, rare, usual)`, for a condition that seldom holds.

    On an accelerator, runs are under `vmap`, where a `cond` computes both sides. This computes
    `rare` there only if some run of the batch needs it.
    """
    if platform.target() == "cpu":
        return jax.lax.cond(condition, rare, usual)
    return only_if(condition, lambda _: rare(), usual())


def only_if(condition: Array, update: Callable[[S], S], value: S) -> S:
    """Returns `update(value)` if the condition is true, and otherwise `value`.

    Under `vmap`, a plain `cond` would always do the work. This skips it whenever no run of the
    batch needs it. On a CPU it is a loop that runs once or not at all, which a native function
    allows. An accelerator's host would have to read that loop's condition twice.
    """

    def updated() -> S:
        def chosen(new: Array, old: Array) -> Array:
            return old if new is old else jnp.where(condition, new, old)

        return jax.tree.map(chosen, update(value), value)

    if platform.target() != "cpu":
        return jax.lax.cond(in_any_run(condition), updated, lambda: value)

    def once(carry: tuple[Any, S]) -> tuple[Any, S]:
        # Without the barrier, XLA would move the work out of the loop.
        _, old = optimization_barrier(carry)
        return False, update(old)

    return jax.lax.while_loop(lambda carry: carry[0], once, (condition, value))[1]
