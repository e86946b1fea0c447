"""Evaluates the best designs of a noisy problem again, whatever the algorithm is.

Selection favours the designs whose noise was lucky, so their first values are too good. As in the
rolling tide evolutionary algorithm (RTEA; Fieldsend & Everson 2015), part of the budget goes to
evaluating the current best again. Each generation of a run is in one of four stages:

- `SEARCH`: the algorithm's own children are evaluated.
- `REVISE`: now and then, the algorithm's current answer is evaluated again, and the means replace
  the values in its memory.
- `RACE`: when the search is over, its answer and some runners-up are evaluated again. Those that
  turn out to be worse than the algorithm took them for are dropped.
- `ESTIMATE`: the rest are evaluated again. These evaluations select nothing, so their means are
  unbiased. They are the values that the result reports.

A generation has the same number of points in every stage. So an algorithm, its budget and its
compiled programs work as on any other problem. `steps.py` calls the functions here, and
`racing.py` chooses the designs.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.algorithms.core import racing
from jaxmmo.algorithms.core.samples import Samples
from jaxmmo.kernels import duplicates
from jaxmmo.kernels.order import count, indices, members, sorted_indices
from jaxmmo.kernels.turns import only_if
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population

if TYPE_CHECKING:
    from jaxmmo.algorithms.core.algorithm import Algorithm
    from jaxmmo.algorithms.core.state import State

SEARCH, REVISE, RACE, ESTIMATE = range(4)

FINAL_SHARE = 0.25
"""The share of the budget that is kept for `RACE` and `ESTIMATE`."""
MAX_FINAL_SAMPLES = 50
"""No more than this many evaluations are kept for each row of the answer."""
MIN_FINAL_SAMPLES = 6
"""If the answer has too many designs to give each this many final evaluations, it is thinned."""
RUNNER_UP_SAMPLES = 16
"""Runners-up join the race for as long as each design can still have this many evaluations."""
ESTIMATE_SHARE = 0.6
"""The share of the final generations that `ESTIMATE` has."""
REVISE_PERIOD = 4
"""One block of generations in this many is a `REVISE`. A block has about `pop_size` points."""
REVISE_UNTIL = 0.7
"""The share of the search after which there is no `REVISE`, since an algorithm may plan its end."""


class Resampling(NamedTuple):
    """The state of the re-evaluation. With zeros in every array, it is that of a new run.

    Attributes:
        stage: The stage of the current generation.
        samples: The designs that are evaluated again, and their results in this stage.
        earlier: In `REVISE`, how many evaluations each design's value was already the mean of.
        is_runner_up: In `RACE`, which designs were not in the algorithm's answer.
        subsets: The algorithm's label for each design's Pareto subset, or -1.
        issued: How many points this stage has given out. The designs take turns.
        final_generations: The generations that were left when the search ended.
        generations: How many generations have not been the algorithm's.
    """

    stage: Int[Array, ""]
    samples: Samples
    earlier: Int[Array, " row"]
    is_runner_up: Bool[Array, " row"]
    subsets: Int[Array, " row"]
    issued: Int[Array, ""]
    final_generations: Int[Array, ""]
    generations: Int[Array, ""]

    @classmethod
    def new(cls, answer: Population) -> "Resampling":
        """Only the shapes of `answer` are used."""
        designs = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), answer)
        zero, zeros = jnp.int32(0), jnp.zeros(designs.size, jnp.int32)
        return cls(zero, Samples.of(designs), zeros, zeros > 0, zeros, zero, zero, zero)

    @property
    def is_searching(self) -> Bool[Array, ""]:
        return self.stage == SEARCH

    @property
    def has_answer(self) -> Bool[Array, ""]:
        """Whether the run's answer is `samples`, and no longer the algorithm's."""
        return self.stage >= RACE

    def rows_issued(self, start: Array, n: int) -> Int[Array, " n"]:
        """The rows of the n points that are given out after `start` earlier ones."""
        return (start + indices(n)) % jnp.maximum(count(self.samples.designs.valid), 1)


class Candidates(NamedTuple):
    """What an algorithm's `solutions` gives: a population, its answer's rows, and their subsets."""

    population: Population
    mask: Bool[Array, " row"]
    subsets: Int[Array, " row"]


def search_budget(algorithm: "Algorithm", budget: Int[Array, ""]) -> Int[Array, ""]:
    """The evaluations before the final stages. It is the budget that the algorithm is told of."""
    reserved = jnp.minimum(FINAL_SHARE * budget, MAX_FINAL_SAMPLES * algorithm.pop_size)
    return budget - reserved.astype(jnp.int32)


def _next_stage(algorithm: "Algorithm", state: "State", size: int) -> Int[Array, ""]:
    """The stage of the generation that begins. `size` is the number of points in a generation."""
    old, left = state.resampling, (state.budget - state.evaluations) // size
    for_search = search_budget(algorithm, state.budget)
    # The search always leaves one generation, however small the final share of the budget is.
    may_search = (for_search - state.evaluations >= size) & (left > 1)
    block = state.generation // -(-algorithm.pop_size // size)
    revises = block % REVISE_PERIOD == REVISE_PERIOD - 1
    revises &= state.evaluations < REVISE_UNTIL * for_search
    final_generations = jnp.where(old.has_answer, old.final_generations, left)
    races = (left > jnp.ceil(ESTIMATE_SHARE * final_generations)) & (old.stage != ESTIMATE)
    return jnp.where(
        may_search, jnp.where(revises, REVISE, SEARCH), jnp.where(races, RACE, ESTIMATE)
    ).astype(jnp.int32)


def at_generation_start(
    algorithm: "Algorithm",
    state: "State",
    size: int,
    candidates: Callable[[], Candidates],
    context: Context,
) -> Resampling:
    """Moves to the stage of the next generation, which has `size` points."""
    old, stage = state.resampling, _next_stage(algorithm, state, size)
    left = (state.budget - state.evaluations) // size

    def take_candidates(current: Resampling) -> Resampling:
        population, mask, subsets = candidates()
        mask = racing.distinct(population, mask)
        mask, is_runner_up = _final_designs(population, mask, stage, left * size, context)
        earlier = _evaluations_so_far(current, population)
        # The designs with the fewest evaluations come first, as a block may not reach all of them.
        rows = sorted_indices(population.size, ~mask, earlier)
        return current._replace(
            samples=Samples.of(population.only(mask).take(rows)),
            earlier=jnp.where(stage == REVISE, earlier[rows], 0),
            is_runner_up=is_runner_up[rows],
            subsets=subsets[rows],
            final_generations=left,
        )

    has_changed = stage != old.stage
    needs_candidates = has_changed & (stage != SEARCH) & ~(old.has_answer & (stage == ESTIMATE))
    new = only_if(needs_candidates, take_candidates, old)
    new = only_if((old.stage == RACE) & (stage == ESTIMATE), _with_race_winners, new)
    return new._replace(
        stage=stage,
        issued=jnp.where(has_changed, 0, old.issued),
        generations=old.generations + (stage != SEARCH),
    )


def _final_designs(
    population: Population, answer: Array, stage: Array, evaluations: Array, context: Context
) -> tuple[Bool[Array, " row"], Bool[Array, " row"]]:
    """The designs that the `evaluations` left can measure, and which of those are runners-up.

    In `REVISE` they are simply the answer.
    """
    most = jnp.maximum(evaluations // MIN_FINAL_SAMPLES, 1)
    is_too_large = (stage >= RACE) & (count(answer) > most)
    answer = only_if(is_too_large, lambda m: racing.thinned(population, m, most, context), answer)
    room = jnp.where(stage == RACE, evaluations // RUNNER_UP_SAMPLES - count(answer), 0)
    is_runner_up = racing.runners_up(population, answer, room, context)
    return answer | is_runner_up, is_runner_up


def _evaluations_so_far(old: Resampling, population: Population) -> Int[Array, " row"]:
    """How many evaluations each row's values are the mean of: 1, unless it was just revised."""
    hashes = duplicates.row_hashes(population.x), duplicates.row_hashes(old.samples.designs.x)
    match = duplicates.first_match(*hashes, old.samples.designs.valid)
    return jnp.append(jnp.maximum(old.earlier + old.samples.n, 1), 1)[match]


