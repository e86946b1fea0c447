"""The interface through which `Loop` advances runs, on a JAX problem and a black box alike."""

import math
from typing import Any

import jax
import numpy as np

from jaxmmo.algorithms import State
from jaxmmo.algorithms.core import budget
from jaxmmo.base.errors import EvaluationError
from jaxmmo.runner.batch import Arrays, Batch
from jaxmmo.runner.checkpoints.migration import migrated_states
from jaxmmo.runner.checkpoints.state_arrays import state_arrays
from jaxmmo.runner.job import Job
from jaxmmo.runner.start_and_finish import Observation


def all_failed_error(count: int, seed: int, error: str | None = None) -> EvaluationError:
    """The error for a first population with no valid point. `error` is the first one's message."""
    cause = f"failed, the first with {error}" if error else "gave NaN or infinite values"
    return EvaluationError(
        f"all {count} evaluations of the first population (seed {seed}) {cause.rstrip('.')}. Check "
        "the function on one point, narrow the box, or pass a point that works as initial=."
    )


class Evaluator:
    """Holds the state of some runs of a batch, which are all at one generation, and advances it.

    Every array that goes in or out has a leading axis of runs. Padding may make that axis longer
    than `rows`.

    Attributes:
        batch: All the runs of the call.
        rows: The runs of the batch that this evaluator has.
        job: What is asked of them.
        generation_size: The number of points in one generation of one run.
        state: The algorithm's state, in a form that the subclass chooses. It is None until the
            first population has been evaluated.
        generation: The number of completed generations.
        turn: The number of completed turns of the current generation.
        spent: The evaluations that each run has spent.
        planned_budget: The budget that the algorithm's schedules are based on.
        deadline: When these runs must stop, on the clock of `time.monotonic`.
        dead_end: "exhausted" or "precheck", if the runs cannot spend the rest of their budget.
    """

    is_compiled = False
    """Whether the objective is a compiled program, so that a step can be many generations."""

    def __init__(self, batch: Batch, rows: np.ndarray, job: Job, generation_size: int) -> None:
        self.batch, self.rows, self.job, self.generation_size = batch, rows, job, generation_size
        self.state: Any = None
        self.generation = self.turn = self.spent = 0
        self.planned_budget = job.evaluations
        self.deadline = math.inf
        self.dead_end: str | None = None

    @property
    def generations_in_budget(self) -> int:
        """The whole generations that the rest of the budget pays for, if no point is free."""
        return budget.generations_left(self.job.evaluations, self.spent, self.generation_size)

    @property
    def generations_left(self) -> int:
        """The most generations that `advance` may be asked for. One that has begun is finished."""
        return 1 if self.state is None or self.turn else self.generations_in_budget

    @property
    def has_begun(self) -> bool:
        """Whether there is something to return. Until then, a time limit does not stop a run."""
        return self.state is not None

    def advance(self, generations: int) -> None:
        """Evaluates the first population if there is no state, or else up to `generations`."""
        raise NotImplementedError

    def observe(self) -> Observation:
        """The answer and the counts of the current state."""
        raise NotImplementedError

    def final(self) -> tuple[Observation, Arrays] | None:
        """The answer from all results so far, and further arrays to record. None if it has none."""
        return None if self.state is None else (self.observe(), {})

    def finish_pending(self, wait: bool) -> None:
        """Takes in the evaluations that have finished. With `wait`, it waits for running ones."""

    def set_planned_budget(self, evaluations: int) -> None:
        """Sets the budget that the algorithm's schedules are based on. It does not limit a run."""
        self.planned_budget = evaluations

    def snapshot(self) -> Arrays:
        """The arrays for a checkpoint to keep, without padding. Empty if there are none yet."""
        raise NotImplementedError

    def restore(self, arrays: Arrays) -> None:
        """Takes up the arrays that `snapshot` gave. For new runs they are empty."""
        raise NotImplementedError

    def _state_from(self, arrays: Arrays, template: State) -> State:
        """The stored states, with this job's budget. It also sets `generation`, `turn` and `spent`.

        `template` has the shapes of one run's state. States that do not fit it are migrated.
        """
        wanted = state_arrays(template)
        # Before format 4 there was no penalty threshold. The run sets one from its next children.
        arrays = {"state.penalty_threshold": np.full(len(arrays["state.key"]), np.inf)} | arrays
        # Before format 5 nothing was evaluated again. Zeros are the state in which that begins.
        runs = len(arrays["state.key"])
        unstarted = {k: like for k, like in wanted.items() if k.startswith("state.resampling")}
        arrays = {k: np.zeros((runs, *like.shape)) for k, like in unstarted.items()} | arrays
        if any(k not in arrays or arrays[k].shape[1:] != like.shape for k, like in wanted.items()):
            arrays = state_arrays(migrated_states(arrays, self.batch, self.job.evaluations))
        leaves = [arrays[k].astype(like.dtype, copy=False) for k, like in wanted.items()]
        state = jax.tree.unflatten(jax.tree.structure(template), leaves)
        self.generation, self.turn = int(state.generation[0]), int(state.turn[0])
        self.spent = int(state.evaluations[0])
        return state._replace(budget=np.full_like(state.budget, self.job.evaluations))


def to_host(tree: Any, count: int) -> Any:
    """A NumPy copy of the first `count` runs, which a step that donates the state cannot change."""
    return jax.tree.map(lambda leaf: np.array(leaf[:count]), jax.device_get(tree))
