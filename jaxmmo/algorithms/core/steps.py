"""The pure steps of a run, from which `Algorithm`'s public methods and the runner are both built.

They call an algorithm's hooks, and do what no algorithm should have to: derive random keys, round
discrete variables, turn objectives into values to minimise, and count evaluations and failures.
"""

import functools
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.algorithms.core import duplicates
from jaxmmo.algorithms.core.state import Answer, Grouped, Points, State
from jaxmmo.base import checks
from jaxmmo.kernels import random
from jaxmmo.kernels.duplicates import repeats_earlier, row_hashes
from jaxmmo.kernels.order import argmin, indices
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.turns import run_turns
from jaxmmo.operators import equalities, penalties, rounding
from jaxmmo.operators.population import Context, Population
from jaxmmo.problems import Problem, design_functions, evaluation, views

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


def context(algorithm: "Algorithm", state: State, problem: Problem) -> Context:
    """What the algorithm's hooks are told of the problem and of the run."""
    axes, n_features = problem.encoding.axes, problem.n_features
    lower, upper = jnp.asarray(axes.lower), jnp.asarray(axes.upper)
    return Context(
        lower=jnp.pad(lower, (0, n_features)) if n_features else lower,
        upper=jnp.pad(upper, (0, n_features)) if n_features else upper,
        progress=state.evaluations.astype(float) / state.budget,
        remaining=state.budget - state.evaluations,
        generation=state.generation,
        turn=state.turn,
        n_obj=problem.n_obj,
        normalize=normalizes(algorithm, problem),
        spent=state.evaluations,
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
    told = context(algorithm, state, problem)
    x, memory = algorithm.propose(key_proposal, state.memory, told)
    x = _repaired(key_rounding, told.variables(x), problem)
    if _eliminates_duplicates(algorithm, problem):
        key_moves = random.fold_in(key_rounding, 2**31 - 1)
        repair = functools.partial(_with_users_repair, problem=problem)
        x = duplicates.with_copies_moved(key_moves, x, memory, told.axes, repair)
    return x, state._replace(memory=memory)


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
    if _eliminates_duplicates(algorithm, problem):
        children = duplicates.without_copies(children, state.memory, len(told.axes.lower))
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

    def evaluate(x: Points) -> tuple[Array | None, ...]:
        decoded = problem.encoding.decode(x)
        return *problem.outcome(decoded), features_of(problem, decoded)

    def tell(state: State, x: Points, f: Array, g: Array | None, features: Array | None) -> State:
        return algorithm.tell(state, views.encoded(problem), appended(x, features), f, g)

    return run_turns(
        lambda state: propose(algorithm, state, problem),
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
    return x.shape[0] * algorithm.turns(problem.n_obj)


def answer_and_subsets(
    algorithm: "Algorithm", state: State, problem: Problem, distinct: bool = True
) -> tuple[Answer, Int[Array, " pop"] | None]:
    """The answer so far, and each row's Pareto subset if the algorithm labels them.

    With `distinct`, a design that the algorithm lists several times is kept only once.
    """
    told = context(algorithm, state, problem)
    chosen = algorithm.solutions(state.memory, told)
    population, mask = chosen
    population = population._replace(x=told.variables(population.x))
    # If any chosen solution is feasible, this keeps the feasible ones; else the least violating.
    violation = jnp.where(mask, population.violation, jnp.inf)
    mask &= population.valid & (violation <= violation.min())
    if distinct:
        mask &= ~repeats_earlier(row_hashes(population.x), mask)
    mask = jnp.pad(mask, (0, max(algorithm.pop_size - len(mask), 0)))
    x, f, violation = population.take(jnp.where(mask, indices(len(mask)), argmin(violation)))
    violation = penalties.true_violation(Population(x, f, violation), state.penalty_threshold)
    answer = Answer(problem.encoding.decode(x), _negate_maximised(problem, f), violation, mask)
    return answer, chosen.subsets if isinstance(chosen, Grouped) else None


def features_of(problem: Problem, x: Points) -> Float[Array, "pop feature"] | None:
    """What a population stores of the features of these decoded points, if there are any."""
    if problem.feature_fn is None:
        return None
    return design_functions.centred(problem, design_functions.features(problem, x))


def appended(x: Points, features: Array | None) -> Points:
    """Encoded points, followed by their features if there are any."""
    return x if features is None else jnp.concatenate([x, features], -1)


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
    x = appended(problem.encoding.encode(x), features_of(problem, x))
    population = Population(x, _negate_maximised(problem, f), violation)
    succeeded = jnp.isfinite(f).all(-1) & jnp.isfinite(violation)
    if problem.repair_fn is not None:  # A repair that gives NaN is a failed evaluation too.
        succeeded &= ~jnp.isnan(x).any(-1)
        population = population._replace(x=jnp.nan_to_num(x))
    return population.only(succeeded)


def _keys(state: State) -> Array:
    """This turn's keys for set-up, proposal, rounding and selection.

    They depend only on the seed, the generation and the turn, so a resumed run repeats them.
    """
    return random.split(random.fold_in(random.fold_in(state.key, state.generation), state.turn), 4)


def _eliminates_duplicates(algorithm: "Algorithm", problem: Problem) -> bool:
    return algorithm._eliminates_duplicates and problem.encoding.axes.is_discrete


def _repaired(key: Key, x: Points, problem: Problem, moved: bool = True) -> Points:
    """The points inside the box, rounded, moved onto any equalities, and repaired by the user."""
    axes = problem.encoding.axes
    x = rounding.round_and_clip(key, x, axes, moved)

    def h(point: Array) -> Array:
        decoded = problem.encoding.decode(point)
        return evaluation.all_outputs(problem, decoded, evaluation.FIXED_KEY)["h"]

    if not (problem.tolerance is None or problem.is_black_box or axes.is_discrete):
        x = equalities.repair(h, problem.tolerance, x, axes)
    return _with_users_repair(x, problem)


def _with_users_repair(x: Points, problem: Problem) -> Points:
    if problem.repair_fn is None:
        return x
    encoding = problem.encoding
    repaired = encoding.encode(design_functions.repaired(problem, encoding.decode(x)))
    return encoding.axes.confined(repaired)


def _negate_maximised(problem: Problem, f: Float[Array, "pop obj"]) -> Float[Array, "pop obj"]:
    return jnp.where(np.array(problem.maximize), -f, f) if any(problem.maximize) else f
