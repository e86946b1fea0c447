"""Many runs as arrays: `Batch` says which runs there are, and `RunRecords` has their outcomes."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Sharding

from jaxmmo.algorithms import Algorithm
from jaxmmo.base.tracing import Trace
from jaxmmo.problems import Problem, views

Arrays = dict[str, np.ndarray]


def with_leaves(tree: Any, changes: Mapping[int, Any]) -> Any:
    """A copy of the tree with some leaves replaced. `changes` has them by their flat index."""
    if not changes:
        return tree
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, [changes.get(i, leaf) for i, leaf in enumerate(leaves)])


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """The runs of one call: every seed of every configuration.

    A run is identified by its row, which is `configuration * len(seeds) + index of the seed`.
    Configurations differ only in the values of leaves, so they share a compiled program.

    Attributes:
        algorithm: The algorithm. Its leaves hold for every run, except those in `varied`.
        problem: The problem, of which the same is true.
        seeds: The seeds of each configuration.
        configurations: The number of configurations. Only sweeps and joined batches have several.
        varied: The leaves of `(algorithm, problem)` that differ between configurations, by their
            flat index. Each has a leading axis of configurations.
        algorithm_traces: Keeps the trace of a user's algorithm, so that it is traced only once in
            a call (see `program_cache.cached_program`).
    """

    algorithm: Algorithm
    problem: Problem
    seeds: np.ndarray
    configurations: int = 1
    varied: Mapping[int, np.ndarray] = dataclasses.field(default_factory=dict)
    algorithm_traces: dict[Hashable, Trace] = dataclasses.field(default_factory=dict, init=False)
    _device_copies: dict[Sharding, tuple[Algorithm, Problem]] = dataclasses.field(
        default_factory=dict, init=False
    )

    @classmethod
    def concatenated(cls, parts: Sequence["Batch"]) -> "Batch":
        """One batch with the configurations of all the parts. Their shapes and seeds must agree."""
        varied = {}
        leaves_of_parts = [jax.tree.leaves(part.fixed) for part in parts]
        for i, leaves in enumerate(zip(*leaves_of_parts, strict=True)):
            first = leaves[0]
            differs = any(leaf is not first and not np.array_equal(leaf, first) for leaf in leaves)
            if differs or any(i in part.varied for part in parts):
                pairs = zip(parts, leaves, strict=True)
                varied[i] = np.concatenate([part._leaf_values(i, leaf) for part, leaf in pairs])
        count = sum(part.configurations for part in parts)
        return dataclasses.replace(parts[0], configurations=count, varied=varied)

    def _leaf_values(self, index: int, fixed_value: np.ndarray) -> np.ndarray:
        """One leaf's value in each configuration, whether it varies or not."""
        shape = self.configurations, *np.shape(fixed_value)
        return self.varied.get(index, np.broadcast_to(fixed_value, shape))

    @functools.cached_property
    def fixed(self) -> tuple[Algorithm, Problem]:
        """The algorithm and the problem as a compiled program takes them.

        The user's functions are traced when this is first read. Later changes to them are not seen.
        """
        return self.algorithm, views.for_compilation(self.problem)

    def fitted(self, fit: Callable[[Algorithm, Problem], Algorithm]) -> "Batch":
        """The same runs, with the algorithm that `fit` returns (see `Job.fitted_algorithm`)."""
        batch = dataclasses.replace(self, algorithm=fit(self.algorithm, self.problem))
        # Filling in the cached property saves tracing the problem again.
        vars(batch)["fixed"] = batch.algorithm, self.fixed[1]
        return batch

    def fixed_on_devices(self, sharding: Sharding) -> tuple[Algorithm, Problem]:
        """`fixed` on the devices. It is copied there only once, for all the chunks."""
        if sharding not in self._device_copies:
            self._device_copies[sharding] = jax.device_put(self.fixed, sharding)
        return self._device_copies[sharding]

    def __len__(self) -> int:
        return self.configurations * len(self.seeds)

    def seeds_of(self, rows: np.ndarray) -> np.ndarray:
        """The seed of each of these runs."""
        return self.seeds[rows % len(self.seeds)]

    def keys_of(self, rows: np.ndarray) -> np.ndarray:
        """For each of these runs, the two 32-bit words of `jax.random.key(seed)`."""
        return np.stack(np.divmod(self.seeds_of(rows), 2**32), -1).astype(np.uint32)

    def varied_in(self, rows: np.ndarray | int) -> dict[int, np.ndarray]:
        """The values that the varied leaves have in these runs, or in this one run."""
        return {i: values[rows // len(self.seeds)] for i, values in self.varied.items()}


class RunRecords:
    """The outcome of each run of a batch. Loops on any thread write here when their runs stop.

    Attributes:
        is_recorded: Which runs have an outcome.
        arrays: The outcomes by name, each with a leading axis of runs. They are zero for a run
            that has none. The names are fields of `Result`, or "score/NAME" for a job's `summary`.
    """

    def __init__(self, runs: int) -> None:
        self.is_recorded = np.zeros(runs, bool)
        self.arrays: Arrays = {}
        self._histories: list[tuple[np.ndarray, Arrays]] = []
        """The rows and the history from each call of `write`. Their lengths may differ."""
        self._lock = threading.Lock()

    def write(self, rows: np.ndarray, arrays: Arrays, history: Arrays) -> None:
        """Records the outcomes of these runs, and their history unless it is empty."""
        with self._lock:
            for name, values in arrays.items():
                if name not in self.arrays:
                    shape = len(self.is_recorded), *values.shape[1:]
                    self.arrays[name] = np.zeros(shape, values.dtype)
                self.arrays[name][rows] = values
            if history:
                self._histories.append((rows, history))
            self.is_recorded[rows] = True

    def part(self, rows: slice) -> "RunRecords":
        """The records of some of the runs, without their history."""
        part = RunRecords(0)
        part.is_recorded = self.is_recorded[rows]
        part.arrays = {name: values[rows] for name, values in self.arrays.items()}
        return part

    def history(self) -> Arrays:
        """The history with the axes (run, entry, ...). A shorter run repeats its last entry."""
        history: Arrays = {}
        longest = max((part["generation"].shape[1] for _, part in self._histories), default=0)
        for rows, part in self._histories:
            for name, values in part.items():
                if name not in history:
                    shape = len(self.is_recorded), longest, *values.shape[2:]
                    history[name] = np.zeros(shape, values.dtype)
                history[name][rows] = values[:, np.minimum(np.arange(longest), values.shape[1] - 1)]
        return history
