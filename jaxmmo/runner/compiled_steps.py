"""An algorithm's `sample`, `start`, `ask`, `tell` and answer, compiled without the objective.

A black box is evaluated between these steps, and so is a JAX function that is compiled by itself.
The programs see only encoded points. With a cheap function, the main cost of a round is that of
calling them, which grows with the number of arrays passed. Three things keep it low: the state is
packed into one array for each dtype, everything that the host sends goes in one array
(`step_message.py`), and `tell` and the next `ask` are one program.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.stages import Compiled
from jaxtyping import Array

from jaxmmo.algorithms import Algorithm, State
from jaxmmo.algorithms.core import steps
from jaxmmo.algorithms.core.state import Points
from jaxmmo.base import tracing
from jaxmmo.kernels.packing import packed, unpacked
from jaxmmo.kernels.random import Key
from jaxmmo.problems import Problem
from jaxmmo.runner import program_cache, start_and_finish, step_message
from jaxmmo.runner.job import Job
from jaxmmo.runner.step_message import Counts, Message
from jaxmmo.runner.stored_programs import ProgramSet

PackedState = list[Array]
"""A `State` on the device, as one flat array for each dtype."""


def _sample(algorithm: Algorithm, problem: Problem, key: Key, initial: Points | None) -> Points:
    return algorithm.sample(key, problem, initial)


def _start(algorithm: Algorithm, problem: Problem, key: Key, message: Message) -> State:
    counts = step_message.read_counts(message)
    x, f, violation, _ = step_message.read_results(message, problem)
    state = algorithm.start(key, problem, x, f, violation, evaluations=counts.budget)
    return state._replace(evaluations=counts.spent)


def _tell_and_ask(
    state_shapes: State, algorithm: Algorithm, problem: Problem, old: PackedState, message: Message
) -> tuple[PackedState, Points, PackedState]:
    """Returns the state after `tell`, the next points, and the state after `ask`."""
    counts, results = step_message.read_counts(message), step_message.read_results(message, problem)
    turns = algorithm.turns(problem.n_obj)

    def at_turn(state: State, turns_completed: Array) -> State:
        return state._replace(generation=turns_completed // turns, turn=turns_completed % turns)

    def pack(state: State) -> PackedState:
        """Casts each leaf to its dtype in the first state, so that all states pack alike."""
        return packed(jax.tree.map(lambda a, like: jnp.asarray(a, like.dtype), state, state_shapes))

    def tell() -> PackedState:
        state = at_turn(unpacked(old, state_shapes), counts.turns_before)
        # `select` adds one evaluation for each row, which brings the count to `spent`.
        state = state._replace(evaluations=counts.spent - len(results.x), budget=counts.budget)
        state = steps.select(algorithm, state, problem, *results)
        return pack(at_turn(state, counts.turns_after))

    after_tell = jax.lax.cond(counts.turns_before >= 0, tell, lambda: old)
    x, after_ask = algorithm.ask(unpacked(after_tell, state_shapes), problem)
    return after_tell, x, pack(after_ask)


def _finish(
    state_shapes: State, algorithm: Algorithm, problem: Problem, state: PackedState
) -> start_and_finish.Observation:
    return start_and_finish.finish(algorithm, problem, unpacked(state, state_shapes), None)


class StepPrograms:
    """The four programs, which all runs with the same shapes and code share.

    They are traced at once, so that a mistake in the algorithm shows before any evaluation. They
    are compiled in the background, while the first points are evaluated.

    Attributes:
        compiled: The programs "sample", "start", "tell_and_ask" and "finish". The first argument of
            each is the packed algorithm and problem.
        state_shapes: The shapes of an unpacked state.
        answer_size: The number of rows in the answer.
        initial_size: The number of points in the first population.
        turn_size: The number of points in each later round.
    """

    def __init__(
        self, fixed: tuple[Algorithm, Problem], initial: np.ndarray | None, programs: ProgramSet
    ) -> None:
        algorithm, problem = fixed
        self.compiled = programs
        arrays, key = _as_numpy(fixed), np.zeros(2, np.uint32)

        def add(name: str, fn: Callable[..., Any], *args: Any) -> Any:
            """Adds `fn(algorithm, problem, *args)`, and returns the shapes of its output."""

            def program(packed_fixed: list[Array], *args: Any) -> Any:
                return fn(*unpacked(packed_fixed, arrays), *args)

            return programs.add(name, program, packed(arrays, np), *args, quick=True)

        self.initial_size: int = add("sample", _sample, key, initial).shape[0]
        self.state_shapes: State = add(
            "start", _start, key, step_message.blank(problem, self.initial_size)
        )
        generation_size = programs.fact(
            "generation size", lambda: steps.generation_size(algorithm, self.state_shapes, problem)
        )
        self.turn_size = generation_size // algorithm.turns(problem.n_obj)
        state = programs.fact("packed state", lambda: jax.eval_shape(packed, self.state_shapes))
        message = step_message.blank(problem, self.turn_size)
        add("tell_and_ask", functools.partial(_tell_and_ask, self.state_shapes), state, message)
        observation = add("finish", functools.partial(_finish, self.state_shapes), state)
        self.answer_size: int = observation.answer.x.shape[0]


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
        self._key, self._job, self._problem = key, job, problem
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
            message = step_message.blank(self._problem, self.turn_size)
            latest = self._latest = self._call("tell_and_ask", state, message)
        return latest[1:]

    def tell(self, state: PackedState | None, table: np.ndarray, counts: Counts) -> PackedState:
        """The state after one round. JAX does not wait for it, except after the first population.

        The columns of `table` are those of `step_message.Results`. Without a state, it is the first
        population.
        """
        message = step_message.joined(step_message.header(counts), table, np)
        if state is None:
            return self.pack(self.start(message))
        return self.tell_message(state, message)

    def start(self, message: Message) -> State:
        """The state after the first population, on the host and not packed."""
        return jax.device_get(self._call("start", self._key, message))

    def tell_message(self, state: PackedState, message: Message) -> PackedState:
        """Like `tell` in a later round, for a complete message. It may be on the device."""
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
