"""Runs on a user's JAX function that is compiled apart from the algorithm.

The algorithm takes seconds to compile, and the function usually a tenth of one. So for a short
call, the host calls two programs in turn: the function, and the algorithm's `tell_and_ask`, which a
black box uses too. After an edit, only the function is compiled again. Those calls can take longer
than a generation itself, so a long run has both in one program (`compiled_evaluator.py`).
"""

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.stages import Compiled
from jaxtyping import Array

from jaxmmo.algorithms import Algorithm
from jaxmmo.algorithms.core import points, steps
from jaxmmo.algorithms.core.state import Points
from jaxmmo.base.trees import index_leaves
from jaxmmo.kernels import platform
from jaxmmo.kernels.random import Key
from jaxmmo.problems import Problem, views
from jaxmmo.runner import compiled_steps, program_cache, resources, step_message
from jaxmmo.runner.batch import Arrays, Batch
from jaxmmo.runner.checkpoints.state_arrays import state_arrays
from jaxmmo.runner.compiled.layout import Layout
from jaxmmo.runner.compiled_steps import CompiledSteps
from jaxmmo.runner.evaluator import Evaluator, all_failed_error
from jaxmmo.runner.job import Job
from jaxmmo.runner.start_and_finish import Observation
from jaxmmo.runner.step_message import Counts, Message, Results
from jaxmmo.runner.stored_programs import ProgramSet

MAX_EVALUATIONS = 2_000_000
"""Beyond this many evaluations in all its runs, one program saves more time than it costs."""
_FEW_VARIABLES = 16
"""With more variables, separate programs lose more time, so the limit falls in proportion."""
MAX_SECONDS = 60
"""A call with a time limit of at most this is short, whatever its budget."""
_METHODS_GIVEN_THE_PROBLEM = "init", "sample", "start", "ask", "tell", "answer"


def suits(batch: Batch, job: Job) -> bool:
    """Whether these runs are short, and their algorithm needs none of the problem's functions."""
    algorithm, problem = batch.fixed
    # Studies, sweeps and tunings always have one program, so that a run's answer there does not
    # depend on how many other runs there are.
    is_in_experiment = job.joined_jobs or batch.varied
    if not views.users_functions(problem) or is_in_experiment or job.batch_size or job.known:
        return False
    is_on_one_cpu = platform.target() == "cpu" and len(platform.devices()) == 1
    has_own_methods = any(
        getattr(type(algorithm), name) is not getattr(Algorithm, name)
        for name in _METHODS_GIVEN_THE_PROBLEM
    )
    repairs_points = problem.repair_fn is not None or problem.tolerance is not None
    needs_functions = has_own_methods or repairs_points or algorithm._gradients_per_turn
    # The host's cost is for each turn, and a steady-state algorithm has many small ones.
    size = len(batch) * job.evaluations * algorithm.turns(problem.n_obj)
    limit = MAX_EVALUATIONS * min(_FEW_VARIABLES / len(problem.encoding.axes.lower), 1)
    is_short = size <= limit or job.deadline - time.monotonic() <= MAX_SECONDS
    return is_short and is_on_one_cpu and not (needs_functions or views.mesh(problem))


def _evaluated(
    is_first: bool, turns: int, problem: Problem, key: Key, header: Array, x: Points
) -> Message:
    """The message that tells the algorithm the values of its encoded points."""
    generation, turn = divmod(step_message.read_counts(header).turns_before, turns)
    key = steps.first_noise_key(key) if is_first else steps.later_noise_key(key, generation, turn)
    decoded = problem.encoding.decode(x)
    f, g = problem.outcome(decoded, key=key if problem.noisy else None)
    x = points.with_features(x, points.features_of(problem, decoded))
    results = Results(x, f, points.total_violation(g, len(x)), asked=jnp.ones(len(x), bool))
    return step_message.joined(header, step_message.table(results))


class SeparatePrograms(NamedTuple):
    """The algorithm's programs, and those of the problem, whose first argument is its leaves.

    Attributes:
        layout: One run to a call, on the CPU.
        steps: The algorithm's programs.
        initial: The user's starting points, encoded.
        evaluate_first, evaluate: `_evaluated` for the first population, and for a later turn.
        decode: Decodes the points of the answer. It is None for a plain box.
        peak_bytes: The most memory that one call needs, as XLA estimates it.
    """

    layout: Layout
    steps: compiled_steps.StepPrograms
    initial: np.ndarray | None
    evaluate_first: Compiled
    evaluate: Compiled
    decode: Compiled | None
    peak_bytes: int


