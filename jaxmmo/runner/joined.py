"""Carries out many batches, and joins those of the same shape into one.

Joined batches may differ in their seeds, in the values of any leaves and, within a family
(`problems/families.py`), in their objective functions. They share one compiled program, all the
cores of a CPU, and one `vmap` on an accelerator. Each keeps its own records and its own metrics.
"""

import dataclasses
import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmmo.base import tracing
from jaxmmo.base.trees import index_leaves
from jaxmmo.kernels import platform
from jaxmmo.problems import Problem
from jaxmmo.problems.families import Families
from jaxmmo.runner.batch import Arrays, Batch, RunRecords, is_small
from jaxmmo.runner.execute import execute_fitted
from jaxmmo.runner.job import Job

_UNFINISHED = "error", "interrupt", "running"
"""The values of `stops` for a run that did not reach its end."""


class Submission:
    """One of the batches to carry out, with its job and its outcome.

    Attributes:
        batch, job: The runs, and what is asked of them. The job must have no checkpoint, time
            limit, callback, or starting or known points.
        records: The outcomes of the runs that have reached their end.
    """

    def __init__(self, batch: Batch, job: Job) -> None:
        self.batch, self.job, self.records = batch, job, RunRecords(len(batch))


def families_of(problems: Iterable[Problem], batch_size: int | None = None) -> Families:
    """The families of these problems, which are from `views.for_compilation`, on this platform."""
    return Families(problems, is_vectorized=platform.target() != "cpu" or batch_size is not None)


def _in_family(batch: Batch, families: Families) -> Batch:
    """The same runs, on the problem as a member of its family."""
    algorithm, problem = batch.fixed
    member, shift = families.member(problem)
    # Of a problem's leaves, only those of its data are ever varied.
    n_algorithm_leaves = len(jax.tree.leaves(algorithm))
    varied = {i + shift * (i >= n_algorithm_leaves): v for i, v in batch.varied.items()}
    return dataclasses.replace(batch, varied=varied, compiled_problem=member)


def _join_key(batch: Batch, job: Job) -> Hashable:
    """Equal for batches that can be joined."""
    leaves = enumerate(jax.tree.leaves(batch.fixed))
    scorer = job.history_scorer
    return (
        tracing.signature(batch.fixed),
        # The signature shows neither a black box's function, nor whether a problem is built in,
        # which decides whether its runs may go several to a call.
        id(batch.problem) if batch.problem.is_black_box else batch.problem.reference is None,
        # A large leaf would be copied for each configuration, so it must be the same object.
        tuple(id(leaf) for i, leaf in leaves if not (is_small(leaf) or i in batch.varied)),
        (job.evaluations, job.batch_size, job.every, job.keeps_populations, job.summarise is None),
        scorer and (*scorer.metrics, scorer.has_relative_hypervolume),
    )


def _concatenated(batches: Sequence[Batch]) -> Batch:
    """One batch with the runs of all these, in order."""
    first, varied = batches[0], {}
    leaves_by_batch = [jax.tree.leaves(batch.fixed) for batch in batches]
    for i, leaves in enumerate(zip(*leaves_by_batch, strict=True)):
        differs = any(a is not leaves[0] and not np.array_equal(a, leaves[0]) for a in leaves)
        if differs or any(i in batch.varied for batch in batches):
            varied[i] = np.concatenate(
                [
                    batch.varied[i]
                    if i in batch.varied
                    else np.broadcast_to(leaf, (batch.configurations, *np.shape(leaf)))
                    for batch, leaf in zip(batches, leaves, strict=True)
                ]
            )
    seeds = np.unique(np.concatenate([batch.seeds for batch in batches]))
    selections, offset = [], 0
    for batch in batches:
        rows = np.arange(len(batch))
        configurations = offset + batch.configurations_of(rows)
        selections.append(configurations * len(seeds) + seeds.searchsorted(batch.seeds_of(rows)))
        offset += batch.configurations
    return dataclasses.replace(
        first,
        seeds=seeds,
        configurations=offset,
        varied=varied,
        selection=np.concatenate(selections),
        compiled_problem=first.fixed[1],
        is_joined=True,
    )


