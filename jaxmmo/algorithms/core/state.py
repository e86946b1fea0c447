"""The values that pass between an algorithm and the code that runs it."""

from typing import Any, NamedTuple, Self

from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels.random import Key
from jaxmmo.operators.population import Population

Points = Float[Array, "pop var"]
Chosen = tuple[Population, Bool[Array, " pop"]]
"""What `solutions` returns: a population, and a mask of the rows that are the answer."""


class Grouped(Chosen):
    """A `Chosen` that also says which Pareto subset each row belongs to.

    Rows of one subset have the same label in `subsets`. The label is -1 where it is not known.
    """

    subsets: Int[Array, " pop"]

    def __new__(cls, population: Population, mask: Array, subsets: Array) -> Self:
        chosen = super().__new__(cls, (population, mask))
        chosen.subsets = subsets
        return chosen


class State(NamedTuple):
    """Everything that a run needs in order to continue. `init` makes it, and `step` updates it.

    Attributes:
        key: The run's random key. It never changes: each step derives its own keys from it.
        generation: The number of completed generations.
        turn: The number of completed batches of the current generation (see `Algorithm.turns`).
        evaluations: The evaluations spent so far.
        budget: The evaluations that the run may spend.
        failures: The evaluations that gave NaN or infinite values.
        memory: The algorithm's own pytree, as `setup` and `select` return it.
        penalty_threshold: The value from which an objective counts as a penalty. It is None on a
            built-in problem in raw units.
        resampling: On a noisy problem, the state of evaluating the best designs again; else None.

    Examples:
        >>> state = mmo.NSGA2(pop_size=20).init(jax.random.key(0), mmo.problems.get("MMF1"), 400)
        >>> int(state.evaluations), int(state.budget), state.memory.population.x.shape
        (20, 400, (20, 2))
    """

    key: Key
    generation: Int[Array, ""]
    turn: Int[Array, ""]
    evaluations: Int[Array, ""]
    budget: Int[Array, ""]
    failures: Int[Array, ""]
    memory: Any
    penalty_threshold: Float[Array, ""] | None = None
    resampling: Any = None


class Answer(NamedTuple):
    """The solutions of one run, as arrays of a fixed shape.

    Attributes:
        x: The variables of each solution.
        f: Its objectives. A maximised objective has the sign that the problem's function gave it.
        violation: The sum of its constraint violations, which is 0 if it is feasible.
        mask: Which rows are solutions. The other rows are padding, and repeat a solution.

    Examples:
        >>> answer = mmo.NSGA2(pop_size=20).run(jax.random.key(0), mmo.problems.get("MMF1"), 400)
        >>> answer.x.shape, answer.mask.shape
        ((20, 2), (20,))
    """

    x: Points
    f: Float[Array, "pop obj"]
    violation: Float[Array, " pop"]
    mask: Bool[Array, " pop"]
