"""The compiled steps of one run, between which its points are evaluated. They see only axes.

A cheap function makes the calls themselves the cost, so the state is packed, and all that the host
has to say goes in one array.
"""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmmo.algorithms import Algorithm, State
from jaxmmo.algorithms.core import steps
from jaxmmo.base import tracing
from jaxmmo.kernels import compiler
from jaxmmo.kernels.packing import packed, unpacked
from jaxmmo.problems import Problem
from jaxmmo.runner import signals, stages
from jaxmmo.runner.compiled import programs
from jaxmmo.runner.job import Job

_DIGIT = 2**16
"""A count goes as two digits, each of which a float32 holds exactly."""


class Counts(NamedTuple):
    """The host keeps the clock, since only it knows what was paid for."""

    spent: Any
    budget: Any
    now: Any = 0
    """The turns since the first population, when the points are told."""
    then: Any = 0
    """The same once they have been."""


def _read(message: Any, problem: Problem) -> tuple[Counts, list[Any]]:
    """The counts; and the points, objectives, violation and whether each was asked for."""
    n, head = problem.n_var, 2 * len(Counts._fields)
    high, low = message[:head].astype(jnp.int32).reshape(-1, 2).T
    table = message[head:].reshape(-1, n + problem.n_obj + 2)
    return Counts(*(high * _DIGIT + low)), [
        table[:, :n],
        table[:, n:-2],
        table[:, -2],
        table[:, -1] > 0,
    ]


class _Programs:
    """Traced at once, so that a mistake shows before any evaluation; compiled in the background."""

    state: Any
    """The shapes of a state, once `start` has been traced."""

    def __init__(self, fixed: tuple[Algorithm, Problem], key: Any, initial: Any) -> None:
        self.jobs: dict[str, Future[Any]] = {}
        pool, like = ThreadPoolExecutor(2), _shapes(_arrays(fixed))

        def build(fn: Any, *args: Any) -> Any:
            def step(flat: list[Any], *args: Any) -> Any:
                return fn(*unpacked(flat, like), *args)

            lowered = compiler.lowered(step, packed(_arrays(fixed), np), *args)
            self.jobs[fn.__name__] = pool.submit(lowered.compile)
            return _shapes(lowered.out_info)

        def message(x: Any) -> Any:
            size = x.shape[0] * (x.shape[1] + fixed[1].n_obj + 2)
            return np.zeros(2 * len(Counts._fields) + size, x.dtype)

        state = build(self.start, key, message(first := build(self.sample, key, initial)))
        self.first_size = first.shape[0]
        self.width = steps.generation_size(fixed[0], self.state, fixed[1]) // fixed[0].turns(
            fixed[1].n_obj
        )
        build(self.step, state, message(np.empty((self.width, first.shape[1]), first.dtype)))
        build(self.finish, state)
        pool.shutdown(wait=False)

    def sample(self, algorithm: Algorithm, problem: Problem, key: Any, initial: Any) -> Any:
        return algorithm.sample(key, problem, initial)

    def start(self, algorithm: Algorithm, problem: Problem, key: Any, message: Any) -> Any:
        counts, told = _read(message, problem)
        state = algorithm.start(key, problem, *told[:3], evaluations=counts.budget)
        self.state = _shapes(state)
        return packed(state._replace(evaluations=counts.spent))

    def step(self, algorithm: Algorithm, problem: Problem, flat: Any, message: Any) -> Any:
        """Tells, unless `now` is negative, and then asks."""
        (counts, told), turns = _read(message, problem), algorithm.turns(problem.n_obj)

        def at(state: State, clock: Any) -> State:
            return state._replace(generation=clock // turns, turn=clock % turns)

        def tell() -> Any:
            state = at(unpacked(flat, self.state), counts.now)
            state = state._replace(evaluations=counts.spent - len(told[0]), budget=counts.budget)
            return self._packed(at(steps.select(algorithm, state, problem, *told), counts.then))

        state = jax.lax.cond(counts.now >= 0, tell, lambda: flat)
        x, asked = algorithm.ask(unpacked(state, self.state), problem)
        return state, x, self._packed(asked)

    def finish(self, algorithm: Algorithm, problem: Problem, flat: Any) -> stages.Observation:
        return stages.finish(algorithm, problem, unpacked(flat, self.state), None)

    def _packed(self, state: State) -> Any:
        return packed(jax.tree.map(lambda a, like: jnp.asarray(a, like.dtype), state, self.state))


def _arrays(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf, jnp.result_type(leaf)), tree)


def _shapes(tree: Any) -> Any:
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), tree)


class CompiledSteps:
    """`tell` returns before its work is done, so the host can get on with its own."""

    def __init__(
        self, fixed: tuple[Algorithm, Problem], key: Any, initial: Any, job: Job, traces: Any
    ) -> None:
        self.dtype = jnp.result_type(float)
        self.key, self.job = key, job
        self.initial = None if initial is None else initial.astype(self.dtype)
        self.leaves = jax.device_put(packed(_arrays(fixed), np))
        with job.compiling():
            name = "outside", tracing.signature(initial)
            self.programs = programs.cached_program(
                name, fixed, lambda: _Programs(fixed, key, self.initial), traces
            )
        self.columns = fixed[1].n_var + fixed[1].n_obj + 2
        self.last: Any = None
        """The latest state, with its `ask`."""
        self.ready: dict[str, Any] = {}
        self.width: int = self.programs.width
        """The points of one turn."""
        self.first_size: int = self.programs.first_size
        """The points of the first population."""
        self.turns = fixed[0].turns(fixed[1].n_obj)

    def _call(self, step: str, *args: Any) -> Any:
        if step not in self.ready:
            with self.job.compiling():
                signals.wait_for([self.programs.jobs[step]])
                self.ready[step] = self.programs.jobs[step].result()
        return self.ready[step](self.leaves, *args)

    def _message(self, table: np.ndarray, counts: Counts) -> np.ndarray:
        head = [digit for count in counts for digit in divmod(count, _DIGIT)]
        return np.concatenate([head, table.ravel()], dtype=self.dtype, casting="unsafe")

    def ask(self, state: Any) -> tuple[np.ndarray, Any]:
        """The next points, and the state to tell their values to."""
        if state is None:
            return np.asarray(self._call("sample", self.key, self.initial)), None
        if self.last is None or self.last[0] is not state:
            nothing = np.zeros((self.width, self.columns))
            self.last = self._call("step", state, self._message(nothing, Counts(0, 0, -1)))
        return np.asarray(self.last[1]), self.last[2]

    def tell(self, state: Any, table: np.ndarray, counts: Counts) -> Any:
        if state is None:
            return self._call("start", self.key, self._message(table, counts))
        self.last = self._call("step", state, self._message(table, counts))
        return self.last[0]

    def finish(self, state: Any) -> Any:
        return jax.device_get(self._call("finish", state))

    def opened(self, state: Any) -> Any:
        return unpacked(jax.device_get(state), self.programs.state)

    def closed(self, state: State) -> Any:
        return jax.device_put(packed(state, np))
