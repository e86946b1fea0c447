"""Tells the algorithm rows of the log outside a round: late results, or the whole log again."""

import collections
from collections.abc import Mapping

import jax
import numpy as np

from jaxmmo.runner.blackbox.evaluation_cache import NO_ROW, EvaluationCache
from jaxmmo.runner.compiled_steps import CompiledSteps, PackedState
from jaxmmo.runner.step_message import Counts


def with_rows_told(
    steps: CompiledSteps,
    cache: EvaluationCache,
    state: PackedState,
    positions: Mapping[int, int],
    counts: Counts,
) -> PackedState:
    """The state after it has been told some rows. Its generation and turn stay as they were.

    Args:
        steps, cache: Those of the run.
        state: The state between two rounds.
        positions: For each row to tell, the position to tell it at.
        counts: The run's counts, with the cost of these rows already in `spent`.
    """
    if positions and counts.turns_after == 0:
        # No generation has begun yet, and `select` may need what `prepare` sets when one does.
        state = steps.ask(state)[1]
    generation = counts.turns_after // steps.turns
    for (layer, turn), rows in _in_turns(positions, steps).items():
        # An empty position gets the point of row 0, with NaN for its values.
        encoded = _encoded_points(cache, np.maximum(rows, 0))
        # Each layer is told under another generation's number, and so with other random keys.
        turns_before = (generation + layer) * steps.turns + turn
        table = cache.table_to_tell(encoded, rows, asked=False)
        state = steps.tell(state, table, counts._replace(turns_before=turns_before))
    return state


def _in_turns(
    positions: Mapping[int, int], steps: CompiledSteps
) -> dict[tuple[int, int], np.ndarray]:
    """Arranges rows into arrays of one turn's size, by (layer, turn), with `NO_ROW` in the gaps.

    One `tell` takes one row at each position. So the first row at a position goes into layer 0,
    the second into layer 1, and so on.
    """
    size, generation_size = steps.turn_size, steps.generation_size
    rows = collections.defaultdict[tuple[int, int], np.ndarray](lambda: np.full(size, NO_ROW))
    layers_filled = collections.defaultdict[int, int](int)
    for row, position in positions.items():
        position %= generation_size
        turn, index = divmod(position, size)
        rows[layers_filled[position], turn][index] = row
        layers_filled[position] += 1
    return rows


def rebuilt_state(steps: CompiledSteps, cache: EvaluationCache, counts: Counts) -> PackedState:
    """A new state that has been told every valid row that the run's state had been told.

    It is needed when the values in the algorithm's memory are out of date: after the scaling of the
    objectives has changed, or a known point has been corrected. An evenly spaced sample of the rows
    serves as the first population.
    """
    unreported = cache.unreported_and_recovered
    reported = np.array([row for row in range(cache.log.size) if row not in unreported], int)
    rows = reported[cache.is_valid(reported)]
    if not rows.size:
        rows = np.arange(cache.log.size)
    sample = rows[np.linspace(0, len(rows) - 1, steps.initial_size).astype(int)]
    table = cache.table_to_tell(_encoded_points(cache, sample), sample, asked=True)
    state = steps.tell(None, table, Counts(counts.spent, counts.budget))
    prepared = steps.ask(state)[1]
    if cache.is_noisy:
        prepared = _with_resampling_reset(steps, prepared)
    return with_rows_told(steps, cache, prepared, {row: row for row in rows.tolist()}, counts)


def _with_resampling_reset(steps: CompiledSteps, packed: PackedState) -> PackedState:
    """Asking may have begun a stage of re-evaluation, which must not count the old results."""
    state = steps.unpack(packed)
    return steps.pack(state._replace(resampling=jax.tree.map(np.zeros_like, state.resampling)))


def _encoded_points(cache: EvaluationCache, rows: np.ndarray) -> np.ndarray:
    return cache.problem.encoding.encode(cache.log.arrays["x"][rows])
