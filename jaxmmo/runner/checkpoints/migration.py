"""A stored run whose memory has another shape goes on from its points and its spent budget."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmmo.algorithms import Algorithm, State
from jaxmmo.base.errors import InputError
from jaxmmo.base.files import with_prefix
from jaxmmo.problems import Problem
from jaxmmo.runner import stages
from jaxmmo.runner.batch import Arrays
from jaxmmo.runner.compiled.layout import unstack

_CLOCK = "key", "generation", "turn", "evaluations", "failures"


@jax.jit
def _state(algorithm: Algorithm, problem: Problem, key: Any, told: Any, budget: Any) -> Any:
    rows = jnp.arange(algorithm.initial_size(problem.n_obj)) % len(told[0])
    state = algorithm.start(key, problem, *(a[rows] for a in told), evaluations=budget)
    return stages.with_known_points(algorithm, problem, state, told)


def _carried(stored: Arrays, algorithm: Algorithm, problem: Problem, budget: int) -> State:
    points = algorithm.recalled(with_prefix(stored, "state.memory"), problem)
    if points is None:
        raise InputError("the checkpoint does not hold the state that this algorithm needs")
    x, f, violation = unstack(points, np.argsort(points.violation, stable=True))
    told = x, np.where(problem.maximize, -f, f), violation
    clock = {name: stored[f"state.{name}"] for name in _CLOCK}
    state = _state(algorithm, problem.without_functions(), clock["key"], told, budget)
    return state._replace(**clock, budget=np.int32(budget))


def migrated_states(arrays: Arrays, algorithm: Algorithm, problem: Problem, budget: int) -> State:
    """The states of the stored runs, stacked."""
    runs = range(len(arrays["state.key"]))
    states = [_carried(unstack(arrays, run), algorithm, problem, budget) for run in runs]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *states)
