"""The compiled steps of one run, between which its points are evaluated. They see only axes."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmmo.algorithms import Algorithm, State
from jaxmmo.base import tracing
from jaxmmo.kernels import native
from jaxmmo.problems import Problem
from jaxmmo.runner import programs
from jaxmmo.runner.job import Job


def _columns(table: Any, problem: Problem) -> tuple[Any, ...]:
    """Points, objectives, violation and whether each was asked for: one array is one transfer."""
    n = problem.n_var
    return table[:, :n], table[:, n:-2], table[:, -2], table[:, -1] > 0


def _sample(algorithm: Algorithm, problem: Problem, key: Any, initial: Any) -> Any:
    return algorithm.sample(key, problem, initial)


def _start(algorithm: Algorithm, problem: Problem, key: Any, table: Any, counts: Any) -> State:
    state = algorithm.start(key, problem, *_columns(table, problem)[:3], evaluations=counts[1])
    return state._replace(evaluations=counts[0])


def _ask(algorithm: Algorithm, problem: Problem, state: State) -> tuple[Any, State]:
    return algorithm.ask(state, problem)


def _tell(algorithm: Algorithm, problem: Problem, state: State, table: Any, counts: Any) -> State:
    """Only what was paid for counts as spent."""
    spent, generation, turn = counts
    state = state._replace(evaluations=spent - len(table), generation=generation, turn=turn)
    return algorithm.tell_others(state, problem, *_columns(table, problem))


class _Programs:
    """Traced at once, so that a mistake shows before any evaluation; compiled in the background."""

    def __init__(self, fixed: tuple[Algorithm, Problem], key: Any, initial: Any) -> None:
        self.jobs: dict[Callable[..., Any], Future[Any]] = {}
        pool, structure = ThreadPoolExecutor(2), jax.tree.structure(fixed)

        def build(fn: Callable[..., Any], *args: Any) -> Any:
            def step(leaves: list[Any], *args: Any) -> Any:  # A plain list is quicker to pass.
                return fn(*jax.tree.unflatten(structure, leaves), *args)

            lowered = native.lowered(step, jax.tree.leaves(fixed), *args)
            self.jobs[fn] = pool.submit(lowered.compile)
            return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), lowered.out_info)

        def table(x: Any) -> Any:
            return np.zeros((x.shape[0], x.shape[1] + fixed[1].n_obj + 2), x.dtype)

        self.state = build(_start, key, table(build(_sample, key, initial)), np.zeros(2, np.int32))
        x, asked = build(_ask, self.state)
        build(_tell, asked, table(x), np.zeros(3, np.int32))
        build(programs.finish, self.state, None)
        self.width = x.shape[0]
        pool.shutdown(wait=False)


class Steps:
    def __init__(self, fixed: tuple[Algorithm, Problem], key: Any, initial: Any, job: Job) -> None:
        self.key, self.initial, self.job = key, initial, job
        self.leaves, self.dtype = jax.device_put(jax.tree.leaves(fixed)), jnp.result_type(float)
        with job.compiling():
            name = "outside", tracing.signature(initial)
            self.programs = programs.kept(name, fixed, lambda: _Programs(fixed, key, initial))
        self.ready: dict[Callable[..., Any], Any] = {}
        self.width: int = self.programs.width
        """The points of one turn."""
        self.turns = fixed[0].turns(fixed[1].n_obj)

    def _call(self, step: Callable[..., Any], *args: Any) -> Any:
        if step not in self.ready:
            with self.job.compiling():
                self.ready[step] = self.programs.jobs[step].result()
        return self.ready[step](self.leaves, *args)

    def ask(self, state: State | None) -> tuple[np.ndarray, Any]:
        if state is None:
            return np.array(self._call(_sample, self.key, self.initial)), None
        x, asked = self._call(_ask, state)
        return np.array(x), asked

    def start(self, table: np.ndarray, spent: int) -> State:
        return self._call(
            _start, self.key, table, np.array([spent, self.job.evaluations], np.int32)
        )

    def tell(
        self, state: State, table: np.ndarray, spent: int, generation: int, turn: int
    ) -> State:
        return self._call(_tell, state, table, np.array([spent, generation, turn], np.int32))

    def finish(self, state: State) -> Any:
        return jax.device_get(self._call(programs.finish, state, None))
