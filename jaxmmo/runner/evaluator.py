"""Who evaluates: the one thing in which runs of a JAX function and of a black box differ."""

from typing import Any

import jax
import numpy as np

from jaxmmo.base.checks import InputError
from jaxmmo.runner.batch import Arrays, Batch
from jaxmmo.runner.job import Job
from jaxmmo.runner.programs import Look


class EvaluationError(RuntimeError):
    """Every evaluation gave NaN or infinity."""


def all_failed(count: int, seed: int) -> EvaluationError:
    return EvaluationError(
        f"all {count} evaluations of the first population (seed {seed}) gave NaN or infinite "
        "values. Check the function on one point, narrow the box, or pass a point that works as "
        "initial=."
    )


class Evaluator:
    """Holds the state of some `rows` of a batch, which are all at one generation, and moves it on.

    Every array that goes in or out has a leading axis of runs, which may be longer than `rows`.
    """

    def __init__(self, batch: Batch, rows: np.ndarray, job: Job, generation_size: int) -> None:
        self.batch, self.rows, self.job, self.generation_size = batch, rows, job, generation_size
        self.state: Any = None
        self.generation = self.turn = self.spent = 0

    @property
    def room(self) -> int:
        """How many more generations the budget is sure to hold, counting one that has begun."""
        if self.state is None or self.turn:
            return 1
        return (self.job.evaluations - self.spent) // self.generation_size

    def advance(self, generations: int) -> None:
        """Evaluates the first population; or after that, at most so many generations."""
        raise NotImplementedError

    def look(self) -> Look:
        raise NotImplementedError

    def snapshot(self) -> Arrays:
        """What a checkpoint keeps, for just the `rows`."""
        raise NotImplementedError

    def restore(self, arrays: Arrays) -> None:
        raise NotImplementedError

    def _state_from(self, arrays: Arrays, template: Any) -> Any:
        def leaf(where: Any, like: Any) -> np.ndarray:
            stored = arrays.get("state" + jax.tree_util.keystr(where))
            if stored is None or stored.shape[1:] != like.shape:
                raise InputError("the checkpoint does not hold the state that this algorithm needs")
            return stored.astype(like.dtype, copy=False)

        state = jax.tree.map_with_path(leaf, template)
        self.generation, self.turn = int(state.generation[0]), int(state.turn[0])
        self.spent = int(state.evaluations[0])
        return state


def named(state: Any) -> Arrays:
    return {"state" + jax.tree_util.keystr(k): leaf for k, leaf in jax.tree.leaves_with_path(state)}


def fetched(tree: Any, count: int) -> Any:
    """The first runs, on the host, in memory that the next step cannot write over."""
    return jax.tree.map(lambda leaf: np.array(leaf[:count]), jax.device_get(tree))
