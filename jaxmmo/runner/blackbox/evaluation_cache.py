"""Which points have been evaluated, which are under way, and which the algorithm has seen."""

import collections
import itertools
import time
import warnings
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem
from jaxmmo.problems.black_box import Outputs
from jaxmmo.results.log import EVALUATED, KNOWN, SKIPPED, Log
from jaxmmo.runner import signals
from jaxmmo.runner.blackbox.log_file import LogFile
from jaxmmo.runner.blackbox.scaling import Scaling, violation_on_device
from jaxmmo.runner.known.known_points import Known

Ticket = Hashable
"""What an answer is waited for under: the point's key, made unique if the function is noisy."""


class EvaluationCache:
    """A point's place is its position in a generation. Some algorithms judge a child by it."""

    def __init__(self, problem: Problem, log_file: LogFile | None) -> None:
        self.problem, self.log_file = problem, log_file
        self.dtype = jnp.result_type(float)
        self.noisy = getattr(problem.fn, "noisy", False) is True
        self.serial = itertools.count()
        self.scaling = Scaling.none(problem.n_obj)
        self.clear()

    def clear(self) -> None:
        self.log = Log(self.problem.n_var, self.problem.n_obj)
        self.failed = 0, 0
        """How many rows have been looked at for failures, and how many of them failed."""
        self.unwritten = collections.deque[Any]()
        self.rows: dict[Ticket, int] = {}
        self.pending: dict[Ticket, int] = {}
        """The place of each answer that is waited for."""
        self.unreported: dict[int, int] = {}
        """The place of each row that the algorithm has not seen."""
        self.ahead: dict[bytes, list[int]] = {}
        """Rows that are newer than the state that was resumed, which may ask for them again."""

    def keys(self, x: np.ndarray) -> list[bytes]:
        """Equal for points that the run's precision cannot tell apart."""
        return self.axis_keys(self.problem.encoding.encode(x))

    def axis_keys(self, axes: np.ndarray) -> list[bytes]:
        axes = np.ascontiguousarray(axes, self.dtype) + 0.0  # -0.0 is 0.0.
        return axes.view(f"V{axes.shape[1] * axes.itemsize}").ravel().tolist()

    def is_new(self, key: bytes) -> bool:
        return key not in self.rows and key not in self.pending

    def failures(self) -> int:
        counted, found = self.failed
        rows = np.arange(counted, self.log.size)
        found += int(np.sum(~self.sound(rows) & (self.log.column("source")[rows] == EVALUATED)))
        self.failed = self.log.size, found
        return found

    def paid(self, rows: Collection[int]) -> int:
        if not self.log.has_free:
            return len(rows)
        return int(np.count_nonzero(self.log.held["source"].take(list(rows)) == EVALUATED))

    @property
    def owed(self) -> int:
        """The evaluations that have begun, and that the algorithm has not seen."""
        return len(self.pending) + self.paid(self.unreported)

    def claim(self, keys: list[bytes], first: int) -> tuple[list[Any], dict[Any, int]]:
        """Tickets for points at places from `first` on, and the place of each new one."""
        tickets: list[Any] = [(key, next(self.serial)) for key in keys] if self.noisy else keys
        rows, pending = self.rows, self.pending
        new = {t: i for i, t in enumerate(tickets, first) if t not in rows and t not in pending}
        for ticket, place in list(new.items()) if self.ahead else ():
            if (key := keys[place - first]) in self.ahead:
                rows[ticket] = rows[key] = self.ahead[key].pop(0)
                self.unreported[rows[key]] = new.pop(ticket)
                if not self.ahead[key]:
                    del self.ahead[key]
        if new and self.ahead:  # The run has left its old path.
            self.catch_up()
        return tickets, new

    def catch_up(self) -> None:
        for key, rows in self.ahead.items():
            self.rows[key] = rows[-1]
            self.unreported |= {row: row for row in rows}
        self.ahead = {}

    def add(self, x: np.ndarray, outputs: Outputs, source: int, seconds: float) -> range:
        entry = x, outputs, source, time.time(), seconds
        self.unwritten += [entry] if self.log_file else []
        return self.log.add(*entry)

    def write(self) -> None:
        """Call this before any wait. Until then it may be put off, to overlap with other work."""
        while self.log_file and self.unwritten:
            with signals.held:
                self.log_file.write(*self.unwritten[0])
                self.unwritten.popleft()

    def receive(
        self,
        tickets: Sequence[Any],
        x: np.ndarray,
        outputs: Outputs,
        seconds: float,
        skipped: bool = False,
    ) -> None:
        with signals.held:
            rows = self.add(x, outputs, SKIPPED if skipped else EVALUATED, seconds)
            self.rows.update(zip(tickets, rows, strict=True))
            self.unreported.update(zip(rows, map(self.pending.pop, tickets), strict=True))
            if self.noisy:
                self.rows.update(zip((key for key, _ in tickets), rows, strict=True))

    def learn(self, known: Known) -> None:
        """Takes in the known points that are new, and the corrected values of the others."""
        keys = self.keys(known.x)
        self._correct(known, keys)
        new = {key: i for i, key in enumerate(keys) if self.is_new(key) and key not in self.ahead}
        if new:
            some = np.array(list(new.values()))
            rows = self.add(known.x[some], known.outputs.take(some), KNOWN, np.nan)
            self.rows.update(zip(new, rows, strict=True))
            self.unreported.update(zip(rows, rows, strict=True))

    def _correct(self, known: Known, keys: list[bytes]) -> None:
        """Compares the known points with the log of a resumed run, and says what differs."""
        places = {key: i for i, key in reversed(list(enumerate(keys))) if key in self.rows}
        given, rows = list(places.values()), np.array([self.rows[key] for key in places], int)
        now, then = known.outputs.take(np.array(given, int)), self.log.outputs(rows)
        source = self.log.column("source")
        was_known = source[rows] == KNOWN
        changed = _differ(then, now, np.where(was_known, 1e-12, 1e-5))
        if (corrected := np.flatnonzero(changed & was_known)).size:
            entry = rows[corrected].tolist(), self.log.column("x")[rows[corrected]]
            self.log.correct(entry[0], now.take(corrected))
            if self.log_file:
                self.log_file.write_correction(*entry, now.take(corrected))
        overruled = np.sum(changed & (source[rows] == EVALUATED)) * (not self.noisy)
        absent = np.sum(source == KNOWN) - was_known.sum()
        for count, news in (
            (
                corrected.size,
                "have other values than before, and the run goes on with the new ones",
            ),
            (overruled, "differ from this run's own evaluations, and the evaluations are used"),
            (
                absent,
                "are no longer given, and still count: to withdraw one, leave its objectives blank",
            ),
        ):
            if count:
                warnings.warn(f"of the checkpoint's known points, {count:,} {news}", stacklevel=2)

    def open(self, told: int, unreported: Sequence[int]) -> None:
        """Reads the log_file. The state has seen its first `told` rows, apart from `unreported`."""
        assert self.log_file is not None
        self.log_file.read(self.log)
        if self.log.size < told:
            raise InputError(
                f"{self.log_file.path} has {self.log.size} of the {told} evaluations that the "
                "checkpoint counts: put the whole file back, or use another folder"
            )
        self.index(np.arange(self.log.size), {*unreported, *range(told, self.log.size)})

    def index(self, rows: np.ndarray, unseen: set[int]) -> None:
        source, ahead = self.log.column("source"), collections.defaultdict(list, self.ahead)
        for row, key in zip(rows.tolist(), self.keys(self.log.column("x")[rows]), strict=True):
            if row in unseen and source[row] != KNOWN:
                ahead[key].append(row)
            else:
                self.rows[key] = row
                self.unreported |= {row: row} if row in unseen else {}
        self.ahead = dict(ahead)

    @property
    def unseen(self) -> dict[int, int]:
        """The place of every row that the algorithm has not seen."""
        return self.unreported | {row: row for rows in self.ahead.values() for row in rows}

    def values(self, rows: np.ndarray) -> np.ndarray:
        """Objectives and then violation, as the algorithm is told them. Row -1 is empty."""
        held, values = self.log.held, np.empty((len(rows), self.problem.n_obj + 1), self.dtype)
        if self.log.size:
            values[:, :-1] = self.scaling.to_device(held["f"][rows], self.dtype)
            values[:, -1] = violation_on_device(held["violation"][rows], self.dtype)
        if self.log.has_free:
            values[held["source"][rows] == SKIPPED, :-1] = 0
        values[rows < 0] = np.nan
        return values

    def sound(self, rows: Any) -> np.ndarray:
        return np.isfinite(self.values(np.asarray(rows, int))).all(-1)

    def rescale(self, first: bool) -> bool:
        """Fits `scaling` to the values so far, and says whether that changed it."""
        columns, violation = self.log.column("f").T.copy(), self.log.column("violation")
        rows = np.isfinite(columns).all(0) & np.isfinite(violation)
        rows[[row for later in self.ahead.values() for row in later]] = False
        feasible = rows & (violation <= 0)
        measured = columns.compress(feasible if feasible.sum() > 2 else rows, 1)
        old = Scaling.none(self.problem.n_obj) if first else self.scaling
        # Each column lies together in memory, which makes the passes over it quicker.
        self.scaling = old.fitted(measured.T, self.problem.maximize, self.dtype, first)
        return self.scaling is not old


def _differ(then: Outputs, now: Outputs, tolerance: np.ndarray) -> np.ndarray:
    """For each row, whether an objective or the violation differs by more than this share."""
    a, b = (np.column_stack([outputs.f, outputs.violation]) for outputs in (then, now))
    return ~np.isclose(a, b, tolerance[:, None], 0, equal_nan=True).all(-1)