def _with_race_winners(old: Resampling) -> Resampling:
    """Keeps the winners, and forgets the evaluations that selected them."""
    wins, means = racing.winners(old.samples, old.is_runner_up), old.samples.mean()
    subsets = old.subsets[members(wins, means.size)]
    return old._replace(samples=Samples.of(means.pack(wins, means.size)), subsets=subsets)


def issue(old: Resampling, n: int) -> tuple[Float[Array, "n var"], Resampling]:
    """The n points that a turn evaluates again. They are not used in `SEARCH`."""
    x = old.samples.designs.take(old.rows_issued(old.issued, n)).x
    return x, old._replace(issued=jnp.where(old.is_searching, 0, old.issued + n))


def record(
    old: Resampling, results: Population, asked: Bool[Array, " n"] | None
) -> tuple[Resampling, Bool[Array, " n"]]:
    """Adds the results that are evaluations of the stage's designs, and says which those are.

    A result that was not `asked` for in this turn is recognised by its point.
    """
    designs = old.samples.designs
    rows = old.rows_issued(old.issued - results.size, results.size)
    if asked is not None:
        hashes = duplicates.row_hashes(results.x), duplicates.row_hashes(designs.x)
        rows = jnp.where(asked, rows, duplicates.first_match(*hashes, designs.valid))
    rows = jnp.where(old.is_searching, designs.size, rows)
    return old._replace(samples=old.samples.added(rows, results)), rows < designs.size


