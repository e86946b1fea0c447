"""`Decomposition`: the base class of the MOEA/D family.

Each weight vector w defines one subproblem, which is to minimise a scalarising function g(x | w, z)
of the objectives, where z is the ideal point. The code calls the value of g the *cost*.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.hooks import Hints
from jaxmmo.algorithms.core.state import Chosen, Points
from jaxmmo.base import checks
from jaxmmo.base.module import option, part, static, was_given
from jaxmmo.kernels.indexing import apply_to_rows
from jaxmmo.kernels.order import masked_max, masked_min
from jaxmmo.kernels.random import Key
from jaxmmo.operators import parts, weights
from jaxmmo.operators.context import Context
from jaxmmo.operators.mating import distinct_from
from jaxmmo.operators.neighbourhoods import Neighbourhoods
from jaxmmo.operators.population import Population, violation_score
from jaxmmo.operators.scalarizing import SCALARIZING, apply_user_function, columns


class Frame(NamedTuple):
    """The frame of reference in which costs are measured.

    Attributes:
        ideal: The ideal point z, the least feasible value of each objective so far. It is infinite
            until a feasible solution is found.
        scale: What f - z is divided by. It is the distance from z to the population's worst
            feasible values under `normalize` or a weight control, and otherwise 1.
        weights: The weight vectors of this generation, after any weight control.
    """

    ideal: Float[Array, " obj"]
    scale: Float[Array, " obj"]
    weights: Float[Array, "weight obj"]

    def with_updated_ideal(self, population: Population) -> "Frame":
        """Lowers the ideal point wherever a feasible solution of the population is below it."""
        flat = population.reshape(-1)
        return self._replace(ideal=jnp.minimum(self.ideal, masked_min(flat.f.T, flat.feasible)))


class Memory(NamedTuple):
    """The memory of MOEA/D and of K-grid MOEA/D. The rest of the family add fields to these two.

    Attributes:
        population: The current solution of each subproblem. In K-grid MOEA/D it has the axes
            (grid, weight vector).
        frame: The ideal point, the scale of the objectives and the weight vectors.
    """

    population: Population
    frame: Frame


AnyMemory = Any
"""A `Memory`, or a subclass's own NamedTuple that also has `population` and `frame`."""


