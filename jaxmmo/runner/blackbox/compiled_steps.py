"""An algorithm's `sample`, `start`, `ask`, `tell` and answer, compiled for a black-box run.

The programs see only encoded points. With a cheap function, the main cost of a round is that of
calling them, which grows with the number of arrays passed. Three things keep it low: the state is
packed into one array for each dtype, everything that the host sends goes in one array (the
message), and `tell` and the next `ask` are one program.
"""

from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.stages import Compiled
from jaxtyping import Array, Bool, Float

from jaxmmo.algorithms import Algorithm, State
from jaxmmo.algorithms.core import steps
from jaxmmo.algorithms.core.state import Points
from jaxmmo.base import tracing
from jaxmmo.kernels import compiler
from jaxmmo.kernels.packing import packed, unpacked
from jaxmmo.kernels.random import Key
from jaxmmo.problems import Problem
from jaxmmo.runner import program_cache, signals, start_and_finish
from jaxmmo.runner.job import Job

PackedState = list[Array]
"""A `State` on the device, as one flat array for each dtype."""
_Message = Float[Array, " entry"]
"""The `Counts`, and then the flattened table of results."""
_COUNT_BASE = 2**16
"""A count is sent as two digits in this base, since a float32 holds each of those exactly."""


class Counts(NamedTuple):
    """The counters that the host sets in the state at each `tell`.

    The device cannot keep them itself: only the host knows which points cost an evaluation, and
    which calls of `tell` complete a turn. The fields are Python integers on the host, and
    traced ones inside a program.

    Attributes:
        spent: The evaluations spent, including the ones that are being told.
        budget: The budget that the algorithm's schedules are based on.
        turns_before: The turns completed since the first population, as `select` is to see them.
            If it is negative, nothing is told.
        turns_after: The turns completed, as the new state is to have them.
    """

    spent: Any
    budget: Any
    turns_before: Any = 0
    turns_after: Any = 0


_HEADER_SIZE = 2 * len(Counts._fields)
_ONLY_ASK = Counts(spent=0, budget=0, turns_before=-1)


class _Results(NamedTuple):
    """The columns of the table in a message, in their order."""

    x: Points
    f: Float[Array, "pop obj"]
    violation: Float[Array, " pop"]
    asked: Bool[Array, " pop"]


def _table_width(problem: Problem) -> int:
    return problem.n_var + problem.n_features + problem.n_obj + 2


def _read_message(message: _Message, problem: Problem) -> tuple[Counts, _Results]:
    high, low = message[:_HEADER_SIZE].astype(jnp.int32).reshape(-1, 2).T
    table = message[_HEADER_SIZE:].reshape(-1, _table_width(problem))
    counts, n_var = Counts(*(high * _COUNT_BASE + low)), problem.n_var + problem.n_features
    return counts, _Results(table[:, :n_var], table[:, n_var:-2], table[:, -2], table[:, -1] > 0)


class _Programs:
    """The four programs, which all runs with the same shapes and code share.

    They are traced at once, so that a mistake in the algorithm shows before any evaluation. They
    are compiled in the background, while the first points are evaluated.

    Attributes:
        compilations: The future of each program, by the name of the method that it compiles.
        state_shapes: The shapes of a state. Tracing `start` sets them.
        initial_size: The number of points in the first population.
        turn_size: The number of points in each later round.
    """

    state_shapes: State

    def __init__(
        self, fixed: tuple[Algorithm, Problem], key: np.ndarray, initial: np.ndarray | None
    ) -> None:
        algorithm, problem = fixed
        self.compilations: dict[str, Future[Compiled]] = {}
        pool, fixed_shapes = ThreadPoolExecutor(2), _shapes(_as_numpy(fixed))

        def submit(method: Callable[..., Any], *args: Any) -> Any:
            """Traces the method, begins to compile it, and returns the shapes of its output."""

            def step(packed_fixed: list[Array], *args: Any) -> Any:
                return method(*unpacked(packed_fixed, fixed_shapes), *args)

            lowered = compiler.lowered(step, packed(_as_numpy(fixed), np), *args)
            self.compilations[method.__name__] = pool.submit(lowered.compile)
            return _shapes(lowered.out_info)

        first_points = submit(self.sample, key, initial)

        def blank_message(n_points: int) -> np.ndarray:
            return np.zeros(_HEADER_SIZE + n_points * _table_width(problem), first_points.dtype)

        self.initial_size: int = first_points.shape[0]
        state = submit(self.start, key, blank_message(self.initial_size))
        generation_size = steps.generation_size(algorithm, self.state_shapes, problem)
        self.turn_size = generation_size // algorithm.turns(problem.n_obj)
        submit(self.tell_and_ask, state, blank_message(self.turn_size))
        submit(self.finish, state)
        pool.shutdown(wait=False)

    def sample(
        self, algorithm: Algorithm, problem: Problem, key: Key, initial: Points | None
    ) -> Points:
        return algorithm.sample(key, problem, initial)

    def start(
        self, algorithm: Algorithm, problem: Problem, key: Key, message: _Message
    ) -> PackedState:
        counts, (x, f, violation, _) = _read_message(message, problem)
        state = algorithm.start(key, problem, x, f, violation, evaluations=counts.budget)
        self.state_shapes = _shapes(state)
        return packed(state._replace(evaluations=counts.spent))

    def tell_and_ask(
        self, algorithm: Algorithm, problem: Problem, old: PackedState, message: _Message
    ) -> tuple[PackedState, Points, PackedState]:
        """Returns the state after `tell`, the next points, and the state after `ask`."""
        counts, results = _read_message(message, problem)
        turns = algorithm.turns(problem.n_obj)

        def at_turn(state: State, turns_completed: Array) -> State:
            return state._replace(generation=turns_completed // turns, turn=turns_completed % turns)

        def tell() -> PackedState:
            state = at_turn(unpacked(old, self.state_shapes), counts.turns_before)
            # `select` adds one evaluation for each row, which brings the count to `spent`.
            state = state._replace(evaluations=counts.spent - len(results.x), budget=counts.budget)
            state = steps.select(algorithm, state, problem, *results)
            return self._pack(at_turn(state, counts.turns_after))

        after_tell = jax.lax.cond(counts.turns_before >= 0, tell, lambda: old)
        x, after_ask = algorithm.ask(unpacked(after_tell, self.state_shapes), problem)
        return after_tell, x, self._pack(after_ask)

    def finish(
        self, algorithm: Algorithm, problem: Problem, state: PackedState
    ) -> start_and_finish.Observation:
        return start_and_finish.finish(algorithm, problem, unpacked(state, self.state_shapes), None)

    def _pack(self, state: State) -> PackedState:
        """Casts each leaf to its dtype in the first state, so that all states pack alike."""
        cast = jax.tree.map(lambda a, like: jnp.asarray(a, like.dtype), state, self.state_shapes)
        return packed(cast)


def _as_numpy(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf, jnp.result_type(leaf)), tree)


