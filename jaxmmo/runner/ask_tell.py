"""A run that you drive, for evaluations that happen elsewhere."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks, files
from jaxmmo.base.errors import InputError
from jaxmmo.base.outcome import Outcome
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem, black_box, evaluation
from jaxmmo.results.result import Result
from jaxmmo.runner import callbacks
from jaxmmo.runner.arguments import make_job, open_checkpoint, resolve, seed_array
from jaxmmo.runner.assembly import assemble, with_warnings
from jaxmmo.runner.batch import Batch, RunRecords
from jaxmmo.runner.blackbox.ask_tell_evaluator import AskTellEvaluator
from jaxmmo.runner.loop import Loop

_MATCH = 1e-5
"""A told point is an asked one if it is within this share of the box, so that text will do."""
_SWAPPED = (
    "tell() takes the values first, and these are the asked points. Write tell(f), or "
    "tell(f, x=points) for some of them; and if they really are the objectives, tell(f, g=g)."
)


class AskTell:
    """A run whose points you evaluate: ask for points, and tell their values as they come.

    It is the same method as `minimize`, with the same loop. When a limit or the callback stops the
    run, no new points are given, and `done` holds once those that you already have are told.

    Args:
        problem: Only its variables and labels are used, so
            `Problem.black_box(None, lower, upper, n_obj=2)` will do.
        algorithm, evaluations, seed, initial, known, patience, history, every: As in `minimize`.
        seconds: The time, counted from now, after which the run stops. It is checked at each `tell`.
        callback: Gets the result so far after each generation, and returns True to stop the run.
        checkpoint: A folder in which every call is saved. A new `AskTell` with the same arguments
            goes on from there.

    Examples:
        >>> problem = mmo.Problem.black_box(None, [0, 0], [1, 1], n_obj=2)
        >>> run = mmo.AskTell(problem, mmo.NSGA2(pop_size=20), evaluations=100)
        >>> while not run.done:
        ...     run.tell([(a, 1 - a + b) for a, b in run.ask()])
        >>> int(run.result().evaluations)
        100
    """

    def __init__(
        self,
        problem: Problem,
        algorithm: Algorithm | str | None = None,
        *,
        evaluations: int | None = None,
        seed: int = 0,
        initial: Any = None,
        known: Any = None,
        seconds: float | None = None,
        patience: int | None = None,
        callback: callbacks.Callback | None = None,
        history: scores.Metrics | None = None,
        every: int = 10,
        checkpoint: files.PathLike | None = None,
    ) -> None:
        problem, algorithm = resolve(problem, algorithm)
        job = make_job(
            *(problem, algorithm, evaluations, initial, history, every),
            known=known,
            seconds=seconds,
            patience=patience,
        )
        self._problem, self._batch = problem, Batch(algorithm, problem, seed_array([seed]))
        callbacks.attach(callback, self._batch, job)
        open_checkpoint(job, self._batch, checkpoint)
        self._stopped_by: str | None = None
        with contextlib.closing(job):
            self._run = AskTellEvaluator(self._batch.fitted(job.fit), np.arange(1), job)
            self._run.deadline = job.deadline
            self._loop = Loop(self._run, RunRecords(1))
            with contextlib.closing(self._run):
                self._loop.stop_runs_out_of_patience()
                self._step_until_waiting()
                if job.checkpoint:  # A run that stopped just now has saved itself.
                    job.checkpoint.flush()

    def _step_until_waiting(self) -> None:
        """Steps the loop until the open round lacks a result, or the run stops."""
        while not (reason := self._loop.stop_reason) and not self._run.missing:
            self._loop.step()
        self._note_stop(reason)

    def _note_stop(self, reason: str | None) -> None:
        self._run.forget_answered()
        self._stopped_by = reason
        # Points that a spent budget or an exhausted space leaves pending are still wanted.
        if reason in ("seconds", "patience", "callback"):
            self._run.withdraw_unasked()

    def _require_pending(self, message: str) -> None:
        if not (self._run.cache.pending or self._stopped_by):  # An exception cut the last call.
            with self._saving():
                self._step_until_waiting()
        if self.done:
            is_spent = self._stopped_by == "evaluations"
            why = "the budget is spent" if is_spent else f"the run has stopped ({self._stopped_by})"
            raise InputError(f"{why}: {message}")

    @property
    def done(self) -> bool:
        """Whether every point has been told, and there will be no more."""
        return self._stopped_by is not None and not self._run.cache.pending

    def ask(self, n: int | None = None) -> np.ndarray | list[dict[str, Any]]:
        """Gives points to evaluate.

        Args:
            n: Without it, you get all the points that lack values, and they stay the same until you
                `tell`. With it, you get at most n that `ask(n)` has not given before, without
                waiting for earlier ones. You get none if the run cannot go on without those.

        Returns:
            An array (n, D), or a list of dicts for a problem with a `space`.
        """
        self._require_pending("check `done` before asking, and call result()")
        if n is None:
            self._run.listed.update(self._run.cache.pending)
            return self._shown(list(self._run.cache.pending))
        count = checks.whole("n", n)
        with self._saving():
            # Closing a round early brings the next one's points.
            while len(self._run.not_handed_out) < count and self._can_open_another_round:
                self._loop.step()
            tickets = self._run.not_handed_out[:count]
            self._run.handed_out.update(tickets)
            self._note_stop(self._loop.stop_reason)
        return self._shown(tickets)

    @property
    def _can_open_another_round(self) -> bool:
        return not self._loop.stop_reason and (self._run.round is None or self._run.can_tell)

    def _points(self, tickets: list[Any]) -> np.ndarray:
        points = [self._run.points[ticket] for ticket in tickets]
        return np.array(points).reshape(len(tickets), self._problem.n_var)

    def _shown(self, tickets: list[Any]) -> Any:
        x, space = self._points(tickets), self._problem.space
        return list(map(space.design, x)) if space else x

    def tell(self, f: Any, *second: Any, g: Any = None, x: Any = None) -> None:
        """The values of the asked points: `tell(f)`, or `tell(f, g)` with constraint values.

        Args:
            f: For each point, its objectives or an `Outcome`; NaN or None where it failed.
            x: The points that these values are for, if not all of `ask()` in order. It may be one.
        """
        self._require_pending("no point is waiting for an answer")
        if second:
            self._check_order(f, second, g)
            g = second[0]
        tickets = list(self._run.cache.pending)
        if x is not None:
            points = self._as_points(x)
            if points.ndim == 1:
                points, f, g = points[None], [f], None if g is None else [g]
            tickets = self._matched(points)
        if tickets:
            outputs = self._outputs(f, g, len(tickets))
            with self._saving():
                self._run.receive(tickets, self._points(tickets), outputs, np.nan)
                self._step_until_waiting()

    def _as_points(self, x: Any) -> np.ndarray:
        try:
            points = np.asarray(self._problem.encoding.points(x), float)
        except (TypeError, ValueError) as error:
            raise InputError(f"x must be points as ask() gave them: {error}") from None
        points = points if points.size else points.reshape(0, self._problem.n_var)
        if points.ndim > 2 or points.shape[-1:] != (self._problem.n_var,):
            raise InputError(f"x must have shape (n, {self._problem.n_var}); got {points.shape}")
        return points

    def _matched(self, points: np.ndarray) -> list[Any]:
        waiting, found = list(self._run.cache.pending), []
        unit = self._problem.encoding.unit(self._points(waiting))
        for i, point in enumerate(self._problem.encoding.unit(points)):
            apart = np.abs(unit - point).max(1)
            if not apart.min() <= _MATCH:
                raise InputError(
                    f"x[{i}] is not waiting for an answer: it has been told already, or ask() did "
                    "not give it. Points from elsewhere go in known=."
                )
            found.append(waiting[apart.argmin()])
            unit[apart.argmin()] = np.inf
        return found

    def _check_order(self, first: Any, second: tuple[Any, ...], g: Any) -> None:
        if len(second) > 1 or g is not None:
            raise InputError(_SWAPPED)
        try:
            self._matched(np.atleast_2d(self._as_points(first)))
        except InputError:
            return
        designs = isinstance(first, Mapping) or isinstance(first[0], Mapping)
        if designs or not self._needs_limits:
            raise InputError(_SWAPPED)
        warnings.warn(_SWAPPED, stacklevel=3)

    @property
    def _needs_limits(self) -> bool:
        return bool(getattr(self._problem.fn, "constrained", self._problem.n_con))

    def _outputs(self, f: Any, g: Any, count: int) -> black_box.Outputs:
        problem = self._problem
        rows = f.f if isinstance(f, Outcome) else f
        try:
            outputs = black_box.read(
                f, g, None, count, True, problem.n_obj, evaluation.equality_tolerance(problem)
            )
        except InputError as error:
            found = f"{len(rows)} rows" if hasattr(rows, "__len__") else repr(rows)
            raise InputError(
                f"f must have shape {(count, problem.n_obj)}, and any g {count} rows; got {found} "
                f"({error}). To tell only some of the points, name them: tell(f, x=points)."
            ) from None
        worked = np.isfinite(outputs.f).any()
        if self._needs_limits and worked and not (outputs.g.size or outputs.h.size):
            raise InputError(f"{problem.name} has constraints: tell(f, g) needs their values")
        return outputs

    @contextlib.contextmanager
    def _saving(self) -> Iterator[None]:
        """Locks the checkpoint for one call, and saves what the call did.

        Between calls it is not locked, so that a new `AskTell` can take the run over.
        """
        if not (checkpoint := self._run.job.checkpoint):
            yield
            return
        with contextlib.closing(checkpoint):
            checkpoint.seed_lock.acquire()
            log_file = self._run.cache.log_file
            is_latest = log_file and log_file.is_latest and checkpoint.is_latest(self._run.seed)
            if not (is_latest or checkpoint.failed):
                raise InputError(
                    f"another AskTell or process has carried on the run in {checkpoint.shown}. "
                    "Make a new AskTell with the same arguments, and repeat this call on it."
                )
            try:
                yield
            finally:
                self._loop.has_unsaved_work = True
                self._loop.save()
                self._run.close()
                checkpoint.flush()

    def result(self) -> Result:
        """The answer so far."""
        records, job = RunRecords(1), self._run.job
        reason = self._stopped_by if self._stopped_by and self.done else "running"
        self._loop.record(records, np.ones(1, bool), reason, self._run.rows)
        if not records.reached.any():
            raise InputError("there is no result before the first tell of a point that worked")
        return with_warnings(assemble(self._batch, job, records, job.compile_seconds)[0])
