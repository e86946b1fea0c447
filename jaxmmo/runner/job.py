"""What one call asks of its runs: the budget, when to stop, what to record and whom to notify."""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.metrics.scores import Scorer
from jaxmmo.problems import Problem
from jaxmmo.runner.batch import RunRecords
from jaxmmo.runner.checkpoints.checkpoint import Checkpoint
from jaxmmo.runner.known.known_points import KnownPoints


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
        summary_scorer: If given, these scores of each answer are recorded in place of the answer,
            which then need not leave the device. Sweeps use it.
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
    summary_scorer: Scorer | None = None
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

    def close(self) -> None:
        """Closes the checkpoint, if there is one."""
        if self.checkpoint:
            self.checkpoint.close()

    @contextlib.contextmanager
    def timing_compilation(self) -> Iterator[None]:
        """Adds the time that the block takes to `compile_seconds`."""
        began = time.perf_counter()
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
