"""The rounds of one black-box run. The package's docstring gives the steps and the terms."""

import dataclasses
import itertools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmmo.algorithms.core import budget
from jaxmmo.algorithms.core.steps import normalizes
from jaxmmo.base.trees import index_leaves
from jaxmmo.problems import design_functions, evaluation, views
from jaxmmo.problems.black_box_outputs import Outputs
from jaxmmo.results.log import KNOWN, SKIPPED
from jaxmmo.runner import signals
from jaxmmo.runner.batch import Arrays, Batch, with_leaves
from jaxmmo.runner.blackbox import checkpoint_arrays, replay
from jaxmmo.runner.blackbox.duplicate_resampling import DuplicateResampler
from jaxmmo.runner.blackbox.equality_repair import EqualityRepair
from jaxmmo.runner.blackbox.evaluation_cache import NO_ROW, EvaluationCache, Ticket
from jaxmmo.runner.blackbox.log_file import LogFile
from jaxmmo.runner.blackbox.scaling import Scaling
from jaxmmo.runner.checkpoints.state_arrays import state_arrays
from jaxmmo.runner.compiled_steps import CompiledSteps, PackedState, step_programs
from jaxmmo.runner.evaluator import Evaluator, all_failed_error
from jaxmmo.runner.job import Job
from jaxmmo.runner.start_and_finish import Observation
from jaxmmo.runner.step_message import Counts

_DUPLICATES_BEFORE_RESAMPLING = 100
"""After this many duplicates in a row, duplicates are replaced by points that are new."""
_EXHAUSTION_FACTOR = 20
"""The space counts as exhausted when the duplicates in a row exceed this factor times the greater
of `_DUPLICATES_BEFORE_RESAMPLING` and the number of points in a round."""
_MAX_SKIPPED_IN_A_ROW = 20_000
"""A run ends when this many points in a row have failed the precheck."""


@dataclasses.dataclass
class Round:
    """The points of one `ask`, from when they are proposed until their results are told.

    Attributes:
        x: The points, as the function gets them.
        encoded: The same points, as the algorithm is told them.
        asked: Which points the algorithm proposed. The others replace duplicates.
        tickets: The ticket of each point.
        new_tickets: The tickets that were neither in the log nor pending when the round opened.
        undispatched: The position of each new ticket that has not been given out for evaluation.
            Once `take_affordable_points` has run, these are the ones that the budget cannot pay
            for, and the round is not closed while there are any.
        state: The state that `ask` returned, which the results must be told to. It is None for the
            first population.
        duplicates_in_a_row: What the evaluator's count will be once this round is closed.
    """

    x: np.ndarray
    encoded: np.ndarray
    asked: np.ndarray
    tickets: list[Ticket]
    new_tickets: list[Ticket]
    undispatched: dict[Ticket, int]
    state: PackedState | None
    duplicates_in_a_row: int