def revised_memory(algorithm: "Algorithm", memory: Any, resampling: Resampling) -> Any:
    """In `REVISE`, the memory with the latest means in place of the values that it had."""

    def revise(memory: Any) -> Any:
        means = resampling.samples.mean(resampling.earlier)
        hashes = duplicates.row_hashes(means.x)

        def with_means(population: Population) -> Population:
            flat = population.reshape(-1)
            if (flat.x.shape[1], flat.f.shape[1]) != (means.x.shape[1], means.f.shape[1]):
                return population  # The algorithm holds these in coordinates of its own.
            match = duplicates.first_match(duplicates.row_hashes(flat.x), hashes, means.valid)
            revised = means.take(jnp.minimum(match, means.size - 1))
            revised = revised.where((match < means.size) & flat.valid, flat)
            return revised.reshape(*population.violation.shape)

        return algorithm._map_populations(with_means, memory)

    return only_if(resampling.stage == REVISE, revise, memory)


def answer(resampling: Resampling, searched: Candidates) -> tuple[Candidates, Array, Array]:
    """The run's answer, the standard errors of its values, and their numbers of evaluations.

    Before the final stages, it is the algorithm's own answer, with no standard errors.
    """
    samples, is_final = resampling.samples, resampling.has_answer
    means = samples.mean()
    mask = means.valid & ~(resampling.is_runner_up & (resampling.stage == RACE))
    # A design whose evaluations all failed has only the values that selected it.
    is_measured = mask & (samples.n > 0)
    mask = jnp.where((resampling.stage == ESTIMATE) & is_measured.any(), is_measured, mask)
    final = Candidates(means, mask, resampling.subsets)
    chosen = jax.tree.map(lambda a, b: jnp.where(is_final, a, b), final, searched)
    error = jnp.where(is_final, samples.standard_error(), jnp.nan)
    return chosen, error, jnp.where(is_final, samples.n, 0)
