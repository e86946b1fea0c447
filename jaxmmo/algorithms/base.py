"""The interface: an algorithm says how to propose and how to select, and the rest is here."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmmo.base import checks
from jaxmmo.base.module import Module, number_or_schedule, scheduled_value, static
from jaxmmo.kernels import random
from jaxmmo.kernels.order import argmin, indices
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.turns import run_turns
from jaxmmo.kernels.variation import polynomial_mutation, sbx
from jaxmmo.operators import equalities, penalties, rounding
from jaxmmo.operators.population import Context, Population
from jaxmmo.problems import Problem

Points = Float[Array, "pop var"]
Chosen = tuple[Population, Bool[Array, " pop"]]


class Grouped(Chosen):
    """A `Chosen` whose rows also have labels, equal within a subset; or -1 where it cannot tell."""

    subsets: Array

    def __new__(cls, population: Population, mask: Array, subsets: Array) -> Self:
        chosen = super().__new__(cls, (population, mask))
        chosen.subsets = subsets
        return chosen


class State(NamedTuple):
    """A run so far. `memory` is the algorithm's own pytree.

    `penalty_threshold` is the value from which an objective counts as a penalty. It is None on
    a built-in problem in raw units.
    """

    key: Key
    generation: Array
    turn: Array
    evaluations: Array
    budget: Array
    failures: Array
    memory: Any
    penalty_threshold: Any = None


class Answer(NamedTuple):
    """Rows outside `mask` repeat a row inside it. `f` has the user's signs."""

    x: Points
    f: Float[Array, "pop obj"]
    violation: Float[Array, " pop"]
    mask: Bool[Array, " pop"]