class Decomposition(Genetic):
    """An algorithm that decomposes the problem into one scalar subproblem for each weight vector.

    The docstring of `MOEAD` describes its arguments.
    """

    scalarizing: str | Callable[[Array, Array], Array] | None = part(default=None)
    neighbours: int | None = static(default=None)
    update: str = static(default="synchronous")
    weight_vectors: Any = static(default=None, optional=True)
    weight_control: weights.WeightControl | None = part(default=None)
    theta: float = 5.0

    def check(self) -> None:
        super().check()
        self.settle("update", checks.choice, ("synchronous", "sequential"))
        self.settle("theta", checks.number, 0)
        if callable(self.scalarizing):
            parts.check_function("scalarizing", self.scalarizing, 2, "a function (d, w) -> cost")
        elif self.scalarizing is not None:
            self.settle("scalarizing", checks.choice, SCALARIZING)
        if self.neighbours is not None:
            self.settle("neighbours", checks.whole_number, 2)
        self.settle("weight_control", weights.checked_control)
        if option(self, "weight_vectors") is not None:
            self.settle("weight_vectors", weights.checked_vectors)
            self.settle("pop_size", self._size_for_weight_vectors)

    def _size_for_weight_vectors(self, name: str, pop_size: int) -> int:
        """A rule for `settle`: the `pop_size` that the user's weight vectors need.

        As with a lattice, a `pop_size` that the user gave is an upper limit.
        """
        count = len(self.weight_vectors)
        needed = count * self.per_weight
        if not was_given(self, name):
            return max(needed, 4)
        if pop_size < needed:
            raise checks.InputError(
                f"pop_size={pop_size} is too small for {count} weight vectors: leave it out, or "
                f"give at least {needed}"
            )
        return pop_size

    @property
    def per_weight(self) -> int:
        """The number of solutions that each weight vector has."""
        return 1

    @property
    def sequential(self) -> bool:
        """Whether children are made and selected one at a time."""
        return self.update == "sequential"

    def usual_scalarizing(self) -> str:
        """The scalarising function when neither `scalarizing` nor a weight control is given."""
        return "tchebycheff"

    def usual_neighbours(self, n_weights: int) -> int:
        """The neighbourhood size T when `neighbours` is None: a tenth, rounded up."""
        return -(-n_weights // 10)

    @property
    def _max_weights(self) -> int:
        """λ: the number of the user's weight vectors, or the most that the lattice may have."""
        vectors = option(self, "weight_vectors")
        return self.pop_size // self.per_weight if vectors is None else len(vectors)

    def lattice(self, n_obj: int) -> np.ndarray:
        """The weight vectors before any control: the user's own, or a simplex lattice."""
        weights.require_two_objectives(self.title, n_obj)
        if option(self, "weight_vectors") is not None:
            return self.weight_vectors.for_objectives(n_obj)
        if self.pop_size < n_obj * self.per_weight:
            raise checks.InputError(
                f"pop_size={self.pop_size} leaves fewer weights than the {n_obj} objectives: "
                f"give at least {n_obj * self.per_weight}"
            )
        return weights.simplex_lattice(self._max_weights, n_obj)

    def neighbourhoods(self, n_obj: int) -> Neighbourhoods:
        """The T nearest vectors to each weight vector. A weight control does not change them."""
        n_weights = len(self.lattice(n_obj))
        size = min(max(self.neighbours or self.usual_neighbours(n_weights), 2), n_weights)
        return Neighbourhoods(self._max_weights, n_obj, size, option(self, "weight_vectors"))

    def _breed_from_neighbours(
        self,
        key_variation: Key,
        pair: tuple[Array, Array],
        n_neighbours: int,
        parent: Callable[[Array], Points],
        context: Context,
    ) -> Points:
        """Makes children whose parents are all different members of one neighbourhood.

        `pair` gives each child's first two parents, as positions within its neighbourhood.
        `parent` turns one such position for each child into the parents' variables.
        """
        chosen = list(pair)

        def another_parent(key: Key) -> Points:
            chosen.append(distinct_from(key, n_neighbours, chosen))
            return parent(chosen[-1])

        a, b = map(parent, pair)
        more_parents = self._more_parents(key_variation, another_parent)
        return self.breed(key_variation, a, b, context, **more_parents)

    def in_turn(self, rows: Array, context: Context) -> Array:
        """Takes this turn's part of an array that has a row for each child of a generation.

        That is all the rows in a synchronous update, and one row in a sequential update.
        """
        return rows[context.turn][None] if self.sequential else rows

    def initial_size(self, n_obj: int) -> int:
        return len(self.lattice(n_obj)) * self.per_weight

    def _hints(self, n_obj: int) -> Hints:
        neighbours = self.neighbours or self.usual_neighbours(self._max_weights)
        return Hints(self.pop_size, table_bytes=40 * self.pop_size * neighbours, small_turns=True)

    def turns(self, n_obj: int) -> int:
        return len(self.lattice(n_obj)) if self.sequential else 1

    def setup(self, key: Key, population: Population, context: Context) -> AnyMemory:
        m = context.n_obj
        frame = Frame(jnp.full(m, jnp.inf), jnp.ones(m), jnp.asarray(self.lattice(m)))
        return Memory(population, frame.with_updated_ideal(population))

    def prepare(self, memory: AnyMemory, context: Context) -> AnyMemory:
        """Updates the scale of the objectives, and applies the weight control."""
        population, frame = memory.population.reshape(-1), memory.frame
        if context.normalize or self.weight_control is not None:
            span = masked_max(population.f.T, population.feasible) - frame.ideal
            frame = frame._replace(scale=jnp.where(span > 1e-30, span, frame.scale))
        if self.weight_control is not None:
            lattice = jnp.asarray(self.lattice(context.n_obj))
            frame = frame._replace(
                weights=weights.apply_control(self.weight_control, lattice, population)
            )
        return memory._replace(frame=frame)

    def cost(
        self, population: Population, w: Array, frame: Frame, extra: Array | float = 0
    ) -> Array:
        """Computes g(x | w, z), of which lower is better.

        Args:
            population: The solutions, with any leading axes.
            w: Weight vectors, whose leading axes broadcast against those of the population.
            frame: The ideal point and the scale of the objectives.
            extra: A term to add to the cost of each feasible solution.

        Returns:
            The cost of each pair of a solution and a weight vector. Infeasible solutions cost more
            than any feasible one, in order of violation.
        """
        return self._cost(_cost_terms(population, frame), w, extra)

    def cost_at(
        self, population: Population, rows: Array, w: Array, frame: Frame, extra: Array | float = 0
    ) -> Array:
        """`cost(population.take(rows), ...)`, for `rows` that name each solution many times.

        The terms that do not depend on w are computed only once for each solution.
        """
        return apply_to_rows(
            lambda terms: self._cost(terms, w, extra), _cost_terms(population, frame), rows
        )

    def best_offers(
        self, children: Population, near: Neighbourhoods, frame: Frame
    ) -> Int[Array, " weight"]:
        """For each subproblem, the index of the child of least cost among those offered to it.

        Child i is offered to every subproblem in the neighbourhood of subproblem i.
        """

        # This must not close over a traced value, so theta is passed in as an argument.
        def cost(terms: list[Array], w: Array, theta: Array | float) -> Array:
            return self.unchecked(theta=theta)._cost(terms, w, 0)

        return near.best_candidates(
            cost,
            _cost_terms(children, frame),
            frame.weights,
            self.theta,
            unrestricted_cost=callable(self.scalarizing),
        )

    def _cost(self, terms: list[Array], w: Array, extra: Array | float) -> Array:
        """The cost, from the terms that `_cost_terms` gives."""
        controlled = self.weight_control is not None
        default = "reciprocal_tchebycheff" if controlled else self.usual_scalarizing()
        *d, penalty = terms
        if callable(self.scalarizing):
            cost = apply_user_function(self.scalarizing, d, columns(w)) + extra
        else:
            cost = SCALARIZING[self.scalarizing or default](d, columns(w), self.theta) + extra
        return jnp.where(penalty > 0, penalty, jnp.minimum(cost, 1e30))

    def solutions(self, memory: AnyMemory, context: Context) -> Chosen:
        population = memory.population.reshape(-1)
        return population, population.valid

    def watch(self, memory: AnyMemory, context: Context) -> dict[str, Array]:
        """Records the intermediate value p of a `DCWV` weight control."""
        if not isinstance(self.weight_control, weights.DCWV):
            return {}
        return {"p": jnp.asarray(self.weight_control.intermediate(memory.population.reshape(-1)))}


def _cost_terms(population: Population, frame: Frame) -> list[Array]:
    """One array for each objective, (f - z) / scale, and a last array of penalties.

    A feasible solution has the penalty 0, and its cost is capped at 1e30. The penalty of an
    infeasible solution is above that cap, and takes the place of its cost.
    """
    d = [(f - frame.ideal[i]) / frame.scale[i] for i, f in enumerate(columns(population.f))]
    penalty = jnp.where(population.feasible, 0, 1e31 * (1 + violation_score(population.violation)))
    return [*d, penalty]
