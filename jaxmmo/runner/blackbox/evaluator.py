"""One run, a round at a time: ask, look up what is known, wait for the rest, and tell.

Asking is pure, so a resumed run is asked for the same points again, and finds them in its log. A
round may close with answers missing. They are shown to the algorithm when they come.
"""

import collections
import dataclasses
import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmmo.algorithms.core import budget
from jaxmmo.algorithms.core.steps import normalizes
from jaxmmo.base.files import with_prefix
from jaxmmo.base.trees import index_leaves
from jaxmmo.problems import evaluation, views
from jaxmmo.problems.black_box import Outputs
from jaxmmo.results.log import EVALUATED, KNOWN, SKIPPED
from jaxmmo.runner import signals
from jaxmmo.runner.batch import Arrays, Batch, with_leaves
from jaxmmo.runner.blackbox.compiled_steps import CompiledSteps, Counts
from jaxmmo.runner.blackbox.duplicate_resampling import DuplicateResampler
from jaxmmo.runner.blackbox.equality_repair import EqualityRepair
from jaxmmo.runner.blackbox.evaluation_cache import EvaluationCache
from jaxmmo.runner.blackbox.log_file import LogFile
from jaxmmo.runner.blackbox.scaling import Scaling
from jaxmmo.runner.checkpoints.state_arrays import state_arrays
from jaxmmo.runner.evaluator import Evaluator, all_failed
from jaxmmo.runner.job import Job
from jaxmmo.runner.stages import Observation

STALL = 100
"""After so many proposals with nothing new, repeats are replaced by points not yet seen."""
MOST_SKIPPED = 20_000
"""A run ends when so many rows in a row of its log were turned away by the precheck."""


@dataclasses.dataclass
class Round:
    x: np.ndarray
    axes: np.ndarray
    asked: np.ndarray
    """Which points are the algorithm's own."""
    tickets: list[Any]
    new: list[Any]
    """The tickets that no earlier round had."""
    held: dict[Any, int]
    """Those of them that the budget has not allowed yet, with their places."""
    state: Any
    repeats: int
    """What the count of repeats in a row will be, once this round is told."""


