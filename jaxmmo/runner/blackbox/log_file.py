"""A run's log on disk, as JSON Lines: a header, and then a line for each call or correction.

A call's line is written before the next result is waited for. No precision is lost, since Python
writes the shortest digits that read back as the same float.
"""

import contextlib
import json
import os
from typing import Any, BinaryIO

import numpy as np

from jaxmmo.base import files
from jaxmmo.base.errors import InputError
from jaxmmo.problems.black_box_outputs import Outputs
from jaxmmo.results.log import SOURCES, Log
from jaxmmo.runner.checkpoints.checkpoint import Checkpoint


class LogFile:
    """The file `log-SEED.jsonl` in a checkpoint. It is opened when a line is first written.

    Attributes:
        checkpoint: Gives the header, and turns a failed write into a warning.
        path: The file, which may not exist yet.
    """

    def __init__(self, checkpoint: Checkpoint, seed: int) -> None:
        self.checkpoint, self.path = checkpoint, checkpoint.folder / f"log-{seed}.jsonl"
        self._file: BinaryIO | None = None
        self._complete_bytes = 0
        """The length of its complete lines. A killed process may have left part of one more."""

    def read_into(self, log: Log) -> None:
        """Adds the file's rows to `log`. It refuses a file that is damaged or from another run."""
        self.close()
        self._complete_bytes = 0
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):
                    break
                try:
                    if number == 1:
                        self._check_header(json.loads(line))
                    else:
                        _apply_entry(log, json.loads(line))
                except InputError:
                    raise
                except (ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
                    raise InputError(f"{self.path}, line {number}, is damaged ({error})") from None
                self._complete_bytes += len(line)

    @property
    def is_latest(self) -> bool:
        """False if another process has added a whole line since we last read or wrote."""
        if not self.path.exists():
            return not self._complete_bytes
        with self.path.open("rb") as file:
            file.seek(self._complete_bytes)
            return not file.readline().endswith(b"\n")

    def _check_header(self, header: dict[str, Any]) -> None:
        files.check_format(self.path, "checkpoint", header)
        self.checkpoint.identity.require_same(self.path, header)

    def write(
        self, x: np.ndarray, outputs: Outputs, source: int, time: float, seconds: float
    ) -> None:
        """Appends the line of one call. The arguments are those of `Log.add`."""
        entry = _entry(x, outputs) | {"source": SOURCES[source], "time": time, "seconds": seconds}
        self.checkpoint.try_write(lambda: self._append(entry))

    def write_correction(self, rows: list[int], x: np.ndarray, outputs: Outputs) -> None:
        """Appends new values for known points that are in these rows of the log already."""
        self.checkpoint.try_write(lambda: self._append(_entry(x, outputs) | {"corrects": rows}))

    def _append(self, entry: dict[str, Any]) -> None:
        if self._file is None:
            self._file = self.path.open("ab")
            self._file.truncate(self._complete_bytes)
            if not self._complete_bytes:
                self._append(files.format_header("checkpoint") | self.checkpoint.identity.header())
        self._complete_bytes += self._file.write(json.dumps(entry).encode() + b"\n")
        self._file.flush()

    def sync(self) -> None:
        """Forces the file to disk. Call it before saving a state.

        Then not even a power cut can leave a saved state that counts rows which the file lacks.
        """
        if file := self._file:
            self.checkpoint.try_write(lambda: os.fsync(file.fileno()))

    def close(self) -> None:
        """Closes the file. The next write opens it again."""
        if self._file:
            # Every line is flushed, so all that can fail here is one that has failed already.
            with contextlib.suppress(OSError):
                self._file.close()
        self._file = None

    def delete(self) -> None:
        """Removes the file. The next write begins a new one."""
        self.close()
        self._complete_bytes = 0
        self.path.unlink(missing_ok=True)


def _entry(x: np.ndarray, outputs: Outputs) -> dict[str, Any]:
    """The results of one call, for JSON. Fields that are empty or all zero are left out."""
    entry: dict[str, Any] = {"x": x.tolist(), "f": outputs.f.tolist()}
    if outputs.g.size:
        entry["g"] = outputs.g.tolist()
    if outputs.h.size:
        entry["h"] = outputs.h.tolist()
    if outputs.violation.any():
        entry["violation"] = outputs.violation.tolist()
    if outputs.extras:
        entry["extras"] = outputs.extras
    if outputs.errors:
        entry["errors"] = outputs.errors
    return entry


def _apply_entry(log: Log, entry: dict[str, Any]) -> None:
    """Adds the rows of one line to the log, or makes the line's correction."""
    count = len(entry["x"])

    def table(name: str) -> np.ndarray:
        return np.array(entry.get(name, ()), float).reshape(count, -1)

    def by_row(name: str) -> dict[int, Any]:  # JSON has turned the row numbers into strings.
        return {int(row): value for row, value in entry.get(name, {}).items()}

    x, violation = table("x"), np.array(entry.get("violation", [0] * count), float)
    outputs = Outputs(
        table("f"), table("g"), table("h"), violation, by_row("extras"), by_row("errors")
    )
    if "corrects" in entry:
        log.correct(entry["corrects"], outputs)
    else:
        log.add(x, outputs, SOURCES.index(entry["source"]), entry["time"], entry["seconds"])
