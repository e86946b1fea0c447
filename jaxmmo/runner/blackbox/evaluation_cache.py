"""A run's log, with the status of each point: pending, unreported, recovered or reported.

The package's docstring defines those terms.
"""

import collections
import itertools
import time
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem, design_functions
from jaxmmo.problems.black_box_outputs import Outputs
from jaxmmo.results.log import EVALUATED, KNOWN, SKIPPED, Log
from jaxmmo.runner import signals
from jaxmmo.runner.blackbox.log_file import LogFile
from jaxmmo.runner.blackbox.scaling import Scaling, violation_on_device
from jaxmmo.runner.known.known_points import KnownPoints

Ticket = bytes | tuple[bytes, int]
"""What a result is waited for under: a point's key, with a serial number if it is noisy."""
NO_ROW = -1
"""Stands in an array of rows for a point that has no result."""
_KNOWN_TOLERANCE = 1e-12
"""A known point counts as corrected if it differs by this share from what was given before."""
_EVALUATED_TOLERANCE = 1e-5
"""A known point is warned of if it differs by this share from the run's own evaluation."""


class EvaluationCache:
    """Finds the result of a point in the log, so that no point is evaluated twice.

    Attributes:
        problem: The run's problem.
        log_file: Where the log is kept on disk, or None without a checkpoint.
        dtype: The precision that the algorithm works in.
        is_noisy: Whether a point is evaluated again each time that it is proposed.
        scaling: How the log's objectives are shifted and scaled for the algorithm.
        log: All the results so far.
        row_of: The row of each ticket that has a result, unless the row is recovered. For a noisy
            function it also has each key, with the latest row of that point.
        pending: The position of each pending ticket.
        unreported: The position of each unreported row. A row that was not proposed in this run,
            such as a known point, has its own number as its position.
        recovered: The recovered rows of each key, oldest first.
        has_substitutes: Whether some ticket's row holds another point than the one proposed: one
            that the user of `AskTell` repaired.
    """

    def __init__(self, problem: Problem, log_file: LogFile | None) -> None:
        self.problem, self.log_file = problem, log_file
        self.dtype = jnp.result_type(float)
        self.is_noisy = problem.noisy
        self.scaling = Scaling.identity(problem.n_obj)
        self._serial_numbers = itertools.count()
        self.clear()

    def clear(self) -> None:
        """Forgets every point. The log file is left as it is."""
        self.log = Log(self.problem.n_var, self.problem.n_obj)
        self.row_of: dict[Ticket, int] = {}
        self.pending: dict[Ticket, int] = {}
        self.unreported: dict[int, int] = {}
        self.recovered: dict[bytes, list[int]] = {}
        self.has_substitutes = False
        self._failures_counted = 0, 0
        """How many rows `count_failures` has looked at, and how many of those had failed."""
        self._unwritten = collections.deque[tuple[np.ndarray, Outputs, int, float, float]]()
        """The entries of the log that are not in its file yet, as arguments of `LogFile.write`."""

    # Keys and tickets.

    def keys_of(self, x: np.ndarray) -> list[bytes]:
        """The key of each point. Points that the run's precision cannot tell apart share one."""
        return self.keys_of_encoded(self.problem.encoding.encode(x))

    def keys_of_encoded(self, encoded: np.ndarray) -> list[bytes]:
        """The same as `keys_of`, for points that are encoded already."""
        encoded = np.ascontiguousarray(encoded, self.dtype) + 0.0  # This turns -0.0 into 0.0.
        return encoded.view(f"V{encoded.shape[1] * encoded.itemsize}").ravel().tolist()

    def is_new(self, key: bytes) -> bool:
        """Whether the point has no result and is not pending. Recovered rows do not count."""
        return key not in self.row_of and key not in self.pending

    def tickets_for(self, keys: list[bytes]) -> list[Ticket]:
        """A ticket for each key. Nothing is looked up or made pending."""
        tickets: list[Any] = keys
        if self.is_noisy:
            tickets = [(key, next(self._serial_numbers)) for key in keys]
        return tickets

    def issue_tickets(
        self, keys: list[bytes], first_position: int
    ) -> tuple[list[Ticket], dict[Ticket, int]]:
        """The tickets of a round's points, and the position of each that needs an evaluation.

        A point that has a recovered row needs none: that row becomes its result.
        """
        tickets, row_of, pending = self.tickets_for(keys), self.row_of, self.pending
        new = {
            ticket: position
            for position, ticket in enumerate(tickets, first_position)
            if ticket not in row_of and ticket not in pending
        }
        if self.recovered:
            for ticket, position in list(new.items()):
                if (key := keys[position - first_position]) in self.recovered:
                    self._use_recovered_row(key, ticket, new.pop(ticket))
            if new:  # The run has left the path that it took before it was interrupted.
                self._make_recovered_rows_late()
        return tickets, new

    def _use_recovered_row(self, key: bytes, ticket: Ticket, position: int) -> None:
        row = self.recovered[key].pop(0)
        if not self.recovered[key]:
            del self.recovered[key]
        self.row_of[ticket] = self.row_of[key] = row
        self.unreported[row] = position

    def _make_recovered_rows_late(self) -> None:
        """Stops waiting for their points to be proposed again. They are told after this round."""
        for key, rows in self.recovered.items():
            self.row_of[key] = rows[-1]
            self.unreported |= {row: row for row in rows}
        self.recovered = {}

    # Counts.

    def cost_of(self, rows: Collection[int]) -> int:
        """How many of the rows count against the budget. Known and skipped points do not."""
        if not self.log.has_unevaluated_rows:
            return len(rows)
        return int(np.count_nonzero(self.log.arrays["source"].take(list(rows)) == EVALUATED))

    @property
    def reserved_evaluations(self) -> int:
        """The evaluations that are pending or unreported, and so not yet counted as spent."""
        return len(self.pending) + self.cost_of(self.unreported)

    @property
    def unreported_and_recovered(self) -> dict[int, int]:
        """The position of every row that the algorithm has not been told."""
        return self.unreported | {row: row for rows in self.recovered.values() for row in rows}

    def count_failures(self) -> int:
        """How many of the run's own evaluations have failed. Each row is looked at only once."""
        rows_counted, failures = self._failures_counted
        rows = np.arange(rows_counted, self.log.size)
        was_evaluated = self.log.column("source")[rows] == EVALUATED
        failures += int(np.sum(~self.is_valid(rows) & was_evaluated))
        self._failures_counted = self.log.size, failures
        return failures

    # Adding results.

    def append(self, x: np.ndarray, outputs: Outputs, source: int, seconds: float) -> range:
        """Adds rows to the log, and returns their numbers. `flush` writes them to the file."""
        entry = x, outputs, source, time.time(), seconds
        if self.log_file:
            self._unwritten.append(entry)
        return self.log.add(*entry)

    def flush(self) -> None:
        """Writes the new rows to the log file. Call it before waiting for any evaluation.

        It may be put off until then, so that the writing overlaps with the device's work.
        """
        while self.log_file and self._unwritten:
            with signals.deferred:
                self.log_file.write(*self._unwritten[0])
                self._unwritten.popleft()

    def record_results(
        self,
        tickets: Sequence[Ticket],
        x: np.ndarray,
        outputs: Outputs,
        seconds: float,
        skipped: bool = False,
    ) -> None:
        """Logs the results of pending tickets, which makes them unreported."""
        with signals.deferred:
            rows = self.append(x, outputs, SKIPPED if skipped else EVALUATED, seconds)
            self.row_of.update(zip(tickets, rows, strict=True))
            self.unreported.update(zip(rows, map(self.pending.pop, tickets), strict=True))
            if self.is_noisy:
                keys: Any = (ticket[0] for ticket in tickets)
                self.row_of.update(zip(keys, rows, strict=True))

    def note_substitutes(self, rows: Sequence[int]) -> None:
        """Lets rows whose points are not those of their tickets be found by their own points."""
        self.has_substitutes = True
        self.row_of.update(zip(self.keys_of(self.log.column("x")[rows]), rows, strict=True))

    def add_known_points(self, known: KnownPoints) -> None:
        """Logs the known points that are new, and corrects those that the log has already."""
        keys = self.keys_of(known.x)
        self._correct_known_points(known, keys)
        new = {
            key: i for i, key in enumerate(keys) if self.is_new(key) and key not in self.recovered
        }
        if new:
            indices = np.array(list(new.values()))
            rows = self.append(known.x[indices], known.outputs.take(indices), KNOWN, np.nan)
            self.row_of.update(zip(new, rows, strict=True))
            self.unreported.update(zip(rows, rows, strict=True))

    def _correct_known_points(self, known: KnownPoints, keys: list[bytes]) -> None:
        """Compares the known points with the log of a resumed run, and warns of what differs.

        New values replace those of a known point, but not those of the run's own evaluation.
        """
        # In reverse, so that the first of several points with one key is the one that is kept.
        index_of = {key: i for i, key in reversed(list(enumerate(keys))) if key in self.row_of}
        rows = np.array([self.row_of[key] for key in index_of], int)
        given = known.outputs.take(np.array(list(index_of.values()), int))
        source = self.log.column("source")
        was_known = source[rows] == KNOWN
        tolerance = np.where(was_known, _KNOWN_TOLERANCE, _EVALUATED_TOLERANCE)
        differs = _differ(self.log.outputs(rows), given, tolerance)
        corrected = np.flatnonzero(differs & was_known)
        if corrected.size:
            changed_rows, outputs = rows[corrected].tolist(), given.take(corrected)
            self.log.correct(changed_rows, outputs)
            if self.log_file:
                x = self.log.column("x")[changed_rows]
                self.log_file.write_correction(changed_rows, x, outputs)
        overruled = 0 if self.is_noisy else np.sum(differs & (source[rows] == EVALUATED))
        absent = np.sum(source == KNOWN) - was_known.sum()
        counts = {
            "have other values than before, and the run goes on with the new ones": corrected.size,
            "differ from this run's own evaluations, and the evaluations are used": overruled,
            "are no longer given, and still count: to withdraw one, leave its objectives blank": (
                absent
            ),
        }
        for finding, count in counts.items():
            if count:
                message = f"of the checkpoint's known points, {count:,} {finding}"
                warnings.warn(message, stacklevel=2)

    # Resuming.

    def load_log(self, saved_size: int, unreported: Sequence[int]) -> None:
        """Reads the log file.

        The saved state had been told the first `saved_size` rows, apart from the `unreported` ones.
        """
        assert self.log_file is not None
        self.log_file.read_into(self.log)
        if self.log.size < saved_size:
            raise InputError(
                f"{self.log_file.path} has {self.log.size} of the {saved_size} evaluations that "
                "the checkpoint counts: put the whole file back, or use another folder"
            )
        not_told = {*unreported, *range(saved_size, self.log.size)}
        self.index_resumed_rows(np.arange(self.log.size), not_told)

    def index_resumed_rows(self, rows: np.ndarray, not_told: set[int]) -> None:
        """Gives a status to rows that came from a checkpoint.

        A row that the state was not told is recovered. If it is a known point it is unreported
        instead, since the run will not propose it again.
        """
        source = self.log.column("source")
        recovered = collections.defaultdict(list, self.recovered)
        for row, key in zip(rows.tolist(), self.keys_of(self.log.column("x")[rows]), strict=True):
            if row in not_told and source[row] != KNOWN:
                recovered[key].append(row)
            else:
                self.row_of[key] = row
                if row in not_told:
                    self.unreported[row] = row
        self.recovered = dict(recovered)

    def recover_as(self, row: int, asked: np.ndarray) -> None:
        """Has a recovered row wait for the point that was asked, which its own is a repair of."""
        own_key, asked_key = self.keys_of(np.stack([self.log.column("x")[row], asked]))
        if row in self.recovered.get(own_key, ()):
            self.recovered[own_key].remove(row)
            self.recovered = {key: rows for key, rows in self.recovered.items() if rows}
            self.recovered.setdefault(asked_key, []).append(row)
            self.note_substitutes([row])

    # The values that the algorithm is told.

    def device_values(self, rows: np.ndarray) -> np.ndarray:
        """The scaled objectives of each row, and then its violation. `NO_ROW` gives NaN."""
        columns, values = self.log.arrays, np.empty((len(rows), self.problem.n_obj + 1), self.dtype)
        if self.log.size:
            values[:, :-1] = self.scaling.to_device(columns["f"][rows], self.dtype)
            values[:, -1] = violation_on_device(columns["violation"][rows], self.dtype)
        if self.log.has_unevaluated_rows:
            # A skipped point has no objectives. With zeros it counts as infeasible, not as failed.
            values[columns["source"][rows] == SKIPPED, :-1] = 0
        values[rows < 0] = np.nan
        return values

    def table_to_tell(
        self, encoded: np.ndarray, rows: np.ndarray, asked: np.ndarray | bool
    ) -> np.ndarray:
        """The table for `CompiledSteps.tell`. A point without a result does not count as asked."""
        values = self.device_values(rows)
        if self.has_substitutes and (rows >= 0).any():
            logged = self.problem.encoding.encode(self.log.arrays["x"][np.maximum(rows, 0)])
            encoded = np.where(rows[:, None] >= 0, logged, encoded)
        if self.problem.n_features:
            encoded = self._with_features(encoded, rows, np.isfinite(values).all(-1))
        columns = encoded, values, (asked & (rows >= 0))[:, None]
        return np.concatenate(columns, 1, dtype=self.dtype)

    def _with_features(
        self, encoded: np.ndarray, rows: np.ndarray, valid: np.ndarray
    ) -> np.ndarray:
        """Only the valid rows get their features. The function may fail where the objective has."""
        table = np.pad(encoded, ((0, 0), (0, self.problem.n_features)))
        if valid.any():
            x = self.log.arrays["x"][rows[valid]]
            table[valid] = design_functions.with_stored_features(self.problem, encoded[valid], x)
        return table

    def is_valid(self, rows: np.ndarray) -> np.ndarray:
        """For each row, whether it has a result that did not fail. It need not be feasible."""
        return np.isfinite(self.device_values(np.asarray(rows, int))).all(-1)

    def refit_scaling(self, first: bool) -> bool:
        """Fits `scaling` to the log, and says whether it changed. See `Scaling.fitted`.

        It uses the feasible rows, unless there are fewer than three. Recovered rows are left out,
        so that a resumed run scales as the original did.
        """
        # The transposed copy has each objective contiguous in memory, which is quicker to read.
        objectives, violation = self.log.column("f").T.copy(), self.log.column("violation")
        is_usable = np.isfinite(objectives).all(0) & np.isfinite(violation)
        is_usable[[row for rows in self.recovered.values() for row in rows]] = False
        is_feasible = is_usable & (violation <= 0)
        f = objectives.compress(is_feasible if is_feasible.sum() > 2 else is_usable, 1).T
        old = Scaling.identity(self.problem.n_obj) if first else self.scaling
        self.scaling = old.fitted(f, self.problem.maximize, self.dtype, first)
        return self.scaling is not old


def _differ(logged: Outputs, given: Outputs, tolerance: np.ndarray) -> np.ndarray:
    """For each row, whether an objective or the violation differs by its relative tolerance."""
    a, b = (np.column_stack([outputs.f, outputs.violation]) for outputs in (logged, given))
    return ~np.isclose(a, b, tolerance[:, None], 0, equal_nan=True).all(-1)
