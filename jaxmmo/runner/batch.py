"""Runs as arrays: what goes in, and what has come out."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.problems import Problem, views

Arrays = dict[str, np.ndarray]


def with_leaves(tree: Any, changes: Mapping[int, Any]) -> Any:
    """The tree with new leaves at those positions."""
    if not changes:
        return tree
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, [changes.get(i, leaf) for i, leaf in enumerate(leaves)])


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """Every seed of every configuration, in that order. A run is a row number.

    Attributes:
        varied: For each leaf of `(algorithm, problem)` that differs between configurations, by
            its position, the value in each.
    """

    algorithm: Algorithm
    problem: Problem
    seeds: np.ndarray
    configurations: int = 1
    varied: Mapping[int, np.ndarray] = dataclasses.field(default_factory=dict)
    _placed: dict[Any, Any] = dataclasses.field(default_factory=dict, init=False)
    traces: dict[Any, Any] = dataclasses.field(default_factory=dict, init=False)
    """The trace of a user's algorithm, which counts as it is at the first use."""

    @classmethod
    def joined(cls, parts: Sequence["Batch"]) -> "Batch":
        """Batches of one shape and the same seeds, one after another."""
        varied = {}
        for i, own in enumerate(zip(*(jax.tree.leaves(part.fixed) for part in parts), strict=True)):
            differ = any(leaf is not own[0] and not np.array_equal(leaf, own[0]) for leaf in own)
            if differ or any(i in part.varied for part in parts):
                varied[i] = np.concatenate(
                    [
                        part.varied.get(
                            i, np.broadcast_to(leaf, (part.configurations, *np.shape(leaf)))
                        )
                        for part, leaf in zip(parts, own, strict=True)
                    ]
                )
        count = sum(part.configurations for part in parts)
        return dataclasses.replace(parts[0], configurations=count, varied=varied)

    @functools.cached_property
    def fixed(self) -> tuple[Algorithm, Problem]:
        """The arguments of a program. The user's functions count as they are at the first use."""
        return self.algorithm, views.for_compilation(self.problem)

    def fitted(self, fit: Callable[[Algorithm, Problem], Algorithm]) -> "Batch":
        """The same runs, with the algorithm in the shape in which it will run."""
        batch = dataclasses.replace(self, algorithm=fit(self.algorithm, self.problem))
        vars(batch)["fixed"] = batch.algorithm, self.fixed[1]
        return batch

    def on(self, sharding: Any) -> tuple[Algorithm, Problem]:
        """`fixed`, copied to the devices only once."""
        if sharding not in self._placed:
            self._placed[sharding] = jax.device_put(self.fixed, sharding)
        return self._placed[sharding]

    def __len__(self) -> int:
        return self.configurations * len(self.seeds)

    def seeds_of(self, rows: np.ndarray) -> np.ndarray:
        return self.seeds[rows % len(self.seeds)]

    def keys_of(self, rows: np.ndarray) -> np.ndarray:
        """The words of each `jax.random.key(seed)`."""
        return np.stack(np.divmod(self.seeds_of(rows), 2**32), -1).astype(np.uint32)

    def varied_in(self, rows: Any) -> dict[int, np.ndarray]:
        return {i: values[rows // len(self.seeds)] for i, values in self.varied.items()}


class RunRecords:
    """What is known of each run of a batch, filled in from any thread as its runs report."""

    def __init__(self, runs: int) -> None:
        self.reached = np.zeros(runs, bool)
        self.arrays: Arrays = {}
        self._histories: list[tuple[np.ndarray, Arrays]] = []
        self._lock = threading.Lock()

    def enter(self, rows: np.ndarray, arrays: Arrays, history: Arrays) -> None:
        with self._lock:
            for name, values in arrays.items():
                if name not in self.arrays:
                    self.arrays[name] = np.zeros(
                        (len(self.reached), *values.shape[1:]), values.dtype
                    )
                self.arrays[name][rows] = values
            if history:
                self._histories.append((rows, history))
            self.reached[rows] = True

    def part(self, rows: slice) -> "RunRecords":
        """Some of the runs, without their history."""
        some = RunRecords(0)
        some.reached, some.arrays = self.reached[rows], {k: v[rows] for k, v in self.arrays.items()}
        return some

    def history(self) -> Arrays:
        """A run that ended sooner than the others repeats its last entry."""
        found: Arrays = {}
        longest = max((part["generation"].shape[1] for _, part in self._histories), default=0)
        for rows, part in self._histories:
            for name, values in part.items():
                if name not in found:
                    shape = len(self.reached), longest, *values.shape[2:]
                    found[name] = np.zeros(shape, values.dtype)
                found[name][rows] = values[:, np.minimum(np.arange(longest), values.shape[1] - 1)]
        return found
