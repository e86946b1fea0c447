"""Who evaluates: the one thing in which runs of a JAX function and of a black box differ."""

import math
from typing import Any

import jax
import numpy as np

from jaxmmo.algorithms.core import budget
from jaxmmo.base.errors import EvaluationError
from jaxmmo.runner.batch import Arrays, Batch
from jaxmmo.runner.checkpoints.migration import migrated_states
from jaxmmo.runner.checkpoints.state_arrays import state_arrays
from jaxmmo.runner.job import Job
from jaxmmo.runner.stages import Observation


def all_failed(count: int, seed: int, error: str | None = None) -> EvaluationError:
    cause = f"failed, the first with {error}" if error else "gave NaN or infinite values"
    return EvaluationError(
        f"all {count} evaluations of the first population (seed {seed}) {cause.rstrip('.')}. Check "
        "the function on one point, narrow the box, or pass a point that works as initial=."
    )


class Evaluator:
    """Holds the state of some `rows` of a batch, which are all at one generation, and moves it on.

    Every array that goes in or out has a leading axis of runs, which may be longer than `rows`.
    """

    is_compiled = False
    """Whether the objective is compiled into the run, so that a step can be many generations."""

    def __init__(self, batch: Batch, rows: np.ndarray, job: Job, generation_size: int) -> None:
        self.batch, self.rows, self.job, self.generation_size = batch, rows, job, generation_size
        self.state: Any = None
        self.generation = self.turn = self.spent = 0
        self.deadline = math.inf
        self.ended: str | None = None
        """Why the runs cannot go on, if not for their budget."""

    @property
    def generations_in_budget(self) -> int:
        """The whole generations that the rest of the budget pays for, if every point costs."""
        return budget.generations_left(self.job.evaluations, self.spent, self.generation_size)

    @property
    def generations_left(self) -> int:
        """The most generations that `advance` may be asked for. One that has begun is finished."""
        return 1 if self.state is None or self.turn else self.generations_in_budget

    @property
    def has_begun(self) -> bool:
        """A time limit lets a run begin, so that there is something to show."""
        return self.state is not None

    def advance(self, generations: int) -> None:
        """Evaluates the first population; or after that, at most so many generations."""
        raise NotImplementedError

    def observe(self) -> Observation:
        """What the state holds."""
        raise NotImplementedError

    def final(self) -> tuple[Observation, Arrays] | None:
        """The answer from all that has been evaluated, with more for the records; or None yet."""
        return None if self.state is None else (self.observe(), {})

    def finish_pending(self, wait: bool) -> None:
        """Starts nothing more, and takes in what has finished or, with `wait`, what has begun."""

    def set_planned_budget(self, evaluations: int) -> None:
        """Sets the budget that the algorithm paces itself by."""
        old = self.state.budget
        new = np.full(old.shape, evaluations, np.int32)
        self.state = self.state._replace(budget=jax.device_put(new, getattr(old, "sharding", None)))

    def snapshot(self) -> Arrays:
        """What a checkpoint keeps, for just the `rows`."""
        raise NotImplementedError

    def restore(self, arrays: Arrays) -> None:
        """From what `snapshot` gave, which is nothing for a new run."""
        raise NotImplementedError

    def _state_from(self, arrays: Arrays, template: Any) -> Any:
        wanted = state_arrays(template)
        # Before format 4 there was no threshold. The run sets one from its next children.
        arrays = {"state.penalty_threshold": np.full(len(arrays["state.key"]), np.inf)} | arrays
        if any(k not in arrays or arrays[k].shape[1:] != like.shape for k, like in wanted.items()):
            arrays = state_arrays(migrated_states(arrays, *self.batch.fixed, self.job.evaluations))
        leaves = [arrays[k].astype(like.dtype, copy=False) for k, like in wanted.items()]
        state = jax.tree.unflatten(jax.tree.structure(template), leaves)
        self.generation, self.turn = int(state.generation[0]), int(state.turn[0])
        self.spent = int(state.evaluations[0])
        return state._replace(budget=np.full_like(state.budget, self.job.evaluations))


def to_host(tree: Any, count: int) -> Any:
    """The first runs, on the host, in memory that the next step cannot write over."""
    return jax.tree.map(lambda leaf: np.array(leaf[:count]), jax.device_get(tree))
