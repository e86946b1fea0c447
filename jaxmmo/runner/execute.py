"""Deals a batch out in chunks, each to a loop."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

import jax
import numpy as np

from jaxmmo.runner import compiled
from jaxmmo.runner.batch import Batch, Ledger
from jaxmmo.runner.job import Job
from jaxmmo.runner.loop import Loop, Pace
from jaxmmo.runner.outside import Outside
from jaxmmo.runner.programs import Programs

_MANY, _BRIEF_SECONDS, _IN_TURN = 4096, 2e-3, 2048
"""So many runs, each this brief, repay a second program that takes so many in one call."""


def execute(batch: Batch, job: Job, ledger: Ledger) -> None:
    """The ledger holds the work so far even after an exception."""
    checkpoint = job.checkpoint
    stages = list(checkpoint.by_stage(batch.seeds)) if checkpoint else [np.arange(len(batch))]
    try:
        if batch.problem.is_black_box:  # In turn, here: the user's function may not be thread-safe.
            for rows in _chunks(stages, 1):
                Loop(Outside(batch, rows, job)).run(ledger)
        else:
            _compiled(batch, job, ledger, stages)
    finally:
        if checkpoint:
            checkpoint.flush()


def _chunks(stages: Sequence[np.ndarray], width: int) -> list[np.ndarray]:
    return [rows[i : i + width] for rows in stages for i in range(0, len(rows), width)]


def _compiled(batch: Batch, job: Job, ledger: Ledger, stages: list[np.ndarray]) -> None:
    def carry(programs: Programs, chunks: list[np.ndarray]) -> float:
        pace = Pace()

        def one(rows: np.ndarray) -> float:
            began = time.monotonic()
            Loop(compiled.Compiled(batch, rows, job, programs), pace).run(ledger)
            return time.monotonic() - began

        return min(_on_threads(one, chunks, compiled.threads(batch, programs), job))

    programs = compiled.plan(batch, job)
    if programs.layout.each == 1 and job.batch_size is None and len(stages[-1]) >= _MANY:
        trial, stages[-1] = np.split(stages[-1], [4 * programs.layout.width])
        if carry(programs, _chunks([trial], programs.layout.width)) < _BRIEF_SECONDS:
            programs = compiled.plan(batch, job, in_turn=_IN_TURN)
    carry(programs, _chunks(stages, programs.layout.width))


def _on_threads(
    work: Callable[[np.ndarray], float], chunks: list[np.ndarray], threads: int, job: Job
) -> list[float]:
    """Never on this thread, so that Ctrl-C cannot fall in the middle of a step."""
    wide, waiting = jax.config.values["jax_enable_x64"], iter(chunks)

    def serve() -> list[float]:
        with jax.enable_x64(wide):  # A new thread does not inherit a `with` block's setting.
            return [work(rows) for rows in waiting if not job.stop.is_set()]

    with ThreadPoolExecutor(threads) as pool:
        try:
            servers = [pool.submit(serve) for _ in chunks[:threads]]
            return [found for server in as_completed(servers) for found in server.result()]
        except BaseException:
            job.stop.set()
            raise
