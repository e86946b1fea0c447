"""The one loop, which `minimize`, `AskTell`, sweeps and studies all use.

It asks an evaluator for a few generations at a time. Between those calls it records the history,
calls the user's callback, saves the checkpoint, reports progress, and decides whether to stop.
"""

import contextlib
import dataclasses
import math
import time
from typing import Any

import numpy as np

from jaxmmo.algorithms import Answer
from jaxmmo.base.files import with_prefix
from jaxmmo.base.trees import index_leaves
from jaxmmo.runner import patience, resources, signals
from jaxmmo.runner.batch import Arrays, RunRecords
from jaxmmo.runner.evaluator import Evaluator, to_host
from jaxmmo.runner.job import Job
from jaxmmo.runner.start_and_finish import Observation

_STEP_SECONDS = 0.25
"""How long one call of the evaluator should take. Ctrl-C and progress wait for it to return."""
_NOISY_TIME_SHARE = 0.7
"""On a noisy problem, a run plans to need only this share of the time that is left."""
_NOISY_PLAN_IS_FIXED = 0.6
"""Once this share of such a run's time has passed, its plan can only shrink."""


@dataclasses.dataclass
class GenerationTimer:
    """The time that one generation last took. The loops of one batch share it."""

    seconds: float = math.inf

    def generations_in_step(self, seconds_left: float) -> int:
        """How many generations the next step may take. Near a deadline, the steps get shorter."""
        return max(int(min(_STEP_SECONDS, seconds_left / 2) / self.seconds), 1)


