"""Checkpoints: a folder that gains at most a file a second, however many runs there are.

A file holds the runs that have moved since the one before, in groups that are at one stage. It is
deleted once all its runs are in later files. Runs are found by seed, so any batching resumes them.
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
_SAVING_SHARE = 0.1
"""Large states are saved less often, so that saving takes at most this share of the time."""


class _Place(NamedTuple):
    age: tuple[int, ...]
    path: Path
    group: int
    stage: Hashable


def _stage(group: Arrays) -> tuple[Any, ...]:
    """Runs at one stage can share a call, and their arrays can be stacked."""
    clock = (int(group[k][0]) if k in group else -1 for k in ("state.generation", "state.turn"))
    return *clock, tuple(sorted((name, values.shape[1:]) for name, values in group.items()))


def _stacked(groups: list[Arrays]) -> Arrays:
    return {name: np.concatenate([group[name] for group in groups]) for name in groups[0]}


class Checkpoint:
    """It holds the lock on its seeds from the start, until `close`."""

    def __init__(
        self, folder: files.PathLike, identity: CheckpointIdentity, seeds: np.ndarray
    ) -> None:
        # Absolute, since a simulator may change the working directory.
        self.folder, self.shown = files.user_path(folder).absolute(), folder
        if os.path.isfile(self.folder):
            raise InputError(f"checkpoint must be a folder, and {folder} is a file")
        outputs.check_folder(folder)
        self.identity, self.failed = identity, False
        self._places: dict[int, _Place] = {}
        self._holds: collections.Counter[Path] = collections.Counter()
        self._waiting: dict[bytes, Arrays] = {}
        self._lock, self._serial = threading.RLock(), 0
        self.pause, self._written = SAVE_SECONDS, time.monotonic()
        self._read = functools.lru_cache(maxsize=4)(self._checked)
        self.seed_lock = CheckpointLock(self.folder, seeds)
        try:
            self.seed_lock.acquire()
            for path in sorted([*self.folder.glob("seed-*.npz"), *self.folder.glob("runs-*.npz")]):
                self._open(path)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.seed_lock.release()

    def _open(self, path: Path) -> None:
        """A file of another run is refused here, before any work starts."""
        try:
            self._index(path, *self._read(path))
        except InputError:
            if path.exists():  # Or else a process with other seeds has just replaced it.
                raise

    def is_latest(self, seed: int) -> bool:
        """False if another process has saved this seed since we last read or wrote it."""
        return seed not in self._places or self._places[seed].path.exists()

    def _checked(self, path: Path) -> tuple[int, list[Arrays]]:
        header, arrays = files.read_arrays(path, "checkpoint")
        self.identity.note_state(header)
        self.identity.require_same(path, header)
        if header["version"] == 1:
            return 0, [
                {k: v[None] for k, v in (arrays | {"seeds": np.array(header["seed"])}).items()}
            ]
        return header["serial"], [with_prefix(arrays, f"{i}/") for i in range(header["groups"])]

    def _index(self, path: Path, serial: int, groups: list[Arrays]) -> None:
        self._serial, self._holds[path] = max(self._serial, serial), 0
        for i, group in enumerate(groups):
            stage = _stage(group)
            place = _Place((*stage[:2], serial), path, i, stage)
            for seed in group["seeds"].tolist():
                old = self._places.get(seed)
                if old is None or old.age <= place.age:
                    self._places[seed] = place
                    self._holds[path] += 1
                    if old is not None:
                        self._holds[old.path] -= 1

    def by_stage(self, seeds: np.ndarray) -> Iterator[np.ndarray]:
        """The positions of the seeds, apart for each stage. New seeds are a stage too."""
        found = collections.defaultdict(list)
        for i, seed in enumerate(seeds.tolist()):
            found[self._places[seed].stage if seed in self._places else None].append(i)
        return map(np.array, found.values())

    def load(self, seeds: np.ndarray) -> Arrays:
        """The arrays of seeds that are at one stage, or nothing if they are new."""
        with self._lock:
            if int(seeds[0]) not in self._places:
                return {}
            wanted, parts = collections.defaultdict(list), []
            for seed in seeds.tolist():
                wanted[self._places[seed][1:3]].append(seed)
            for (path, i), own in wanted.items():
                group = self._read(path)[1][i]
                rows = np.isin(group["seeds"], own)
                parts.append({name: values[rows] for name, values in group.items()})
        found = _stacked(parts)
        order = np.argsort(found["seeds"])[np.argsort(np.argsort(seeds))]
        return {name: values[order] for name, values in found.items()}

    def keep(self, seeds: np.ndarray, arrays: Arrays) -> None:
        """Takes these runs into the next file, and writes that if it is due."""
        with self._lock:
            self._waiting[seeds.tobytes()] = {"seeds": seeds, **arrays}
            if time.monotonic() - self._written >= self.pause:
                self.flush()

    def attempt(self, write: Callable[[], Any]) -> None:
        """After one failed write nothing more is kept, so no state gets ahead of its log."""
        try:
            if not self.failed:
                write()
        except OSError as error:
            self.failed = True
            warnings.warn(
                f"cannot write in {self.shown}: {error.strerror}. The run goes on, and the "
                "checkpoint stays as it is.",
                stacklevel=2,
            )

    def flush(self) -> None:
        self.attempt(self._write_waiting)

    def _write_waiting(self) -> None:
        with self._lock:
            if not self._waiting:
                return
            began, stages = time.monotonic(), collections.defaultdict(list)
            for piece in self._waiting.values():
                stages[_stage(piece)].append(piece)
            groups, serial = list(map(_stacked, stages.values())), self._serial + 1
            path = self.folder / f"runs-{serial:06}-{uuid.uuid4().hex[:8]}.npz"
            header = self.identity.header(after_calls=True) | {"serial": serial}
            arrays = {f"{i}/{k}": v for i, group in enumerate(groups) for k, v in group.items()}
            files.write_arrays(path, "checkpoint", header | {"groups": len(groups)}, arrays)
            self._waiting.clear()
            self._index(path, serial, groups)
            for stale in [path for path, runs in self._holds.items() if not runs]:
                stale.unlink(missing_ok=True)
                del self._holds[stale]
            self._written = time.monotonic()
            self.pause = max(SAVE_SECONDS, (self._written - began) / _SAVING_SHARE)
