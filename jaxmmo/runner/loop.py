"""The one loop. It comes up for air a few times a second, to report, save and see if it is done."""

import contextlib
import dataclasses
import math
import time

import numpy as np

from jaxmmo.base.files import with_prefix
from jaxmmo.runner import patience, resources, signals
from jaxmmo.runner.batch import Arrays, RunRecords
from jaxmmo.runner.compiled.layout import unstack
from jaxmmo.runner.evaluator import Evaluator, to_host
from jaxmmo.runner.stages import Observation

_STRETCH_SECONDS = 0.25


@dataclasses.dataclass
class GenerationTimer:
    """How long a generation takes, as the loops of one call have found."""

    seconds: float = math.inf

    def stretch(self, seconds: float) -> int:
        return max(int(min(_STRETCH_SECONDS, seconds / 2) / self.seconds), 1)


class Loop:
    """Carries an evaluator's runs to their end. One that stops early is carried along unseen."""

    def __init__(self, evaluator: Evaluator, pace: GenerationTimer | None = None) -> None:
        self.runs, self.job, self.pace = evaluator, evaluator.job, pace or GenerationTimer()
        self.going = np.ones(len(evaluator.rows), bool)
        self.entries: list[Arrays] = []
        """The history, in pieces with the axes (run, entry, ...)."""
        self.best: patience.Best | None = None
        self.looked = 0
        """The evaluations when `best` was last brought up to date."""
        self.reported, self.saved, self.moved = 0.0, time.monotonic(), False
        kept = self.job.checkpoint.load(self.seeds) if self.job.checkpoint else {}
        evaluator.restore(kept)
        self.entries = [history] if (history := with_prefix(kept, "history/")) else []
        if best := with_prefix(kept, "patience/"):
            self.looked, self.best = int(best.pop("looked")[0]), patience.Best(**best)  # type: ignore[arg-type]
        self.began, self.spent_before = time.monotonic(), evaluator.spent

    @property
    def seeds(self) -> np.ndarray:
        return self.runs.batch.seeds_of(self.runs.rows)

    @property
    def reason(self) -> str | None:
        """Why none of the runs can go on."""
        if self.runs.ended or self.runs.room <= 0:
            return self.runs.ended or "evaluations"
        if self.job.stop.is_set():
            return "interrupt"
        late = self.runs.has_begun and time.monotonic() >= self.runs.deadline
        return "seconds" if late else None

    def run(self, records: RunRecords) -> None:
        """Whatever ends it, the work so far reaches the records and the checkpoint."""
        reason = None
        try:
            self._report()
            self._retire(records, self._impatient(), "patience")
            while self.going.any() and not (reason := self.reason):
                self._step(records)
            self.runs.settle(wait=True)
        except BaseException as error:
            reason = "error" if isinstance(error, Exception) else "interrupt"
            with contextlib.suppress(Exception):  # The first error is the one to tell.
                self.runs.settle(wait=reason == "error")
            raise
        finally:
            with signals.held:
                self._retire(records, self.going, reason)
                self._report()

    def _step(self, records: RunRecords) -> None:
        runs, job, began = self.runs, self.job, time.monotonic()
        steps = min(self.pace.stretch(runs.deadline - began), runs.room)
        if job.keeps_history or job.callback:
            steps = min(steps, job.every - runs.generation % job.every)
        if job.patience:
            steps = min(steps, max(-(-self._until_a_look() // runs.generation_size), 1))
        if job.by_clock and runs.spent > self.spent_before and runs.state is not None:
            rate = (runs.spent - self.spent_before) / (began - self.began)
            runs.plan_for(
                min(runs.spent + int(rate * max(runs.deadline - began, 0)) + 1, job.evaluations)
            )
        before, self.moved = (runs.state is None, runs.generation), True
        runs.advance(steps)
        if runs.generation > before[1]:
            self.pace.seconds = max(time.monotonic() - began, 1e-6) / (runs.generation - before[1])
        if before != (runs.state is None, runs.generation):
            self._new_generation(records)
        self._report()
        if job.checkpoint and time.monotonic() - self.saved >= job.checkpoint.pause:
            self.save()

    def _new_generation(self, records: RunRecords) -> None:
        runs, job = self.runs, self.job
        due = runs.generation % job.every == 0
        if job.keeps_history and due:
            self.entries.append(self._entry(runs.look()))
            self._check_history()
        if job.patience and (self.best is None or self._until_a_look() <= 0):
            answer = to_host(runs.look().answer, len(runs.rows))
            self.best = patience.after(self.best, answer, runs.batch.problem, runs.spent)
            self.looked = runs.spent
        if job.callback and (due or runs.batch.problem.is_black_box):
            so_far, stops = RunRecords(len(runs.rows)), np.zeros_like(self.going)
            self.enter(so_far, self.going, "running", np.arange(len(runs.rows)))
            stops[self.going] = job.callback(self.seeds, so_far)
            self._retire(records, stops, "callback")
        self._retire(records, self._impatient(), "patience")

    def _check_history(self) -> None:
        """Refuses a history that cannot fit in memory, as soon as its first entry shows its size.

        A run that may stop before its budget is spent is refused only once it has got that far.
        """
        runs, job = self.runs, self.job
        may_stop = job.deadline < math.inf or job.patience or job.callback
        generations = runs.generation if may_stop else job.evaluations // runs.generation_size
        entry = sum(values[0].nbytes for values in self.entries[-1].values())
        resources.require_history_fits(
            entry * (generations // job.every) * len(runs.batch), job.every
        )

    def _until_a_look(self) -> int:
        return self.looked + (self.job.patience or 0) // patience.LOOKS - self.runs.spent

    def _impatient(self) -> np.ndarray | None:
        if self.job.patience and self.best is not None:
            return self.going & (self.looked - np.asarray(self.best.at) >= self.job.patience)
        return None

    def _retire(self, records: RunRecords, which: np.ndarray | None, reason: str | None) -> None:
        if which is None or not which.any():
            return
        if (which == self.going).all() and reason in ("patience", "callback"):
            self.runs.settle(wait=True)
        self.save()
        self.enter(records, which, reason or "running", self.runs.rows)
        self.going = self.going & ~which

    def _report(self) -> None:
        share = self.runs.spent / max(self.job.evaluations, 1) if self.going.any() else 1.0
        if self.began < self.runs.deadline < math.inf:
            timed = (time.monotonic() - self.began) / (self.runs.deadline - self.began)
            share = max(share, min(timed, 1))
        self.job.report((share - self.reported) * len(self.runs.rows))
        self.reported = share

    def _entry(self, look: Observation) -> Arrays:
        job, count, answer = self.job, len(self.runs.rows), look.answer
        wanted = {k: v for k, v in look.watched.items() if job.populations or np.ndim(v) == 1}
        if job.populations:
            wanted |= {"x": answer.x, "f": answer.f, "mask": answer.mask}
        if job.scorer is not None:
            wanted |= job.scorer.so_far(answer, count)
        entry = {
            "generation": np.full(count, self.runs.generation),
            "evaluations": to_host(look.evaluations, count).astype(int),
            **{name: to_host(values, count) for name, values in wanted.items()},
        }
        return unstack(entry, (slice(None), None))

    def _history(self) -> Arrays:
        if len(self.entries) > 1:
            self.entries = [_joined(self.entries)]
        return self.entries[0] if self.entries else {}

    def save(self) -> None:
        if not (self.job.checkpoint and self.moved and (arrays := self.runs.snapshot())):
            return
        arrays |= {f"history/{name}": rows for name, rows in self._history().items()}
        if self.best is not None:
            best = self.best._asdict() | {"looked": np.full(len(self.going), self.looked)}
            arrays |= {f"patience/{name}": rows for name, rows in best.items()}
        self.job.checkpoint.keep(self.seeds[self.going], _some(arrays, self.going))
        self.saved, self.moved = time.monotonic(), False

    def enter(
        self, records: RunRecords, which: np.ndarray, reason: str, places: np.ndarray
    ) -> None:
        """Writes what was asked of those runs, as they stand, at their places in the records."""
        if (final := self.runs.final()) is None:
            return
        (look, more), count = final, len(self.runs.rows)
        wanted = look.answer._asdict() | ({} if look.subsets is None else {"subsets": look.subsets})
        if self.job.summary is not None:
            scores = self.job.summary(look.answer, count)
            wanted, more = {f"score/{name}": values for name, values in scores.items()}, {}
            wanted["violation"] = look.answer.violation.max(-1, keepdims=True)
        wanted |= {"evaluations": look.evaluations, "failures": look.failures}
        arrays = to_host(wanted, count) | more | {"stops": np.full(count, reason, "U11")}
        history = self._history()
        if self.job.keeps_history and not (
            history and history["evaluations"][0, -1] == arrays["evaluations"][0]
        ):
            history = _joined([*self.entries, self._entry(look)])
        records.enter(places[which], _some(arrays, which), _some(history, which))


def _joined(entries: list[Arrays]) -> Arrays:
    return {name: np.concatenate([entry[name] for entry in entries], 1) for name in entries[0]}


def _some(arrays: Arrays, which: np.ndarray) -> Arrays:
    return arrays if which.all() else unstack(arrays, which)