class Algorithm(Module):
    """Subclass this, and write `propose` and `select`.

    Args:
        pop_size: The number of solutions.
        normalize: Measure variables against the box and objectives against their range, so that
            units do not matter. None does so on your problems, and uses the papers' raw units on
            their benchmarks.
    """

    name: ClassVar[str] = ""
    revision: ClassVar[int] = 1
    """Raised when the method changes, so that a study does not take older runs for its own."""
    small_turns: ClassVar[bool] = False
    """Whether a turn is many brief operations, with no long pass over all pairs."""
    most_solutions: ClassVar[int] = 1_000_000
    pop_size: int = static(default=100)
    normalize: bool | None = static(default=None)

    def check(self) -> None:
        self.settle("pop_size", checks.whole, 4)
        if self.normalize not in (None, True, False):
            raise checks.InputError(f"normalize must be True, False or None: {self.normalize!r}")

    @property
    def title(self) -> str:
        return self.name or type(self).__name__

    # What an algorithm defines.

    @property
    def held(self) -> int:
        """About how many solutions its memory holds."""
        return self.pop_size

    def fitted(self, problem: Problem, evaluations: int | None, given: int) -> Self:
        """A copy whose shapes suit this budget, or the clock's for None, and `given` first points.

        The runner uses it in place of the algorithm, and records the original.
        """
        return self

    def recalled(self, memory: Mapping[str, Any], problem: Problem) -> Population | None:
        """The points in a stored memory of another shape, from which a run can be carried on."""
        return None

    def initial_size(self, n_obj: int) -> int:
        """How many random points a run starts from."""
        return self.pop_size

    def turns(self, n_obj: int) -> int:
        """How many rounds of `propose` and `select` make a generation."""
        return 1

    def least_memory(self, n_obj: int) -> int:
        """A floor on a run's bytes beyond its population, known before anything is compiled."""
        return 0

    def setup(self, key: Key, population: Population, context: Context) -> Any:
        """The first memory, from the evaluated random points."""
        return population

    def prepare(self, memory: Any, context: Context) -> Any:
        """Work done once at the start of each generation."""
        return memory

    def propose(self, key: Key, memory: Any, context: Context) -> tuple[Points, Any]:
        """The points to evaluate next, and the memory with any note of how they were made."""
        raise NotImplementedError(f"{type(self).__name__} must define propose")

    def select(self, key: Key, memory: Any, children: Population, context: Context) -> Any:
        """The memory after seeing the evaluated points."""
        raise NotImplementedError(f"{type(self).__name__} must define select")

    def solutions(self, memory: Any, context: Context) -> Chosen:
        """A population, and which of its rows are the answer."""
        population = memory if isinstance(memory, Population) else memory.population
        return population, population.valid

    def watch(self, memory: Any, context: Context) -> dict[str, Array]:
        """Further arrays to keep in a run's history."""
        return {}

    # Ask and tell, which need only the box.

    def sample(self, key: Any, problem: Problem, initial: Points | None = None) -> Points:
        """The first points: uniform in the box, after any `initial` ones."""
        return problem.decode(self._sample(key, problem, initial))

    def _sample(self, key: Any, problem: Problem, initial: Points | None) -> Points:
        key_point, key_rounding = random.split(random.fold_in(random.as_key(key), 0))
        lower, upper = map(jnp.asarray, problem.axes[:2])
        shape = (self.initial_size(problem.n_obj), len(lower))
        x = lower + (upper - lower) * random.uniform(key_point, shape)
        if initial is not None:
            x = x.at[: len(initial)].set(problem.encode(jnp.asarray(problem.to_device(initial))))
        return _legal(key_rounding, x, problem, moved=False)

    def start(
        self, key: Any, problem: Problem, x: Points, f: Any, g: Any = None, *, evaluations: Any
    ) -> State:
        """The state of a run with a budget of `evaluations`, given the outcome of `sample`."""
        if not checks.is_traced(evaluations):
            evaluations = self.checked_budget(evaluations, problem.n_obj)
        population, zero = _population(problem, x, f, g), jnp.int32(0)
        state = State(
            key=random.fold_in(random.as_key(key), 1),
            generation=zero,
            turn=zero,
            evaluations=jnp.int32(population.size),
            budget=jnp.asarray(evaluations, jnp.int32),
            failures=(~population.valid).sum(dtype=jnp.int32),
            memory=None,
            penalty_threshold=None if problem.raw_units else penalties.first_threshold(population),
        )
        population = penalties.mark_penalised(population, state.penalty_threshold)
        memory = self.setup(_keys(state)[0], population, self.context(state, problem))
        # A weakly typed array would change type in the first step, and compile it twice.
        return state._replace(
            memory=jax.tree.map(lambda a: jnp.array(a, jnp.result_type(a)), memory)
        )

    def ask(self, state: State, problem: Problem) -> tuple[Points, State]:
        """The next points to evaluate, and the state to hand to `tell`."""
        if self.turns(problem.n_obj) == 1:
            state = self._prepared(state, problem)
        else:
            begun = state
            state = jax.lax.cond(
                state.turn == 0, lambda: self._prepared(begun, problem), lambda: begun
            )
        x, state = self._ask(state, problem)
        return problem.decode(x), state

    def tell(self, state: State, problem: Problem, x: Points, f: Any, g: Any = None) -> State:
        """The state after the objectives `f` and constraint values `g` of the asked points."""
        return self.tell_others(state, problem, x, f, g, None)

    def tell_others(
        self, state: State, problem: Problem, x: Points, f: Any, g: Any, asked: Array | None
    ) -> State:
        """`tell`, where only the rows in `asked` are those that `propose` has just made."""
        children = _population(problem, x, f, g)
        threshold = penalties.later_threshold(state.penalty_threshold, children)
        children = penalties.mark_penalised(children, threshold)
        key = _keys(state)[3]
        state = state._replace(
            evaluations=state.evaluations + children.size,
            failures=state.failures + (~children.valid).sum(dtype=jnp.int32),
            penalty_threshold=threshold,
        )
        context = self.context(state, problem).unchecked(asked=asked)
        memory = self.select(key, state.memory, children, context)
        memory = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), memory, state.memory)
        last = state.turn + 1 == self.turns(problem.n_obj)
        return state._replace(
            memory=memory,
            generation=state.generation + last,
            turn=jnp.where(last, 0, state.turn + 1),
        )

    # The pure core.

    def init(
        self, key: Any, problem: Problem, evaluations: Any, initial: Points | None = None
    ) -> State:
        """Samples and evaluates the first population."""
        # What is kept is the very point that was decoded, and not its round trip.
        x = (
            self._sample(key, problem, initial)
            if problem.space
            else self.sample(key, problem, initial)
        )
        outcome = problem.outcome(problem.decode(x))
        return self.start(key, problem.along_axes(), x, *outcome, evaluations=evaluations)

    def step(self, state: State, problem: Problem) -> State:
        """One generation, or no change if the budget has no room for a whole one."""
        room = state.budget - state.evaluations >= self.generation_size(state, problem)
        if problem.is_black_box:
            for _ in range(self.turns(problem.n_obj) if room else 0):
                x, state = self.ask(state, problem)
                state = self.tell(state, problem, x, *problem.outcome(x))
            return state
        return jax.lax.cond(room, lambda: self.advance(state, problem), lambda: state)

    def advance(self, state: State, problem: Problem) -> State:
        """One generation, whatever the budget."""
        return run_turns(
            lambda state: self._ask(state, problem),
            lambda x: problem.outcome(problem.decode(x)),
            lambda state, *told: self.tell(state, problem.along_axes(), *told),
            self._prepared(state, problem),
            self.turns(problem.n_obj),
            self.small_turns,
        )

    def answer(self, state: State, problem: Problem) -> Answer:
        """The solutions so far: the feasible ones, or else the least violating."""
        return self.grouped_answer(state, problem)[0]

    def grouped_answer(self, state: State, problem: Problem) -> tuple[Answer, Array | None]:
        """With each row's subset, if `solutions` tells them."""
        population, mask = chosen = self.solutions(state.memory, self.context(state, problem))
        violation = jnp.where(mask, population.violation, jnp.inf)
        mask &= population.valid & (violation <= violation.min())
        mask = jnp.pad(mask, (0, max(self.pop_size - len(mask), 0)))
        x, f, violation = population.take(jnp.where(mask, indices(len(mask)), argmin(violation)))
        violation = penalties.true_violation(Population(x, f, violation), state.penalty_threshold)
        answer = Answer(problem.decode(x), _signed(problem, f), violation, mask)
        return answer, chosen.subsets if isinstance(chosen, Grouped) else None

    def generation_size(self, state: State, problem: Problem) -> int:
        """The evaluations in one generation."""
        x, _ = jax.eval_shape(lambda state: self._ask(state, problem), state)
        return x.shape[0] * self.turns(problem.n_obj)

    def checked_budget(self, evaluations: Any, n_obj: int, known: int = 0) -> int:
        budget = checks.whole("evaluations", evaluations, 0 if known else 1)
        least = self.initial_size(n_obj) - known
        if budget < least:
            raise checks.InputError(
                f"evaluations={budget} is below the first population: give at least {least}, "
                "or a smaller pop_size"
            )
        return budget

    def context(self, state: State, problem: Problem) -> Context:
        return Context(
            lower=jnp.asarray(problem.axes.lower),
            upper=jnp.asarray(problem.axes.upper),
            progress=state.evaluations.astype(float) / state.budget,
            remaining=state.budget - state.evaluations,
            generation=state.generation,
            turn=state.turn,
            n_obj=problem.n_obj,
            normalize=not problem.raw_units if self.normalize is None else self.normalize,
            spent=state.evaluations,
            whole=tuple(problem.axes.whole),
            one_hot=problem.axes.one_hot,
        )

    def _prepared(self, state: State, problem: Problem) -> State:
        return state._replace(memory=self.prepare(state.memory, self.context(state, problem)))

    def _ask(self, state: State, problem: Problem) -> tuple[Points, State]:
        _, key_proposal, key_rounding, _ = _keys(state)
        x, memory = self.propose(key_proposal, state.memory, self.context(state, problem))
        return _legal(key_rounding, x, problem), state._replace(memory=memory)


