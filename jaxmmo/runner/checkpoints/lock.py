"""Keeps two processes from running the same seed in one checkpoint. Other seeds may share it.

A process locks a file of its own in the folder, and lists its seeds in a second one. The system
frees the lock of a process that dies, so a kill never leaves the checkpoint locked.
"""

import contextlib
import random
import time
import uuid
from pathlib import Path

import numpy as np

from jaxmmo.base.errors import InputError

_ATTEMPTS, _MOST_PAUSE_SECONDS = 4, 0.2
"""Two processes that start together both give way at first, and try again at different times."""


class CheckpointLock:
    def __init__(self, folder: Path, seeds: np.ndarray) -> None:
        import filelock

        self.folder, self.seeds = folder, seeds.astype("<i8")
        self.listing = folder / f".running-{uuid.uuid4().hex}.seeds"
        self.lock = filelock.FileLock(self.listing.with_suffix(".lock"), timeout=0)

    def acquire(self) -> None:
        for _ in range(_ATTEMPTS):
            try:
                self.lock.acquire()
                self.listing.write_bytes(self.seeds.tobytes())
                taken = np.intersect1d(self.seeds, self._seeds_of_others())
            except (OSError, NotImplementedError):  # A full disk, or a file system with no locks.
                return
            if not taken.size:
                return
            self.release()
            time.sleep(random.SystemRandom().uniform(0, _MOST_PAUSE_SECONDS))
        raise InputError(
            f"another process is running seed {taken[0]} in the checkpoint {self.folder}. Wait "
            "until it ends, or use another folder or other seeds."
        )

    def release(self) -> None:
        self.lock.release()
        _remove(self.listing)

    def _seeds_of_others(self) -> np.ndarray:
        import filelock

        found = [self.seeds[:0]]
        for listing in set(self.folder.glob(".running-*.seeds")) - {self.listing}:
            try:
                filelock.FileLock(listing.with_suffix(".lock"), timeout=0).acquire().lock.release()
            except filelock.Timeout:
                with contextlib.suppress(FileNotFoundError):  # It has just ended.
                    listed = listing.read_bytes()
                    found.append(np.frombuffer(listed, "<i8", len(listed) // 8))
            else:
                _remove(listing)
        return np.concatenate(found)


def _remove(listing: Path) -> None:
    for path in (listing, listing.with_suffix(".lock")):
        with contextlib.suppress(OSError):
            path.unlink()
