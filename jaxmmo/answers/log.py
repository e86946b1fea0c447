"""Every evaluation of one run of a black box, in the order in which they finished."""

import copy
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmmo.problems.black_box import Outputs, widened

SOURCES = "evaluated", "known", "skipped"
EVALUATED, KNOWN, SKIPPED = range(3)
NOT_FINITE = "an output is missing, NaN or infinite"


class Log:
    """Columns that double in length as they fill. Rows never change, so copies share them."""

    def __init__(self, n_var: int, n_obj: int) -> None:
        shapes: dict[str, Any] = {"x": (n_var,), "f": (n_obj,), "g": (0,), "h": (0,)}
        shapes |= dict.fromkeys(("violation", "time", "seconds"), ())
        self.held: dict[str, np.ndarray] = {
            name: np.empty((0, *shape)) for name, shape in shapes.items()
        }
        self.held["source"] = np.empty(0, np.int8)
        self.size, self.has_free = 0, False
        self.extras: dict[int, Mapping[str, Any]] = {}
        self.errors: dict[int, str] = {}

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
        for name, values in (("g", outputs.g), ("h", outputs.h)):
            if width := max(values.shape[1], held[name].shape[1]):
                held[name] = widened(held[name], width)
                held[name][start:end] = widened(values, width)
        new = slice(start, end)
        held["x"][new], held["f"][new], held["violation"][new] = x, outputs.f, outputs.violation
        held["source"][new], held["time"][new], held["seconds"][new] = source, time, seconds
        for kept, given in ((self.extras, outputs.extras), (self.errors, outputs.errors)):
            for row, value in given.items():
                kept[start + row] = value  # type: ignore[assignment]
        self.has_free |= source != EVALUATED
        self.size = end
        return range(start, end)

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
        every, kept = self.column("x"), list(self.extras.items())
        found = {every[row].tobytes(): extras for row, extras in kept if row < self.size}
        return [found.get(point.tobytes(), {}) for point in np.asarray(x, float)]

    def stored(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Its arrays, and its text for JSON."""
        texts = {
            name: list(itertools.takewhile(lambda pair: pair[0] < self.size, list(kept.items())))
            for name, kept in (("extras", self.extras), ("errors", self.errors))
        }
        return {name: self.column(name) for name in self.held}, texts

    @classmethod
    def from_stored(cls, arrays: Mapping[str, np.ndarray], texts: Mapping[str, Any]) -> "Log":
        log = cls(arrays["x"].shape[1], arrays["f"].shape[1])
        log.held, log.size = {name: arrays[name] for name in log.held}, len(arrays["x"])
        log.extras, log.errors = dict(texts["extras"]), dict(texts["errors"])
        return log