class Loop:
    """Takes an evaluator's runs to their end, and writes their outcomes into `records`.

    The runs advance together. When one stops early, its outcome is recorded at that moment. It is
    still computed along with the others, but nothing more is read from it.

    Attributes:
        active: Which of the runs have not stopped.
        early_stop: "patience" or "callback", once one of those has stopped a run.
    """

    def __init__(
        self, evaluator: Evaluator, records: RunRecords, timer: GenerationTimer | None = None
    ) -> None:
        self.evaluator, self.job, self.records = evaluator, evaluator.job, records
        self.timer = timer or GenerationTimer()
        self.active = np.ones(len(evaluator.rows), bool)
        self.early_stop: str | None = None
        self.has_unsaved_work = False
        self._history_parts: list[Arrays] = []
        """The history, in pieces with the axes (run, entry, ...)."""
        self._best: patience.Best | None = None
        self._spent_at_patience_check = 0
        self._warm_since: tuple[float, int] | None = None
        """The time, and the evaluations spent, at the end of this loop's first generation."""
        self._reported_share, self._saved_at = 0.0, time.monotonic()
        self._resume()
        self._began_at, self._spent_at_start = time.monotonic(), evaluator.spent

    def _resume(self) -> None:
        stored = self.job.checkpoint.load(self.seeds) if self.job.checkpoint else {}
        self.evaluator.restore(stored)
        if history := with_prefix(stored, "history/"):
            self._history_parts.append(history)
        if best := with_prefix(stored, "patience/"):
            self._spent_at_patience_check = int(best.pop("looked")[0])
            self._best = patience.Best(**best)  # type: ignore[arg-type]

    @property
    def seeds(self) -> np.ndarray:
        return self.evaluator.batch.seeds_of(self.evaluator.rows)

    @property
    def stop_reason(self) -> str | None:
        """Why none of the runs can go on, as `Result.stopped_by` gives it; or None if they can."""
        evaluator = self.evaluator
        if self.early_stop and not self.active.any():
            return self.early_stop
        if evaluator.dead_end or evaluator.generations_left <= 0:
            return evaluator.dead_end or "evaluations"
        if self.job.stop_requested.is_set():
            return "interrupt"
        is_out_of_time = evaluator.has_begun and time.monotonic() >= evaluator.deadline
        return "seconds" if is_out_of_time else None

    def run(self) -> None:
        """Steps until the runs end. Whatever ends them, the work so far is recorded and saved."""
        reason, checkpoint = None, self.job.checkpoint
        try:
            self._report_progress()
            self.stop_runs_out_of_patience()
            while not (reason := self.stop_reason):
                self.step()
                self._report_progress()
                if checkpoint and time.monotonic() - self._saved_at >= checkpoint.save_interval:
                    self.save()
            self.evaluator.finish_pending(wait=True)
        except BaseException as error:
            reason = "error" if isinstance(error, Exception) else "interrupt"
            with contextlib.suppress(Exception):  # The first error is the one to report.
                self.evaluator.finish_pending(wait=reason == "error")
            raise
        finally:
            with signals.deferred:
                self._stop_runs(self.active, reason or "running")
                self._report_progress()

    def step(self) -> None:
        """Calls the evaluator once, and does what is due if a generation has ended."""
        evaluator, began = self.evaluator, time.monotonic()
        generations = self._generations_in_step(began) if evaluator.is_compiled else 1
        is_noisy = evaluator.batch.problem.noisy
        if self.job.has_only_time_limit or (is_noisy and evaluator.deadline < math.inf):
            self._fit_budget_to_time_left(began)
        had_no_state, generation_before = evaluator.state is None, evaluator.generation
        self.has_unsaved_work = True
        evaluator.advance(generations)
        completed = evaluator.generation - generation_before
        if completed > 0:
            self.timer.seconds = max(time.monotonic() - began, 1e-6) / completed
            self._warm_since = self._warm_since or (time.monotonic(), evaluator.spent)
        if completed or had_no_state != (evaluator.state is None):
            self._after_generation()

    def _generations_in_step(self, now: float) -> int:
        """A step must not pass the budget, or a generation at which something is to be read."""
        evaluator, job = self.evaluator, self.job
        limits = [self.timer.generations_in_step(evaluator.deadline - now)]
        limits.append(evaluator.generations_left)
        if job.keeps_history or job.callback:
            limits.append(job.every - evaluator.generation % job.every)
        if job.patience:
            limits.append(
                max(math.ceil(self._until_patience_check() / evaluator.generation_size), 1)
            )
        return min(limits)

    def _fit_budget_to_time_left(self, now: float) -> None:
        """Has the algorithm plan for the budget that the time allows, at the rate so far.

        On a noisy problem, the final evaluations must be made before the time is up. So the plan
        leaves a margin, and once those are near, it is no longer raised. A plan that is too small
        would end the search, so the rate leaves out the first generation and its compiling.
        """
        evaluator, is_noisy = self.evaluator, self.evaluator.batch.problem.noisy
        since = self._warm_since if is_noisy else (self._began_at, self._spent_at_start)
        if since is None or evaluator.spent <= since[1] or evaluator.state is None:
            return
        elapsed, left = max(now - since[0], 1e-6), max(evaluator.deadline - now, 0)
        rate = (evaluator.spent - since[1]) / elapsed
        affordable = int(rate * left * (_NOISY_TIME_SHARE if is_noisy else 1))
        expected = min(evaluator.spent + affordable + 1, self.job.evaluations)
        if is_noisy and elapsed > _NOISY_PLAN_IS_FIXED * (elapsed + left):
            expected = min(expected, evaluator.planned_budget)
        evaluator.set_planned_budget(expected)

    def _after_generation(self) -> None:
        evaluator, job = self.evaluator, self.job
        is_due = evaluator.generation % job.every == 0
        if job.keeps_history and is_due:
            self._history_parts.append(self._history_entry(evaluator.observe()))
            self._check_history_fits()
        if job.patience and (self._best is None or self._until_patience_check() <= 0):
            answer = to_host(evaluator.observe().answer, len(evaluator.rows))
            self._best = patience.updated(
                self._best, answer, evaluator.batch.problem, evaluator.spent
            )
            self._spent_at_patience_check = evaluator.spent
        if job.callback and (is_due or not evaluator.is_compiled):
            self.call_back()
        self.stop_runs_out_of_patience()

    # Stopping.

    def call_back(self, state_only: bool = False) -> None:
        """Shows the active runs to the job's callback, and stops those for which it says so."""
        assert self.job.callback is not None
        count = len(self.evaluator.rows)
        so_far, stops = RunRecords(count), np.zeros_like(self.active)
        self.record(so_far, self.active, "running", np.arange(count), state_only)
        stops[self.active] = self.job.callback(self.seeds, so_far)
        self._stop_early(stops, "callback")

    def _until_patience_check(self) -> int:
        """The evaluations until the runs' gains are next measured."""
        interval = (self.job.patience or 0) // patience.CHECKS_PER_PATIENCE
        return self._spent_at_patience_check + interval - self.evaluator.spent

    def stop_runs_out_of_patience(self) -> None:
        if self.job.patience and self._best is not None:
            since_gain = self._spent_at_patience_check - np.asarray(self._best.at)
            self._stop_early(self.active & (since_gain >= self.job.patience), "patience")

    def _stop_early(self, which: np.ndarray, reason: str) -> None:
        if which.any():
            if (which == self.active).all():
                self.evaluator.finish_pending(wait=True)
            self._stop_runs(which, reason)
            self.early_stop = reason

    def _stop_runs(self, which: np.ndarray, reason: str) -> None:
        if which.any():
            self.save()
            self.record(self.records, which, reason, self.evaluator.rows)
            self.active = self.active & ~which

    # Progress, history and checkpoints.

    def _report_progress(self) -> None:
        evaluator = self.evaluator
        share = evaluator.spent / max(self.job.evaluations, 1) if self.active.any() else 1.0
        if self._began_at < evaluator.deadline < math.inf:
            of_time = (time.monotonic() - self._began_at) / (evaluator.deadline - self._began_at)
            share = max(share, min(of_time, 1))
        self.job.report_progress((share - self._reported_share) * len(evaluator.rows))
        self._reported_share = share

    def _history_entry(self, observation: Observation) -> Arrays:
        job, count, answer = self.job, len(self.evaluator.rows), observation.answer
        watched = observation.watched.items()
        wanted: dict[str, Any] = {
            k: v for k, v in watched if job.keeps_populations or np.ndim(v) == 1
        }
        if job.keeps_populations:
            wanted |= {"x": answer.x, "f": answer.f, "mask": answer.mask}
        if job.history_scorer is not None:
            wanted |= job.scored(_history_scores, answer, self.evaluator.rows)
        entry = {
            "generation": np.full(count, self.evaluator.generation),
            "evaluations": to_host(observation.evaluations, count).astype(int),
            **{name: to_host(values, count) for name, values in wanted.items()},
        }
        return index_leaves(entry, (slice(None), None))

    def _history(self) -> Arrays:
        if len(self._history_parts) > 1:
            self._history_parts = [_concatenated(self._history_parts)]
        return self._history_parts[0] if self._history_parts else {}

    def _check_history_fits(self) -> None:
        """Refuses a history that cannot fit in memory, as soon as its first entry shows its size.

        A run that may stop before its budget is spent is refused only once it has got that far.
        """
        evaluator, job = self.evaluator, self.job
        generations = evaluator.generation
        if not (job.deadline < math.inf or job.patience or job.callback):
            generations += evaluator.generations_in_budget
        entry_bytes = sum(values[0].nbytes for values in self._history_parts[-1].values())
        total = entry_bytes * (generations // job.every) * len(evaluator.batch)
        resources.require_history_fits(total, job.every)

    def save(self) -> None:
        """Hands the active runs to the checkpoint, if they have advanced since they last were."""
        if not (self.job.checkpoint and self.has_unsaved_work and self.active.any()):
            return
        if not (arrays := self.evaluator.snapshot()):
            return
        arrays |= {f"history/{name}": rows for name, rows in self._history().items()}
        if self._best is not None:
            checked_at = np.full(len(self.active), self._spent_at_patience_check)
            best = self._best._asdict() | {"looked": checked_at}
            arrays |= {f"patience/{name}": rows for name, rows in best.items()}
        self.job.checkpoint.save(self.seeds[self.active], _of_runs(arrays, self.active))
        self._saved_at, self.has_unsaved_work = time.monotonic(), False

    def record(
        self,
        records: RunRecords,
        which: np.ndarray,
        reason: str,
        positions: np.ndarray,
        state_only: bool = False,
    ) -> None:
        """Writes the outcome so far of the runs in the mask `which`, at their `positions`.

        With `state_only`, the answer leaves out results that the algorithm has not been told yet.
        """
        if (final := self.evaluator.final()) is None:
            return
        (observation, further), count = final, len(self.evaluator.rows)
        if state_only:
            observation = self.evaluator.observe()
        wanted = observation.answer._asdict()
        for name in ("subsets", "standard_error", "samples"):
            if (values := getattr(observation, name)) is not None:
                wanted[name] = values
        if self.job.summarise is not None:
            scores = self.job.scored(_summary, observation.answer, self.evaluator.rows)
            wanted, further = {f"summary/{name}": values for name, values in scores.items()}, {}
        wanted |= {"evaluations": observation.evaluations, "failures": observation.failures}
        arrays = to_host(wanted, count) | further | {"stops": np.full(count, reason, "U11")}
        history = self._history()
        is_current = history and history["evaluations"][0, -1] == arrays["evaluations"][0]
        if self.job.keeps_history and not is_current:
            history = _concatenated([*self._history_parts, self._history_entry(observation)])
        records.write(positions[which], _of_runs(arrays, which), _of_runs(history, which))


def _history_scores(job: Job, answer: Answer, count: int) -> Arrays:
    assert job.history_scorer is not None
    return job.history_scorer.history_entry(answer, count)


def _summary(job: Job, answer: Answer, count: int) -> Arrays:
    assert job.summarise is not None
    return job.summarise(answer, count)


def _concatenated(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts], 1) for name in parts[0]}


def _of_runs(arrays: Arrays, which: np.ndarray) -> Arrays:
    return arrays if which.all() else index_leaves(arrays, which)
