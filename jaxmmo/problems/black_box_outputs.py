"""Parses what a black box returns into tables of objectives, constraints and extra outputs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmmo.base.errors import InputError
from jaxmmo.base.outcome import Outcome, to_json_value

Tolerance = float | np.ndarray
"""How near to 0 an equality constraint must be: one number, or one for each equality."""


class Outputs(NamedTuple):
    """The results of evaluating some points, with one row for each point.

    Attributes:
        f: The objectives. A failed evaluation has NaN.
        g: The inequality values. A row that has fewer than the others is padded with NaN.
        h: The equality values, padded in the same way.
        violation: The total constraint violation.
        extras: The extra outputs, by row number, for the rows that have any.
        errors: The error messages, by row number, for the rows that have one.
    """

    f: np.ndarray
    g: np.ndarray
    h: np.ndarray
    violation: np.ndarray
    extras: Mapping[int, Mapping[str, Any]] = {}
    errors: Mapping[int, str] = {}

    @classmethod
    def failed(cls, count: int, n_obj: int, error: str | None) -> "Outputs":
        """The outputs of `count` failed evaluations."""
        f, empty = np.full((count, n_obj), np.nan), np.empty((count, 0))
        errors = dict.fromkeys(range(count), error) if error else {}
        return cls(f, empty, empty, f[:, 0], {}, errors)

    def take(self, rows: np.ndarray) -> "Outputs":
        """The given rows, in the given order."""
        extras, errors = _take_entries(self.extras, rows), _take_entries(self.errors, rows)
        f, g, h, violation = self.f[rows], self.g[rows], self.h[rows], self.violation[rows]
        return Outputs(f, g, h, violation, extras, errors)

    @classmethod
    def concatenate(cls, parts: Sequence["Outputs"]) -> "Outputs":
        """The rows of all the parts, one part after another."""
        f, g, h = (concatenate_padded([getattr(part, name) for part in parts]) for name in "fgh")
        extras, errors, start = dict[int, Any](), dict[int, str](), 0
        for part in parts:
            extras |= {start + row: value for row, value in part.extras.items()}
            errors |= {start + row: value for row, value in part.errors.items()}
            start += len(part.f)
        return cls(f, g, h, np.concatenate([part.violation for part in parts]), extras, errors)


def _take_entries(by_row: Mapping[int, Any], rows: np.ndarray) -> dict[int, Any]:
    """The entries of the given rows, renumbered by their positions in `rows`."""
    if not by_row:
        return {}
    return {i: by_row[row] for i, row in enumerate(rows.tolist()) if row in by_row}


def pad_columns(table: np.ndarray, width: int) -> np.ndarray:
    """The table, padded on the right with NaN to `width` columns."""
    missing = width - table.shape[1]
    return np.hstack([table, np.full((len(table), missing), np.nan)]) if missing else table


def concatenate_padded(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenates the rows of several tables, and pads the narrower ones with NaN."""
    width = max(part.shape[1] for part in parts)
    return np.concatenate([pad_columns(part, width) for part in parts])


def total_violation(g: np.ndarray, h: np.ndarray, tolerance: Tolerance) -> np.ndarray:
    """Each row's total violation: how far g exceeds 0, plus how far |h| exceeds the tolerance."""
    total = np.maximum(g, 0).sum(-1) if g.size else np.zeros(len(g))
    if not h.size:
        return total
    if np.shape(tolerance) not in ((), h.shape[1:]):
        raise InputError(f"tolerance has {np.size(tolerance)} values for {h.shape[1]} equalities")
    return total + np.maximum(np.abs(h) - tolerance, 0).sum(-1)


def _as_floats(what: str, value: object) -> np.ndarray:
    try:
        if (array := np.asarray(value)).dtype.kind == "c":
            raise TypeError
        return array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must return numbers, or NaN to fail; got {value!r}") from None


def constraint_table(what: str, values: Sequence[Any], count: int, batch: bool) -> np.ndarray:
    """Joins the constraint values that several functions returned, with a row for each point."""
    tables = [_as_floats(what, value) for value in values if value is not None]
    for table in tables:
        if batch and table.size and (table.shape[:1] != (count,) or table.ndim > 2):
            raise InputError(
                f"{what} must return one row for each of {count} points: {table.shape}"
            )
    return np.hstack([t.reshape(count, -1) for t in tables]) if tables else np.empty((count, 0))


def _extras_by_row(given: object, count: int, batch: bool) -> dict[int, dict[str, Any]]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"an Outcome's extras must be a dict; got {given!r}")
    named = to_json_value(given)
    if not batch:
        return {0: named}
    # A list with one item for each point is divided among them. Any other value is repeated.
    columns = [
        v if isinstance(v, list) and len(v) == count else [v] * count for v in named.values()
    ]
    return {
        i: dict(zip(named, row, strict=True)) for i, row in enumerate(zip(*columns, strict=True))
    }


def parse_outputs(
    returned: Any, g: Any, h: Any, count: int, batch: bool, n_obj: int, tolerance: Tolerance
) -> Outputs:
    """Validates what a black box returned, and converts it to `Outputs`.

    Args:
        returned: The return value of the black box's `fn`.
        g, h: The return values of its separate `constraints` and `equalities`, or None.
        count: The number of points that were evaluated.
        batch: Whether the functions were given a batch, and so return a row for each point.
        n_obj: The number of objectives to expect.
        tolerance: The tolerance of the equalities.
    """
    is_list = batch and isinstance(returned, list | tuple) and len(returned) == count
    if is_list and any(item is None or isinstance(item, Outcome | float) for item in returned):
        # The batch came back as a list of results for single points, so each is read by itself.
        g_rows = constraint_table("constraints", [g], count, True)
        h_rows = constraint_table("equalities", [h], count, True)
        rows = zip(returned, g_rows, h_rows, strict=True)
        return Outputs.concatenate(
            [parse_outputs(*row, 1, False, n_obj, tolerance) for row in rows]
        )
    outcome = returned if isinstance(returned, Outcome) else Outcome(returned)
    f = _as_floats("fn", outcome.f)
    expected = (count, n_obj) if batch else (n_obj,)
    if f.ndim == 0 and not math.isfinite(f):  # One None, NaN or infinity stands for all values.
        f = np.full(expected, f)
    if f.shape != expected and (n_obj > 1 or f.shape != expected[:-1]):
        raise InputError(
            f"fn returned shape {f.shape}, where n_obj={n_obj} with batch={batch} needs {expected}"
        )
    g = constraint_table("constraints", [outcome.g, g], count, batch)
    h = constraint_table("equalities", [outcome.h, h], count, batch)
    extras = _extras_by_row(outcome.extras, count, batch)
    return Outputs(f.reshape(count, n_obj), g, h, total_violation(g, h, tolerance), extras)
