"""The pure steps of a run, from which `Algorithm`'s public methods and the runner are both built.

They call an algorithm's hooks, and do what no algorithm should have to: derive random keys, count
evaluations and failures, make points valid (`points.py`), eliminate duplicates (`duplicates.py`),
and evaluate a noisy problem's best designs again (`resampling.py`).
"""

import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.algorithms.core import duplicates, gradients, points, resampling
from jaxmmo.algorithms.core.state import Answer, Grouped, Points, State
from jaxmmo.base import checks
from jaxmmo.kernels import random
from jaxmmo.kernels.duplicates import repeats_earlier, row_hashes
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import argmin, indices
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.turns import only_if, run_turns
from jaxmmo.operators import penalties
from jaxmmo.operators.context import GRADIENT_SURCHARGE, Context
from jaxmmo.operators.population import Population
from jaxmmo.problems import Problem, views

if TYPE_CHECKING:
    from jaxmmo.algorithms.core.algorithm import Algorithm


def normalizes(algorithm: "Algorithm", problem: Problem) -> bool:
    """Whether the algorithm scales variables and objectives, or works in the problem's units."""
    if algorithm.normalize is None:
        return algorithm._always_normalizes or not problem.raw_units
    return algorithm.normalize


def check_supported(algorithm: "Algorithm", problem: Problem) -> None:
    """Refuses a problem that has something which the algorithm cannot handle."""
    axes = problem.encoding.axes
    used = {
        "periodic": (axes.periodic, "periodic variables"),
        "permutation": (axes.permutations, "a Permutation"),
        "features": (problem.n_features, "features="),
    }
    for is_used, description in map(used.__getitem__, algorithm._refuses):
        if is_used:
            raise checks.InputError(
                f"{algorithm.title} cannot handle {description}: use another algorithm, such as "
                "the default"
            )
    if algorithm._gradients_per_turn:
        gradients.check_supported(algorithm.title, problem)


def context(algorithm: "Algorithm", state: State, problem: Problem) -> Context:
    """What the algorithm's hooks are told of the problem and of the run."""
    axes, n_features = problem.encoding.axes, problem.n_features
    lower, upper = jnp.asarray(axes.lower), jnp.asarray(axes.upper)
    budget, spent, generation = state.budget, state.evaluations, state.generation
    if problem.noisy:  # The algorithm is told only of its own part of the run.
        budget = resampling.search_budget(algorithm, budget)
    if state.resampling is not None:
        spent = jnp.minimum(spent, budget)
        generation = generation - state.resampling.generations
    return Context(
        lower=jnp.pad(lower, (0, n_features)) if n_features else lower,
        upper=jnp.pad(upper, (0, n_features)) if n_features else upper,
        progress=spent.astype(float) / budget,
        remaining=budget - spent,
        generation=generation,
        turn=state.turn,
        n_obj=problem.n_obj,
        normalize=normalizes(algorithm, problem),
        spent=spent,
        whole=tuple(axes.whole),
        one_hot=axes.one_hot,
        binary=axes.binary,
        periodic=axes.periodic,
        permutations=axes.permutations,
        n_features=n_features,
        feature_span=problem.feature_scale.span if n_features else None,
    )


def sample_encoded(
    algorithm: "Algorithm", key: Key, problem: Problem, initial: Points | None
) -> Points:
    """The first points, in the encoded form that the algorithm searches."""
    check_supported(algorithm, problem)
    key_point, key_rounding = random.split(random.fold_in(random.as_key(key), 0))
    encoding = problem.encoding
    lower, upper = map(jnp.asarray, encoding.axes[:2])
    shape = (algorithm.initial_size(problem.n_obj), len(lower))
    x = lower + (upper - lower) * random.uniform(key_point, shape)
    if initial is not None:
        if np.shape(initial)[1:] != (problem.n_var,) or len(initial) > len(x):
            raise checks.InputError(
                f"initial must have shape (n, {problem.n_var}) with n at most {len(x)}; "
                f"got {np.shape(initial)}"
            )
        x = x.at[: len(initial)].set(encoding.encode(jnp.asarray(encoding.to_device(initial))))
    return points.made_valid(key_rounding, x, problem, moved=False)


def first_state(
    algorithm: "Algorithm", key: Key, problem: Problem, population: Population, budget: ArrayLike
) -> State:
    """The state of a run whose first population has been evaluated."""
    zero = jnp.int32(0)
    state = State(
        key=_state_key(key),
        generation=zero,
        turn=zero,
        evaluations=jnp.int32(population.size),
        budget=jnp.asarray(budget, jnp.int32),
        failures=(~population.valid).sum(dtype=jnp.int32),
        memory=None,
        penalty_threshold=None if problem.raw_units else penalties.initial_threshold(population),
    )
    population = penalties.mark_penalised(population, state.penalty_threshold)
    key_setup = _keys(state)[0]
    memory = algorithm.setup(key_setup, population, context(algorithm, state, problem))
    # A weakly typed array would change its type in the first step, which would then compile twice.
    state = state._replace(memory=jax.tree.map(lambda a: jnp.array(a, jnp.result_type(a)), memory))
    if not problem.noisy:
        return state
    answer = jax.eval_shape(lambda: _candidates(algorithm, state, problem).population)
    return state._replace(resampling=resampling.Resampling.new(answer))


