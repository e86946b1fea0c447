"""`Log`: every evaluation of one run of a black box, in the order in which they finished."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmmo.problems.black_box_outputs import Outputs, pad_columns

EVALUATED = 0
"""The source of a row that the run evaluated. Only these rows count against the budget."""
KNOWN = 1
"""The source of a row that the user gave as `known=`."""
SKIPPED = 2
"""The source of a row that a precheck of the constraints rejected, so that it has no objectives."""
SOURCES = "evaluated", "known", "skipped"
"""The name of each source, in tables and in log files."""


class _PointIndex:
    """Finds a point's rows among those that have extras. A log and its snapshots share one.

    Attributes:
        rows: The rows of each point in ascending order, by the bytes of the point.
        size: How many of the log's rows have been indexed.
    """

    def __init__(self) -> None:
        self.rows: dict[bytes, list[int]] = {}
        self.size = 0


class Log:
    """A table of evaluations that grows at its end, with one NumPy array for each column.

    Attributes:
        arrays: The arrays by name. They double in length when they are full, so only their first
            `size` rows are valid. The columns are `x`, `f`, `g` (inequality constraints), `h`
            (equality constraints), `violation`, `time` (the Unix time at which the evaluation
            ended), `seconds` (how long it took) and `source` (a position in `SOURCES`).
        size: The number of rows.
        has_unevaluated_rows: Whether a row has been added that cost no evaluation: a known or a
            skipped one.
        has_violations: Whether any row has had a positive constraint violation.
        extras: The function's further outputs, by row, for the rows that have any.
        errors: The error message of each row whose evaluation failed, by row.
        corrections: How many times the values of known points have been corrected.
    """

    def __init__(self, n_var: int, n_obj: int) -> None:
        self.arrays: dict[str, np.ndarray] = {
            "x": np.empty((0, n_var)),
            "f": np.empty((0, n_obj)),
            "g": np.empty((0, 0)),  # `g` and `h` are widened when constraint values arrive.
            "h": np.empty((0, 0)),
            "violation": np.empty(0),
            "time": np.empty(0),
            "seconds": np.empty(0),
            "source": np.empty(0, np.int8),
        }
        self.size = 0
        self.has_unevaluated_rows = False
        self.has_violations = False
        self.extras: dict[int, Mapping[str, Any]] = {}
        self.errors: dict[int, str] = {}
        self.corrections = 0
        self._index = _PointIndex()

    def column(self, name: str) -> np.ndarray:
        """A view of the valid rows of one column."""
        return self.arrays[name][: self.size]

    def add(
        self, x: np.ndarray, outputs: Outputs, source: int, time: float, seconds: float
    ) -> range:
        """Appends a row for each of the points `x`, and returns the numbers of the new rows."""
        arrays, start, end = self.arrays, self.size, self.size + len(x)
        if end > len(arrays["x"]):
            for name, old in arrays.items():
                arrays[name] = np.empty((2 * end, *old.shape[1:]), old.dtype)
                arrays[name][:start] = old[:start]
        new = slice(start, end)
        arrays["x"][new], arrays["source"][new] = x, source
        arrays["time"][new], arrays["seconds"][new] = time, seconds
        self._set_outputs(new, range(start, end), outputs)
        self.has_unevaluated_rows |= source != EVALUATED
        self.size = end
        return range(start, end)

    def correct(self, rows: list[int], outputs: Outputs) -> None:
        """Replaces the outputs of known points.

        This writes to arrays that a snapshot would share, so it is done only before a run starts.
        """
        for row in rows:
            self.errors.pop(row, None)
        self._set_outputs(rows, rows, outputs)
        self.corrections += 1

    def _set_outputs(self, index: slice | list[int], rows: Sequence[int], outputs: Outputs) -> None:
        """`index` and `rows` are the same rows, as an index for NumPy and as row numbers."""
        arrays = self.arrays
        for name, values in (("g", outputs.g), ("h", outputs.h)):
            if width := max(values.shape[1], arrays[name].shape[1]):
                arrays[name] = pad_columns(arrays[name], width)
                arrays[name][index] = pad_columns(values, width)
        arrays["f"][index], arrays["violation"][index] = outputs.f, outputs.violation
        self.has_violations = self.has_violations or bool((outputs.violation > 0).any())
        for i, extras in outputs.extras.items():
            self.extras[rows[i]] = extras
        for i, error in outputs.errors.items():
            self.errors[rows[i]] = error

    def snapshot(self) -> "Log":
        """A snapshot: a log that shares this one's memory, but does not show rows added later."""
        snapshot = copy.copy(self)
        snapshot.arrays = {name: self.column(name) for name in self.arrays}
        return snapshot

    def outputs(self, rows: np.ndarray) -> Outputs:
        """What the function returned for the given rows."""
        f, g, h, violation = map(self.column, ("f", "g", "h", "violation"))
        return Outputs(f, g, h, violation, self.extras, self.errors).take(rows)

    def extras_at(self, x: np.ndarray) -> list[Mapping[str, Any]]:
        """The latest extras of each of the points `x`. A point that has none gets an empty dict."""
        # Only the new rows are indexed, because a callback may ask in every generation.
        index = self._index
        for row in range(index.size, self.size):
            if row in self.extras:
                index.rows.setdefault(self.arrays["x"][row].tobytes(), []).append(row)
        index.size = max(index.size, self.size)

        def latest(point: np.ndarray) -> Mapping[str, Any]:
            rows = reversed(index.rows.get(point.tobytes(), ()))
            return next((self.extras[row] for row in rows if row < self.size), {})

        return list(map(latest, np.asarray(x, float)))

    def to_stored(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The log as a result's file holds it: the columns, and the extras and errors for JSON."""
        json_part = {
            name: [(row, value) for row, value in list(by_row.items()) if row < self.size]
            for name, by_row in (("extras", self.extras), ("errors", self.errors))
        }
        return {name: self.column(name) for name in self.arrays}, json_part

    @classmethod
    def from_stored(cls, arrays: Mapping[str, np.ndarray], json_part: Mapping[str, Any]) -> "Log":
        """Rebuilds a log from what `to_stored` returned."""
        log = cls(arrays["x"].shape[1], arrays["f"].shape[1])
        log.arrays, log.size = {name: arrays[name] for name in log.arrays}, len(arrays["x"])
        log.extras, log.errors = dict(json_part["extras"]), dict(json_part["errors"])
        log.has_violations = bool((log.column("violation") > 0).any())
        return log
