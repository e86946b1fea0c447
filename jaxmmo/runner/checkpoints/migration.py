"""A stored run whose memory has another shape goes on from its points and its spent budget."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmmo.algorithms import Algorithm, Atlas, State
from jaxmmo.algorithms.atlas import recall
from jaxmmo.base.errors import InputError
from jaxmmo.base.files import with_prefix
from jaxmmo.base.trees import index_leaves
from jaxmmo.problems import Problem, views
from jaxmmo.runner import stages
from jaxmmo.runner.batch import Arrays

_CLOCK = "key", "generation", "turn", "evaluations", "failures"


@jax.jit
def _state(algorithm: Algorithm, problem: Problem, key: Any, told: Any, budget: Any) -> Any:
    rows = jnp.arange(algorithm.initial_size(problem.n_obj)) % len(told[0])
    state = algorithm.start(key, problem, *(a[rows] for a in told), evaluations=budget)
    return stages.with_known_points(algorithm, problem, state, told)


def _carried(stored: Arrays, algorithm: Algorithm, problem: Problem, budget: int) -> State:
    # Atlas is the one algorithm whose memory has other shapes at other budgets or revisions.
    memory = with_prefix(stored, "state.memory")
    points = recall.recalled(memory, problem) if isinstance(algorithm, Atlas) else None
    if points is None:
        raise InputError("the checkpoint does not hold the state that this algorithm needs")
    x, f, violation = index_leaves(points, np.argsort(points.violation, stable=True))
    told = x, np.where(problem.maximize, -f, f), violation
    clock = {name: stored[f"state.{name}"] for name in _CLOCK}
    state = _state(algorithm, views.without_functions(problem), clock["key"], told, budget)
    return state._replace(**clock, budget=np.int32(budget))


def migrated_states(arrays: Arrays, algorithm: Algorithm, problem: Problem, budget: int) -> State:
    """The states of the stored runs, stacked."""
    runs = range(len(arrays["state.key"]))
    states = [_carried(index_leaves(arrays, run), algorithm, problem, budget) for run in runs]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *states)
