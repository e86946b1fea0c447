"""Functions that JAX cannot see into, and the reading of what they return."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmmo.base import checks, executors
from jaxmmo.base.errors import InputError
from jaxmmo.base.outcome import Outcome, plain

Function = Callable[..., Any] | None
MOST_WORKERS = 1024


@dataclasses.dataclass(frozen=True, eq=False)
class BlackBox:
    """The arguments of `Problem.black_box`. With `joint`, `fn` is known to give constraints too."""

    fn: Function
    n_obj: int
    constraints: Function = None
    equalities: Function = None
    batch: bool = False
    executor: Any = None
    workers: int | None = None
    timeout: float | None = None
    on_error: str = "raise"
    noisy: bool = False
    precheck: bool = False
    repeatable: bool | None = None
    joint: bool = False

    def __post_init__(self) -> None:
        own = vars(self)
        for what in ("fn", "constraints", "equalities"):
            if not (own[what] is None or callable(own[what])):
                raise InputError(f"{what} must be a function; got {own[what]!r}")
        own["on_error"] = checks.choice("on_error", self.on_error, ("raise", "skip"))
        if self.workers is not None:
            own["workers"] = checks.whole("workers", self.workers, 1, MOST_WORKERS)
        if self.timeout is not None:
            own["timeout"] = checks.number("timeout", self.timeout, 1e-3, 4e6)
        if self.executor is not None:
            executors.check_executor(self.executor)
            if self.workers:
                raise InputError("give workers= or executor=, but not both")
            if self.timeout:
                raise InputError(
                    "timeout= needs workers=: a call on your own executor cannot be ended"
                )
        if self.precheck and self.constraints is None and self.equalities is None:
            raise InputError("precheck=True needs a separate constraints= or equalities= function")

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, BlackBox)
            and self.fn is other.fn is None
            and self.n_obj == other.n_obj
        )

    def __hash__(self) -> int:
        return self.n_obj

    @property
    def constrained(self) -> bool:
        return self.joint or self.constraints is not None or self.equalities is not None


class Outputs(NamedTuple):
    """What some points gave, a row for each. `extras` and `errors` are by row, where there are any.

    `g` and `h` are as wide as their widest row, and NaN where a row has no such value.
    """

    f: np.ndarray
    g: np.ndarray
    h: np.ndarray
    violation: np.ndarray
    extras: Mapping[int, Mapping[str, Any]] = {}
    errors: Mapping[int, str] = {}

    @classmethod
    def failed(cls, count: int, n_obj: int, error: str | None) -> "Outputs":
        f, none = np.full((count, n_obj), np.nan), np.empty((count, 0))
        return cls(f, none, none, f[:, 0], {}, dict.fromkeys(range(count), error) if error else {})

    def take(self, rows: np.ndarray) -> "Outputs":
        extras, errors = (
            {i: kept[row] for i, row in enumerate(rows.tolist()) if row in kept} if kept else {}
            for kept in (self.extras, self.errors)
        )
        f, g, h, violation = (table[rows] for table in self[:4])
        return Outputs(f, g, h, violation, extras, errors)  # type: ignore[arg-type]

    @classmethod
    def stacked(cls, parts: Sequence["Outputs"]) -> "Outputs":
        f, g, h = (table_of([getattr(part, name) for part in parts]) for name in "fgh")
        extras, errors, start = dict[int, Any](), dict[int, str](), 0
        for part in parts:
            extras |= {start + row: value for row, value in part.extras.items()}
            errors |= {start + row: value for row, value in part.errors.items()}
            start += len(part.f)
        return cls(f, g, h, np.concatenate([part.violation for part in parts]), extras, errors)


def widened(table: np.ndarray, width: int) -> np.ndarray:
    more = width - table.shape[1]
    return np.hstack([table, np.full((len(table), more), np.nan)]) if more else table


def table_of(parts: Sequence[np.ndarray]) -> np.ndarray:
    width = max(part.shape[1] for part in parts)
    return np.concatenate([widened(part, width) for part in parts])


def violation(g: np.ndarray, h: np.ndarray, tolerance: Any) -> np.ndarray:
    total = np.maximum(g, 0).sum(-1) if g.size else np.zeros(len(g))
    if not h.size:
        return total
    if np.shape(tolerance) not in ((), h.shape[1:]):
        raise InputError(f"tolerance has {np.size(tolerance)} values for {h.shape[1]} equalities")
    return total + np.maximum(np.abs(h) - tolerance, 0).sum(-1)


def _numbers(what: str, value: Any) -> np.ndarray:
    try:
        if (array := np.asarray(value)).dtype.kind == "c":
            raise TypeError
        return array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must return numbers, or NaN to fail; got {value!r}") from None


def limits(what: str, values: Sequence[Any], count: int, batch: bool) -> np.ndarray:
    """Constraint values from several sources, side by side."""
    tables = [_numbers(what, value) for value in values if value is not None]
    for table in tables:
        if batch and table.size and (table.shape[:1] != (count,) or table.ndim > 2):
            raise InputError(
                f"{what} must return one row for each of {count} points: {table.shape}"
            )
    return np.hstack([t.reshape(count, -1) for t in tables]) if tables else np.empty((count, 0))


def _extras(given: Any, count: int, batch: bool) -> dict[int, dict[str, Any]]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"an Outcome's extras must be a dict; got {given!r}")
    named = plain(given)
    if not batch:
        return {0: named}
    columns = [
        v if isinstance(v, list) and len(v) == count else [v] * count for v in named.values()
    ]
    return {
        i: dict(zip(named, row, strict=True)) for i, row in enumerate(zip(*columns, strict=True))
    }


def read(
    returned: Any, g: Any, h: Any, count: int, batch: bool, n_obj: int, tolerance: Any
) -> Outputs:
    """What `fn` returned for `count` points, with any values `g` and `h` of separate functions."""
    listed = batch and isinstance(returned, list | tuple) and len(returned) == count
    if listed and any(one is None or isinstance(one, Outcome | float) for one in returned):
        apart = limits("constraints", [g], count, True), limits("equalities", [h], count, True)
        rows = zip(returned, *apart, strict=True)
        return Outputs.stacked([read(*row, 1, False, n_obj, tolerance) for row in rows])
    given = returned if isinstance(returned, Outcome) else Outcome(returned)
    f, wanted = _numbers("fn", given.f), (count, n_obj) if batch else (n_obj,)
    if f.ndim == 0 and not math.isfinite(f):
        f = np.full(wanted, f)
    if f.shape != wanted and (n_obj > 1 or f.shape != wanted[:-1]):
        raise InputError(
            f"fn returned shape {f.shape}, where n_obj={n_obj} with batch={batch} needs {wanted}"
        )
    g = limits("constraints", [given.g, g], count, batch)
    h = limits("equalities", [given.h, h], count, batch)
    extras = _extras(given.extras, count, batch)
    return Outputs(f.reshape(count, n_obj), g, h, violation(g, h, tolerance), extras)
