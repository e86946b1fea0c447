"""The one loop. It comes up for air a few times a second, for history, progress and checkpoints."""

import time

import numpy as np

from jaxmmo.runner.batch import Arrays, Ledger
from jaxmmo.runner.checkpoint import part
from jaxmmo.runner.evaluator import Evaluator, fetched
from jaxmmo.runner.layout import unstack
from jaxmmo.runner.programs import Look

_STRETCH_SECONDS = 0.25


class Pace:
    """How long a generation takes, as the loops of one call have found."""

    seconds = np.inf

    def stretch(self) -> int:
        return max(int(_STRETCH_SECONDS / self.seconds), 1)


class Loop:
    """Carries an evaluator's runs to their end."""

    def __init__(self, evaluator: Evaluator, pace: Pace | None = None) -> None:
        self.runs, self.job, self.pace = evaluator, evaluator.job, pace or Pace()
        self.entries: list[Arrays] = []
        """The history, in pieces with the axes (run, entry, ...)."""
        self.reported, self.saved, self.moved = 0.0, time.monotonic(), False
        if self.job.checkpoint and (kept := self.job.checkpoint.load(self.seeds)):
            evaluator.restore(kept)
            self.entries = [history] if (history := part(kept, "history/")) else []

    @property
    def seeds(self) -> np.ndarray:
        return self.runs.batch.seeds_of(self.runs.rows)

    @property
    def done(self) -> bool:
        return self.runs.room <= 0

    def run(self, ledger: Ledger) -> None:
        """Whatever ends it, the work so far reaches the ledger and the checkpoint."""
        try:
            self._report()
            while not (self.done or self.job.stop.is_set()):
                self._step()
        finally:
            self.save()
            self.enter(ledger)

    def _step(self) -> None:
        runs, job = self.runs, self.job
        steps = min(self.pace.stretch(), runs.room)
        if job.keeps_history:
            steps = min(steps, job.every - runs.generation % job.every)
        began, before, self.moved = time.monotonic(), runs.generation, True
        runs.advance(steps)
        if runs.generation > before:
            self.pace.seconds = max(time.monotonic() - began, 1e-6) / (runs.generation - before)
        self.arrived()

    def arrived(self) -> None:
        """Takes note of a state that has just moved on."""
        runs, job, self.moved = self.runs, self.job, True
        due = not runs.turn and (runs.generation % job.every == 0 or self.done)
        if job.keeps_history and due:
            self.entries.append(unstack(self._entry(runs.look()), (slice(None), None)))
        self._report()
        if job.checkpoint and time.monotonic() - self.saved >= job.checkpoint.pause:
            self.save()

    def _report(self) -> None:
        share = 1.0 if self.done else self.runs.spent / self.job.evaluations
        self.job.report((share - self.reported) * len(self.runs.rows))
        self.reported = share

    def _entry(self, look: Look) -> Arrays:
        job, count, answer = self.job, len(self.runs.rows), look.answer
        wanted = {k: v for k, v in look.watched.items() if job.populations or np.ndim(v) == 1}
        if job.populations:
            wanted |= {"x": answer.x, "f": answer.f, "mask": answer.mask}
        if job.scorer is not None:
            wanted |= job.scorer(answer, count)
        return {
            "generation": np.full(count, self.runs.generation),
            "evaluations": np.full(count, self.runs.spent),
            **{name: fetched(values, count) for name, values in wanted.items()},
        }

    def _history(self) -> Arrays:
        if len(self.entries) > 1:
            self.entries = [
                {k: np.concatenate([e[k] for e in self.entries], 1) for k in self.entries[0]}
            ]
        return self.entries[0] if self.entries else {}

    def save(self) -> None:
        if self.job.checkpoint and self.moved and (arrays := self.runs.snapshot()):
            history = {f"history/{name}": rows for name, rows in self._history().items()}
            self.job.checkpoint.keep(self.seeds, arrays | history)
            self.saved, self.moved = time.monotonic(), False

    def enter(self, ledger: Ledger) -> None:
        """Writes what was asked of the runs, as they stand, in the ledger."""
        if self.runs.state is None:
            return
        look, count = self.runs.look(), len(self.runs.rows)
        wanted = look.answer._asdict()
        if self.job.summary is not None:
            scores = self.job.summary(look.answer, count)
            wanted = {f"score/{name}": values for name, values in scores.items()}
            wanted["violation"] = look.answer.violation.max(-1, keepdims=True)
        wanted |= {"evaluations": look.evaluations, "failures": look.failures}
        ledger.enter(self.runs.rows, fetched(wanted, count), self._history())
