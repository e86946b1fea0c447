"""Deals a batch out in chunks, each to a loop."""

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
from jaxmmo.runner.compiled import compiled_evaluator
from jaxmmo.runner.compiled.programs import Programs
from jaxmmo.runner.job import Job
from jaxmmo.runner.loop import GenerationTimer, Loop

_MANY, _BRIEF_SECONDS, _IN_TURN = 4096, 2e-3, 2048
"""So many runs, each this brief, repay a second program that takes so many in one call."""
_SHORT, _FEW_IN_TURN = 10_000, 16
"""A built-in problem's runs of up to so many evaluations times variables go so many to a call."""


def execute(batch: Batch, job: Job, records: RunRecords) -> None:
    """The records holds the work so far even after an exception."""
    batch, checkpoint = batch.fitted(job.fit), job.checkpoint
    stages = list(checkpoint.by_stage(batch.seeds)) if checkpoint else [np.arange(len(batch))]
    try:
        (_outside if batch.problem.is_black_box else _compiled)(batch, job, records, stages)
    finally:
        if checkpoint:
            checkpoint.flush()


def _chunks(stages: Sequence[np.ndarray], width: int) -> list[np.ndarray]:
    return [rows[i : i + width] for rows in stages for i in range(0, len(rows), width)]


def _out_of_time(job: Job, records: RunRecords) -> bool:
    return time.monotonic() >= job.deadline and bool(records.reached.any())


def _outside(batch: Batch, job: Job, records: RunRecords, stages: list[np.ndarray]) -> None:
    """In turn, on this thread: the user's function may not be safe on any other."""
    chunks = _chunks(stages, 1)
    with evaluation.open_calls(batch.problem) as calls:
        for i, rows in enumerate(chunks):
            if _out_of_time(job, records):
                break
            with contextlib.closing(FunctionEvaluator(batch, rows, job, calls)) as run:
                run.deadline = job.share_of_time(len(chunks) - i)
                Loop(run, records).run()


def _are_short(batch: Batch, job: Job) -> bool:
    """Known before compiling: whether a run costs little more than the calls that carry it."""
    most = _SHORT * (4 if batch.algorithm._hints(batch.problem.n_obj).small_turns else 1)
    cheap = batch.problem.reference is not None and job.evaluations * batch.problem.n_var <= most
    free = job.batch_size is None and job.deadline == math.inf and platform.target() == "cpu"
    return cheap and free and len(batch) >= 2 * _FEW_IN_TURN


def _compiled(batch: Batch, job: Job, records: RunRecords, stages: list[np.ndarray]) -> None:
    def carry(programs: Programs, chunks: list[np.ndarray]) -> float:
        timer, threads = GenerationTimer(), compiled_evaluator.threads(batch, programs)

        def one(i: int) -> float:
            began, runs = (
                time.monotonic(),
                compiled_evaluator.CompiledEvaluator(batch, chunks[i], job, programs),
            )
            runs.deadline = job.share_of_time(-(-len(chunks) // threads) - i // threads)
            Loop(runs, records, timer).run()
            return time.monotonic() - began

        def going() -> bool:
            return not (job.stop.is_set() or _out_of_time(job, records))

        return min(_on_threads(one, len(chunks), going, threads, job), default=math.inf)

    programs = compiled_evaluator.plan(
        batch, job, in_turn=_FEW_IN_TURN if _are_short(batch, job) else 1
    )
    narrow = programs.layout.platform == "cpu" and job.batch_size is None
    if narrow and len(stages[-1]) >= _MANY and job.deadline == math.inf:
        trial, stages[-1] = np.split(stages[-1], [4 * programs.layout.width])
        if (
            carry(programs, _chunks([trial], programs.layout.width))
            < _BRIEF_SECONDS * programs.layout.each
        ):
            programs = compiled_evaluator.plan(batch, job, in_turn=_IN_TURN)
    carry(programs, _chunks(stages, programs.layout.width))


def _on_threads(
    work: Callable[[int], float], count: int, going: Callable[[], bool], threads: int, job: Job
) -> list[float]:
    """Never on this thread, so that Ctrl-C cannot fall in the middle of a step."""
    wide, waiting = jax.config.values["jax_enable_x64"], iter(range(count))

    def serve() -> list[float]:
        with jax.enable_x64(wide):  # A new thread does not inherit a `with` block's setting.
            return [work(i) for i in itertools.takewhile(lambda _: going(), waiting)]

    with ThreadPoolExecutor(threads) as pool:
        try:
            servers = [pool.submit(serve) for _ in range(min(threads, count))]
            signals.wait_for(servers)
            return [found for server in servers for found in server.result()]
        except BaseException:
            job.stop.set()
            raise