def prepare(algorithm: "Algorithm", state: State, problem: Problem) -> State:
    """The state after the work that begins a generation."""
    memory = algorithm.prepare(state.memory, context(algorithm, state, problem))
    return state._replace(memory=memory)


def propose(algorithm: "Algorithm", state: State, problem: Problem) -> tuple[Points, State]:
    """The next points, still encoded, and the state that their values must be told to."""
    x, memory = _children(algorithm, state, problem)
    if state.resampling is None:
        return x, state._replace(memory=memory)
    # The children are made in every stage, since only they show how large a generation is.
    size, told = len(x) * algorithm.turns(problem.n_obj), context(algorithm, state, problem)
    candidates = functools.partial(_candidates, algorithm, state, problem)
    current = jax.lax.cond(
        state.turn == 0,
        lambda: resampling.at_generation_start(algorithm, state, size, candidates, told),
        lambda: state.resampling,
    )
    repeats, current = resampling.issue(current, len(x))
    x, memory = jax.lax.cond(
        current.is_searching,
        lambda: (x, _with_dtypes_of(state.memory, memory)),
        lambda: (told.variables(repeats), state.memory),
    )
    return x, state._replace(memory=memory, resampling=current)


def _children(algorithm: "Algorithm", state: State, problem: Problem) -> tuple[Points, Any]:
    """The algorithm's next points, made valid, and its memory."""
    _, key_proposal, key_rounding, _ = _keys(state)
    told = context(algorithm, state, problem)
    if algorithm._gradients_per_turn:
        told = told.unchecked(gradient=functools.partial(gradients.of_weighted_sum, problem))
    x, memory = algorithm.propose(key_proposal, state.memory, told)
    x = points.made_valid(key_rounding, told.variables(x), problem)
    if _eliminates_duplicates(algorithm, problem):
        key_moves = random.fold_in(key_rounding, 2**31 - 1)
        repair = functools.partial(points.repaired, problem=problem)
        x = duplicates.with_copies_moved(key_moves, x, memory, told.axes, repair)
    return x, memory


def select(
    algorithm: "Algorithm",
    state: State,
    problem: Problem,
    x: Points,
    f: ArrayLike,
    g: ArrayLike | None,
    asked: Bool[Array, " pop"] | None = None,
) -> State:
    """The state after one turn's points have been evaluated.

    `asked` marks the rows that `propose` has just made. The other rows are known points or late
    results. None means that all the rows were just proposed.
    """
    children = points.as_population(problem, x, f, g)
    threshold = penalties.updated_threshold(state.penalty_threshold, children)
    children = penalties.mark_penalised(children, threshold)
    key_selection = _keys(state)[3]
    state = state._replace(
        evaluations=state.evaluations + _turn_cost(algorithm, children.size),
        failures=state.failures + (~children.valid).sum(dtype=jnp.int32),
        penalty_threshold=threshold,
    )
    told = context(algorithm, state, problem)

    def selected(children: Population, asked: Array | None, memory: Any) -> Any:
        if _eliminates_duplicates(algorithm, problem):
            children = duplicates.without_copies(children, memory, len(told.axes.lower))
        new = algorithm.select(key_selection, memory, children, told.unchecked(asked=asked))
        return _with_dtypes_of(memory, new)

    if state.resampling is None:
        memory = selected(children, asked, state.memory)
    else:
        # The algorithm is told only the results that are not repeated evaluations.
        current, are_repeats = resampling.record(state.resampling, children, asked)
        children = children.only(~are_repeats)
        asked = None if asked is None else asked & ~are_repeats
        select_others = functools.partial(selected, children, asked)
        memory = only_if(current.is_searching | children.valid.any(), select_others, state.memory)
        memory = resampling.revised_memory(algorithm, memory, current)
        state = state._replace(resampling=current)
    is_last_turn = state.turn + 1 == algorithm.turns(problem.n_obj)
    return state._replace(
        memory=memory,
        generation=state.generation + is_last_turn,
        turn=jnp.where(is_last_turn, 0, state.turn + 1),
    )


def generation(algorithm: "Algorithm", problem: Problem, state: State) -> State:
    """The state after one generation on a JAX problem. The budget is not looked at."""

    def ask(state: State) -> tuple[tuple[Points, Key | None], State]:
        x, state = propose(algorithm, state, problem)
        return (x, noise_key(state, problem)), state

    def evaluate(proposal: tuple[Points, Key | None]) -> tuple[Array | None, ...]:
        x, key = proposal
        decoded = problem.encoding.decode(x)
        return *problem.outcome(decoded, key=key), points.features_of(problem, decoded)

    def tell(state: State, proposal: tuple[Points, Any], f: Array, g: Any, features: Any) -> State:
        x = points.with_features(proposal[0], features)
        return algorithm.tell(state, views.encoded(problem), x, f, g)

    return run_turns(
        ask,
        evaluate,
        tell,
        prepare(algorithm, state, problem),
        algorithm.turns(problem.n_obj),
        algorithm._hints(problem.n_obj).small_turns,
    )


