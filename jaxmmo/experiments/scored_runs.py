"""Makes the runs of a sweep or a tuning, and keeps only their scores.

The runs are taken from a checkpoint if it has them, and otherwise made here or on a cluster.
"""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Any, Self

import numpy as np

from jaxmmo.algorithms import Answer
from jaxmmo.base import checks, files
from jaxmmo.base.errors import EvaluationError, InputError
from jaxmmo.experiments.cluster import Cluster
from jaxmmo.experiments.cluster_runs import run_on_cluster
from jaxmmo.experiments.score_checkpoint import ScoreCheckpoint
from jaxmmo.experiments.score_requests import Request, Scoring
from jaxmmo.kernels import platform
from jaxmmo.metrics import scores
from jaxmmo.problems import Problem, views
from jaxmmo.runner import signals
from jaxmmo.runner.arguments import make_job
from jaxmmo.runner.assembly import assemble
from jaxmmo.runner.batch import Arrays, Batch, RunRecords, with_leaves
from jaxmmo.runner.job import Job
from jaxmmo.runner.joined import Submission, execute_joined, families_of

SAVE_SECONDS = 5.0
"""The time between two files of a checkpoint, which is about the most work that a kill loses."""


class _Work(Submission):
    """The runs of a request that are being made: their `rows` there, and those not yet scored."""

    def __init__(self, request: Request, rows: np.ndarray, job: Job) -> None:
        is_whole = len(rows) == len(request.batch)
        super().__init__(request.batch if is_whole else request.batch.selected(rows), job)
        self.request, self.rows, self.unscored = request, rows, list[np.ndarray]()


