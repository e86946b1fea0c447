"""The evaluator behind `AskTell`: it keeps the proposed points until their values are told."""

import numpy as np

from jaxmmo.base.errors import EvaluationError
from jaxmmo.problems.black_box_outputs import Outputs
from jaxmmo.runner.batch import Arrays, Batch
from jaxmmo.runner.blackbox.evaluation_cache import Ticket
from jaxmmo.runner.blackbox.evaluator import BlackBoxEvaluator
from jaxmmo.runner.job import Job


class AskTellEvaluator(BlackBoxEvaluator):
    """A black-box run that never waits: `advance` returns at once, whatever is still pending.

    Attributes:
        points: The point of each pending ticket.
        handed_out: The pending tickets that `ask(n)` has given, and so will not give again.
        listed: The tickets that the last `ask()` showed. The user may be evaluating them too.
        last_given: The tickets of the last `ask`, with or without n, in its order.
        told_batches: The `batch_digest` of the points of each `tell`, in a discrete space.
        substituted: For each unreported row that holds a repaired point, the point that was asked.
    """

    def __init__(self, batch: Batch, rows: np.ndarray, job: Job) -> None:
        super().__init__(batch, rows, job)
        self.points: dict[Ticket, np.ndarray] = {}
        self.handed_out: set[Ticket] = set()
        self.listed: list[Ticket] = []
        self.last_given: list[Ticket] = []
        self.told_batches: set[int] = set()
        self.substituted: dict[int, np.ndarray] = {}

    @property
    def has_begun(self) -> bool:
        """Whether there is a valid result, and a resumed run has used all its recovered rows."""
        has_result = self.state is not None or (self.round is not None and self.can_close_round)
        return has_result and not self.cache.recovered

    @property
    def not_handed_out(self) -> list[Ticket]:
        """The pending tickets that `ask(n)` may still give."""
        return [ticket for ticket in self.cache.pending if ticket not in self.handed_out]

    def advance(self, generations: int) -> None:
        """Closes the open round with the results that it has, or else opens the next one."""
        if self.round is None:
            self.open_round()
        elif not self.round.undispatched:
            try:
                return self.close_round()
            except EvaluationError:  # Every first point failed. They will be asked for again.
                self.restore({})
                self.forget_answered()
                raise
        tickets, x = self.take_affordable_points()
        self.points = {t: self.points[t] for t in self.cache.pending if t in self.points}
        self.points.update(zip(tickets, x, strict=True))

    def points_of(self, tickets: list[Ticket]) -> np.ndarray:
        """The points of pending tickets, a row for each."""
        points = [self.points[ticket] for ticket in tickets]
        return np.array(points).reshape(len(tickets), self.problem.n_var)

    def batch_digest(self, x: np.ndarray) -> int:
        """A number that is the same for the same points in any order."""
        return hash(tuple(sorted(self.cache.keys_of(x))))

    def record_told(
        self, tickets: list[Ticket], outputs: Outputs, repairs: np.ndarray | None
    ) -> None:
        """Logs the results of pending tickets, at their own points or at the user's repairs."""
        first_row, asked = self.cache.log.size, self.points_of(tickets)
        x = asked if repairs is None else repairs
        self.record_results(tickets, x, outputs, np.nan)
        if self.n_designs < np.inf:
            self.told_batches.add(self.batch_digest(x))
        if repairs is not None:
            rows = range(first_row, first_row + len(tickets))
            self.cache.note_substitutes(list(rows))
            self.substituted.update(zip(rows, asked, strict=True))

    def forget_answered(self) -> None:
        """Drops the tickets that now have results, and tells the algorithm any late ones."""
        if self.handed_out:
            self.handed_out &= self.cache.pending.keys()
        self.report_late_results()

    def withdraw_unasked(self) -> None:
        """Cancels the pending points that the user has not been given. The run has stopped."""
        for ticket in self.cache.pending.keys() - self.handed_out - set(self.listed):
            del self.cache.pending[ticket]

    def snapshot(self) -> Arrays:
        """Adds the pending points that a resumed run would not know of, so they can still be told.

        A resumed run proposes the open round again. It would not know the points of earlier rounds,
        nor which points had been handed out. Each row of the stored array "waiting" has a point,
        its position, and 1 if it has been handed out or else 0. Each row of "repaired" has an
        asked point, and the row of the log that holds the user's repair of it.
        """
        arrays = super().snapshot()
        in_round = set(self.round.tickets if self.round else ())
        new_in_round = set(self.round.new_tickets if self.round else ())

        def must_be_stored(ticket: Ticket) -> bool:
            if ticket not in in_round:
                return True
            if self.cache.is_noisy:  # The round gets new tickets, so it would be pending twice.
                return False
            return ticket not in new_in_round or ticket in self.handed_out

        waiting = [
            [*self.points[ticket], position, ticket in self.handed_out]
            for ticket, position in self.cache.pending.items()
            if must_be_stored(ticket)
        ]
        table = np.array(waiting, float).reshape(1, -1, self.problem.n_var + 2)
        untold = self.cache.unreported_and_recovered
        self.substituted = {row: x for row, x in self.substituted.items() if row in untold}
        pairs = [[*x, row] for row, x in self.substituted.items()]
        repaired = np.array(pairs, float).reshape(1, -1, self.problem.n_var + 1)
        return arrays | {"waiting": table, "repaired": repaired} if arrays else {}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        for *point, row in arrays["repaired"][0] if "repaired" in arrays else ():
            self.substituted[int(row)] = np.array(point)
            self.cache.recover_as(int(row), np.array(point))
        for *point, position, was_handed_out in arrays["waiting"][0] if "waiting" in arrays else ():
            x = np.array([point])
            if (key := self.cache.keys_of(x)[0]) not in self.cache.recovered:
                ticket = self.cache.tickets_for([key])[0]
                self.points[ticket], self.cache.pending[ticket] = x[0], int(position)
                if was_handed_out:
                    self.handed_out.add(ticket)