def plan_programs(batch: Batch, job: Job) -> SeparatePrograms:
    """The programs for these runs. After an edit to a function, only the problem's are compiled."""
    algorithm, problem = fixed = batch.fixed
    layout = Layout(tuple(platform.devices()))
    initial = None if job.initial is None else problem.encoding.encode(job.initial)
    function_free = algorithm, views.without_functions(problem)
    step_programs = compiled_steps.step_programs(
        function_free, initial, job, batch.algorithm_traces
    )
    sizes = step_programs.initial_size, step_programs.turn_size, step_programs.answer_size
    name = "functions", sizes, (turns := algorithm.turns(problem.n_obj))
    with job.timing_compilation():
        build = functools.partial(_add_problems_programs, layout, problem, sizes, turns)
        of_problem = program_cache.cached_program(name, fixed, build, batch.algorithm_traces, name)
        peak_bytes = max(of_problem.peak_bytes(), step_programs.compiled.peak_bytes())
    resources.require_run_fits(peak_bytes, problem, algorithm)
    compiled = (
        of_problem["evaluate_first"],
        of_problem["evaluate"],
        of_problem["decode"] if problem.space else None,
    )
    return SeparatePrograms(layout, step_programs, initial, *compiled, peak_bytes)


def _add_problems_programs(
    layout: Layout, problem: Problem, sizes: tuple[int, int, int], turns: int, programs: ProgramSet
) -> ProgramSet:
    leaves, structure = jax.tree.flatten(layout.shapes(problem))
    dtype, n_axes = jnp.result_type(float), len(problem.encoding.axes.lower)
    first, turn, answer = (jax.ShapeDtypeStruct((size, n_axes), dtype) for size in sizes)
    key, header = np.zeros(2, np.uint32), step_message.header(step_message.NOTHING_TO_TELL)

    def add(name: str, fn: Callable[..., Array], *args: Any) -> None:
        # A list of leaves is quicker to pass than the problem itself.
        def program(leaves: list[Array], *args: Any) -> Array:
            return fn(jax.tree.unflatten(structure, leaves), *args)

        programs.add(name, program, leaves, *args)

    add("evaluate_first", functools.partial(_evaluated, True, turns), key, header, first)
    add("evaluate", functools.partial(_evaluated, False, turns), key, header, turn)
    if problem.space:
        add("decode", lambda problem, x: problem.encoding.decode(x), answer)
    return programs


class SeparateEvaluator(Evaluator):
    """One run, whose state is a `PackedState`. Nothing but its counts is kept on the host."""

    is_compiled = True

    def __init__(
        self, batch: Batch, rows: np.ndarray, job: Job, programs: SeparatePrograms
    ) -> None:
        algorithm, problem = batch.fixed
        key, function_free = batch.keys_of(rows)[0], (algorithm, views.without_functions(problem))
        self.steps = CompiledSteps(programs.steps, function_free, programs.initial, job, key)
        super().__init__(batch, rows, job, self.steps.generation_size)
        self.programs = programs
        self._leaves = jax.tree.leaves(programs.layout.placed(batch)[1])
        self._key = jax.device_put(key)

    def _message(self, program: Compiled, x: Any, counts: Counts) -> Message:
        return program(self._leaves, self._key, step_message.header(counts), x)

    def advance(self, generations: int) -> None:
        if self.state is None:
            return self._start()
        state, spent, turns = self.state, self.spent, self.steps.turns
        for done in range(self.generation * turns, (self.generation + generations) * turns):
            x, state = self.steps.ask_on_device(state)
            spent += self.steps.turn_size
            counts = Counts(spent, self.planned_budget, done, done + 1)
            state = self.steps.tell_message(state, self._message(self.programs.evaluate, x, counts))
        self.state, self.spent = jax.block_until_ready(state), spent
        self.generation += generations

    def _start(self) -> None:
        x = self.steps.first_points()
        counts = Counts(len(x), self.planned_budget)
        state = self.steps.start(self._message(self.programs.evaluate_first, x, counts))
        if state.failures == len(x):
            raise all_failed_error(len(x), self.batch.seeds_of(self.rows)[0])
        self.state, self.spent = self.steps.pack(state), len(x)

    def observe(self) -> Observation:
        observation = self.steps.finish(self.state)
        if self.programs.decode:
            x = np.asarray(self.programs.decode(self._leaves, observation.answer.x))
            x = self.batch.problem.encoding.from_device(x)
            observation = observation._replace(answer=observation.answer._replace(x=x))
        return index_leaves(observation, None)

    def snapshot(self) -> Arrays:
        return index_leaves(state_arrays(self.steps.unpack(self.state)), None)

    def restore(self, arrays: Arrays) -> None:
        if arrays:
            states = self._state_from(arrays, self.steps.state_shapes)
            self.state = self.steps.pack(index_leaves(states, 0))
