"""Where a generation's time goes: each stage repeated alone, on a state from mid-run."""

import time
from collections.abc import Callable
from typing import Any

import jax

import jaxmmo as mmo
from jaxmmo.algorithms.core import steps
from jaxmmo.kernels.compiler import tuned_jit


def halfway(algorithm: mmo.Algorithm, problem: mmo.Problem, budget: int) -> Any:
    state = jax.jit(algorithm.init)(jax.random.key(0), problem, budget)
    generations = budget // steps.generation_size(algorithm, state, problem) // 2
    return tuned_jit(steps.advance)(algorithm, problem, state, generations)


def seconds_each(fn: Callable[..., Any], *args: Any, repeats: int = 200) -> float:
    def again(_: Any, carry: Any) -> Any:
        # Passed round the loop through a barrier, the arguments cannot be taken for constants.
        given = jax.lax.optimization_barrier(carry[0])
        return given, fn(*given)

    def repeat(args: Any, first: Any, count: Any) -> Any:
        return jax.lax.fori_loop(0, count, again, (args, first))

    shapes = jax.eval_shape(fn, *args)
    compiled, first, times = tuned_jit(repeat), jax.tree.map(jax.numpy.zeros_like, shapes), []
    for _ in range(4):
        began = time.perf_counter()
        jax.block_until_ready(compiled(args, first, repeats))
        times.append(time.perf_counter() - began)
    return min(times) / repeats


def stage_shares(name: str, work: str, size: int, budget: int) -> dict[str, Any]:
    algorithm, problem = mmo.algorithms.get(name, pop_size=size), mmo.problems.get(work)
    state = halfway(algorithm, problem, budget)
    x, asked = jax.jit(algorithm.ask)(state, problem)
    seconds = {
        "prepare and propose": seconds_each(algorithm.ask, state, problem),
        "evaluate": seconds_each(mmo.Problem.evaluate, problem, x),
        "select": seconds_each(algorithm.tell, asked, problem, x, problem.evaluate(x)),
    }
    shares = {stage: f"{value / sum(seconds.values()):.0%}" for stage, value in seconds.items()}
    return {
        "work": f"{name}, {work}",
        "µs a generation": 1e6 * sum(seconds.values()),
        **shares,
        "evaluation alone, /s on a core": len(x) / seconds["evaluate"],
    }