class Genetic(Algorithm):
    """An algorithm that varies by SBX and polynomial mutation.

    Args:
        eta_c, eta_m: Their distribution indices, as numbers or optax schedules of the generation.
        p_c: The probability that a pair is crossed.
    """

    eta_c: Any = 20.0
    eta_m: Any = 20.0
    p_c: float = 1.0

    def check(self) -> None:
        super().check()
        self.settle("eta_c", number_or_schedule, 0)
        self.settle("eta_m", number_or_schedule, 0)
        self.settle("p_c", checks.number, 0, 1)

    def breed(self, key: Key, a: Array, b: Array, context: Context, both: bool = False) -> Array:
        """The first child of each pair, or with `both` the second children after them."""
        key_crossover, key_mutation = random.split(key)
        children = sbx(
            key_crossover, a, b, scheduled_value(self.eta_c, context.generation), self.p_c
        )
        x = jnp.concatenate(children) if both else children[0]
        eta = scheduled_value(self.eta_m, context.generation)
        return polynomial_mutation(key_mutation, x, context.lower, context.upper, eta)

    def breed_halves(self, key: Key, parents: Points, context: Context) -> Points:
        """Pairs the first half of the parents with the second. An odd one is unused."""
        half = len(parents) // 2
        return self.breed(key, parents[:half], parents[half : 2 * half], context, both=True)


def _keys(state: State) -> Array:
    """Keys for set-up, proposal, rounding and selection. They depend on nothing but the seed."""
    return random.split(random.fold_in(random.fold_in(state.key, state.generation), state.turn), 4)


def _legal(key: Key, x: Points, problem: Problem, moved: bool = True) -> Points:
    lower, upper, whole, one_hot = problem.axes
    x = rounding.round_and_clip(key, x, lower, upper, whole, one_hot, moved)
    if problem.tolerance is None or problem.is_black_box:
        return x

    def h(point: Array) -> Array:
        return problem.parts(problem.decode(point))["h"]

    box = jnp.asarray(lower), jnp.asarray(upper)
    return equalities.projected(h, problem.tolerance, x, *box, whole)


def _signed(problem: Problem, f: Array) -> Array:
    return jnp.where(np.array(problem.maximize), -f, f) if any(problem.maximize) else f


def _population(problem: Problem, x: Any, f: Any, g: Any) -> Population:
    x, f = jnp.asarray(x, float), jnp.asarray(f, float)
    if f.shape != (len(x), problem.n_obj):
        raise checks.InputError(f"f must have shape {(len(x), problem.n_obj)}; got {f.shape}")
    violation = jnp.zeros(len(x), f.dtype)
    if g is not None:
        if jnp.shape(g)[:1] != (len(x),):
            raise checks.InputError(f"g must have {len(x)} rows; got shape {jnp.shape(g)}")
        violation = jnp.maximum(jnp.asarray(g, float).reshape(len(x), -1), 0).sum(-1)
    return Population(problem.encode(x), _signed(problem, f), violation).only(
        jnp.isfinite(f).all(-1) & jnp.isfinite(violation)
    )
