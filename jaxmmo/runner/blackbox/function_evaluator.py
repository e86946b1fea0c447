"""A run of a black box whose function we call."""

import time

import numpy as np

from jaxmmo.problems.calls import Calls
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.blackbox.evaluator import BlackBoxEvaluator
from jaxmmo.runner.job import Job

WORTH_SECONDS = 0.005
"""Calls quicker than this gain nothing from not waiting for the slowest of a generation."""


class FunctionEvaluator(BlackBoxEvaluator):
    def __init__(self, batch: Batch, rows: np.ndarray, job: Job, calls: Calls) -> None:
        super().__init__(batch, rows, job)
        self.calls, box = calls, calls.box
        self.patient = box.repeatable if box.repeatable is not None else box.workers is None
        self.has_called = False

    @property
    def has_begun(self) -> bool:
        """Catching up with the log takes no evaluation, and is never cut short."""
        return (self.has_called or self.state is not None) and not self.cache.ahead

    def _has_idle_worker(self) -> bool:
        calls = self.calls
        if self.patient or calls.waiting or calls.ready or len(calls.running) >= calls.width:
            return False
        return calls.width > 1 and calls.seconds > WORTH_SECONDS * calls.calls and self.can_tell

    def advance(self, generations: int) -> None:
        """One round; or as much of one as there is time for."""
        if self.round is None:
            self.begin()
        calls, now = self.calls, self.round
        assert now is not None
        tickets, x = self.release()
        if tickets and not self.patient:
            # Those that start last are the ones not waited for, so they take that place in turn.
            shift = 7 * self.generation % len(x)
            tickets, x = tickets[shift:] + tickets[:shift], np.roll(x, -shift, 0)
        if tickets:
            calls.add(tickets, x)
        while self.missing:
            self.cache.write()
            if self.has_begun and time.monotonic() >= self.deadline:
                return
            calls.start()
            if not now.held and self._has_idle_worker():
                break
            self._collect()
        if not now.held:
            self.tell()

    def _collect(self) -> None:
        if finished := self.calls.finished():
            self.has_called |= not finished.skipped
            self.receive(*finished)

    def finish_pending(self, wait: bool) -> None:
        calls, errors = self.calls, []
        calls.drop()
        while calls.ready or (calls.running and (wait or not calls.ended.empty())):
            try:
                self.cache.write()
                self._collect()
            except Exception as error:
                errors.append(error)
            calls.drop()
        self.cache.pending.clear()
        super().finish_pending(wait)
        if errors:
            raise errors[0]