class BlackBoxEvaluator(Evaluator):
    def __init__(self, batch: Batch, rows: np.ndarray, job: Job) -> None:
        self.problem, self.seed = batch.problem, int(batch.seeds_of(rows)[0])
        algorithm, problem = with_leaves(batch.fixed, batch.varied_in(rows[0]))
        initial = None if job.initial is None else self.problem.encoding.encode(job.initial)
        self.steps = CompiledSteps(
            (algorithm, views.without_functions(problem)),
            batch.keys_of(rows)[0],
            initial,
            job,
            batch.traces,
        )
        super().__init__(batch, rows, job, self.steps.width * self.steps.turns)
        self.cache = EvaluationCache(
            self.problem, LogFile(job.checkpoint, self.seed) if job.checkpoint else None
        )
        self.surface = EqualityRepair(
            self.problem.encoding.axes, evaluation.equality_tolerance(self.problem)
        )
        self.unseen, self.n_designs = (
            DuplicateResampler(self.problem.encoding.axes),
            self.problem.encoding.axes.points,
        )
        self.round: Round | None = None
        self.rescales = normalizes(algorithm, problem)
        """Raw units are the user's own, so they are neither shifted nor scaled."""
        self.unchecked_known = job.known
        """The known points, until a call has shown that they lack no constraint."""
        self.budget = job.evaluations
        self.repeats = self.skipped = 0
        self.earlier_failures = 0
        """Those from before the log, in a checkpoint of format 1."""
        whole_generations = budget.spendable(
            job.evaluations, algorithm.initial_size(problem.n_obj), self.generation_size
        )
        self.limit = job.evaluations if job.known else whole_generations
        """What whole generations would spend with no repeats. The last one is cut to fit it."""

    def close(self) -> None:
        self.cache.write()
        if self.cache.log_file:
            self.cache.log_file.close()

    @property
    def generations_left(self) -> int:
        under_way = not self.round.held if self.round else self.state is None
        return int(under_way or self.spent + self.cache.owed < self.limit)

    def set_planned_budget(self, evaluations: int) -> None:
        self.budget = evaluations

    # A round.

    def begin(self) -> None:
        """Opens a round. One that the budget cuts stays open, for a larger budget to finish."""
        with signals.held:
            self.show_late()
            axes, state = self.steps.ask(self.state)
            asked, cache = np.ones(len(axes), bool), self.cache
            x = self._decoded(self.surface.projected(axes))
            if self.state is None:
                self._known_first(x)
            elif self.repeats >= STALL:
                asked = self._replace_repeats(x)
            axes = self.problem.encoding.encode(x)
            tickets, new = cache.claim(cache.axis_keys(axes), self.turn * self.steps.width)
            news = new or any(cache.rows.get(ticket) in cache.unreported for ticket in tickets)
            repeats = 0 if news else self.repeats + len(x)
            self.round = Round(x, axes, asked, tickets, list(new), new, state, repeats)

    def release(self) -> tuple[list[Any], np.ndarray]:
        """The tickets and points of the round that may now be evaluated, as the budget allows."""
        assert self.round is not None
        held, room = (
            list(self.round.held.items()),
            max(self.limit - self.spent - self.cache.owed, 0),
        )
        going, self.round.held = dict(held[:room]), dict(held[room:])
        self.cache.pending |= going
        return list(going), self.round.x.take(list(going.values()), 0, mode="wrap")

    def _decoded(self, axes: np.ndarray) -> np.ndarray:
        return self.problem.encoding.decode(axes.astype(float))

    def _known_first(self, x: np.ndarray) -> None:
        """Known points take the place of random ones: an even sample of those that worked."""
        log, given = self.cache.log, 0 if self.job.initial is None else len(self.job.initial)
        rows = np.flatnonzero(log.column("source") == KNOWN)
        rows = rows[np.argsort(~self.cache.sound(rows), stable=True)]
        count = min(len(rows), len(x) - given)
        last = max(int(self.cache.sound(rows).sum()), count) - 1
        x[given : given + count] = log.column("x")[rows[np.linspace(0, last, count).astype(int)]]

    def _replace_repeats(self, x: np.ndarray) -> np.ndarray:
        cache, taken = self.cache, set[bytes]()

        def fresh(axes: np.ndarray) -> np.ndarray:
            found = np.zeros(len(axes), bool)
            for i, key in enumerate(cache.keys(self._decoded(axes))):
                found[i] = cache.is_new(key) and key not in taken
                taken.add(key)
            return found

        axes = self.problem.encoding.encode(x).astype(self.steps.dtype)
        rng, own = np.random.default_rng([self.seed, self.generation, self.turn]), fresh(axes)
        if not own.all():
            x[~own] = self._decoded(self.unseen.instead(axes[~own], fresh, rng))
        return own

    @property
    def missing(self) -> bool:
        """Whether the round waits for an answer."""
        return self.round is not None and not self.cache.pending.keys().isdisjoint(
            self.round.tickets
        )

    def _answers(self) -> np.ndarray:
        assert self.round is not None
        return np.fromiter(map(self.cache.rows.get, self.round.tickets, itertools.repeat(-1)), int)

    @property
    def can_tell(self) -> bool:
        """A first population needs a point that worked."""
        return self.state is not None or bool(self.cache.sound(self._answers()).any())

    def _table(self, axes: np.ndarray, rows: np.ndarray, asked: Any) -> np.ndarray:
        columns = axes, self.cache.values(rows), (asked & (rows >= 0))[:, None]
        return np.concatenate(columns, 1, dtype=self.steps.dtype)

    def tell(self) -> None:
        """Closes the round, with the answers that it has."""
        now, cache, rows = self.round, self.cache, self._answers()
        assert now is not None
        with signals.held:
            if not self.can_tell:
                self._start_again(len(rows))
            if self.state is None:
                self._scale_first_values()
            table = self._table(now.axes, rows, now.asked)
            seen = [row for row in dict.fromkeys(rows.tolist()) if row in cache.unreported]
            if self.state is None:  # Known points are shown again, since a first memory is choosy.
                seen = [row for row in seen if cache.log.held["source"][row] != KNOWN]
            clock = 0 if self.state is None else self._clock + 1
            counts = Counts(self.spent + cache.paid(seen), self.budget, self._clock, clock)
            self.state = self.steps.tell(now.state, table, counts)
            self._seen(seen)
            self.generation, self.turn = divmod(clock, self.steps.turns)
            cache.write()
            self.round, self.repeats = None, now.repeats
            self.show_late()
            if self._rescaling_is_due and cache.rescale(first=False):
                self._rebuild()
            self._check_end()

    def _scale_first_values(self) -> None:
        if self.cache.rescale(first=True) and not self.rescales:
            self.cache.scaling = Scaling.none(self.problem.n_obj)
            if not self.problem.reference:
                warnings.warn(
                    f"{self.cache.dtype} cannot resolve these objectives, and normalize=False keeps "
                    "them from being shifted or scaled. Do that inside the function.",
                    stacklevel=2,
                )

    @property
    def _rescaling_is_due(self) -> bool:
        """Four times in each doubling of the generations, so that it costs little in all."""
        pause = 2 ** max(self.generation.bit_length() - 3, 0)
        return self.rescales and self.generation > 0 and not (self.turn or self.generation % pause)

    def _rebuild(self) -> None:
        """Rebuilds the algorithm's memory from the log, when the values in it no longer hold."""
        cache, unseen = self.cache, self.cache.unseen
        seen = np.array([row for row in range(cache.log.size) if row not in unseen], int)
        if not (seen := seen[cache.sound(seen)]).size:
            seen = np.arange(cache.log.size)
        first = seen[np.linspace(0, len(seen) - 1, self.steps.first_size).astype(int)]
        table = self._table(self.problem.encoding.encode(cache.log.held["x"][first]), first, True)
        state = self.steps.ask(self.steps.tell(None, table, Counts(self.spent, self.budget)))[1]
        self.state = self._shown(state, {row: row for row in seen.tolist()}, self.spent)

    @property
    def _clock(self) -> int:
        return self.generation * self.steps.turns + self.turn

    def _check_end(self) -> None:
        cache = self.cache
        if not cache.noisy and (
            len(cache.rows) + len(cache.pending) >= self.n_designs
            or self.repeats > 20 * max(STALL, self.steps.width)
        ):
            self.ended = "exhausted"
        elif self.skipped >= MOST_SKIPPED:
            self.ended = "precheck"

    def _start_again(self, count: int) -> None:
        """Nothing worked. That is forgotten, so that a mended function is asked again."""
        error = next(iter(self.cache.log.errors.values()), None)
        self.cache.write()
        if self.cache.log_file and not self.cache.sound(np.arange(self.cache.log.size)).any():
            self.cache.log_file.delete()
        self.cache.clear()
        self.round = None
        raise all_failed(count, self.seed, error)

    def _seen(self, rows: list[int]) -> None:
        """Takes note that the algorithm is being told these rows."""
        cache, log = self.cache, self.cache.log
        for row in rows:
            del cache.unreported[row]
        paid = cache.paid(rows)
        self.spent += paid
        self.skipped = (
            0 if paid else self.skipped + int((log.held["source"][rows] == SKIPPED).sum())
        )
        if rows and log.held["h"].shape[1]:
            self.surface.see(self.problem.encoding.encode(log.held["x"][rows]), log.held["h"][rows])

    # Answers that belong to no open round.

    def show_late(self) -> None:
        if self.state is not None and self.round is None and (late := dict(self.cache.unreported)):
            self._seen(list(late))
            self.state = self._shown(self.state, late, self.spent)

    def _shown(self, state: Any, places: Mapping[int, int], spent: int) -> Any:
        """The state after seeing these rows, each at its own place. Its clock stays."""
        steps = self.steps
        tables: dict[Any, Any] = collections.defaultdict(lambda: np.full(steps.width, -1))
        layers: dict[int, Any] = collections.defaultdict(itertools.count)
        for row, place in places.items():
            turn, slot = divmod(place % self.generation_size, steps.width)
            tables[next(layers[turn * steps.width + slot]), turn][slot] = row
        if places and not self._clock:
            state = steps.ask(state)[1]  # For what `prepare` sets.
        for (layer, turn), rows in tables.items():
            axes = self.problem.encoding.encode(self.cache.log.held["x"][np.maximum(rows, 0)])
            counts = Counts(
                spent, self.budget, (self.generation + layer) * steps.turns + turn, self._clock
            )
            state = steps.tell(state, self._table(axes, rows, False), counts)
        return state

    def finish_pending(self, wait: bool) -> None:
        with signals.held:
            self.show_late()

    # What it has found.

    def observe(self) -> Observation:
        return self._look(self.state, self.spent)

    def final(self) -> tuple[Observation, Arrays] | None:
        state, unseen = self.state, self.cache.unseen
        spent = self.spent + self.cache.paid(unseen)
        if state is None:
            if self.round is None or not self.can_tell:
                return None
            self._scale_first_values()
            table = self._table(self.round.axes, self._answers(), True)
            state = self.steps.tell(None, table, Counts(spent, self.budget))
        look = self._look(self._shown(state, unseen, spent), spent)
        return look, {"logs": np.array([self.cache.log.so_far()])}

    def _look(self, state: Any, spent: int) -> Observation:
        """Points and values are those of the log, to the last digit."""
        look, cache = self.steps.finish(state), self.cache
        x, told = self._decoded(look.answer.x), look.answer.f
        f, violation = cache.scaling.from_device(told), look.answer.violation.astype(float)
        rows = np.array([cache.rows.get(key, -1) for key in cache.keys(x)])
        same = (cache.values(rows)[:, :-1] == told).all(-1)
        for name, column in (("x", x), ("f", f), ("violation", violation)):
            column[same] = cache.log.held[name][rows[same]]
        answer = look.answer._replace(x=x, f=f, violation=violation)
        failures = np.int32(self.earlier_failures + cache.failures())
        look = look._replace(answer=answer, evaluations=np.int32(spent), failures=failures)
        return index_leaves(look, None)

    # Checkpoints.

    def snapshot(self) -> Arrays:
        self.cache.write()
        if self.cache.log_file:
            self.cache.log_file.sync()
        if self.state is None:
            return {}
        state = self.steps.opened(self.state)._replace(failures=np.int32(self.earlier_failures))
        counts = np.array([self.cache.log.size, self.repeats, self.skipped])
        own = {"log/counts": counts, "log/unseen": np.array(list(self.cache.unseen), int)}
        own |= {"log/corrections": np.array(self.cache.log.corrections)}
        own |= {f"scaling/{name}": values for name, values in self.cache.scaling._asdict().items()}
        own |= {f"surface/{name}": rows for name, rows in self.surface.kept.items()}
        return index_leaves(state_arrays(state) | own, None)

    def restore(self, arrays: Arrays) -> None:
        if "state.key" in arrays:
            state = index_leaves(self._state_from(arrays, self.steps.programs.state), 0)
            self.state, self.earlier_failures = self.steps.closed(state), int(state.failures)
        kept = index_leaves(arrays, 0)
        told, self.repeats, self.skipped = kept.get("log/counts", np.zeros(3, int)).tolist()
        self.surface.kept |= with_prefix(kept, "surface/")
        if scaling := with_prefix(kept, "scaling/"):
            self.cache.scaling = Scaling(**scaling)
        if self.cache.log_file:
            self.cache.open(told, kept.get("log/unseen", np.zeros(0, int)).tolist())
        if "pending/done" in kept and not self.cache.log.size:
            self._migrate(with_prefix(kept, "pending/"))
        if self.job.known:
            self.cache.learn(self.job.known)
        if self.state is not None:
            if self.cache.log.corrections > kept.get("log/corrections", 0):
                self._rebuild()
            self._check_end()

    def _migrate(self, pending: Arrays) -> None:
        """Format 1 kept no log, but did keep the outcomes of the batch under way."""
        done, x = pending["done"], self._decoded(self.steps.ask(self.state)[0])
        if done.any():
            none = np.empty((done.sum(), 0))
            outputs = Outputs(pending["f"][done], none, none, pending["violation"][done, 0])
            rows = self.cache.add(x[done], outputs, EVALUATED, np.nan)
            self.cache.index(np.array(rows), set(rows))

    def receive(self, *finished: Any) -> None:
        self.cache.receive(*finished)
        widths = finished[2].g.shape[1], finished[2].h.shape[1]
        if self.unchecked_known and self.unchecked_known.lacks(*widths):
            self.unchecked_known.require_constraints(*widths)
            self.unchecked_known = None  # It has warned, and once is enough.
