"""What the compiled loop and the host loop share: budget, history, progress and stopping."""

import dataclasses
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmmo.metrics.scores import Scorer
from jaxmmo.runner.checkpoint import Checkpoint, Progress

SAVE_SECONDS = 1.0


class EvaluationError(RuntimeError):
    """Every evaluation gave NaN or infinity."""


@dataclasses.dataclass
class Job:
    evaluations: int
    initial: Any = None
    batch_size: int | None = None
    populations: bool = False
    scorer: Scorer | None = None
    every: int = 1
    checkpoint: Checkpoint | None = None
    report: Callable[[float], None] = lambda runs: None
    """Told of progress, in runs."""
    stop: threading.Event = dataclasses.field(default_factory=threading.Event)
    compile_seconds: float = 0.0

    @property
    def keeps_history(self) -> bool:
        return self.populations or self.scorer is not None

    def record(self, progress: Progress, generation: int, evaluations: int) -> None:
        """Adds the run's current outcome to its history."""
        answer, watched = progress.outcome
        row: dict[str, Any] = {"generation": generation, "evaluations": evaluations}
        row |= {name: v for name, v in watched.items() if self.populations or np.ndim(v) == 0}
        if self.populations:
            row |= {"x": answer.x, "f": answer.f, "mask": answer.mask}
        if self.scorer is not None:
            row |= self.scorer(answer)
        # One assignment, so that Ctrl-C cannot leave the lists of unequal length.
        progress.history = {
            k: [*progress.history.get(k, ()), np.asarray(v)] for k, v in row.items()
        }


def require_a_success(state: Any, seed: int) -> None:
    if state.failures == state.evaluations:
        raise EvaluationError(
            f"all {state.evaluations} evaluations of the first population (seed {seed}) gave NaN "
            "or infinite values. Check the function on one point, narrow the box, or pass a "
            "point that works as initial=."
        )