@dataclasses.dataclass
class _Piece:
    """Some runs of a submission: their rows there, and their batch as it is run."""

    submission: Submission
    rows: np.ndarray
    batch: Batch


class _Router(RunRecords):
    """The records of a joined batch. It only hands each finished run to its submission."""

    def __init__(
        self, pieces: Sequence[_Piece], on_finished: Callable[[Submission, np.ndarray], None]
    ) -> None:
        sizes = [len(piece.rows) for piece in pieces]
        super().__init__(sum(sizes))
        self.pieces, self.starts = pieces, np.cumsum([0, *sizes[:-1]])
        self._on_finished, self._finishing = on_finished, threading.Lock()
        self.has_callback_failed = False

    def write(self, rows: np.ndarray, arrays: Arrays, history: Arrays) -> None:
        if arrays["stops"][0] in _UNFINISHED:
            return
        owners = np.searchsorted(self.starts, rows, "right") - 1
        for owner in range(owners[0], owners[-1] + 1):
            own = slice(*owners.searchsorted([owner, owner + 1]))
            piece = self.pieces[owner]
            own_rows = piece.rows[rows[own] - self.starts[owner]]
            with self._finishing:
                piece.submission.records.write(own_rows, *index_leaves((arrays, history), own))
                try:
                    self._on_finished(piece.submission, own_rows)
                except Exception:
                    self.has_callback_failed = True
                    raise


def _raise(submission: Submission, error: Exception) -> None:
    raise error


def execute_joined(
    submissions: Sequence[Submission],
    families: Families | None = None,
    on_finished: Callable[[Submission, np.ndarray], None] = lambda submission, rows: None,
    on_error: Callable[[Submission, Exception], None] = _raise,
) -> None:
    """Carries out the runs of all the submissions, and writes the outcomes into their `records`.

    Args:
        submissions: The batches and their jobs. A joined batch reports progress to its first job.
        families: The families of their problems. Give them if more calls will follow, so that all
            use the same programs.
        on_finished: Is called with a submission and some rows whenever those runs have ended. The
            calls come from any thread, but one at a time. An exception in it ends all the work.
        on_error: Is called for a submission whose runs have raised an exception. If it returns,
            the other submissions go on.
    """
    if families is None:
        problems = (submission.batch.fixed[1] for submission in submissions)
        families = families_of(problems, submissions[0].job.batch_size if submissions else None)
    groups: dict[Any, list[_Piece]] = {}
    for submission in submissions:
        try:
            batch = _in_family(submission.batch.fitted(submission.job.fitted_algorithm), families)
        except Exception as error:
            on_error(submission, error)
            continue
        piece = _Piece(submission, np.arange(len(batch)), batch)
        groups.setdefault(_join_key(batch, submission.job), []).append(piece)
    for pieces in groups.values():
        if (failure := _try_pieces(pieces, on_finished)) is None:
            continue
        if len(pieces) == 1:
            on_error(pieces[0].submission, failure)
            continue
        for piece in pieces:  # Running each alone shows which of them have the fault.
            if (rows := np.flatnonzero(~piece.submission.records.is_recorded)).size:
                rest = _Piece(piece.submission, rows, piece.batch.selected(rows))
                if (failure := _try_pieces([rest], on_finished)) is not None:
                    on_error(piece.submission, failure)


def _try_pieces(
    pieces: Sequence[_Piece], on_finished: Callable[[Submission, np.ndarray], None]
) -> Exception | None:
    """Carries out the pieces as one batch, and returns the exception if its runs raise one."""
    router, jobs = _Router(pieces, on_finished), [piece.submission.job for piece in pieces]
    job = dataclasses.replace(
        jobs[0],
        joined_jobs=(router.starts, jobs),
        stop_requested=threading.Event(),
        compile_seconds=0.0,
    )
    batches = [piece.batch for piece in pieces]
    is_alone = len(batches) == 1 and not job.reuses_programs
    try:
        execute_fitted(batches[0] if is_alone else _concatenated(batches), job, router)
    except Exception as error:
        if router.has_callback_failed:
            raise
        return error
    finally:
        jobs[0].compile_seconds += job.compile_seconds
    return None