def _shapes(tree: Any) -> Any:
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), tree)


class CompiledSteps:
    """Calls the programs for one run.

    Args:
        fixed: The algorithm, and the problem without its functions.
        key: The two words of the run's random key.
        initial: The user's starting points, encoded.
        job: Where the time spent on compiling is counted.
        traces: As in `program_cache.cached_program`.

    Attributes:
        dtype: The precision that the algorithm works in.
        initial_size: The number of points in the first population.
        turn_size: The number of points in each later round.
        turns: The number of rounds in a generation.
        generation_size: The number of points in a generation.
        state_shapes: The shapes of an unpacked state.
    """

    def __init__(
        self,
        fixed: tuple[Algorithm, Problem],
        key: np.ndarray,
        initial: np.ndarray | None,
        job: Job,
        traces: dict[Hashable, tracing.Trace],
    ) -> None:
        algorithm, problem = fixed
        self.dtype = jnp.result_type(float)
        self._key, self._job, self._table_width = key, job, _table_width(problem)
        self._initial = None if initial is None else initial.astype(self.dtype)
        self._packed_fixed = jax.device_put(packed(_as_numpy(fixed), np))
        with job.timing_compilation():
            name = "black box", tracing.signature(initial)
            programs = program_cache.cached_program(
                name, fixed, lambda: _Programs(fixed, key, self._initial), traces
            )
        self._compilations = programs.compilations
        self._compiled: dict[str, Compiled] = {}
        """The programs whose compilation has been waited for already."""
        self._latest: tuple[PackedState, Array, PackedState] | None = None
        """What `tell_and_ask` last returned. `ask` reads its points from here if it can."""
        self.initial_size, self.turn_size = programs.initial_size, programs.turn_size
        self.turns = algorithm.turns(problem.n_obj)
        self.generation_size = self.turn_size * self.turns
        self.state_shapes = programs.state_shapes

    def _call(self, name: str, *args: Any) -> Any:
        if name not in self._compiled:
            with self._job.timing_compilation():
                signals.wait_for([self._compilations[name]])
                self._compiled[name] = self._compilations[name].result()
        return self._compiled[name](self._packed_fixed, *args)

    def _message(self, table: np.ndarray, counts: Counts) -> np.ndarray:
        header = [digit for count in counts for digit in divmod(count, _COUNT_BASE)]
        return np.concatenate([header, table.ravel()], dtype=self.dtype, casting="unsafe")

    def first_points(self) -> np.ndarray:
        """The encoded points of the first population."""
        return np.asarray(self._call("sample", self._key, self._initial))

    def ask(self, state: PackedState) -> tuple[np.ndarray, PackedState]:
        """The next encoded points, and the state that their results must be told to."""
        latest = self._latest
        if latest is None or latest[0] is not state:
            message = self._message(np.zeros((self.turn_size, self._table_width)), _ONLY_ASK)
            latest = self._latest = self._call("tell_and_ask", state, message)
        _, points, after_ask = latest
        return np.asarray(points), after_ask

    def tell(self, state: PackedState | None, table: np.ndarray, counts: Counts) -> PackedState:
        """The state after one round. JAX returns at once, so the host can work in the meantime.

        Each row of `table` has an encoded point, any features, its objectives, its violation, and 1
        if the algorithm has just proposed it or else 0. Without a state, it is the first
        population.
        """
        if state is None:
            return self._call("start", self._key, self._message(table, counts))
        self._latest = latest = self._call("tell_and_ask", state, self._message(table, counts))
        return latest[0]

    def finish(self, state: PackedState) -> start_and_finish.Observation:
        """The state's answer, on the host. Its points are encoded, and its values are scaled."""
        return jax.device_get(self._call("finish", state))

    def unpack(self, state: PackedState) -> State:
        """The state as a pytree of NumPy arrays."""
        return unpacked(jax.device_get(state), self.state_shapes)

    def pack(self, state: State) -> PackedState:
        """The reverse of `unpack`."""
        return jax.device_put(packed(state, np))