def advance(
    algorithm: "Algorithm", problem: Problem, state: State, generations: ArrayLike
) -> State:
    """The state after so many generations. The count may be traced, so one program serves all."""
    return jax.lax.fori_loop(0, generations, lambda _, s: generation(algorithm, problem, s), state)


def generation_size(algorithm: "Algorithm", state: State, problem: Problem) -> int:
    """The evaluations in one generation. Only the shapes of `state` are used."""
    x, _ = jax.eval_shape(lambda state: propose(algorithm, state, problem), state)
    return _turn_cost(algorithm, x.shape[0]) * algorithm.turns(problem.n_obj)


def _turn_cost(algorithm: "Algorithm", n_points: int) -> int:
    return n_points + GRADIENT_SURCHARGE * algorithm._gradients_per_turn


class Reading(NamedTuple):
    """An answer, and what else is known of its rows. A field is None where nothing is known.

    Attributes:
        answer: The solutions.
        subsets: Each row's Pareto subset, if the algorithm labels them.
        standard_error: On a noisy problem, the standard error of each objective.
        samples: On a noisy problem, the evaluations that the row's objectives are the mean of.
    """

    answer: Answer
    subsets: Int[Array, " pop"] | None = None
    standard_error: Float[Array, "pop obj"] | None = None
    samples: Int[Array, " pop"] | None = None


def _candidates(algorithm: "Algorithm", state: State, problem: Problem) -> resampling.Candidates:
    chosen = algorithm.solutions(state.memory, context(algorithm, state, problem))
    population, mask = chosen
    unknown = jnp.full(len(mask), -1, jnp.int32)
    subsets = chosen.subsets.astype(jnp.int32) if isinstance(chosen, Grouped) else unknown
    return resampling.Candidates(population, mask, subsets)


def read(algorithm: "Algorithm", state: State, problem: Problem, distinct: bool = True) -> Reading:
    """The answer so far. With `distinct`, a design that is listed several times is kept once."""
    candidates, error, samples = _candidates(algorithm, state, problem), None, None
    if state.resampling is not None:
        candidates, error, samples = resampling.answer(state.resampling, candidates)
    population, mask, subsets = candidates
    population = population._replace(x=context(algorithm, state, problem).variables(population.x))
    # If any chosen solution is feasible, this keeps the feasible ones; else the least violating.
    violation = jnp.where(mask, population.violation, jnp.inf)
    mask &= population.valid & (violation <= violation.min())
    if distinct:
        mask &= ~repeats_earlier(row_hashes(population.x), mask)
    mask = jnp.pad(mask, (0, max(algorithm.pop_size - len(mask), 0)))
    rows = jnp.where(mask, indices(len(mask)), argmin(violation))
    x, f, violation = population.take(rows)
    violation = penalties.true_violation(Population(x, f, violation), state.penalty_threshold)
    f = points.negate_maximised(problem, f)
    answer = Answer(problem.encoding.decode(x), f, violation, mask)
    return Reading(answer, *take_rows((subsets, error, samples), rows))


def _with_dtypes_of(old: Any, new: Any) -> Any:
    return jax.tree.map(lambda leaf, like: jnp.asarray(leaf, like.dtype), new, old)


def first_noise_key(key: Key) -> Key:
    """The key for the noise of the first population, from the key that the run was given."""
    return random.fold_in(random.as_key(key), 2)


def noise_key(state: State, problem: Problem) -> Key | None:
    """The key from which each of this turn's evaluations gets its own, on a noisy problem."""
    return _noise_key(state.key, state.generation, state.turn) if problem.noisy else None


def later_noise_key(key: Key, generation: Array, turn: Array) -> Key:
    """The `noise_key` of any turn, from the key that the run was given."""
    return _noise_key(_state_key(key), generation, turn)


def _state_key(key: Key) -> Key:
    return random.fold_in(random.as_key(key), 1)


def _noise_key(state_key: Key, generation: Array, turn: Array) -> Key:
    return random.fold_in(_turn_key(state_key, generation, turn), 4)


def _turn_key(state_key: Key, generation: Array, turn: Array) -> Key:
    return random.fold_in(random.fold_in(state_key, generation), turn)


def _keys(state: State) -> Array:
    """This turn's keys for set-up, proposal, rounding and selection.

    They depend only on the seed, the generation and the turn, so a resumed run repeats them.
    """
    return random.split(_turn_key(state.key, state.generation, state.turn), 4)


def _eliminates_duplicates(algorithm: "Algorithm", problem: Problem) -> bool:
    return algorithm._eliminates_duplicates and problem.encoding.axes.is_discrete
