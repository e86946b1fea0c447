"""Calls to a black box: here, in worker processes or on a user's executor."""

import collections
import itertools
import math
import queue
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np

from jaxmmo.base import executors, machine, workers
from jaxmmo.base.errors import EvaluationError, InputError
from jaxmmo.base.task import Returned, Task, described
from jaxmmo.problems import black_box
from jaxmmo.problems.black_box import BlackBox, Outputs
from jaxmmo.problems.space import Space

WAKE_SECONDS = 0.25
"""A wait is cut this short, so that a signal is seen on every platform."""


class Piece(NamedTuple):
    """The points of one call, the caller's tag for each, and what a precheck found."""

    tags: list[Any]
    x: np.ndarray
    g: np.ndarray | None = None
    h: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Piece":
        tables = (None if table is None else table[rows] for table in self[1:])
        return Piece([self.tags[row] for row in rows], *tables)  # type: ignore[arg-type]

    def split(self, count: int) -> list["Piece"]:
        if count == 1 or len(self.tags) == 1:
            return [self]
        size, count = len(self.tags), min(count, len(self.tags))
        ends = itertools.pairwise(-(-i * size // count) for i in range(count + 1))
        return [Piece(*(None if v is None else v[a:b] for v in self)) for a, b in ends]  # type: ignore[arg-type]


class Finished(NamedTuple):
    tags: list[Any]
    x: np.ndarray
    outputs: Outputs
    seconds: float
    """For each point."""
    skipped: bool = False


class Calls:
    """Points go in by `add` and come out of `finished`, in any order. Close it after use."""

    def __init__(self, box: BlackBox, space: Space | None, tolerance: Any) -> None:
        if box.fn is None:
            raise InputError("this problem has no function: evaluate it yourself through AskTell")
        self.box, self.space, self.tolerance = box, space, tolerance
        self.skips, apart = box.on_error == "skip", (box.constraints, box.equalities)
        self.task = Task((box.fn, *((None, None) if box.precheck else apart)), self.skips)
        self.pool: executors.UserExecutor | workers.Workers | None = None
        if box.executor is not None:
            self.pool = executors.UserExecutor(self.task, box.executor)
        elif box.workers or box.timeout:
            self.pool = workers.Workers(self.task, box.workers or 1, box.timeout)
        self.size = self.pool.size if self.pool else 1
        self.ready = collections.deque[Finished]()
        self.waiting = collections.deque[Piece]()
        self.running: dict[Future[Any], Piece] = {}
        self.ended = queue.SimpleQueue[Future[Any]]()
        self.calls, self.seconds, self.has_worked = 0, 0.0, False

    def close(self) -> None:
        self.drop()
        if self.pool:
            self.pool.close()

    @property
    def pending(self) -> bool:
        return bool(self.ready or self.waiting or self.running)

    @property
    def width(self) -> int:
        """How many calls can run at once, or a guess at it."""
        return int(self.size) if self.size < math.inf else machine.cores()

    def _design(self, x: np.ndarray) -> Any:
        x = x if self.box.batch else x[0]
        return self.space.design(x) if self.space else x

    def add(self, tags: list[Any], x: np.ndarray) -> None:
        pieces = [Piece(tags, x)] if self.box.batch else Piece(tags, x).split(len(tags))
        for piece in map(self.checked, pieces) if self.box.precheck else pieces:
            if piece.tags:
                self.waiting += piece.split(self.width)

    def limits(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the separate functions give for the points of one call. They run here."""
        apart = {"constraints": self.box.constraints, "equalities": self.box.equalities}
        found = Task(list(apart.values()), self.skips)(self._design(x))
        g, h = (
            black_box.limits(what, [_given(fn, value, len(x))], len(x), self.box.batch)
            for (what, fn), value in zip(apart.items(), found.values or (None, None), strict=True)
        )
        return g, h

    def checked(self, piece: Piece) -> Piece:
        """The points that pass the separate constraints. The rest are finished at once."""
        g, h = self.limits(piece.x)
        piece, violation = piece._replace(g=g, h=h), black_box.violation(g, h, self.tolerance)
        if len(rows := np.flatnonzero(~(violation <= 0))):
            f = np.full((len(rows), self.box.n_obj), np.nan)
            outputs = Outputs(f, g[rows], h[rows], violation[rows])
            self.ready.append(Finished(*piece.take(rows)[:2], outputs, 0.0, skipped=True))
        return piece.take(np.flatnonzero(violation <= 0))

    def start(self) -> None:
        """Gives work to every free worker."""
        while self.pool and self.waiting and len(self.running) < self.size:
            piece = self.waiting.popleft()
            job = self.pool.submit(self._design(piece.x))
            self.running[job] = piece
            job.add_done_callback(self.ended.put)

    def drop(self) -> None:
        """Forgets what has not begun."""
        self.waiting.clear()
        self.running = {job: piece for job, piece in self.running.items() if not job.cancel()}

    def finished(self) -> Finished | None:
        """The next points to finish. None if there is no news yet."""
        if self.ready:
            return self.ready.popleft()
        if not self.pool:
            piece = self.waiting.popleft()
            return self._read(piece, self.task(self._design(piece.x)))
        try:
            job = self.ended.get(timeout=WAKE_SECONDS)
        except queue.Empty:
            return None
        if job not in self.running:
            return None
        piece = self.running.pop(job)
        try:
            return self._read(piece, job.result())
        except Exception as error:
            lost = isinstance(error, EvaluationError) or type(error).__name__ == "KilledWorker"
            if not (self.skips and lost):
                raise
            seconds = self.box.timeout if str(error).startswith("timeout") else None
            return self._read(piece, Returned((), seconds or math.nan, described(error)))

    def _read(self, piece: Piece, returned: Returned) -> Finished | None:
        box, count, error = self.box, len(piece.tags), returned.error
        if returned.seconds > 0:
            self.calls, self.seconds = self.calls + 1, self.seconds + returned.seconds
        if error is None:
            out, g, h = returned.values
            g = piece.g if box.precheck else _given(box.constraints, g, count)
            h = piece.h if box.precheck else _given(box.equalities, h, count)
            try:
                outputs = black_box.read(out, g, h, count, box.batch, box.n_obj, self.tolerance)
                self.has_worked = self.has_worked or bool(np.isfinite(outputs.f).any())
            except InputError as wrong:  # Once it has worked, this is a bad run and not a bad call.
                if not (self.skips and self.has_worked):
                    raise
                error = str(wrong)
        if error is not None:
            if count > 1:  # By halves, to find the points at fault.
                self.waiting.extendleft(piece.split(2))
                return None
            outputs = Outputs.failed(1, box.n_obj, error)
        return Finished(piece.tags, piece.x, outputs, returned.seconds / count)

    def of(self, x: np.ndarray) -> Outputs:
        """Evaluates all the points, and waits for them."""
        self.add(list(range(len(x))), x)
        done: list[Finished] = []
        while self.pending:
            self.start()
            done += filter(None, [self.finished()])
        if not done:
            return Outputs.failed(0, self.box.n_obj, None)
        order = np.argsort([tag for some in done for tag in some.tags])
        return Outputs.stacked([some.outputs for some in done]).take(order)


def _given(fn: Any, value: Any, count: int) -> Any:
    """None from a separate function is a failure, and not the absence of constraints."""
    return np.full(count, np.nan) if fn is not None and value is None else value
