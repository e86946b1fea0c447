"""Traces an algorithm's code, so that an edit to any of its methods or helpers is noticed.

A user's algorithm is spread over many methods, and any of them may read globals. So a whole run of
one generation is traced, which reaches all the code that a real run uses. The objective is replaced
by a placeholder, so that the trace depends only on the algorithm and the problem's shapes.

The trace is a cache key for compiled programs, and its digest is part of a `Fingerprint`.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms import Algorithm, State
from jaxmmo.algorithms.core import steps
from jaxmmo.base import tracing
from jaxmmo.kernels import platform
from jaxmmo.kernels.random import Key
from jaxmmo.problems import Problem, views
from jaxmmo.problems.function import BuiltInFunction
from jaxmmo.runner import start_and_finish


@functools.cache
def _placeholder_objective(n_obj: int) -> BuiltInFunction:
    """A trivial objective. Its values depend on the point, so the digest covers the points too."""
    return BuiltInFunction(lambda x: x.sum() + jnp.zeros(n_obj))


def _placeholder_problem(problem: Problem) -> Problem:
    """A problem with the same shapes, but without the names and the functions of this one."""
    bare = views.without_functions(problem)
    bare = bare.unchecked(name="", variables=(), objectives=(), reference=None)
    if problem.is_black_box:
        return bare
    features = _placeholder_objective(problem.n_features) if problem.n_features else None
    return bare.unchecked(fn=_placeholder_objective(problem.n_obj), feature_fn=features)


def _ask_and_tell_once(
    algorithm: Algorithm, problem: Problem, key: Key, budget: Int[Array, ""]
) -> State:
    """Runs the first population and one generation, through the steps that a black box uses."""

    def evaluated(x: Float[Array, "n var"]) -> tuple[Array, Array, Array]:
        """The points, with placeholders for their features, objectives and violations."""
        features = [x[:, :1]] * problem.n_features
        told = jnp.concatenate([x, *features], 1) if features else x
        return told, _placeholder_objective(problem.n_obj).rows(x, None), x[:, 0]

    first = algorithm.sample(key, problem)
    state = algorithm.start(key, problem, *evaluated(first), evaluations=budget)
    x, state = algorithm.ask(state, problem)
    # The last argument is a placeholder for the mask of the points that were asked for.
    return steps.select(algorithm, state, problem, *evaluated(x), x[:, 0] > 0)


def _one_generation_run(
    algorithm: Algorithm, problem: Problem, key: Key, budget: Int[Array, ""]
) -> tuple[State, Any]:
    """Runs the first population and one generation, and then selects the final solutions.

    The digest covers only what the outputs depend on. So the state is returned too, because a value
    in it may affect the final solutions only in a later generation.
    """
    if problem.is_black_box:
        state = _ask_and_tell_once(algorithm, problem, key, budget)
    else:
        state = start_and_finish.start(algorithm, problem, key, (budget, None, None))
        state = steps.generation(algorithm, problem, state)
    return state, start_and_finish.finish(algorithm, problem, state, None)


def trace(algorithm: Algorithm, problem: Problem) -> tracing.Trace:
    """Traces the algorithm's current code. It always targets the CPU, whatever the device."""
    with platform.targeting("cpu"):
        return tracing.trace(
            _one_generation_run, algorithm, _placeholder_problem(problem), np.zeros(2, np.uint32), 0
        )


def cached_trace(algorithm: Algorithm, problem: Problem, cache: dict[Any, Any]) -> tracing.Trace:
    """Like `trace`, but reuses an entry of `cache` that has the same shapes and static fields.

    A cached trace does not notice edits, so a cache of users' algorithms must be short-lived.
    """
    key = tracing.signature((algorithm, _placeholder_problem(problem))), tracing.jax_settings()
    if key not in cache:
        cache[key] = trace(algorithm, problem)
    return cache[key]
