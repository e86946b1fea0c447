"""`AskTell`: a run that the user drives, for evaluations that happen elsewhere."""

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
from jaxmmo.problems import Problem, black_box_outputs, evaluation
from jaxmmo.results.result import Result
from jaxmmo.runner import callbacks, told_points
from jaxmmo.runner.arguments import make_job, open_checkpoint, resolve, seed_array
from jaxmmo.runner.assembly import assemble
from jaxmmo.runner.batch import Batch, RunRecords
from jaxmmo.runner.blackbox.ask_tell_evaluator import AskTellEvaluator
from jaxmmo.runner.blackbox.evaluation_cache import Ticket
from jaxmmo.runner.loop import Loop
from jaxmmo.runner.result_warnings import with_warnings

_SWAPPED_MESSAGE = (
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
        seconds: The time, counted from now, after which the run stops. Each `tell` checks it.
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
            problem,
            algorithm,
            evaluations,
            initial,
            history,
            every,
            known=known,
            seconds=seconds,
            patience=patience,
        )
        self._problem, self._batch = problem, Batch(algorithm, problem, seed_array([seed]))
        callbacks.attach(callback, self._batch, job)
        open_checkpoint(job, self._batch, checkpoint)
        self._stopped_by: str | None = None
        with contextlib.closing(job):
            self._run = AskTellEvaluator(
                self._batch.fitted(job.fitted_algorithm), np.arange(1), job
            )
            self._run.deadline = job.deadline
            self._loop = Loop(self._run, RunRecords(1))
            with contextlib.closing(self._run):
                self._repeat_last_stop_checks()
                self._step_until_waiting()
                if job.checkpoint:  # A run that stopped just now has saved itself.
                    job.checkpoint.flush()

    def _repeat_last_stop_checks(self) -> None:
        """Stops a resumed run again, if its patience or its callback had stopped it.

        The callback sees the run as it was at the end of its last generation.
        """
        self._loop.stop_runs_out_of_patience()
        is_between_generations = self._run.state is not None and self._run.turn == 0
        if self._run.job.callback and is_between_generations and self._loop.active.any():
            self._loop.call_back(state_only=True)

    def _step_until_waiting(self) -> None:
        """Steps the loop until the open round lacks a result, or the run stops."""
        while not (reason := self._loop.stop_reason):
            if self._run.round is None:
                self._run.advance(1)  # This only opens a round, so the loop has nothing to record.
            if self._run.round_is_waiting:
                break
            self._loop.step()
        self._note_stop(reason)

    def _note_stop(self, reason: str | None) -> None:
        self._run.forget_answered()
        self._stopped_by = reason
        # Points that a spent budget or an exhausted space leaves pending are still wanted.
        if reason in ("seconds", "patience", "callback"):
            self._run.withdraw_unasked()

    def _require_pending(self, message: str) -> None:
        """Makes sure that some point is pending. If the run is done, it raises with `message`."""
        if not (self._run.cache.pending or self._stopped_by):  # The last call raised part-way.
            with self._saving():
                self._step_until_waiting()
        if self.done:
            is_spent = self._stopped_by == "evaluations"
            why = "the budget is spent" if is_spent else f"the run has stopped ({self._stopped_by})"
            raise InputError(f"{why}: {message}")

    @property
    def done(self) -> bool:
        """Whether every point has been told, and there will be no more.

        Examples:
            >>> problem = mmo.Problem.black_box(None, [0, 0], [1, 1], n_obj=2)
            >>> run = mmo.AskTell(problem, mmo.NSGA2(pop_size=20), evaluations=20)
            >>> run.done
            False
            >>> run.tell([(a, 1 - a + b) for a, b in run.ask()])
            >>> run.done
            True
        """
        return self._stopped_by is not None and not self._run.cache.pending

    def ask(self, n: int | None = None) -> np.ndarray | list[Any]:
        """Gives points to evaluate.

        Args:
            n: Without it, you get all the points that lack values, and they stay the same until you
                `tell`. With it, you get at most n that `ask(n)` has not given before, without
                waiting for earlier ones. You get none if the run cannot go on without those.

        Returns:
            An array (n, D), or a list of designs for a problem with a `space`.

        Examples:
            >>> problem = mmo.Problem.black_box(None, [0, 0], [1, 1], n_obj=2)
            >>> run = mmo.AskTell(problem, mmo.NSGA2(pop_size=20), evaluations=100)
            >>> run.ask().shape
            (20, 2)
            >>> first, second = run.ask(3), run.ask(3)  # For two workers.
            >>> first.shape, np.array_equal(first, second)
            ((3, 2), False)
        """
        self._require_pending("check `done` before asking, and call result()")
        if n is None:
            self._run.last_given = self._run.listed = list(self._run.cache.pending)
            return self._as_designs(self._run.listed)
        count = checks.whole_number("n", n)
        with self._saving():
            # Closing a round early brings the next one's points.
            while len(self._run.not_handed_out) < count and self._can_open_another_round:
                self._loop.step()
            tickets = self._run.not_handed_out[:count]
            self._run.handed_out.update(tickets)
            self._run.last_given = tickets
            self._note_stop(self._loop.stop_reason)
        return self._as_designs(tickets)

    @property
    def _can_open_another_round(self) -> bool:
        return not self._loop.stop_reason and (self._run.round is None or self._run.can_close_round)

    def _as_designs(self, tickets: list[Ticket]) -> np.ndarray | list[Any]:
        """The tickets' points in the form that `ask` returns."""
        x, space = self._run.points_of(tickets), self._problem.space
        return list(map(space.design, x)) if space else x

    def tell(self, f: Any, *second: Any, g: Any = None, x: Any = None, asked: Any = None) -> None:
        """Takes the values of asked points: `tell(f)`, or `tell(f, g)` with constraint values.

        Args:
            f: For each point, its objectives or an `Outcome`. Give NaN or None where it failed.
            *second: `g`, if it is given by position.
            g: For each point, its constraint values. A point is feasible if none is above 0.
            x: The points that these values are for, in any order. By default they are all the
                points of `ask()`, in its order. If `x` is a single point, `f` and `g` are the
                values of that point. You may have repaired the points: the run then keeps yours.
            asked: If `x` has repaired points, the points that they were made from, row for row. By
                default they are all the points of the last `ask`.

        Returns:
            None. The next `ask` gives the points that still lack values, or else new ones.

        Examples:
            >>> problem = mmo.Problem.black_box(None, [0, 0], [1, 1], n_obj=2)
            >>> run = mmo.AskTell(problem, mmo.NSGA2(pop_size=20), evaluations=100)
            >>> some = run.ask()[:5]
            >>> run.tell([(a, 1 - a + b) for a, b in some], x=some)
            >>> len(run.ask())
            15
        """
        self._require_pending("no point is waiting for an answer")
        if second:
            self._check_not_swapped(f, second, g)
            g = second[0]
        tickets, repairs = list(self._run.cache.pending), None
        if x is not None:
            points = told_points.as_points(x, self._problem)
            if points.ndim == 1:
                points, f, g = points[None], [f], None if g is None else [g]
            tickets, repairs = told_points.tickets_and_repairs(self._run, points, asked)
        elif asked is not None:
            raise InputError("asked= goes with x=, the repaired points that the values are for")
        if tickets:
            outputs = self._read_outputs(f, g, len(tickets))
            with self._saving():
                self._run.record_told(tickets, outputs, repairs)
                self._step_until_waiting()

    def _check_not_swapped(self, first: Any, second: tuple[Any, ...], g: Any) -> None:
        """Catches `tell(x, f)`, where the points are given first by mistake.

        On a problem with constraints it only warns, since `tell(f, g)` may be meant, with
        objectives that equal the variables.
        """
        if len(second) > 1 or g is not None:
            raise InputError(_SWAPPED_MESSAGE)
        try:
            points = np.atleast_2d(told_points.as_points(first, self._problem))
            told_points.matching_tickets(self._run, points)
        except InputError:
            return
        are_dicts = isinstance(first, Mapping) or isinstance(first[0], Mapping)
        if are_dicts or not self._needs_constraints:
            raise InputError(_SWAPPED_MESSAGE)
        warnings.warn(_SWAPPED_MESSAGE, stacklevel=3)

    @property
    def _needs_constraints(self) -> bool:
        return bool(getattr(self._problem.fn, "constrained", self._problem.n_con))

    def _read_outputs(self, f: Any, g: Any, count: int) -> black_box_outputs.Outputs:
        problem = self._problem
        rows = f.f if isinstance(f, Outcome) else f
        try:
            outputs = black_box_outputs.parse_outputs(
                f, g, None, count, True, problem.n_obj, evaluation.equality_tolerance(problem)
            )
        except InputError as error:
            given = f"{len(rows)} rows" if hasattr(rows, "__len__") else repr(rows)
            raise InputError(
                f"f must have shape {(count, problem.n_obj)}, and any g {count} rows; got {given} "
                f"({error}). To tell only some of the points, name them: tell(f, x=points)."
            ) from None
        any_succeeded = np.isfinite(outputs.f).any()
        if self._needs_constraints and any_succeeded and not (outputs.g.size or outputs.h.size):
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
                    f"another AskTell or process has carried on the run in "
                    f"{checkpoint.display_path}. Make a new AskTell with the same arguments, and "
                    "repeat this call on it."
                )
            try:
                yield
            finally:
                self._loop.has_unsaved_work = True
                self._loop.save()
                self._run.close()
                checkpoint.flush()

    def result(self) -> Result:
        """Gives the answer from all the values told so far. The run can go on afterwards.

        Returns:
            The result of one run, as from `minimize`. Its `stopped_by` is "running" until `done`.

        Examples:
            >>> problem = mmo.Problem.black_box(None, [0, 0], [1, 1], n_obj=2)
            >>> run = mmo.AskTell(problem, mmo.NSGA2(pop_size=20), evaluations=100)
            >>> run.tell([(a, 1 - a + b) for a, b in run.ask()])
            >>> result = run.result()
            >>> int(result.evaluations), str(result.stopped_by)
            (20, 'running')
        """
        records, job = RunRecords(1), self._run.job
        reason = self._stopped_by if self._stopped_by and self.done else "running"
        self._loop.record(records, np.ones(1, bool), reason, self._run.rows)
        if not records.is_recorded.any():
            raise InputError("there is no result before the first tell of a point that worked")
        return with_warnings(assemble(self._batch, job, records, job.compile_seconds)[0])
