"""Adapts a user's callback, which takes one run's `Result`, to the loop, which holds many runs."""

import threading
import time
from collections.abc import Callable

import jax
import numpy as np

from jaxmmo.base.errors import InputError
from jaxmmo.results.result import Result
from jaxmmo.runner.assembly import assemble, shared_fields
from jaxmmo.runner.batch import Batch, RunRecords
from jaxmmo.runner.job import Job

Callback = Callable[[Result], object]
_FLAG_TYPES = bool, int, np.bool_, jax.Array
"""Only these can stop a run. A callback may well return a list or a figure, and mean nothing."""


def attach(callback: Callback | None, batch: Batch, job: Job) -> None:
    """Has the job's loops call `callback`, on one thread at a time."""
    if callback is None:
        return
    if not callable(callback):
        raise InputError(f"callback must be a function of the result so far; got {callback!r}")
    shared, lock, began = shared_fields(batch, job), threading.Lock(), time.perf_counter()

    def should_stop(seeds: np.ndarray, records: RunRecords) -> list[bool]:
        runs = assemble(batch, job, records, time.perf_counter() - began, seeds, shared)
        with lock:
            replies = [callback(run) for run in runs]
        return [isinstance(reply, _FLAG_TYPES) and bool(reply) for reply in replies]

    job.callback = should_stop
