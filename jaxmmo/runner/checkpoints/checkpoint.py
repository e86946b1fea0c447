"""Saves the states of runs in a folder, and loads them again.

A file for each run would be too slow for thousands of short runs. So the folder gains at most one
file a second, which holds all the runs that have advanced since the previous file. A file is
deleted once all its runs are in later files.

Within a file, runs are stacked in groups. A group's runs are at the same stage: they have the same
generation, turn and array shapes. Runs are looked up by seed, so they can resume in any batches.
"""

import collections
import functools
import os
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmmo.base import files, outputs
from jaxmmo.base.errors import InputError
from jaxmmo.base.files import with_prefix
from jaxmmo.runner.batch import Arrays
from jaxmmo.runner.checkpoints.identity import CheckpointIdentity
from jaxmmo.runner.checkpoints.lock import CheckpointLock

SAVE_SECONDS = 1.0
"""The shortest interval between periodic saves."""
_MAX_SAVING_FRACTION = 0.1
"""Large states are saved less often, so that saving takes at most this fraction of the time."""


class _Location(NamedTuple):
    """Where the state of one run is stored.

    Attributes:
        recency: The generation, the turn and the file's serial number. If several files hold the
            same seed, the one with the greatest recency is used.
        path: The file.
        group: The index of the run's group within the file.
        stage: The stage of that group.
    """

    recency: tuple[int, ...]
    path: Path
    group: int
    stage: Hashable


def _stage(group: Arrays) -> tuple[Any, ...]:
    """The generation, the turn and the array shapes of a group of runs.

    Runs at the same stage can advance in one call, and their arrays can be stacked.
    """
    counters = (int(group[k][0]) if k in group else -1 for k in ("state.generation", "state.turn"))
    return *counters, tuple(sorted((name, values.shape[1:]) for name, values in group.items()))


def _concatenated(groups: list[Arrays]) -> Arrays:
    return {name: np.concatenate([group[name] for group in groups]) for name in groups[0]}


