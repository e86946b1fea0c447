"""An algorithm's `sample`, `start`, `ask`, `tell` and answer, compiled without the objective.

A black box is evaluated between these steps, and so is a JAX function that is compiled by itself.
The programs see only encoded points. With a cheap function, the main cost of a round is that of
calling them, which grows with the number of arrays passed. Three things keep it low: the state is
packed into one array for each dtype, everything that the host sends goes in one array (the
message), and `tell` and the next `ask` are one program.
"""

import functools
from collections.abc import Callable, Hashable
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
from jaxmmo.runner import program_cache, start_and_finish
from jaxmmo.runner.job import Job
from jaxmmo.runner.stored_programs import ProgramSet, shapes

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


HEADER_SIZE = 2 * len(Counts._fields)
_ONLY_ASK = Counts(spent=0, budget=0, turns_before=-1)


class _Results(NamedTuple):
    """The columns of the table in a message, in their order."""

    x: Points
    f: Float[Array, "pop obj"]
    violation: Float[Array, " pop"]
    asked: Bool[Array, " pop"]


def _table_width(problem: Problem) -> int:
    return problem.n_var + problem.n_features + problem.n_obj + 2


def header(counts: Counts) -> list[int]:
    """The first entries of a message."""
    return [digit for count in counts for digit in divmod(count, _COUNT_BASE)]


def read_header(message: _Message) -> Counts:
    """The reverse of `header`, inside a program."""
    high, low = message[:HEADER_SIZE].astype(jnp.int32).reshape(-1, 2).T
    return Counts(*(high * _COUNT_BASE + low))


def _read_message(message: _Message, problem: Problem) -> tuple[Counts, _Results]:
    table = message[HEADER_SIZE:].reshape(-1, _table_width(problem))
    counts, n_var = read_header(message), problem.n_var + problem.n_features
    return counts, _Results(table[:, :n_var], table[:, n_var:-2], table[:, -2], table[:, -1] > 0)


class StepPrograms:
    """The four programs, which all runs with the same shapes and code share.

    They are traced at once, so that a mistake in the algorithm shows before any evaluation. They
    are compiled in the background, while the first points are evaluated.

    Attributes:
        compiled: Each program, by the name of the method that it compiles.
        state_shapes: The shapes of a state. Tracing `start` sets them.
        answer_size: The number of rows in the answer.
        initial_size: The number of points in the first population.
        turn_size: The number of points in each later round.
    """

    state_shapes: State

    def __init__(
        self, fixed: tuple[Algorithm, Problem], initial: np.ndarray | None, programs: ProgramSet
    ) -> None:
        algorithm, problem = fixed
        self.compiled = programs
        fixed_shapes, key = shapes(_as_numpy(fixed)), np.zeros(2, np.uint32)

        def submit(method: Callable[..., Any], *args: Any) -> Any:
            """Begins to load or to compile the method, and returns the shapes of its output."""

            def step(packed_fixed: list[Array], *args: Any) -> Any:
                return method(*unpacked(packed_fixed, fixed_shapes), *args)

            lower = functools.partial(compiler.lowered, quick=True)
            return programs.add(method.__name__, lower, step, packed(_as_numpy(fixed), np), *args)

        first_points = submit(self.sample, key, initial)

        def blank_message(n_points: int) -> np.ndarray:
            return np.zeros(HEADER_SIZE + n_points * _table_width(problem), first_points.dtype)

        self.initial_size: int = first_points.shape[0]
        state = submit(self.start, key, blank_message(self.initial_size))
        self.state_shapes = programs.fact("state shapes", lambda: self.state_shapes)
        generation_size = programs.fact(
            "generation size", lambda: steps.generation_size(algorithm, self.state_shapes, problem)
        )
        self.turn_size = generation_size // algorithm.turns(problem.n_obj)
        submit(self.tell_and_ask, state, blank_message(self.turn_size))
        self.answer_size: int = submit(self.finish, state).answer.x.shape[0]

    def sample(
        self, algorithm: Algorithm, problem: Problem, key: Key, initial: Points | None
    ) -> Points:
        return algorithm.sample(key, problem, initial)

    def start(
        self, algorithm: Algorithm, problem: Problem, key: Key, message: _Message
    ) -> PackedState:
        counts, (x, f, violation, _) = _read_message(message, problem)
        state = algorithm.start(key, problem, x, f, violation, evaluations=counts.budget)
        self.state_shapes = shapes(state)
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


def step_programs(
    fixed: tuple[Algorithm, Problem],
    initial: np.ndarray | None,
    job: Job,
    traces: dict[Hashable, tracing.Trace],
) -> StepPrograms:
    """The programs for these shapes and this code. They may still be compiling.

    Args:
        fixed: The algorithm, and the problem without its functions.
        initial: The user's starting points, encoded.
        job: Where the time spent on compiling is counted.
        traces: As in `program_cache.cached_program`.
    """
    name, initial = ("steps", tracing.signature(initial)), _as_floats(initial)
    with job.timing_compilation():
        build = functools.partial(StepPrograms, fixed, initial)
        return program_cache.cached_program(name, fixed, build, traces, stored_name=name)


def _as_floats(points: np.ndarray | None) -> np.ndarray | None:
    return None if points is None else points.astype(jnp.result_type(float))


class CompiledSteps:
    """Calls the programs for one run.

    Args:
        programs: From `step_programs`.
        fixed, initial, job: As there, with the leaves of this run.
        key: The two words of the run's random key.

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
        programs: StepPrograms,
        fixed: tuple[Algorithm, Problem],
        initial: np.ndarray | None,
        job: Job,
        key: np.ndarray,
    ) -> None:
        algorithm, problem = fixed
        self.dtype = jnp.result_type(float)
        self._key, self._job, self._table_width = key, job, _table_width(problem)
        self._initial = _as_floats(initial)
        self._packed_fixed = jax.device_put(packed(_as_numpy(fixed), np))
        self._programs = programs.compiled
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
                self._compiled[name] = self._programs[name]
        return self._compiled[name](self._packed_fixed, *args)

    def _message(self, table: np.ndarray, counts: Counts) -> np.ndarray:
        return np.concatenate([header(counts), table.ravel()], dtype=self.dtype, casting="unsafe")

    def first_points(self) -> np.ndarray:
        """The encoded points of the first population."""
        return np.asarray(self._call("sample", self._key, self._initial))

    def ask(self, state: PackedState) -> tuple[np.ndarray, PackedState]:
        """The next encoded points, and the state that their results must be told to."""
        points, after_ask = self.ask_on_device(state)
        return np.asarray(points), after_ask

    def ask_on_device(self, state: PackedState) -> tuple[Points, PackedState]:
        """Like `ask`, but it does not wait for the points."""
        latest = self._latest
        if latest is None or latest[0] is not state:
            message = self._message(np.zeros((self.turn_size, self._table_width)), _ONLY_ASK)
            latest = self._latest = self._call("tell_and_ask", state, message)
        return latest[1:]

    def tell(self, state: PackedState | None, table: np.ndarray, counts: Counts) -> PackedState:
        """The state after one round. JAX returns at once, so the host can work in the meantime.

        Each row of `table` has an encoded point, any features, its objectives, its violation, and 1
        if the algorithm has just proposed it or else 0. Without a state, it is the first
        population.
        """
        return self.tell_message(state, self._message(table, counts))

    def tell_message(self, state: PackedState | None, message: Any) -> PackedState:
        """Like `tell`, for a message that is complete already. It may be on the device."""
        if state is None:
            return self._call("start", self._key, message)
        self._latest = latest = self._call("tell_and_ask", state, message)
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
