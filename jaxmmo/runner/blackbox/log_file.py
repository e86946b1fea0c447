"""A run's log on disk: a line of JSON for each call, written before the next is waited for.

Python writes the shortest digits that read back as the same float.
"""

import contextlib
import json
import os
from typing import Any, BinaryIO

import numpy as np

from jaxmmo.base import files
from jaxmmo.base.errors import InputError
from jaxmmo.problems.black_box import Outputs
from jaxmmo.results.log import SOURCES, Log
from jaxmmo.runner.checkpoints.checkpoint import Checkpoint


class LogFile:
    def __init__(self, checkpoint: Checkpoint, seed: int) -> None:
        self.checkpoint, self.path = checkpoint, checkpoint.folder / f"log-{seed}.jsonl"
        self.file: BinaryIO | None = None
        self.length = 0
        """The bytes of its whole lines. A kill can leave part of a last one."""

    def read(self, log: Log) -> None:
        self.close()
        self.length = 0
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):
                    break
                try:
                    (_add(log, json.loads(line)) if number > 1 else self._check(json.loads(line)))
                except InputError:
                    raise
                except (ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
                    raise InputError(f"{self.path}, line {number}, is damaged ({error})") from None
                self.length += len(line)

    @property
    def is_latest(self) -> bool:
        """False if another process has added a whole line since we last read or wrote."""
        if not self.path.exists():
            return not self.length
        with self.path.open("rb") as file:
            file.seek(self.length)
            return not file.readline().endswith(b"\n")

    def _check(self, header: Any) -> None:
        files.check_stamp(self.path, "checkpoint", header)
        self.checkpoint.identity.require_same(self.path, header)

    def write(
        self, x: np.ndarray, outputs: Outputs, source: int, time: float, seconds: float
    ) -> None:
        entry = _entry(x, outputs) | {"source": SOURCES[source], "time": time, "seconds": seconds}
        self.checkpoint.attempt(lambda: self._line(entry))

    def write_correction(self, rows: list[int], x: np.ndarray, outputs: Outputs) -> None:
        """New values for known points that are in these rows of the log already."""
        self.checkpoint.attempt(lambda: self._line(_entry(x, outputs) | {"corrects": rows}))

    def _line(self, entry: dict[str, Any]) -> None:
        if self.file is None:
            self.file = self.path.open("ab")
            self.file.truncate(self.length)
            if not self.length:
                self._line(files.stamp("checkpoint") | self.checkpoint.identity.header())
        self.length += self.file.write(json.dumps(entry).encode() + b"\n")
        self.file.flush()

    def sync(self) -> None:
        """Before a state is saved, so that not even a power cut leaves it ahead of its log."""
        if file := self.file:
            self.checkpoint.attempt(lambda: os.fsync(file.fileno()))

    def close(self) -> None:
        if self.file:
            with contextlib.suppress(OSError):  # Only a line that has failed already is left.
                self.file.close()
        self.file = None

    def delete(self) -> None:
        self.close()
        self.length = 0
        self.path.unlink(missing_ok=True)


def _entry(x: np.ndarray, outputs: Outputs) -> dict[str, Any]:
    entry: dict[str, Any] = {"x": x.tolist(), "f": outputs.f.tolist()}
    entry |= {k: v.tolist() for k, v in (("g", outputs.g), ("h", outputs.h)) if v.size}
    entry |= {"violation": outputs.violation.tolist()} if outputs.violation.any() else {}
    return entry | {k: v for k, v in (("extras", outputs.extras), ("errors", outputs.errors)) if v}


def _add(log: Log, entry: dict[str, Any]) -> None:
    count = len(entry["x"])
    x, f, g, h = (np.array(entry.get(k, ()), float).reshape(count, -1) for k in "xfgh")
    extras, errors = (
        {int(i): v for i, v in entry.get(k, {}).items()} for k in ("extras", "errors")
    )
    outputs = Outputs(f, g, h, np.array(entry.get("violation", [0] * count), float), extras, errors)
    if "corrects" in entry:
        log.correct(entry["corrects"], outputs)
    else:
        log.add(x, outputs, SOURCES.index(entry["source"]), entry["time"], entry["seconds"])
