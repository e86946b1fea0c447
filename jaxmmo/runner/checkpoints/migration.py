"""Resumes a stored run whose arrays no longer fit the algorithm's memory.

That happens when the shapes of the memory depend on a budget that has grown, or when the algorithm
has been revised. A new memory is built from the points in the old one, without evaluating them
again. The run keeps its random key and its count of evaluations.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.algorithms import Algorithm, Atlas, State
from jaxmmo.algorithms.core import steps
from jaxmmo.algorithms.core.points import as_population
from jaxmmo.base.errors import InputError
from jaxmmo.base.files import with_prefix
from jaxmmo.base.trees import index_leaves
from jaxmmo.kernels.random import Key
from jaxmmo.problems import Problem, design_functions, views
from jaxmmo.runner import start_and_finish
from jaxmmo.runner.batch import Arrays, Batch
from jaxmmo.runner.checkpoints.atlas_points import stored_points, stored_typical_value

_PRESERVED_FIELDS = "key", "generation", "turn", "evaluations", "failures"
"""The fields of `State` that are copied unchanged from the stored run."""


@jax.jit
def _state_from_points(
    algorithm: Algorithm,
    problem: Problem,
    key: Key,
    evaluated: tuple[Array, ...],
    is_minimum: Array,
    typical: float,
    budget: int,
) -> State:
    """Builds a state from points that come with their objectives and violations.

    The first population is the first of the points, which are repeated if there are too few. The
    algorithm is then given all the points, and those that were known minima stay so.
    """
    rows = jnp.arange(algorithm.initial_size(problem.n_obj)) % len(evaluated[0])
    state = algorithm.start(key, problem, *(a[rows] for a in evaluated), evaluations=budget)
    state = start_and_finish.with_known_points(algorithm, problem, state, evaluated)
    if problem.n_obj > 1:
        return state
    archives, context = state.memory.archives, steps.context(algorithm, state, problem)
    found = as_population(problem, *evaluated).only(is_minimum)
    minima, _ = archives.minima.with_minima(found, jnp.zeros(found.size), context)
    # The stored points have converged, so they no longer show the scale of the objective.
    minima = minima._replace(typical=jnp.maximum(minima.typical, typical))
    return state._replace(memory=state.memory._replace(archives=archives._replace(minima=minima)))


def _migrated_state(stored: Arrays, batch: Batch, budget: int) -> State:
    """Builds the new state of one run from its stored arrays."""
    # Atlas is the only algorithm whose memory changes shape with the budget or the revision.
    algorithm, problem = batch.algorithm, batch.problem
    memory = with_prefix(stored, "state.memory")
    points = stored_points(memory, problem) if isinstance(algorithm, Atlas) else ()
    if not points:
        raise InputError("the checkpoint does not hold the state that this algorithm needs")
    x, f, violation, is_minimum = index_leaves(points, np.argsort(points[2], stable=True))
    encoded = np.asarray(x)
    decoded = problem.encoding.decode(encoded.astype(float))
    stored_x = design_functions.with_stored_features(problem, encoded, decoded)
    # The memory holds minimised objectives, and `start` expects the user's signs.
    evaluated = stored_x, np.where(problem.maximize, -f, f), violation
    preserved = {name: stored[f"state.{name}"] for name in _PRESERVED_FIELDS}
    state = _state_from_points(
        algorithm,
        views.without_functions(batch.fixed[1]),
        preserved["key"],
        evaluated,
        is_minimum,
        stored_typical_value(memory),
        budget,
    )
    return state._replace(**preserved, budget=np.int32(budget))


def migrated_states(arrays: Arrays, batch: Batch, budget: int) -> State:
    """Builds a new state for each stored run, and stacks them along a leading axis."""
    runs = range(len(arrays["state.key"]))
    states = [_migrated_state(index_leaves(arrays, run), batch, budget) for run in runs]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *states)
