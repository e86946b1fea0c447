"""The evaluator behind `AskTell`: it keeps the proposed points until the user tells their values."""

import numpy as np

from jaxmmo.base.errors import EvaluationError
from jaxmmo.runner.batch import Arrays, Batch
from jaxmmo.runner.blackbox.evaluation_cache import Ticket
from jaxmmo.runner.blackbox.evaluator import BlackBoxEvaluator
from jaxmmo.runner.job import Job


class AskTellEvaluator(BlackBoxEvaluator):
    """A black-box run that never waits: `advance` returns at once, whatever is still pending.

    Attributes:
        points: The point of each pending ticket.
        handed_out: The pending tickets that `ask(n)` has given, and so will not give again.
        listed: The pending tickets that `ask()` has shown. The user may be evaluating them too.
    """

    def __init__(self, batch: Batch, rows: np.ndarray, job: Job) -> None:
        super().__init__(batch, rows, job)
        self.points: dict[Ticket, np.ndarray] = {}
        self.handed_out: set[Ticket] = set()
        self.listed: set[Ticket] = set()

    @property
    def has_begun(self) -> bool:
        """Whether a point has worked, and a resumed run has caught up with its log."""
        has_answer = self.state is not None or (self.round is not None and self.can_tell)
        return has_answer and not self.cache.ahead

    @property
    def not_handed_out(self) -> list[Ticket]:
        return [ticket for ticket in self.cache.pending if ticket not in self.handed_out]

    def advance(self, generations: int) -> None:
        """Closes the open round with the results that it has, or else opens the next one."""
        if self.round is None:
            self.begin()
        elif not self.round.held:
            try:
                return self.tell()
            except EvaluationError:  # Every first point failed. They will be asked for again.
                self.restore({})
                self.forget_answered()
                raise
        tickets, x = self.release()
        self.points = {t: self.points[t] for t in self.cache.pending if t in self.points}
        self.points.update(zip(tickets, x, strict=True))

    def forget_answered(self) -> None:
        """Drops the tickets that now have results, and shows the algorithm any late ones."""
        self.handed_out &= self.cache.pending.keys()
        self.listed &= self.cache.pending.keys()
        self.show_late()

    def withdraw_unasked(self) -> None:
        """Cancels the pending points that the user has not been given, since the run has stopped."""
        for ticket in self.cache.pending.keys() - self.handed_out - self.listed:
            del self.cache.pending[ticket]

    def snapshot(self) -> Arrays:
        """Adds the pending points that a resumed run would not know of, so they can still be told.

        A resumed run proposes the open round again. It would not know the points of earlier rounds,
        nor which points had been handed out.
        """
        arrays = super().snapshot()
        in_round = set(self.round.tickets if self.round else ())
        first_in_round = set(self.round.new if self.round else ())

        def must_be_stored(ticket: Ticket) -> bool:
            if ticket not in in_round:
                return True
            is_ordinary = ticket in first_in_round and ticket not in self.handed_out
            return not (self.cache.noisy or is_ordinary)

        waiting = [
            [*self.points[ticket], position, ticket in self.handed_out]
            for ticket, position in self.cache.pending.items()
            if must_be_stored(ticket)
        ]
        table = np.array(waiting, float).reshape(1, -1, self.problem.n_var + 2)
        return arrays and arrays | {"waiting": table}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        for *point, position, was_handed_out in arrays["waiting"][0] if "waiting" in arrays else ():
            x = np.array([point])
            if (key := self.cache.keys(x)[0]) not in self.cache.ahead:
                ticket = (key, next(self.cache.serial)) if self.cache.noisy else key
                self.points[ticket], self.cache.pending[ticket] = x[0], int(position)
                if was_handed_out:
                    self.handed_out.add(ticket)
