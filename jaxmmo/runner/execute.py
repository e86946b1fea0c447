"""Splits a batch into chunks of runs, and takes each chunk to its end with a `Loop`.

The runs of a chunk advance together. So when a checkpoint is resumed, the runs are first put into
groups that have got equally far, and a chunk never mixes two groups.
"""

import contextlib
import itertools
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from jaxmmo.kernels import platform
from jaxmmo.problems import evaluation
from jaxmmo.runner import signals
from jaxmmo.runner.batch import Batch, RunRecords
from jaxmmo.runner.blackbox.function_evaluator import FunctionEvaluator
from jaxmmo.runner.compiled import separate_evaluator
from jaxmmo.runner.compiled.compiled_evaluator import CompiledEvaluator, plan_programs, thread_count
from jaxmmo.runner.compiled.programs import Programs
from jaxmmo.runner.compiled.separate_evaluator import SeparateEvaluator, SeparatePrograms
from jaxmmo.runner.job import Job
from jaxmmo.runner.loop import GenerationTimer, Loop

# On a CPU, one call of a program usually takes one run. For very cheap runs the calls themselves
# would be the main cost, so two kinds of run go several to a call, one after another. A "short"
# run is known to be cheap from its size. A "brief" run has been timed.

_SHORT_RUN_SIZE = 10_000
"""A run on a built-in problem is short if its evaluations times its variables are at most this."""
_SHORT_RUNS_PER_CALL = 16
"""How many short runs go in one call."""
_BRIEF_RUN_SECONDS = 2e-3
"""A run is brief if it takes less time than this."""
_BRIEF_RUNS_PER_CALL = 2048
"""How many brief runs go in one call."""
_MIN_RUNS_TO_TIME = 4096
"""Fewer brief runs than this would not repay the compiling of a second program."""
_TIMED_CHUNKS = 4
"""How many chunks are timed to find out whether the runs are brief."""


def execute(batch: Batch, job: Job, records: RunRecords) -> None:
    """Carries out all the runs. `records` has the work so far even if an exception is raised."""
    execute_fitted(batch.fitted(job.fitted_algorithm), job, records)


def execute_fitted(batch: Batch, job: Job, records: RunRecords) -> None:
    """Like `execute`, for a batch whose algorithm has been fitted to its problem already."""
    checkpoint = job.checkpoint
    groups = list(checkpoint.split_by_stage(batch.seeds)) if checkpoint else [np.arange(len(batch))]
    run_groups = _run_black_box if batch.problem.is_black_box else _run_compiled
    try:
        run_groups(batch, job, records, groups)
    finally:
        if checkpoint:
            checkpoint.flush()


def _chunks(groups: Sequence[np.ndarray], width: int) -> list[np.ndarray]:
    return [rows[i : i + width] for rows in groups for i in range(0, len(rows), width)]


def _is_out_of_time(job: Job, records: RunRecords) -> bool:
    """The time limit applies only once some run has an outcome to return."""
    return time.monotonic() >= job.deadline and bool(records.is_recorded.any())


def _run_black_box(batch: Batch, job: Job, records: RunRecords, groups: list[np.ndarray]) -> None:
    """One run after another, on this thread: the user's function may not be safe on any other."""
    chunks = _chunks(groups, 1)
    with evaluation.open_calls(batch.problem) as calls:
        for i, rows in enumerate(chunks):
            if _is_out_of_time(job, records):
                break
            with contextlib.closing(FunctionEvaluator(batch, rows, job, calls)) as evaluator:
                evaluator.deadline = job.deadline_for_next(len(chunks) - i)
                Loop(evaluator, records).run()


def _run_compiled(batch: Batch, job: Job, records: RunRecords, groups: list[np.ndarray]) -> None:
    if separate_evaluator.suits(batch, job):
        _run_chunks(batch, job, records, separate_evaluator.plan_programs(batch, job), groups)
        return
    runs_per_call = _SHORT_RUNS_PER_CALL if _should_group_short_runs(batch, job) else 1
    programs = plan_programs(batch, job, sequential_runs=runs_per_call)
    layout = programs.layout
    if _may_group_runs(job, layout.platform) and len(groups[-1]) >= _MIN_RUNS_TO_TIME:
        timed, groups[-1] = np.split(groups[-1], [_TIMED_CHUNKS * layout.width])
        seconds = _run_chunks(batch, job, records, programs, [timed])
        if seconds < _BRIEF_RUN_SECONDS * layout.runs_per_device:
            programs = plan_programs(batch, job, sequential_runs=_BRIEF_RUNS_PER_CALL)
    _run_chunks(batch, job, records, programs, groups)


def _may_group_runs(job: Job, platform_name: str) -> bool:
    """Whether one call may take several runs, one after another."""
    is_free_to_choose = job.batch_size is None and not job.reuses_programs
    return platform_name == "cpu" and is_free_to_choose and job.deadline == math.inf


def _should_group_short_runs(batch: Batch, job: Job) -> bool:
    problem = batch.problem
    has_small_turns = batch.algorithm._hints(problem.n_obj).small_turns
    size_limit = _SHORT_RUN_SIZE * (4 if has_small_turns else 1)
    are_short = problem.reference is not None and job.evaluations * problem.n_var <= size_limit
    are_many = len(batch) >= 2 * _SHORT_RUNS_PER_CALL
    return are_short and are_many and _may_group_runs(job, platform.target())


def _run_chunks(
    batch: Batch,
    job: Job,
    records: RunRecords,
    programs: Programs | SeparatePrograms,
    groups: list[np.ndarray],
) -> float:
    """Carries out these runs with these programs. Returns the seconds of the quickest chunk."""
    chunks = _chunks(groups, programs.layout.width)
    timer, threads = GenerationTimer(), thread_count(batch, programs.layout, programs.peak_bytes)
    chunks_per_thread = math.ceil(len(chunks) / threads)

    def run_chunk(i: int) -> float:
        began = time.monotonic()
        evaluator = (
            CompiledEvaluator(batch, chunks[i], job, programs)
            if isinstance(programs, Programs)
            else SeparateEvaluator(batch, chunks[i], job, programs)
        )
        evaluator.deadline = job.deadline_for_next(chunks_per_thread - i // threads)
        Loop(evaluator, records, timer).run()
        return time.monotonic() - began

    def may_go_on() -> bool:
        return not (job.stop_requested.is_set() or _is_out_of_time(job, records))

    return min(_on_threads(run_chunk, len(chunks), may_go_on, threads, job), default=math.inf)


def _on_threads(
    task: Callable[[int], float], count: int, may_go_on: Callable[[], bool], threads: int, job: Job
) -> list[float]:
    """Calls `task(i)` for each i below `count`, for as long as `may_go_on()` holds.

    Even a single task runs on another thread, so that Ctrl-C cannot fall in the middle of a step.
    After an exception here or in a task, the other tasks stop at the end of their current step.
    """
    uses_x64, indices = jax.config.values["jax_enable_x64"], iter(range(count))

    def take_tasks() -> list[float]:
        with jax.enable_x64(uses_x64):  # A new thread does not inherit a `with` block's setting.
            return [task(i) for i in itertools.takewhile(lambda _: may_go_on(), indices)]

    with ThreadPoolExecutor(threads) as pool:
        try:
            workers = [pool.submit(take_tasks) for _ in range(min(threads, count))]
            signals.wait_for(workers)
            return [value for worker in workers for value in worker.result()]
        except BaseException:
            job.stop_requested.set()
            raise