class Checkpoint:
    """A checkpoint folder, opened for some seeds. Those seeds are locked until `close`.

    Opening it checks every stored file, so that the files of another run are refused before any
    work starts.

    Attributes:
        folder: The absolute path of the folder.
        display_path: The path as the user gave it, for messages.
        identity: Writes the header of each file, and checks those of stored files.
        failed: Whether a write has failed. After that, nothing more is written.
        save_interval: The current interval between saves, in seconds.
        seed_lock: Keeps other processes from running the same seeds in this folder.
    """

    def __init__(
        self, folder: files.PathLike, identity: CheckpointIdentity, seeds: np.ndarray
    ) -> None:
        # The path is made absolute, because a simulator may change the working directory.
        self.folder, self.display_path = files.user_path(folder).absolute(), folder
        if os.path.isfile(self.folder):
            raise InputError(f"checkpoint must be a folder, and {folder} is a file")
        outputs.check_folder(folder)
        self.identity = identity
        self.failed = False
        self.save_interval = SAVE_SECONDS
        self._locations: dict[int, _Location] = {}
        """For each seed, where its latest state is stored."""
        self._latest_runs_in: collections.Counter[Path] = collections.Counter()
        """For each file, the number of runs whose latest state is in it."""
        self._pending: dict[bytes, Arrays] = {}
        """The arrays that wait for the next file, by the bytes of their seeds."""
        self._serial = 0
        """The highest serial number of any file so far."""
        self._written_at = time.monotonic()
        self._lock = threading.RLock()
        self._read = functools.lru_cache(maxsize=4)(self._read_and_verify)
        self.seed_lock = CheckpointLock(self.folder, seeds)
        try:
            self.seed_lock.acquire()
            # Format 1 has a `seed-N.npz` for each run.
            for path in sorted([*self.folder.glob("seed-*.npz"), *self.folder.glob("runs-*.npz")]):
                self._open(path)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Releases the lock on the seeds. It does not write pending states; `flush` does that."""
        self.seed_lock.release()

    def _open(self, path: Path) -> None:
        """Checks a stored file, and adds its runs to the index."""
        try:
            self._index(path, *self._read(path))
        except InputError:
            # A file that has vanished was just replaced, by a process that runs other seeds.
            if path.exists():
                raise

    def is_latest(self, seed: int) -> bool:
        """False if another process has saved this seed since this one last read or wrote it."""
        return seed not in self._locations or self._locations[seed].path.exists()

    def _read_and_verify(self, path: Path) -> tuple[int, list[Arrays]]:
        """Returns a file's serial number and its groups. A file of another run is refused."""
        header, arrays = files.read_arrays(path, "checkpoint")
        self.identity.note_state(header)
        self.identity.require_same(path, header)
        if header["version"] == 1:
            run = arrays | {"seeds": np.array(header["seed"])}
            return 0, [{name: values[None] for name, values in run.items()}]
        return header["serial"], [with_prefix(arrays, f"{i}/") for i in range(header["groups"])]

    def _index(self, path: Path, serial: int, groups: list[Arrays]) -> None:
        """Records this file as the location of each of its runs, unless a later state is known."""
        self._serial = max(self._serial, serial)
        self._latest_runs_in[path] = 0
        for i, group in enumerate(groups):
            stage = _stage(group)
            location = _Location((*stage[:2], serial), path, i, stage)
            for seed in group["seeds"].tolist():
                old = self._locations.get(seed)
                if old is None or old.recency <= location.recency:
                    self._locations[seed] = location
                    self._latest_runs_in[path] += 1
                    if old is not None:
                        self._latest_runs_in[old.path] -= 1

    def split_by_stage(self, seeds: np.ndarray) -> Iterator[np.ndarray]:
        """Splits the indices of the seeds by stored stage. Unsaved seeds form one more group."""
        positions = collections.defaultdict(list)
        for i, seed in enumerate(seeds.tolist()):
            positions[self._locations[seed].stage if seed in self._locations else None].append(i)
        return map(np.array, positions.values())

    def load(self, seeds: np.ndarray) -> Arrays:
        """The stored arrays of these seeds, in their order, or an empty dict if they are new.

        The seeds must all be at the same stage: see `split_by_stage`.
        """
        with self._lock:
            if int(seeds[0]) not in self._locations:
                return {}
            seeds_by_group, parts = collections.defaultdict(list), []
            for seed in seeds.tolist():
                location = self._locations[seed]
                seeds_by_group[location.path, location.group].append(seed)
            for (path, i), group_seeds in seeds_by_group.items():
                _, groups = self._read(path)
                group = groups[i]
                rows = np.isin(group["seeds"], group_seeds)
                parts.append({name: values[rows] for name, values in group.items()})
        arrays = _concatenated(parts)
        seed_ranks = np.argsort(np.argsort(seeds))
        order = np.argsort(arrays["seeds"])[seed_ranks]
        return {name: values[order] for name, values in arrays.items()}

    def save(self, seeds: np.ndarray, arrays: Arrays) -> None:
        """Queues the arrays of these runs for the next file, and writes that file if it is due."""
        with self._lock:
            self._pending[seeds.tobytes()] = {"seeds": seeds, **arrays}
            if time.monotonic() - self._written_at >= self.save_interval:
                self.flush()

    def try_write(self, write: Callable[[], Any]) -> None:
        """Calls a function that writes to the folder, and turns an `OSError` into a warning.

        After one failure, all later writes are skipped. Otherwise a saved state could include
        evaluations that are missing from the saved log.
        """
        try:
            if not self.failed:
                write()
        except OSError as error:
            self.failed = True
            warnings.warn(
                f"cannot write in {self.display_path}: {error.strerror}. The run goes on, and the "
                "checkpoint stays as it is.",
                stacklevel=2,
            )

    def flush(self) -> None:
        """Writes the queued runs without waiting for the next save to be due."""
        self.try_write(self._write_pending)

    def _write_pending(self) -> None:
        """Writes the queued runs as one file, and deletes the files that it supersedes."""
        with self._lock:
            if not self._pending:
                return
            started, stages = time.monotonic(), collections.defaultdict(list)
            for piece in self._pending.values():
                stages[_stage(piece)].append(piece)
            groups = list(map(_concatenated, stages.values()))
            serial = self._serial + 1
            path = self.folder / f"runs-{serial:06}-{uuid.uuid4().hex[:8]}.npz"
            header = self.identity.header(after_calls=True) | {"serial": serial}
            arrays = {f"{i}/{k}": v for i, group in enumerate(groups) for k, v in group.items()}
            files.write_arrays(path, "checkpoint", header | {"groups": len(groups)}, arrays)
            self._pending.clear()
            self._index(path, serial, groups)
            for stale in [path for path, runs in self._latest_runs_in.items() if not runs]:
                stale.unlink(missing_ok=True)
                del self._latest_runs_in[stale]
            self._written_at = time.monotonic()
            write_seconds = self._written_at - started
            self.save_interval = max(SAVE_SECONDS, write_seconds / _MAX_SAVING_FRACTION)
