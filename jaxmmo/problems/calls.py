"""Calls a black box: in this process, in worker processes, or on the user's executor."""

import collections
import itertools
import math
import queue
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np

from jaxmmo.base import executors, machine, signatures, workers
from jaxmmo.base.errors import EvaluationError, InputError
from jaxmmo.base.task import Call, Task, TaskResult, describe_error
from jaxmmo.problems import black_box_outputs
from jaxmmo.problems.black_box import BlackBox, Function
from jaxmmo.problems.black_box_outputs import Outputs, Tolerance
from jaxmmo.problems.space import Space

WAKE_SECONDS = 0.25
"""The longest single wait. Waits are short so that signals are noticed on every platform."""


class Request(NamedTuple):
    """The points for one call of the function.

    Attributes:
        tags: A label for each point. The caller chooses them, and gets them back with the results.
        x: The points.
        g, h: Their inequality and equality values, if `precheck` has already computed them.
        keys: The random key of each point, if the problem is noisy.
    """

    tags: list[Any]
    x: np.ndarray
    g: np.ndarray | None = None
    h: np.ndarray | None = None
    keys: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Request":
        return self._select([self.tags[row] for row in rows], rows)

    def split(self, count: int) -> list["Request"]:
        """Divides the points into at most `count` requests of nearly equal size."""
        if count == 1 or len(self.tags) == 1:
            return [self]
        size, count = len(self.tags), min(count, len(self.tags))
        edges = (-(-i * size // count) for i in range(count + 1))  # i * size / count, rounded up
        return [self._select(self.tags[a:b], slice(a, b)) for a, b in itertools.pairwise(edges)]

    def _select(self, tags: list[Any], rows: np.ndarray | slice) -> "Request":
        g, h, keys = (None if a is None else a[rows] for a in (self.g, self.h, self.keys))
        return Request(tags, self.x[rows], g, h, keys)


class FinishedPoints(NamedTuple):
    """Some points whose evaluation has ended.

    Attributes:
        tags: The labels that the points were added with.
        x: The points.
        outputs: Their results.
        seconds: The duration of the call, divided by its number of points.
        skipped: Whether `precheck` found the points infeasible, so that `fn` was not called.
    """

    tags: list[Any]
    x: np.ndarray
    outputs: Outputs
    seconds: float
    skipped: bool = False


class EvaluationQueue:
    """A queue of evaluations of a black box.

    Add points with `add`, submit them with `start`, and collect the results with `next_finished`.
    They may finish in any order. Call `close` after use.

    Attributes:
        pool: Where the calls run, or None if they run in this process, inside `next_finished`.
        capacity: How many calls may be submitted at once. It may be infinite.
        waiting: The requests that have not been submitted.
        running: The requests that have been submitted, by their futures.
        ended: The futures that are done and have not been read.
        ready: The points that `precheck` rejected, which need no call.
        calls, seconds: The number of timed calls so far, and their total duration.
        keyed: The `id` of each function that gets a random key.
        is_plain_call: Whether `Task` can copy the design itself, and no function gets a key.
        has_succeeded: Whether any call has returned a finite objective.
    """

    def __init__(self, box: BlackBox, space: Space | None, tolerance: Tolerance) -> None:
        if box.fn is None:
            raise InputError("this problem has no function: evaluate it yourself through AskTell")
        self.box, self.space, self.tolerance = box, space, tolerance
        self.skips_errors = box.on_error == "skip"
        # With `precheck`, the constraint functions run in this process, and not with `fn`.
        constraint_functions = (None, None) if box.precheck else (box.constraints, box.equalities)
        self.task = Task((box.fn, *constraint_functions), self.skips_errors)
        functions = filter(None, (box.fn, box.constraints, box.equalities))
        self.keyed = {id(fn) for fn in functions if box.noisy and signatures.wants_key(fn)}
        self.is_plain_call = not self.keyed and (space is None or space.tree.structure is None)
        self.pool: executors.UserExecutor | workers.WorkerPool | None = None
        if box.executor is not None:
            self.pool = executors.UserExecutor(self.task, box.executor)
        elif box.workers or box.timeout:
            self.pool = workers.WorkerPool(self.task, box.workers or 1, box.timeout)
        self.capacity = self.pool.size if self.pool else 1
        self.ready = collections.deque[FinishedPoints]()
        self.waiting = collections.deque[Request]()
        self.running: dict[Future[Any], Request] = {}
        self.ended = queue.SimpleQueue[Future[Any]]()
        self.n_calls, self.seconds, self.has_succeeded = 0, 0.0, False

    def close(self) -> None:
        """Cancels the calls that have not begun, and closes the pool."""
        self.cancel_waiting()
        if self.pool:
            self.pool.close()

    @property
    def pending(self) -> bool:
        """Whether `next_finished` has more points to return."""
        return bool(self.ready or self.waiting or self.running)

    @property
    def concurrency(self) -> int:
        """How many calls can run at once. If the pool sets no limit, it is the number of cores."""
        return int(self.capacity) if self.capacity < math.inf else machine.cores()

    def _argument(self, request: Request, task: Task) -> Any:
        """What the task's functions receive for these points."""
        x = request.x if self.box.batch else request.x[0]
        if self.is_plain_call:
            return self.space.design(x) if self.space else x
        key = np.zeros(2, np.uint32) if request.keys is None else request.keys[0]
        designs = [
            None if fn is None else self.space.design(x.copy()) if self.space else x.copy()
            for fn in task.functions
        ]
        return Call(
            designs, [{"key": key} if id(fn) in self.keyed else {} for fn in task.functions]
        )

    def add(self, tags: list[Any], x: np.ndarray, keys: np.ndarray | None = None) -> None:
        """Queues the points. A batch is divided among the workers."""
        whole = Request(tags, x, keys=keys)
        requests = [whole] if self.box.batch else whole.split(len(tags))
        for request in map(self._precheck, requests) if self.box.precheck else requests:
            if request.tags:
                self.waiting += request.split(self.concurrency)

    def constraint_values(
        self, x: np.ndarray, keys: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Calls the separate `constraints` and `equalities` once, in this process, for g and h."""
        functions = {"constraints": self.box.constraints, "equalities": self.box.equalities}
        task = Task(list(functions.values()), self.skips_errors)
        returned = task(self._argument(Request([], x, keys=keys), task))
        g, h = (
            black_box_outputs.constraint_table(
                what, [_nan_if_missing(fn, value, len(x))], len(x), self.box.batch
            )
            for (what, fn), value in zip(
                functions.items(), returned.values or (None, None), strict=True
            )
        )
        return g, h

    def _precheck(self, request: Request) -> Request:
        """Returns the points that meet the separate constraints. The others go to `ready`."""
        g, h = self.constraint_values(request.x, request.keys)
        request, violation = (
            request._replace(g=g, h=h),
            black_box_outputs.total_violation(g, h, self.tolerance),
        )
        if len(rows := np.flatnonzero(~(violation <= 0))):  # This includes NaN.
            f = np.full((len(rows), self.box.n_obj), np.nan)
            outputs = Outputs(f, g[rows], h[rows], violation[rows])
            rejected = request.take(rows)
            self.ready.append(FinishedPoints(rejected.tags, rejected.x, outputs, 0.0, skipped=True))
        return request.take(np.flatnonzero(violation <= 0))

    def start(self) -> None:
        """Submits waiting requests until every worker is busy."""
        while self.pool and self.waiting and len(self.running) < self.capacity:
            request = self.waiting.popleft()
            job = self.pool.submit(self._argument(request, self.task))
            self.running[job] = request
            job.add_done_callback(self.ended.put)

    def cancel_waiting(self) -> None:
        """Cancels the calls that have not begun."""
        self.waiting.clear()
        self.running = {job: request for job, request in self.running.items() if not job.cancel()}

    def next_finished(self) -> FinishedPoints | None:
        """The next points to finish, or None if none did during one call or one short wait."""
        if self.ready:
            return self.ready.popleft()
        if not self.pool:
            request = self.waiting.popleft()
            return self._read(request, self.task(self._argument(request, self.task)))
        try:
            job = self.ended.get(timeout=WAKE_SECONDS)
        except queue.Empty:
            return None
        if job not in self.running:
            return None
        request = self.running.pop(job)
        try:
            return self._read(request, job.result())
        except Exception as error:
            # A timeout or a crashed worker. `KilledWorker` is how Dask reports a crash.
            is_lost = isinstance(error, EvaluationError) or type(error).__name__ == "KilledWorker"
            if not (self.skips_errors and is_lost):
                raise
            seconds = self.box.timeout if str(error).startswith("timeout") else None
            return self._read(request, TaskResult((), seconds or math.nan, describe_error(error)))

    def _read(self, request: Request, returned: TaskResult) -> FinishedPoints | None:
        """Parses the result of one call. A failed batch is queued again, and gives None."""
        box, count, error = self.box, len(request.tags), returned.error
        if returned.seconds > 0:
            self.n_calls, self.seconds = self.n_calls + 1, self.seconds + returned.seconds
        if error is None:
            result, g, h = returned.values
            g = request.g if box.precheck else _nan_if_missing(box.constraints, g, count)
            h = request.h if box.precheck else _nan_if_missing(box.equalities, h, count)
            try:
                outputs = black_box_outputs.parse_outputs(
                    result, g, h, count, box.batch, box.n_obj, self.tolerance
                )
                self.has_succeeded = self.has_succeeded or bool(np.isfinite(outputs.f).any())
            except InputError as invalid:
                # A malformed result is a mistake in the function, unless the function has given a
                # valid one before. In that case it counts as one failed evaluation.
                if not (self.skips_errors and self.has_succeeded):
                    raise
                error = str(invalid)
        if error is not None:
            if count > 1:  # Try each half again, to find the points that cause the error.
                self.waiting.extendleft(request.split(2))
                return None
            outputs = Outputs.failed(1, box.n_obj, error)
        return FinishedPoints(request.tags, request.x, outputs, returned.seconds / count)

    def evaluate(self, x: np.ndarray, keys: np.ndarray | None = None) -> Outputs:
        """Evaluates all the points, and returns their outputs in the same order."""
        self.add(list(range(len(x))), x, keys)
        done: list[FinishedPoints] = []
        while self.pending:
            self.start()
            done += filter(None, [self.next_finished()])
        if not done:
            return Outputs.failed(0, self.box.n_obj, None)
        order = np.argsort([tag for finished in done for tag in finished.tags])
        return Outputs.concatenate([finished.outputs for finished in done]).take(order)


def _nan_if_missing(fn: Function, value: Any, count: int) -> Any:
    """A constraint function that returns None has failed. It does not mean "no constraints"."""
    return np.full(count, np.nan) if fn is not None and value is None else value
