"""A generation's turns: ask, evaluate, tell."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jaxmmo.kernels.compiler import materialize, native_call, optimization_barrier

S = TypeVar("S")


def native_function(fn: Callable[..., S]) -> Callable[..., S]:
    """Marks a part of a turn that is many brief operations, where the rest of the turn is not."""
    return functools.wraps(fn)(lambda *args: native_call(fn, *args))


def run_turns(
    ask: Callable[[S], tuple[Any, S]],
    evaluate: Callable[[Any], tuple[Any, ...]],
    tell: Callable[..., S],
    state: S,
    turns: int,
    small: bool,
) -> S:
    """`small` says that asking and telling are many brief operations, and no long one."""
    if turns == 1:
        x, state = ask(state)
        x = materialize(x)
        return tell(state, x, *materialize(evaluate(x)))
    call = native_call if small else lambda fn, *args: fn(*args)

    def turn(_: Any, state: S) -> S:
        x, state = call(ask, state)
        return call(tell, state, x, *evaluate(x))

    return jax.lax.fori_loop(0, turns, turn, state)


def only_if(due: Any, change: Callable[[Any], Any], held: Any) -> Any:
    """`change(held)` if it is due, and else `held`.

    It is a loop of one pass or none: under `vmap`, a branch would always do the work.
    """

    def once(carry: tuple[Any, Any]) -> tuple[Any, Any]:
        return False, change(
            optimization_barrier(carry)[1]
        )  # Or XLA would move the work out of the loop.

    return jax.lax.while_loop(lambda carry: carry[0], once, (due, held))[1]
