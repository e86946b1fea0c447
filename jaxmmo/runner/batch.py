"""Many runs as arrays: `Batch` says which runs there are, and `RunRecords` has their outcomes."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import numpy as np
from jax.sharding import Sharding

from jaxmmo.algorithms import Algorithm
from jaxmmo.base.tracing import Trace
from jaxmmo.base.trees import index_leaves
from jaxmmo.problems import Problem, views

Arrays = dict[str, np.ndarray]
_MAX_SMALL_LEAF = 1024


def is_small(leaf: Any) -> bool:
    """Whether a leaf has so few entries that each run can be given a copy of its own."""
    is_key = isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    return getattr(leaf, "size", 1) <= _MAX_SMALL_LEAF and not is_key  # NumPy cannot hold a key.


def with_leaves(tree: Any, changes: Mapping[int, Any]) -> Any:
    """A copy of the tree with some leaves replaced. `changes` has them by their flat index."""
    if not changes:
        return tree
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, [changes.get(i, leaf) for i, leaf in enumerate(leaves)])


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """The runs of one call: every seed of every configuration, or a selection of those.

    A run is identified by its row. Without a selection, that is
    `configuration * len(seeds) + index of the seed`. Configurations differ only in the values of
    leaves, so they share a compiled program.

    Attributes:
        algorithm: The algorithm. Its leaves hold for every run, except those in `varied`.
        problem: The problem, of which the same is true.
        seeds: The seeds of each configuration.
        configurations: The number of configurations. Only sweeps and joined batches have several.
        varied: The leaves of `(algorithm, problem)` that differ between configurations, by their
            flat index. Each has a leading axis of configurations.
        selection: For each run, the row that it would have without a selection. None is all runs.
        compiled_problem: The problem as a program takes it, if it has been traced already.
        is_joined: Whether the batch was made of others, by `joined.py`.
        algorithm_traces: Keeps the trace of a user's algorithm, so that it is traced only once in
            a call (see `program_cache.cached_program`).
    """

    algorithm: Algorithm
    problem: Problem
    seeds: np.ndarray
    configurations: int = 1
    varied: Mapping[int, np.ndarray] = dataclasses.field(default_factory=dict)
    selection: np.ndarray | None = None
    compiled_problem: Problem | None = None
    is_joined: bool = False
    algorithm_traces: dict[Hashable, Trace] = dataclasses.field(default_factory=dict)
    _device_copies: dict[Sharding, tuple[Algorithm, Problem]] = dataclasses.field(
        default_factory=dict, init=False
    )

    @functools.cached_property
    def fixed(self) -> tuple[Algorithm, Problem]:
        """The algorithm and the problem as a compiled program takes them.

        The user's functions are traced when this is first read. Later changes to them are not seen.
        """
        return self.algorithm, self.compiled_problem or views.for_compilation(self.problem)

    def fitted(self, fit: Callable[[Algorithm, Problem], Algorithm]) -> "Batch":
        """The same runs, with the algorithm that `fit` returns (see `Job.fitted_algorithm`)."""
        algorithm = fit(self.algorithm, self.problem)
        return dataclasses.replace(self, algorithm=algorithm, compiled_problem=self.fixed[1])

    def selected(self, rows: np.ndarray) -> "Batch":
        """A batch of only these runs."""
        selection = self._unselected(rows)
        return dataclasses.replace(self, selection=selection, compiled_problem=self.fixed[1])

    def fixed_on_devices(self, sharding: Sharding) -> tuple[Algorithm, Problem]:
        """`fixed` on the devices. It is copied there only once, for all the chunks."""
        if sharding not in self._device_copies:
            self._device_copies[sharding] = jax.device_put(self.fixed, sharding)
        return self._device_copies[sharding]

    def __len__(self) -> int:
        count = self.configurations * len(self.seeds)
        return count if self.selection is None else len(self.selection)

    def _unselected(self, rows: Any) -> Any:
        return rows if self.selection is None else self.selection[rows]

    def configurations_of(self, rows: Any) -> Any:
        """The index of the configuration of each of these runs, or of this one run."""
        return self._unselected(rows) // len(self.seeds)

    def seeds_of(self, rows: np.ndarray) -> np.ndarray:
        """The seed of each of these runs."""
        return self.seeds[self._unselected(rows) % len(self.seeds)]

    def keys_of(self, rows: np.ndarray) -> np.ndarray:
        """For each of these runs, the two 32-bit words of `jax.random.key(seed)`."""
        return np.stack(np.divmod(self.seeds_of(rows), 2**32), -1).astype(np.uint32)

    def varied_in(self, rows: np.ndarray | int) -> dict[int, np.ndarray]:
        """The values that the varied leaves have in these runs, or in this one run."""
        return {i: values[self.configurations_of(rows)] for i, values in self.varied.items()}

    def leaves_by_run(self, rows: np.ndarray) -> dict[int, np.ndarray]:
        """The leaves that a program of several runs is given for each run.

        A joined batch gives all its small leaves in this way, even those that are equal in every
        run. One program then serves any such batch, whichever leaves happen to differ.
        """
        leaves = enumerate(jax.tree.leaves(self.fixed)) if self.is_joined else ()
        repeated = {
            i: np.broadcast_to(leaf, (len(rows), *np.shape(leaf)))
            for i, leaf in leaves
            if is_small(leaf)
        }
        return repeated | self.varied_in(rows)


class RunRecords:
    """The outcome of each run of a batch. Loops on any thread write here when their runs stop.

    Attributes:
        is_recorded: Which runs have an outcome.
        arrays: The outcomes by name, each with a leading axis of runs. They are zero for a run
            that has none. The names are fields of `Result`, or "summary/NAME" from `Job.summarise`.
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

    def part(self, rows: np.ndarray) -> "RunRecords":
        """The records of some of the runs."""
        part, position = RunRecords(len(rows)), np.full(len(self.is_recorded), -1)
        position[rows] = np.arange(len(rows))
        with self._lock:
            part.is_recorded = self.is_recorded[rows]
            part.arrays = index_leaves(self.arrays, rows)
            for written, history in self._histories:
                if (is_kept := position[written] >= 0).any():
                    part._histories.append(
                        (position[written[is_kept]], index_leaves(history, is_kept))
                    )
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