class ScoredRuns:
    """Scores batches of runs. Use it in a `with` block, which saves the checkpoint at its end.

    Args:
        problems: Every problem that will be run, so that those of one shape share their programs.
        scoring: What to record of each run.
        batch_size: As in `minimize`.
        checkpoint: The folder that keeps the scores.
        scheduler: The address of a Dask scheduler to send the runs to.
        reuses_programs: Whether `run` will be called many times (see `Job`).

    Attributes:
        report_progress: Is called with each amount of progress, where a whole run is 1.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        scoring: Scoring,
        batch_size: int | None = None,
        checkpoint: files.PathLike | None = None,
        scheduler: str | None = None,
        reuses_programs: bool = False,
    ) -> None:
        if batch_size is not None:
            checks.whole_number("batch_size", batch_size)
        self._problems = {id(problem): problem for problem in problems}
        self._scoring, self._batch_size, self._reuses = scoring, batch_size, reuses_programs
        self.report_progress: Callable[[float], None] = lambda runs: None
        self._traced = {key: views.for_compilation(p) for key, p in self._problems.items()}
        self._families = families_of(self._traced.values(), batch_size)
        self._scorers = {
            key: scores.Scorer(problem, scoring.metrics, point=scoring.point)
            for key, problem in self._problems.items()
        }
        self._algorithm_traces: dict[Any, Any] = {}
        self._is_on_host = scoring.is_on_host or any(map(callable, scoring.metrics.values()))
        self._has_scored, self._checkpoint = False, None
        if checkpoint is not None:
            self._checkpoint = ScoreCheckpoint(checkpoint, scoring.described(), scoring.metrics)
        self._cluster = Cluster(scheduler) if scheduler else None
        self._saved_at, self._exit_stack = time.monotonic(), contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._exit_stack.enter_context(signals.handlers_installed())
        if self._cluster:
            self._exit_stack.callback(self._cluster.close)
        return self

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        with self._exit_stack, signals.deferred:
            if self._checkpoint:
                self._checkpoint.save()
                if error is not None and not isinstance(error, InputError):
                    folder = self._checkpoint.folder
                    error.add_note(
                        f"jaxmmo kept the finished runs in {folder}; run again to resume."
                    )

    def run(self, requests: Sequence[Request]) -> None:
        """Fills in the outcome of every run of these requests."""
        pending = []
        for request in requests:
            request.batch = dataclasses.replace(
                request.batch,
                compiled_problem=self._traced[id(request.batch.problem)],
                algorithm_traces=self._algorithm_traces,
            )
            try:
                job = self._job(request)
                request.evaluations = job.evaluations
                if self._checkpoint:
                    self._checkpoint.restore(request.batch, job.evaluations, request.records)
            except InputError as error:
                self._give_up(request, np.arange(len(request.batch)), error)
                continue
            missing = np.flatnonzero(~request.records.is_recorded)
            self.report_progress(len(request.batch) - len(missing))
            if len(missing):
                pending.append(_Work(request, missing, job))
        if self._cluster:
            self._run_on_cluster(self._cluster, pending)
        else:
            while pending:
                pending = self._run_here(pending)

    def _job(self, request: Request) -> Job:
        batch, scoring = request.batch, self._scoring
        scorer = self._scorers[id(batch.problem)]
        job = make_job(
            batch.problem,
            batch.algorithm,
            request.evaluations,
            every=scoring.history or 1,
            batch_size=self._batch_size,
            answers=len(batch) if self._is_on_host else 1,
        )
        job.history_scorer = scorer if scoring.history else None
        job.reuses_programs, job.report_progress = self._reuses, self.report_progress

        def summarise(answer: Answer, count: int) -> Arrays:
            named = scorer.without_relative_hypervolume(answer, count)
            return self._summary(scorer, named, answer, count)

        # A run is scored on the device as it ends, so that its solutions need not be copied.
        job.summarise = None if self._is_on_host else summarise
        return job

    def _summary(self, scorer: scores.Scorer, table: Arrays, runs: Any, count: int) -> Arrays:
        summary = {f"score/{label}": values for label, values in table.items()}
        if self._scoring.keeps_fronts or scorer.has_relative_hypervolume:
            summary["front"] = scores.fronts_of(runs)[:count]
        # On a CPU the array is on the host already, where NumPy is the quicker.
        violation = np.asarray(runs.violation) if platform.target() == "cpu" else runs.violation
        return summary | {"violation": np.asarray(violation.max(-1))[:count]}

    def _give_up(self, request: Request, rows: np.ndarray, error: Exception) -> None:
        request.errors |= dict.fromkeys(rows.tolist(), str(error))
        self.report_progress(len(rows))

    def _record(self, request: Request, rows: np.ndarray, arrays: Arrays, history: Arrays) -> None:
        request.records.write(rows, arrays, history)
        self._has_scored = True
        if self._checkpoint:
            assert request.evaluations is not None
            self._checkpoint.add(request.batch, request.evaluations, rows, arrays, history)

    def _save_if_due(self, score_finished_runs: Callable[[], None] = lambda: None) -> None:
        if self._checkpoint and time.monotonic() - self._saved_at >= SAVE_SECONDS:
            score_finished_runs()
            self._checkpoint.save()
            self._saved_at = time.monotonic()

    def _run_here(self, pending: Sequence[_Work]) -> list[_Work]:
        """Makes the runs in this process. Returns any that must be tried again in smaller parts."""
        retries = list[_Work]()

        def score_finished_runs() -> None:
            for work in pending:
                if work.unscored:
                    rows, work.unscored = np.sort(np.concatenate(work.unscored)), []
                    self._record(work.request, work.rows[rows], *self._outcomes(work, rows))

        def on_finished(work: Any, rows: np.ndarray) -> None:
            work.unscored.append(rows)
            if self._is_on_host and not self._has_scored:
                score_finished_runs()  # A mistake in the user's metric then shows at once.
            self._save_if_due(score_finished_runs)

        def on_error(work: Any, error: Exception) -> None:
            request, rows = work.request, work.rows[~work.records.is_recorded]
            # A JAX problem has no valid first population if its parameters make it all NaN.
            is_all_nan = isinstance(error, EvaluationError) and not work.batch.problem.is_black_box
            if not (is_all_nan or isinstance(error, InputError)):
                raise error
            configurations = request.batch.configurations_of(rows)
            if is_all_nan and len(distinct := np.unique(configurations)) > 1:
                retries.extend(
                    _Work(request, rows[configurations == c], work.job) for c in distinct
                )
            else:
                self._give_up(request, rows, error)

        try:
            execute_joined(pending, self._families, on_finished, on_error)
        except BaseException:
            if self._checkpoint:
                with contextlib.suppress(Exception):  # The first error is the one to report.
                    score_finished_runs()
            raise
        score_finished_runs()
        self._save_if_due()
        return retries

    def _outcomes(self, work: _Work, rows: np.ndarray) -> tuple[Arrays, Arrays]:
        """What is kept of these finished runs, and of their history."""
        records = work.records if len(rows) == len(work.rows) else work.records.part(rows)
        kept = "generation", "evaluations", "front", *self._scoring.metrics
        history = {name: values for name, values in records.history().items() if name in kept}
        if self._is_on_host:
            summary = self._scored_on_host(work, rows, records)
        else:
            summary = files.with_prefix(records.arrays, "summary/")
        return summary | {"failures": records.arrays["failures"]}, history

    def _scored_on_host(self, work: _Work, rows: np.ndarray, records: RunRecords) -> Arrays:
        """Gives the user's metrics each run as a `Result`, with its own settings and problem."""
        batch, scorer = work.batch, self._scorers[id(work.batch.problem)]
        configurations, tables = batch.configurations_of(rows), []
        starts = np.flatnonzero(np.diff(configurations)) + 1
        for own in np.split(np.arange(len(rows)), starts):
            algorithm, problem = with_leaves(
                (batch.algorithm, batch.problem), batch.varied_in(rows[own[0]])
            )
            traced = with_leaves(batch.fixed, batch.varied_in(rows[own[0]]))[1]
            alone = Batch(algorithm, problem, batch.seeds_of(rows[own]), compiled_problem=traced)
            runs = assemble(alone, work.job, records.part(own), work.job.compile_seconds)
            table = scorer.without_relative_hypervolume(runs)
            tables.append(self._summary(scorer, table, runs, len(own)))
        return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

    def _run_on_cluster(self, cluster: Cluster, pending: Sequence[_Work]) -> None:
        problems = list(self._problems.values())
        fill_in = functools.partial(
            _fill_in, problems, self._scoring, self._batch_size, self._reuses
        )
        runs = [(work.request, work.rows) for work in pending]
        for request, rows, outcome in run_on_cluster(cluster, runs, fill_in):
            if outcome.is_made.any():
                self._record(request, rows[outcome.is_made], outcome.arrays, outcome.history)
            request.errors |= {int(rows[row]): message for row, message in outcome.errors.items()}
            self.report_progress(len(rows))
            self._save_if_due()


def _fill_in(
    problems: Sequence[Problem],
    scoring: Scoring,
    batch_size: int | None,
    reuses_programs: bool,
    request: Request,
) -> None:
    """Makes the runs of one request, on a cluster's worker."""
    ScoredRuns(problems, scoring, batch_size, reuses_programs=reuses_programs).run([request])
