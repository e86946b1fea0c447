"""What a call asks of its runs: the budget, when to stop, what to keep and whom to tell."""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from jaxmmo.algorithms import Algorithm
from jaxmmo.metrics.scores import Scorer
from jaxmmo.problems import Problem
from jaxmmo.runner.checkpoints.checkpoint import Checkpoint
from jaxmmo.runner.known.known_points import Known


@dataclasses.dataclass
class Job:
    evaluations: int
    initial: Any = None
    known: Known | None = None
    batch_size: int | None = None
    populations: bool = False
    scorer: Scorer | None = None
    """For the history."""
    every: int = 1
    summary: Scorer | None = None
    """If given, only these scores of each answer leave the device."""
    checkpoint: Checkpoint | None = None
    report: Callable[[float], None] = lambda runs: None
    """Told of progress, in runs."""
    deadline: float = math.inf
    """On the monotonic clock."""
    by_clock: bool = False
    """The user gave no budget, so runs plan for as much as the time allows."""
    patience: int | None = None
    callback: Callable[..., Any] | None = None
    """Takes the seeds and records of some runs, and says for each whether to stop it."""
    stop: threading.Event = dataclasses.field(default_factory=threading.Event)
    compile_seconds: float = 0.0

    @property
    def keeps_history(self) -> bool:
        return self.populations or self.scorer is not None

    def close(self) -> None:
        if self.checkpoint:
            self.checkpoint.close()

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.compile_seconds += time.perf_counter() - began

    def fit(self, algorithm: Algorithm, problem: Problem) -> Algorithm:
        given = 0 if self.initial is None else len(self.initial)
        return algorithm.fitted(problem, None if self.by_clock else self.evaluations, given)

    def share_of_time(self, turns: int) -> float:
        """The deadline for the first of so many runs that go one after another."""
        now = time.monotonic()
        return now + (self.deadline - now) / turns
