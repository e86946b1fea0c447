"""The evaluator behind `minimize` for a black box: it calls the user's function."""

import time

import numpy as np

from jaxmmo.problems.calls import EvaluationQueue
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.blackbox.evaluator import BlackBoxEvaluator
from jaxmmo.runner.job import Job

_SLOW_CALL_SECONDS = 0.005
"""A round is closed early only if calls take this long on average. Quicker ones gain nothing."""
_ROTATION_PER_GENERATION = 7
"""How many places the order of a round's calls moves on with each generation."""


class FunctionEvaluator(BlackBoxEvaluator):
    """A black-box run that sends its points to `calls`, and waits for the results.

    Attributes:
        calls: The queue of calls, which run in this process, in workers or on the user's executor.
        waits_for_whole_round: Whether a round is closed only when it has all its results, which
            makes the run repeatable. Otherwise it is closed as soon as a worker would be idle.
        has_evaluated: Whether a call of the function has finished since this object was made.
    """

    def __init__(self, batch: Batch, rows: np.ndarray, job: Job, calls: EvaluationQueue) -> None:
        super().__init__(batch, rows, job)
        self.calls, box = calls, calls.box
        self.waits_for_whole_round = (
            box.workers is None if box.repeatable is None else box.repeatable
        )
        self.has_evaluated = False

    @property
    def has_begun(self) -> bool:
        """A time limit also waits until no recovered row is left, as those need no evaluation."""
        return (self.has_evaluated or self.state is not None) and not self.cache.recovered

    def advance(self, generations: int) -> None:
        """Takes one round as far as the budget and the time allow, whatever `generations` is."""
        if self.round is None:
            self.open_round()
        assert self.round is not None
        self._queue_affordable_points()
        is_cut_by_budget = bool(self.round.undispatched)
        while self.round_is_waiting:
            self.cache.flush()
            if self.has_begun and time.monotonic() >= self.deadline:
                return
            self.calls.start()
            if not is_cut_by_budget and self._should_close_early():
                break
            self._collect_next_results()
        if not is_cut_by_budget:
            self.close_round()

    def _queue_affordable_points(self) -> None:
        tickets, x = self.take_affordable_points()
        if not tickets:
            return
        if not self.waits_for_whole_round:
            # The calls that start last tend to miss their round. Rotating the order keeps that
            # from always happening to the same positions.
            shift = _ROTATION_PER_GENERATION * self.generation % len(x)
            tickets, x = tickets[shift:] + tickets[:shift], np.roll(x, -shift, 0)
        self.calls.add(tickets, x, self.noise_keys(tickets) if self.calls.keyed else None)

    def _should_close_early(self) -> bool:
        """Whether a worker is idle, and it is worth opening the next round to give it a point."""
        calls = self.calls
        if self.waits_for_whole_round or calls.waiting or calls.ready:
            return False
        has_idle_worker = len(calls.running) < calls.concurrency and calls.concurrency > 1
        calls_are_slow = calls.seconds > _SLOW_CALL_SECONDS * calls.n_calls
        return has_idle_worker and calls_are_slow and self.can_close_round

    def _collect_next_results(self) -> None:
        """Logs the results of the next call to finish. It may return without any."""
        if finished := self.calls.next_finished():
            self.has_evaluated |= not finished.skipped
            self.record_results(*finished)

    def finish_pending(self, wait: bool) -> None:
        """Cancels the calls that have not started. An error is raised after the rest are logged."""
        calls, errors = self.calls, []
        calls.cancel_waiting()
        while calls.ready or (calls.running and (wait or not calls.ended.empty())):
            try:
                self.cache.flush()
                self._collect_next_results()
            except Exception as error:
                errors.append(error)
            calls.cancel_waiting()  # A batch that raised has been queued again, in two halves.
        self.cache.pending.clear()
        super().finish_pending(wait)
        if errors:
            raise errors[0]