class BlackBoxEvaluator(Evaluator):
    """One run, a round at a time. A subclass adds `advance`, which gets the points evaluated.

    Its `state` is a `PackedState`, and `spent` counts only the evaluations that have been reported.

    Attributes:
        problem: The problem, with its functions.
        seed: The run's seed.
        steps: The algorithm's compiled `ask` and `tell`.
        cache: The log, and the status of each point.
        equality_repair: Moves proposed points to where the equality constraints are met.
        resampler: Finds new points to replace duplicates.
        n_designs: How many different points the space has. It is infinite if a variable is real.
        round: The open round, or None between rounds.
        may_rescale: Whether the objectives may be shifted and scaled. An algorithm that does not
            normalise works in the user's own units, and those are left alone.
        unchecked_known: The known points, whose number of constraints is compared with that of
            each result. It is None once a difference has been warned of.
        evaluation_limit: The evaluations that the run may spend. Without known points, that is the
            budget rounded down to whole generations. Duplicates cost nothing, so the limit may
            still fall in the middle of a round.
        duplicates_in_a_row: How many points have been proposed since the last round that brought
            the algorithm anything new.
        skipped_in_a_row: How many skipped points have been reported since the last evaluated one.
        failures_before_log: The failures that a checkpoint of format 1 counted. It kept no log.
    """

    def __init__(self, batch: Batch, rows: np.ndarray, job: Job) -> None:
        self.problem, self.seed = batch.problem, int(batch.seeds_of(rows)[0])
        algorithm, problem = with_leaves(batch.fixed, batch.varied_in(rows[0]))
        encoding = self.problem.encoding
        design_functions.forget_features(self.problem)
        fixed = algorithm, views.without_functions(problem)
        initial = None if job.initial is None else encoding.encode(job.initial)
        programs = step_programs(fixed, initial, job, batch.algorithm_traces)
        self.steps = CompiledSteps(programs, fixed, initial, job, batch.keys_of(rows)[0])
        super().__init__(batch, rows, job, self.steps.generation_size)
        log_file = LogFile(job.checkpoint, self.seed) if job.checkpoint else None
        self.cache = EvaluationCache(self.problem, log_file)
        tolerance = evaluation.equality_tolerance(self.problem)
        self.equality_repair = EqualityRepair(encoding.axes, tolerance)
        self.resampler = DuplicateResampler(encoding.axes, self.problem.repair_fn is not None)
        self.n_designs = encoding.axes.n_points
        self.round: Round | None = None
        self.may_rescale = normalizes(algorithm, problem)
        self.unchecked_known = job.known
        in_whole_generations = budget.spendable(
            job.evaluations, algorithm.initial_size(problem.n_obj), self.generation_size
        )
        self.evaluation_limit = job.evaluations if job.known else in_whole_generations
        self.duplicates_in_a_row = self.skipped_in_a_row = self.failures_before_log = 0

    def close(self) -> None:
        """Writes the rest of the log to its file, and closes the file."""
        self.cache.flush()
        if self.cache.log_file:
            self.cache.log_file.close()

    @property
    def generations_left(self) -> int:
        """1 if the run can go on, or else 0. What a round costs is not known until it is open."""
        needs_no_more_budget = not self.round.undispatched if self.round else self.state is None
        return int(needs_no_more_budget or self._evaluations_available > 0)

    @property
    def _evaluations_available(self) -> int:
        return self.evaluation_limit - self.spent - self.cache.reserved_evaluations

    @property
    def _turns_completed(self) -> int:
        """The rounds that have been closed since the first population."""
        return self.generation * self.steps.turns + self.turn

    # Step 1: opening a round.

    def open_round(self) -> None:
        """Asks the algorithm for points, and gives each a ticket."""
        with signals.deferred:
            self.report_late_results()
            cache = self.cache
            proposed, state = self._ask()
            asked = np.ones(len(proposed), bool)
            x = self._points_to_evaluate(proposed)
            if self.state is None:
                self._insert_known_points(x)
            elif self.duplicates_in_a_row >= _DUPLICATES_BEFORE_RESAMPLING:
                asked = self._replace_duplicates(x)
            encoded = self.problem.encoding.encode(x)
            first_position = self.turn * self.steps.turn_size
            tickets, new = cache.issue_tickets(cache.keys_of_encoded(encoded), first_position)
            brings_news = new or any(cache.row_of.get(t) in cache.unreported for t in tickets)
            self.round = Round(
                x=x,
                encoded=encoded,
                asked=asked,
                tickets=tickets,
                new_tickets=list(new),
                undispatched=new,
                state=state,
                duplicates_in_a_row=0 if brings_news else self.duplicates_in_a_row + len(x),
            )

    def _ask(self) -> tuple[np.ndarray, PackedState | None]:
        if self.state is None:
            return self.steps.first_points(), None
        return self.steps.ask(self.state)

    def _points_to_evaluate(self, proposed: np.ndarray) -> np.ndarray:
        """Moves the encoded points onto any equalities, decodes them, and repairs them.

        A noisy function's point that is to be evaluated again stays exactly as it was.
        """
        x, cache = self._decode(self.equality_repair.repaired(proposed)), self.cache
        if not (cache.is_noisy and cache.log.size):
            return design_functions.repaired_on_host(self.problem, x)
        rows = np.array([cache.row_of.get(k, NO_ROW) for k in cache.keys_of_encoded(proposed)])
        x[rows >= 0] = cache.log.column("x")[rows[rows >= 0]]
        if (rows < 0).any():
            x[rows < 0] = design_functions.repaired_on_host(self.problem, x[rows < 0])
        return x

    def noise_keys(self, tickets: Sequence[Ticket]) -> np.ndarray:
        """The random key of each pending ticket of the open round: a pair of 32-bit words.

        It depends only on the seed, the round, and the point's position in the round.
        """
        assert self.round is not None
        number = 0 if self.state is None else 1 + self._turns_completed
        rng = np.random.default_rng([self.seed, number])
        keys = rng.integers(2**32, size=(len(self.round.x), 2), dtype=np.uint32)
        return keys.take([self.cache.pending[ticket] for ticket in tickets], 0, mode="wrap")

    def _decode(self, encoded: np.ndarray) -> np.ndarray:
        return self.problem.encoding.decode(encoded.astype(float))

    def _insert_known_points(self, x: np.ndarray) -> None:
        """Overwrites random points of the first population, `x`, with known ones.

        They are an evenly spaced sample of the valid ones. Known points that failed are used only
        if there are too few of those. The user's `initial` points come first in `x`, and stay.
        """
        log = self.cache.log
        n_initial = 0 if self.job.initial is None else len(self.job.initial)
        rows = np.flatnonzero(log.column("source") == KNOWN)
        is_valid = self.cache.is_valid(rows)
        valid_first = rows[np.argsort(~is_valid, stable=True)]
        count = min(len(rows), len(x) - n_initial)
        n_candidates = max(int(is_valid.sum()), count)
        chosen = valid_first[np.linspace(0, n_candidates - 1, count).astype(int)]
        x[n_initial : n_initial + count] = log.column("x")[chosen]

    def _replace_duplicates(self, x: np.ndarray) -> np.ndarray:
        """Overwrites the duplicates in `x` with new points. Returns a mask of the other rows."""
        cache, keys_in_round = self.cache, set[bytes]()

        def accept_new(x: np.ndarray) -> np.ndarray:
            is_new = np.zeros(len(x), bool)
            for i, key in enumerate(cache.keys_of(x)):
                is_new[i] = cache.is_new(key) and key not in keys_in_round
                keys_in_round.add(key)
            return is_new

        def as_evaluated(encoded: np.ndarray) -> np.ndarray:
            return design_functions.repaired_on_host(self.problem, self._decode(encoded))

        encoded = self.problem.encoding.encode(x).astype(jnp.result_type(float))
        rng = np.random.default_rng([self.seed, self.generation, self.turn])
        is_new = accept_new(x)
        if not is_new.all():
            replacements = self.resampler.replacements(
                encoded[~is_new], lambda trials: accept_new(as_evaluated(trials)), rng
            )
            x[~is_new] = as_evaluated(replacements)
        return is_new

    # Steps 2 and 3: getting the points evaluated.

    def take_affordable_points(self) -> tuple[list[Ticket], np.ndarray]:
        """Makes as many of the round's new points pending as the budget allows, and returns them.

        If some are left over, the round stays open, so that a larger budget can finish it.
        """
        assert self.round is not None
        candidates = list(self.round.undispatched.items())
        count = max(self._evaluations_available, 0)
        taken, self.round.undispatched = dict(candidates[:count]), dict(candidates[count:])
        self.cache.pending |= taken
        # Positions count from the start of the generation, and the round may be a later turn of it.
        return list(taken), self.round.x.take(list(taken.values()), 0, mode="wrap")

    def record_results(
        self,
        tickets: Sequence[Ticket],
        x: np.ndarray,
        outputs: Outputs,
        seconds: float,
        skipped: bool = False,
    ) -> None:
        """Logs the results of pending tickets. They need not belong to the open round."""
        self.cache.record_results(tickets, x, outputs, seconds, skipped)
        # A black box shows how many constraints it has only when it is called.
        n_constraints = outputs.g.shape[1], outputs.h.shape[1]
        if self.unchecked_known and self.unchecked_known.lacks_constraints(*n_constraints):
            self.unchecked_known.require_constraints(*n_constraints)
            self.unchecked_known = None  # It has warned, and once is enough.

    @property
    def round_is_waiting(self) -> bool:
        """Whether a round is open, and one of its points is pending."""
        if self.round is None:
            return False
        return not self.cache.pending.keys().isdisjoint(self.round.tickets)

    # Step 4: closing a round.

    def _rows_of_round(self) -> np.ndarray:
        """The log's row for each point of the open round, or `NO_ROW` if it has no result yet."""
        assert self.round is not None
        rows = map(self.cache.row_of.get, self.round.tickets, itertools.repeat(NO_ROW))
        return np.fromiter(rows, int)

    @property
    def can_close_round(self) -> bool:
        """A first population needs at least one valid result. Any later round can be closed."""
        return self.state is not None or bool(self.cache.is_valid(self._rows_of_round()).any())

    def close_round(self) -> None:
        """Tells the algorithm the results that the round has. A missing one is told as NaN."""
        closing, cache, rows = self.round, self.cache, self._rows_of_round()
        assert closing is not None
        is_first = self.state is None
        with signals.deferred:
            if not self.can_close_round:
                raise self._discard_first_population(len(rows))
            if is_first:
                self._fit_first_scaling()
            table = cache.table_to_tell(closing.encoded, rows, closing.asked)
            reported = [row for row in dict.fromkeys(rows.tolist()) if row in cache.unreported]
            if is_first:
                # An algorithm's `setup` may drop points that its `select` would keep. So the known
                # points stay unreported, and are told once more as late results.
                reported = [row for row in reported if cache.log.arrays["source"][row] != KNOWN]
            turns_after = 0 if is_first else self._turns_completed + 1
            spent = self.spent + cache.cost_of(reported)
            counts = Counts(spent, self.planned_budget, self._turns_completed, turns_after)
            self.state = self.steps.tell(closing.state, table, counts)
            self._mark_reported(reported)
            self.generation, self.turn = divmod(turns_after, self.steps.turns)
            cache.flush()
            self.round, self.duplicates_in_a_row = None, closing.duplicates_in_a_row
            self.report_late_results()
            if self._rescaling_is_due and cache.refit_scaling(first=False):
                self._rebuild_memory()
            self._check_for_dead_end()

    def _discard_first_population(self, count: int) -> Exception:
        """Forgets a first population in which every point failed, and returns the error to raise.

        The same points are then evaluated again, once the user has corrected the function.
        """
        cache = self.cache
        first_error = next(iter(cache.log.errors.values()), None)
        cache.flush()
        if cache.log_file and not cache.is_valid(np.arange(cache.log.size)).any():
            cache.log_file.delete()
        cache.clear()
        self.round = None
        return all_failed_error(count, self.seed, first_error)

    def _mark_reported(self, rows: list[int]) -> None:
        """Updates the counts and the equality model for rows that the algorithm is being told."""
        cache, columns = self.cache, self.cache.log.arrays
        for row in rows:
            del cache.unreported[row]
        cost = cache.cost_of(rows)
        self.spent += cost
        if cost:
            self.skipped_in_a_row = 0
        else:
            self.skipped_in_a_row += int((columns["source"][rows] == SKIPPED).sum())
        has_equalities = columns["h"].shape[1] > 0
        if rows and has_equalities:
            encoded = self.problem.encoding.encode(columns["x"][rows])
            self.equality_repair.add_samples(encoded, columns["h"][rows])

    def _check_for_dead_end(self) -> None:
        """Ends a run that cannot spend the rest of its budget."""
        cache = self.cache
        has_tried_all = len(cache.row_of) + len(cache.pending) >= self.n_designs
        most = _EXHAUSTION_FACTOR * max(_DUPLICATES_BEFORE_RESAMPLING, self.steps.turn_size)
        if not cache.is_noisy and (has_tried_all or self.duplicates_in_a_row > most):
            self.dead_end = "exhausted"
        elif self.skipped_in_a_row >= _MAX_SKIPPED_IN_A_ROW:
            self.dead_end = "precheck"

    # Scaling the objectives.

    def _fit_first_scaling(self) -> None:
        if self.cache.refit_scaling(first=True) and not self.may_rescale:
            self.cache.scaling = Scaling.identity(self.problem.n_obj)
            if not self.problem.reference:
                warnings.warn(
                    f"{self.cache.dtype} cannot resolve these objectives, and normalize=False "
                    "keeps them from being shifted or scaled. Do that inside the function.",
                    stacklevel=2,
                )

    @property
    def _rescaling_is_due(self) -> bool:
        """True four times in each doubling of the generations, as the check reads the whole log.

        It is never due late in a noisy run, as rebuilding the memory would discard the estimates.
        """
        if self.cache.is_noisy and 2 * self.spent > self.planned_budget:
            return False
        interval = 2 ** max(self.generation.bit_length() - 3, 0)
        generation_has_ended = self.generation > 0 and self.turn == 0
        return self.may_rescale and generation_has_ended and self.generation % interval == 0

    # Telling the algorithm rows outside a round.

    def report_late_results(self) -> None:
        """Tells the algorithm all the unreported rows. While a round is open, it does nothing."""
        if self.state is not None and self.round is None and self.cache.unreported:
            late = dict(self.cache.unreported)
            self._mark_reported(list(late))
            self.state = self._with_rows_told(self.state, late, self.spent)

    def finish_pending(self, wait: bool) -> None:
        with signals.deferred:
            self.report_late_results()

    def _counts_between_rounds(self, spent: int) -> Counts:
        return Counts(spent, self.planned_budget, self._turns_completed, self._turns_completed)

    def _with_rows_told(
        self, state: PackedState, positions: Mapping[int, int], spent: int
    ) -> PackedState:
        counts = self._counts_between_rounds(spent)
        return replay.with_rows_told(self.steps, self.cache, state, positions, counts)

    def _rebuild_memory(self) -> None:
        counts = self._counts_between_rounds(self.spent)
        self.state = replay.rebuilt_state(self.steps, self.cache, counts)

    # Reading the answer.

    def observe(self) -> Observation:
        return self._observation(self.state, self.spent)

    def final(self) -> tuple[Observation, Arrays] | None:
        """The answer from every row of the log, including those of a round that is still open.

        The rows are told to a copy of the state, so the run can go on afterwards.
        """
        state, unreported = self.state, self.cache.unreported_and_recovered
        spent = self.spent + self.cache.cost_of(unreported)
        if state is None:
            if self.round is None or not self.can_close_round:
                return None
            self._fit_first_scaling()
            table = self.cache.table_to_tell(self.round.encoded, self._rows_of_round(), True)
            state = self.steps.tell(None, table, Counts(spent, self.planned_budget))
        observation = self._observation(self._with_rows_told(state, unreported, spent), spent)
        return observation, {"logs": np.array([self.cache.log.snapshot()])}

    def _observation(self, state: PackedState, spent: int) -> Observation:
        """What the state holds, with the log's float64 values in place of the rounded ones."""
        observation, cache = self.steps.finish(state), self.cache
        rounded = observation.answer
        x, f_on_device = self._decode(np.asarray(rounded.x)), np.asarray(rounded.f)
        columns: dict[str, Any] = {
            "x": x,
            "f": cache.scaling.from_device(f_on_device),
            "violation": np.array(rounded.violation, float),
        }
        rows = np.array([cache.row_of.get(key, NO_ROW) for key in cache.keys_of(x)])
        x[rows >= 0] = cache.log.arrays["x"][rows[rows >= 0]]
        # The values of a noisy function may be means, which no row of the log has.
        matches_log = (cache.device_values(rows)[:, :-1] == f_on_device).all(-1)
        for name in ("f", "violation"):
            columns[name][matches_log] = cache.log.arrays[name][rows[matches_log]]
        if observation.standard_error is not None:
            error = observation.standard_error * cache.scaling.scale
            observation = observation._replace(standard_error=error)
        observation = observation._replace(
            answer=rounded._replace(**columns),
            evaluations=np.int32(spent),
            failures=np.int32(self.failures_before_log + cache.count_failures()),
        )
        return index_leaves(observation, None)

    # Checkpoints.

    def snapshot(self) -> Arrays:
        self.cache.flush()
        if self.cache.log_file:
            self.cache.log_file.sync()
        if self.state is None:
            return {}
        # The device counts a missing result as a failure too, so its count is not kept.
        failures: Any = np.int32(self.failures_before_log)
        state = self.steps.unpack(self.state)._replace(failures=failures)
        host_arrays = checkpoint_arrays.to_arrays(
            self.cache, self.equality_repair, self.duplicates_in_a_row, self.skipped_in_a_row
        )
        return index_leaves(state_arrays(state) | host_arrays, None)

    def restore(self, arrays: Arrays) -> None:
        if "state.key" in arrays:
            state = index_leaves(self._state_from(arrays, self.steps.state_shapes), 0)
            self.state, self.failures_before_log = self.steps.pack(state), int(state.failures)
        stored = index_leaves(arrays, 0)
        self.duplicates_in_a_row, self.skipped_in_a_row = checkpoint_arrays.restore(
            stored, self.cache, self.equality_repair
        )
        if checkpoint_arrays.has_format_1_results(stored, self.cache):
            x = self._decode(self._ask()[0])
            checkpoint_arrays.recover_format_1_results(stored, self.cache, x)
        if self.job.known:
            self.cache.add_known_points(self.job.known)
        if self.state is not None:
            if checkpoint_arrays.predates_a_correction(stored, self.cache):
                self._rebuild_memory()
            self._check_for_dead_end()
