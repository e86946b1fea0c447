"""Every evaluation of one run of a black box, in the order in which they finished."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmmo.problems.black_box import Outputs, widened

SOURCES = "evaluated", "known", "skipped"
EVALUATED, KNOWN, SKIPPED = range(3)
NOT_FINITE = "an output is missing, NaN or infinite"


class _Index:
    """The rows of each point, for as much of a log as has been looked at. Copies share it."""

    def __init__(self) -> None:
        self.rows: dict[bytes, list[int]] = {}
        self.size = 0


class Log:
    """Columns that double in length as they fill. Copies share the rows."""

    def __init__(self, n_var: int, n_obj: int) -> None:
        shapes: dict[str, Any] = {"x": (n_var,), "f": (n_obj,), "g": (0,), "h": (0,)}
        shapes |= dict.fromkeys(("violation", "time", "seconds"), ())
        self.held: dict[str, np.ndarray] = {
            name: np.empty((0, *shape)) for name, shape in shapes.items()
        }
        self.held["source"] = np.empty(0, np.int8)
        self.size, self.has_free, self.has_violations = 0, False, False
        self.extras: dict[int, Mapping[str, Any]] = {}
        self.errors: dict[int, str] = {}
        self.corrections = 0
        """How many times the values of known points have been corrected."""
        self._index = _Index()

    def column(self, name: str) -> np.ndarray:
        return self.held[name][: self.size]

    def add(
        self, x: np.ndarray, outputs: Outputs, source: int, time: float, seconds: float
    ) -> range:
        """Returns the new rows."""
        held, start, end = self.held, self.size, self.size + len(x)
        if end > len(held["x"]):
            for name, old in held.items():
                held[name] = np.empty((2 * end, *old.shape[1:]), old.dtype)
                held[name][:start] = old[:start]
        new = slice(start, end)
        held["x"][new], held["source"][new] = x, source
        held["time"][new], held["seconds"][new] = time, seconds
        self._set_outputs(new, range(start, end), outputs)
        self.has_free |= source != EVALUATED
        self.size = end
        return range(start, end)

    def correct(self, rows: list[int], outputs: Outputs) -> None:
        """Gives known points other values. It is done only before a run, when there is no copy."""
        for row in rows:
            self.errors.pop(row, None)
        self._set_outputs(rows, rows, outputs)
        self.corrections += 1

    def _set_outputs(self, index: slice | list[int], rows: Sequence[int], outputs: Outputs) -> None:
        held = self.held
        for name, values in (("g", outputs.g), ("h", outputs.h)):
            if width := max(values.shape[1], held[name].shape[1]):
                held[name] = widened(held[name], width)
                held[name][index] = widened(values, width)
        held["f"][index], held["violation"][index] = outputs.f, outputs.violation
        self.has_violations = self.has_violations or bool((outputs.violation > 0).any())
        for kept, given in ((self.extras, outputs.extras), (self.errors, outputs.errors)):
            for i, value in given.items():
                kept[rows[i]] = value  # type: ignore[assignment]

    def so_far(self) -> "Log":
        """A copy that later rows do not reach."""
        now = copy.copy(self)
        now.held = {name: self.column(name) for name in self.held}
        return now

    def outputs(self, rows: np.ndarray) -> Outputs:
        f, g, h, violation = map(self.column, ("f", "g", "h", "violation"))
        return Outputs(f, g, h, violation, self.extras, self.errors).take(rows)

    def extras_at(self, x: np.ndarray) -> list[Mapping[str, Any]]:
        """The extras of each of these points, from its latest evaluation."""
        index = self._index  # Only new rows are indexed, since a callback may ask every generation.
        for row in range(index.size, self.size):
            if row in self.extras:
                index.rows.setdefault(self.held["x"][row].tobytes(), []).append(row)
        index.size = max(index.size, self.size)

        def latest(point: np.ndarray) -> Mapping[str, Any]:
            rows = reversed(index.rows.get(point.tobytes(), ()))
            return next((self.extras[row] for row in rows if row < self.size), {})

        return list(map(latest, np.asarray(x, float)))

    def stored(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Its arrays, and its text for JSON."""
        texts = {
            name: [(row, value) for row, value in list(kept.items()) if row < self.size]
            for name, kept in (("extras", self.extras), ("errors", self.errors))
        }
        return {name: self.column(name) for name in self.held}, texts

    @classmethod
    def from_stored(cls, arrays: Mapping[str, np.ndarray], texts: Mapping[str, Any]) -> "Log":
        log = cls(arrays["x"].shape[1], arrays["f"].shape[1])
        log.held, log.size = {name: arrays[name] for name in log.held}, len(arrays["x"])
        log.extras, log.errors = dict(texts["extras"]), dict(texts["errors"])
        log.has_violations = bool((log.column("violation") > 0).any())
        return log
