"""The first and last of a run's three compiled programs. `steps.advance` is the one between."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmmo.algorithms import Algorithm, Answer, State
from jaxmmo.algorithms.core import steps
from jaxmmo.problems import Problem


class Observation(NamedTuple):
    """What can be read off a state."""

    answer: Answer
    watched: dict[str, Any]
    evaluations: Any
    failures: Any
    subsets: Any
    """Each row's label, or None if the algorithm gives none."""


def start(algorithm: Algorithm, problem: Problem, key: Any, shared: tuple[Any, ...]) -> State:
    evaluations, initial, known = shared
    state = algorithm.init(key, problem, evaluations, initial)
    return state if known is None else with_known_points(algorithm, problem, state, known)


def with_known_points(algorithm: Algorithm, problem: Problem, state: State, known: Any) -> State:
    """The state once it has been shown the known points, a batch at a time and at no cost."""
    x, ready = algorithm.ask(state._replace(evaluations=jnp.int32(0)), problem)
    spare = -len(known[0]) % len(x)
    points, f, violation = (jnp.concatenate([a, a[:1].repeat(spare, 0)]) for a in known)
    rows = points, f, violation.at[len(known[0]) :].set(jnp.nan)

    def shown(now: State, told: Any) -> tuple[State, None]:
        now = steps.select(algorithm, now, problem, *told, asked=jnp.zeros(len(x), bool))  # type: ignore[misc]
        return now._replace(evaluations=ready.evaluations), None

    batches = [a.reshape(-1, len(x), *a.shape[1:]) for a in rows]
    after = jax.lax.scan(shown, ready, batches)[0]
    return state._replace(memory=after.memory, penalty_threshold=after.penalty_threshold)


def finish(algorithm: Algorithm, problem: Problem, state: State, _: None) -> Observation:
    watched = algorithm.watch(state.memory, steps.context(algorithm, state, problem))
    if type(algorithm).answer is Algorithm.answer:
        answer, subsets = steps.answer_and_subsets(algorithm, state, problem)
    else:
        answer, subsets = algorithm.answer(state, problem), None
    return Observation(answer, watched, state.evaluations, state.failures, subsets)
