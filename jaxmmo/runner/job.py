"""What one call asks of its runs: the budget, when to stop, what to record and whom to notify."""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from jaxmmo.algorithms import Algorithm, Answer
from jaxmmo.base.trees import index_leaves
from jaxmmo.metrics.scores import Scorer
from jaxmmo.problems import Problem
from jaxmmo.runner.batch import Arrays, RunRecords
from jaxmmo.runner.checkpoints.checkpoint import Checkpoint
from jaxmmo.runner.known.known_points import KnownPoints
from jaxmmo.runner.progress_bar import compile_notice

Summary = Callable[[Answer, int], Arrays]
"""Takes the answers of a chunk and the number of its runs, and returns arrays for those runs."""


def power_of_4(count: int) -> int:
    """The least power of 4 that is at least `count`."""
    return 4 ** math.ceil(int(count - 1).bit_length() / 2)


@dataclasses.dataclass
class Job:
    """The checked options that all the runs of one call share. `arguments.make_job` makes it.

    Attributes:
        evaluations: The budget of each run.
        initial: The user's starting points.
        known: The points that are evaluated already.
        batch_size: The runs in one `vmap` on each device, or None to let the runner choose.
        keeps_populations: Whether the history has the answer's points and objectives.
        history_scorer: The metrics that the history has.
        every: The generations between entries of the history.
        summarise: If given, what it returns for an `Answer` and its number of runs is recorded in
            place of the answer, which then need not leave the device. Sweeps use it.
        joined_jobs: For a joined batch, the first row of each batch in it, and that batch's job.
        reuses_programs: Whether many more batches of other sizes will follow. The number of runs
            in one call is then fixed or rounded up, so that a new size needs no compiling.
        checkpoint: Where the runs are saved.
        report_progress: Is called with each amount of progress, where a whole run is 1.
        deadline: When the call must end, on the clock of `time.monotonic`.
        has_only_time_limit: Whether the user gave `seconds` and no budget. `evaluations` is then
            only an upper limit, and the algorithm plans for as many as the time seems to allow.
        patience: A run stops after this many evaluations with no gain.
        callback: Takes the seeds and the records of some runs, and says which of them to stop.
        stop_requested: Once it is set, the loops on all threads stop after their current step.
        compile_seconds: The time spent on compiling so far.
    """

    evaluations: int
    initial: np.ndarray | None = None
    known: KnownPoints | None = None
    batch_size: int | None = None
    keeps_populations: bool = False
    history_scorer: Scorer | None = None
    every: int = 1
    summarise: Summary | None = None
    joined_jobs: tuple[np.ndarray, Sequence["Job"]] | None = None
    reuses_programs: bool = False
    checkpoint: Checkpoint | None = None
    report_progress: Callable[[float], None] = lambda runs: None
    deadline: float = math.inf
    has_only_time_limit: bool = False
    patience: int | None = None
    callback: Callable[[np.ndarray, RunRecords], list[bool]] | None = None
    stop_requested: threading.Event = dataclasses.field(default_factory=threading.Event)
    compile_seconds: float = 0.0

    @property
    def keeps_history(self) -> bool:
        return self.keeps_populations or self.history_scorer is not None

    @property
    def stated_budget(self) -> int | None:
        """The budget as a result's settings give it. It is None with only a time limit."""
        return None if self.has_only_time_limit else self.evaluations

    def scored(
        self, score: Callable[["Job", Answer, int], Arrays], answer: Answer, rows: np.ndarray
    ) -> Arrays:
        """Calls `score(job, answer, count)` for these runs, whose rows are in ascending order.

        In a joined batch, each run is scored with its own job, which knows its problem.
        """
        if self.joined_jobs is None:
            return score(self, answer, len(rows))
        starts, jobs = self.joined_jobs
        owners = np.searchsorted(starts, rows, "right") - 1
        if owners[0] == owners[-1]:
            return score(jobs[owners[0]], answer, len(rows))
        pieces = []
        for owner, first, count in zip(
            *np.unique(owners, return_index=True, return_counts=True), strict=True
        ):
            # The metrics are compiled for each number of runs, so that is padded to a power of 4.
            padded = first + np.minimum(np.arange(power_of_4(count)), count - 1)
            pieces.append(score(jobs[owner], index_leaves(answer, padded), count))
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def close(self) -> None:
        """Closes the checkpoint, if there is one."""
        if self.checkpoint:
            self.checkpoint.close()

    @contextlib.contextmanager
    def timing_compilation(self) -> Iterator[None]:
        """Adds the time that the block takes to `compile_seconds`, and explains a long wait."""
        began = time.perf_counter()
        with compile_notice(self.compile_seconds):
            yield
        self.compile_seconds += time.perf_counter() - began

    def fitted_algorithm(self, algorithm: Algorithm, problem: Problem) -> Algorithm:
        """The algorithm with its array sizes adapted to this job (see `Algorithm.fitted`)."""
        n_initial = 0 if self.initial is None else len(self.initial)
        return algorithm.fitted(problem, self.stated_budget, n_initial)

    def deadline_for_next(self, chunks_left: int) -> float:
        """The deadline for the next of some chunks of runs that share the time left evenly."""
        now = time.monotonic()
        return now + (self.deadline - now) / chunks_left
