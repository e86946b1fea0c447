"""Keeps two processes from running the same seed in one checkpoint. Other seeds may share it.

Each process locks a file of its own in the folder, and lists its seeds in a second file. The
operating system releases the lock of a process that dies, so killing a process never leaves the
checkpoint locked.
"""

import contextlib
import random
import time
import uuid
from pathlib import Path

import numpy as np

from jaxmmo.base.errors import InputError

_ATTEMPTS = 4
"""Two processes that start together may each see the other and withdraw, so they try again."""
_MAX_BACKOFF_SECONDS = 0.2
"""The longest wait between attempts. The wait is random, so that one process gets ahead."""


class CheckpointLock:
    """One process's claim to some seeds in a checkpoint folder."""

    def __init__(self, folder: Path, seeds: np.ndarray) -> None:
        import filelock

        self.folder, self.seeds = folder, seeds.astype("<i8")
        self.seeds_file = folder / f".running-{uuid.uuid4().hex}.seeds"
        self.lock = filelock.FileLock(self.seeds_file.with_suffix(".lock"), timeout=0)

    def acquire(self) -> None:
        """Claims the seeds, or raises `InputError` if another process is running one of them.

        On a full disk, or a file system that has no locks, the run goes ahead without this
        protection.
        """
        for _ in range(_ATTEMPTS):
            try:
                self.lock.acquire()
                self.seeds_file.write_bytes(self.seeds.tobytes())
                conflicts = np.intersect1d(self.seeds, self._seeds_of_others())
            except (OSError, NotImplementedError):
                return
            if not conflicts.size:
                return
            self.release()
            time.sleep(random.SystemRandom().uniform(0, _MAX_BACKOFF_SECONDS))
        raise InputError(
            f"another process is running seed {conflicts[0]} in the checkpoint {self.folder}. Wait "
            "until it ends, or use another folder or other seeds."
        )

    def release(self) -> None:
        """Gives up the claim, and deletes its files."""
        self.lock.release()
        _remove(self.seeds_file)

    def _seeds_of_others(self) -> np.ndarray:
        """The seeds that other live processes have claimed. Files of dead ones are deleted."""
        import filelock

        seeds = [self.seeds[:0]]
        for seeds_file in set(self.folder.glob(".running-*.seeds")) - {self.seeds_file}:
            try:
                lock = filelock.FileLock(seeds_file.with_suffix(".lock"), timeout=0)
                lock.acquire()
                lock.release()
            except filelock.Timeout:  # The lock is held, so its process is alive.
                with contextlib.suppress(FileNotFoundError):  # The process has just ended.
                    contents = seeds_file.read_bytes()
                    seeds.append(np.frombuffer(contents, "<i8", len(contents) // 8))
            else:
                _remove(seeds_file)
        return np.concatenate(seeds)


def _remove(seeds_file: Path) -> None:
    """Deletes a list of seeds and its lock file, if that is possible."""
    for path in (seeds_file, seeds_file.with_suffix(".lock")):
        with contextlib.suppress(OSError):
            path.unlink()
