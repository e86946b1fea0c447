"""A run that moves when its user does."""

from typing import Any

import numpy as np

from jaxmmo.base.errors import EvaluationError
from jaxmmo.runner.batch import Arrays, Batch
from jaxmmo.runner.blackbox.evaluator import BlackBoxEvaluator
from jaxmmo.runner.job import Job


class AskTellEvaluator(BlackBoxEvaluator):
    def __init__(self, batch: Batch, rows: np.ndarray, job: Job) -> None:
        super().__init__(batch, rows, job)
        self.out: set[Any] = set()
        """The tickets that `hand_out` has given."""
        self.x: dict[Any, np.ndarray] = {}
        """The point of each ticket that waits for an answer."""

    def _release(self) -> bool:
        tickets, x = self.release()
        self.x = {t: self.x[t] for t in self.cache.pending if t in self.x}
        self.x.update(zip(tickets, x, strict=True))
        return bool(tickets)

    def _next_round(self) -> bool:
        """Whether there is more to do."""
        if self.round and self.round.held:
            return self._release()
        if self.round:
            try:
                self.tell()
            except EvaluationError:  # They are asked for again.
                self.restore({})
                self._next_round()
                raise
        if going := not self.ended and self.room > 0:
            self.begin()
            self._release()
        return going

    def move_on(self) -> None:
        """To a round that waits for an answer, or to the end."""
        while not self.missing and self._next_round():
            pass
        self.out &= self.cache.pending.keys()
        self.show_late()

    def hand_out(self, count: int) -> list[Any]:
        """Points that have not been given yet, from later rounds if need be."""
        while len(free := [t for t in self.cache.pending if t not in self.out]) < count:
            if not (self.round and self.can_tell and self._next_round()):
                free = [t for t in self.cache.pending if t not in self.out]
                break
        self.out.update(free[:count])
        return free[:count]

    def snapshot(self) -> Arrays:
        """With the points of earlier rounds that are still out, so that they can be told later."""
        arrays, own = super().snapshot(), set(self.round.tickets if self.round else ())
        waiting = [
            [*self.x[ticket], place, ticket in self.out]
            for ticket, place in self.cache.pending.items()
            if ticket not in own
            or (not self.cache.noisy and (ticket in self.out or ticket not in self.round.new))  # type: ignore[union-attr]
        ]
        table = np.array(waiting, float).reshape(1, -1, self.problem.n_var + 2)
        return arrays and arrays | {"waiting": table}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        for *point, place, out in arrays["waiting"][0] if "waiting" in arrays else ():
            x = np.array([point])
            if (key := self.cache.keys(x)[0]) not in self.cache.ahead:
                ticket = (key, next(self.cache.serial)) if self.cache.noisy else key
                self.x[ticket], self.cache.pending[ticket] = x[0], int(place)
                self.out |= {ticket} if out else set()
