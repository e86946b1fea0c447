"""The pure steps of a run, from which `Algorithm`'s public methods and the runner are both built.

They call an algorithm's hooks, and do what no algorithm should have to: derive random keys, round
discrete variables, turn objectives into values to minimise, and count evaluations and failures.
"""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.algorithms.core.state import Answer, Grouped, Points, State
from jaxmmo.base import checks
from jaxmmo.kernels import random
from jaxmmo.kernels.order import argmin, indices
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.turns import run_turns
from jaxmmo.operators import equalities, penalties, rounding
from jaxmmo.operators.population import Context, Population
from jaxmmo.problems import Problem, evaluation, views

if TYPE_CHECKING:
    from jaxmmo.algorithms.core.algorithm import Algorithm


def normalizes(algorithm: "Algorithm", problem: Problem) -> bool:
    """Whether the algorithm scales variables and objectives, or works in the problem's units."""
    if algorithm.normalize is None:
        return algorithm._always_normalizes or not problem.raw_units
    return algorithm.normalize


def context(algorithm: "Algorithm", state: State, problem: Problem) -> Context:
    """What the algorithm's hooks are told of the problem and of the run."""
    axes = problem.encoding.axes
    return Context(
        lower=jnp.asarray(axes.lower),
        upper=jnp.asarray(axes.upper),
        progress=state.evaluations.astype(float) / state.budget,
        remaining=state.budget - state.evaluations,
        generation=state.generation,
        turn=state.turn,
        n_obj=problem.n_obj,
        normalize=normalizes(algorithm, problem),
        spent=state.evaluations,
        whole=tuple(axes.whole),
        one_hot=axes.one_hot,
    )


def sample_encoded(
    algorithm: "Algorithm", key: Key, problem: Problem, initial: Points | None
) -> Points:
    """The first points, in the encoded form that the algorithm searches."""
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
    return _repaired(key_rounding, x, problem, moved=False)


def first_state(
    algorithm: "Algorithm", key: Key, problem: Problem, population: Population, budget: ArrayLike
) -> State:
    """The state of a run whose first population has been evaluated."""
    zero = jnp.int32(0)
    state = State(
        key=random.fold_in(random.as_key(key), 1),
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
    return state._replace(memory=jax.tree.map(lambda a: jnp.array(a, jnp.result_type(a)), memory))


def prepare(algorithm: "Algorithm", state: State, problem: Problem) -> State:
    """The state after the work that begins a generation."""
    memory = algorithm.prepare(state.memory, context(algorithm, state, problem))
    return state._replace(memory=memory)


def propose(algorithm: "Algorithm", state: State, problem: Problem) -> tuple[Points, State]:
    """The next points, still encoded, and the state that their values must be told to."""
    _, key_proposal, key_rounding, _ = _keys(state)
    x, memory = algorithm.propose(key_proposal, state.memory, context(algorithm, state, problem))
    return _repaired(key_rounding, x, problem), state._replace(memory=memory)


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
    children = as_population(problem, x, f, g)
    threshold = penalties.updated_threshold(state.penalty_threshold, children)
    children = penalties.mark_penalised(children, threshold)
    key_selection = _keys(state)[3]
    state = state._replace(
        evaluations=state.evaluations + children.size,
        failures=state.failures + (~children.valid).sum(dtype=jnp.int32),
        penalty_threshold=threshold,
    )
    told = context(algorithm, state, problem).unchecked(asked=asked)
    memory = algorithm.select(key_selection, state.memory, children, told)
    memory = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), memory, state.memory)
    is_last_turn = state.turn + 1 == algorithm.turns(problem.n_obj)
    return state._replace(
        memory=memory,
        generation=state.generation + is_last_turn,
        turn=jnp.where(is_last_turn, 0, state.turn + 1),
    )


def generation(algorithm: "Algorithm", problem: Problem, state: State) -> State:
    """The state after one generation on a JAX problem. The budget is not looked at."""
    return run_turns(
        lambda state: propose(algorithm, state, problem),
        lambda x: problem.outcome(problem.encoding.decode(x)),
        lambda state, *told: algorithm.tell(state, views.encoded(problem), *told),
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
    return x.shape[0] * algorithm.turns(problem.n_obj)


def answer_and_subsets(
    algorithm: "Algorithm", state: State, problem: Problem
) -> tuple[Answer, Int[Array, " pop"] | None]:
    """The answer so far, and each row's Pareto subset if the algorithm labels them."""
    chosen = algorithm.solutions(state.memory, context(algorithm, state, problem))
    population, mask = chosen
    # If any chosen solution is feasible, this keeps the feasible ones; else the least violating.
    violation = jnp.where(mask, population.violation, jnp.inf)
    mask &= population.valid & (violation <= violation.min())
    mask = jnp.pad(mask, (0, max(algorithm.pop_size - len(mask), 0)))
    x, f, violation = population.take(jnp.where(mask, indices(len(mask)), argmin(violation)))
    violation = penalties.true_violation(Population(x, f, violation), state.penalty_threshold)
    answer = Answer(problem.encoding.decode(x), _negate_maximised(problem, f), violation, mask)
    return answer, chosen.subsets if isinstance(chosen, Grouped) else None


def as_population(problem: Problem, x: ArrayLike, f: ArrayLike, g: ArrayLike | None) -> Population:
    """Evaluated points as an algorithm sees them: encoded, minimised, and empty on failure."""
    x, f = jnp.asarray(x, float), jnp.asarray(f, float)
    if f.shape != (len(x), problem.n_obj):
        raise checks.InputError(f"f must have shape {(len(x), problem.n_obj)}; got {f.shape}")
    violation = jnp.zeros(len(x), f.dtype)
    if g is not None:
        if jnp.shape(g)[:1] != (len(x),):
            raise checks.InputError(f"g must have {len(x)} rows; got shape {jnp.shape(g)}")
        violation = jnp.maximum(jnp.asarray(g, float).reshape(len(x), -1), 0).sum(-1)
    population = Population(problem.encoding.encode(x), _negate_maximised(problem, f), violation)
    return population.only(jnp.isfinite(f).all(-1) & jnp.isfinite(violation))


def _keys(state: State) -> Array:
    """This turn's keys for set-up, proposal, rounding and selection.

    They depend only on the seed, the generation and the turn, so a resumed run repeats them.
    """
    return random.split(random.fold_in(random.fold_in(state.key, state.generation), state.turn), 4)


def _repaired(key: Key, x: Points, problem: Problem, moved: bool = True) -> Points:
    """The points inside the box, with discrete variables rounded and any equalities met."""
    lower, upper, whole, one_hot = problem.encoding.axes[:4]
    x = rounding.round_and_clip(key, x, lower, upper, whole, one_hot, moved)
    if problem.tolerance is None or problem.is_black_box:
        return x

    def h(point: Array) -> Array:
        return evaluation.all_outputs(problem, problem.encoding.decode(point))["h"]

    box = jnp.asarray(lower), jnp.asarray(upper)
    return equalities.repair(h, problem.tolerance, x, *box, whole)


def _negate_maximised(problem: Problem, f: Float[Array, "pop obj"]) -> Float[Array, "pop obj"]:
    return jnp.where(np.array(problem.maximize), -f, f) if any(problem.maximize) else f
