"""The pure functions that start a run and read its answer. `steps.advance` comes between them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms import Algorithm, Answer, State
from jaxmmo.algorithms.core import steps
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels.random import Key
from jaxmmo.problems import Problem

KnownArrays = Sequence[Array | np.ndarray]
"""The known points, their objectives and their violations."""
StartArguments = tuple[ArrayLike, Points | None, KnownArrays | None]
"""What `start` needs that all runs share: the budget, the user's starting points, and the known
points."""


class Observation(NamedTuple):
    """What can be read from a state. From an evaluator, each array has a leading axis of runs.

    Attributes:
        answer: The solutions so far.
        watched: The values that the algorithm's `watch` offers for the history.
        evaluations: The evaluations spent so far.
        failures: How many of those failed.
        subsets, standard_error, samples: As in `steps.Reading`.
    """

    answer: Answer
    watched: dict[str, Array]
    evaluations: Int[ArrayLike, ""]
    failures: Int[ArrayLike, ""]
    subsets: Int[Array, " pop"] | None
    standard_error: Float[Array, "pop obj"] | None
    samples: Int[Array, " pop"] | None


def start(algorithm: Algorithm, problem: Problem, key: Key, shared: StartArguments) -> State:
    """The first state of a run on a JAX problem, after it has been told any known points."""
    evaluations, initial, known = shared
    state = algorithm.init(key, problem, evaluations, initial)
    return state if known is None else with_known_points(algorithm, problem, state, known)


def with_known_points(
    algorithm: Algorithm, problem: Problem, state: State, known: KnownArrays
) -> State:
    """The state after it has been told the known points, in batches of one turn's size.

    They cost nothing, so only the memory and the penalty threshold change.
    """
    # Asking gives the size of a turn, and sets whatever `prepare` sets for `select`.
    proposed, prepared = algorithm.ask(state._replace(evaluations=jnp.int32(0)), problem)
    n_known, turn_size = len(known[0]), len(proposed)
    n_padding = -n_known % turn_size
    x, f, violation = (_padded(column, n_padding) for column in known)
    violation = violation.at[n_known:].set(jnp.nan)  # The padding counts as failed, and is ignored.

    def tell(current: State, batch: list[Array]) -> tuple[State, None]:
        x, f, violation = batch
        asked = jnp.zeros(turn_size, bool)
        current = steps.select(algorithm, current, problem, x, f, violation, asked)
        return current._replace(evaluations=prepared.evaluations), None

    batches = [a.reshape(-1, turn_size, *a.shape[1:]) for a in (x, f, violation)]
    after = jax.lax.scan(tell, prepared, batches)[0]
    return state._replace(memory=after.memory, penalty_threshold=after.penalty_threshold)


def _padded(column: Array | np.ndarray, count: int) -> Array:
    return jnp.concatenate([column, column[:1].repeat(count, 0)])


def finish(algorithm: Algorithm, problem: Problem, state: State, _: None) -> Observation:
    """Reads the state. The last argument is there so that all three programs take four."""
    watched = algorithm.watch(state.memory, steps.context(algorithm, state, problem))
    if type(algorithm).answer is Algorithm.answer:
        answer, *of_rows = steps.read(algorithm, state, problem)
    else:  # A subclass has its own `answer`, whose rows the rest might not match.
        answer, *of_rows = steps.Reading(algorithm.answer(state, problem))
    return Observation(answer, watched, state.evaluations, state.failures, *of_rows)
