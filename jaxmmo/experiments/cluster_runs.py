"""Shares out the runs of a sweep or a tuning between the workers of a cluster."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxmmo.experiments.cluster import Call, Cluster
from jaxmmo.experiments.score_requests import Request
from jaxmmo.runner.batch import Arrays, Batch

_CALLS_PER_WORKER = 4
"""Each worker gets about this many calls, which evens out their load."""


class Outcome(NamedTuple):
    """What a worker sends back for some runs.

    Attributes:
        is_made: Whether each run was made.
        arrays, history: The records of those that were.
        errors: The reason why each of the others was not, by its position among these runs.
    """

    is_made: np.ndarray
    arrays: Arrays
    history: Arrays
    errors: dict[int, str]


def run_on_cluster(
    cluster: Cluster, runs: Sequence[tuple[Request, np.ndarray]], fill_in: Callable[[Request], None]
) -> Iterator[tuple[Request, np.ndarray, Outcome]]:
    """Sends runs to the workers, and yields a request, some rows and their outcome as they arrive.

    Args:
        cluster: The connection.
        runs: Each request, with the rows of it that are to be run.
        fill_in: Makes the runs of a request. It is sent to the workers and called there.
    """
    total = sum(len(rows) for _, rows in runs)
    size = math.ceil(total / (_CALLS_PER_WORKER * cluster.worker_count))
    pieces = [
        (request, rows[start : start + size])
        for request, rows in runs
        for start in range(0, len(rows), size)
    ]
    calls = []
    for request, rows in pieces:
        # Traced functions cannot be sent, so the worker traces them again.
        batch = dataclasses.replace(
            request.batch.selected(rows), compiled_problem=None, algorithm_traces={}
        )
        calls.append(Call(_run_in_worker, (fill_in, batch, request.evaluations)))
    for i, outcome in cluster.outcomes(calls):
        if isinstance(outcome, Exception):
            raise outcome
        yield *pieces[i], outcome


def _run_in_worker(
    fill_in: Callable[[Request], None], batch: Batch, evaluations: int | None
) -> Outcome:
    request = Request(batch, evaluations)
    fill_in(request)
    made = request.records.part(np.flatnonzero(request.records.is_recorded))
    return Outcome(request.records.is_recorded, made.arrays, made.history(), request.errors)
