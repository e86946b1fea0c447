"""The trace of a whole run of an algorithm, apart from the objective that it is run on."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmmo.algorithms import Algorithm, State
from jaxmmo.algorithms.core import steps
from jaxmmo.base import tracing
from jaxmmo.kernels import platform
from jaxmmo.problems import Problem, views
from jaxmmo.problems.function import BuiltInFunction
from jaxmmo.runner import stages


@functools.cache
def _stand_in(n_obj: int) -> BuiltInFunction:
    """Any function will do whose values depend on the point."""
    return BuiltInFunction(lambda x: x.sum() + jnp.zeros(n_obj))


def _shell(problem: Problem) -> Problem:
    """The problem's shapes, with no name and none of its functions."""
    shell = views.without_functions(problem)
    shell = shell.unchecked(name="", variables=(), objectives=(), reference=None)
    return shell if problem.is_black_box else shell.unchecked(fn=_stand_in(problem.n_obj))


def _asked_and_told(algorithm: Algorithm, problem: Problem, key: Any, budget: Any) -> State:
    def told(x: Any) -> tuple[Any, Any, Any]:
        return x, _stand_in(problem.n_obj).rows(x, None), x[:, 0]

    first = algorithm.sample(key, problem)
    x, state = algorithm.ask(
        algorithm.start(key, problem, *told(first), evaluations=budget), problem
    )
    return steps.select(algorithm, state, problem, *told(x), x[:, 0] > 0)


def _run(algorithm: Algorithm, problem: Problem, key: Any, budget: Any) -> Any:
    """It returns the state too, since a value may reach the answer only in a later generation."""
    if problem.is_black_box:
        state = _asked_and_told(algorithm, problem, key, budget)
    else:
        state = stages.start(algorithm, problem, key, (budget, None, None))
        state = steps.generation(algorithm, problem, state)
    return state, stages.finish(algorithm, problem, state, None)


def trace(algorithm: Algorithm, problem: Problem) -> tracing.Trace:
    """The first population, one generation and the answer, as the algorithm's code is now."""
    with platform.targeting("cpu"):
        return tracing.trace(_run, algorithm, _shell(problem), np.zeros(2, np.uint32), 0)


def cached(algorithm: Algorithm, problem: Problem, cache: dict[Any, Any]) -> tracing.Trace:
    key = tracing.signature((algorithm, _shell(problem))), tracing.jax_settings()
    if key not in cache:
        cache[key] = trace(algorithm, problem)
    return cache[key]
