"""What the MOEA/D family shares: weights, the ideal point and the cost of a solution."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmmo.algorithms.base import Chosen, Genetic
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels.indexing import on_rows
from jaxmmo.kernels.order import masked_max, masked_min
from jaxmmo.kernels.random import Key
from jaxmmo.operators import weights
from jaxmmo.operators.neighbourhoods import Neighbourhoods
from jaxmmo.operators.population import Context, Population, violation_score
from jaxmmo.operators.scalarizing import SCALARIZING, columns


class Frame(NamedTuple):
    """Where costs are measured from, in which units and in which directions."""

    ideal: Float[Array, " obj"]
    scale: Float[Array, " obj"]
    weights: Float[Array, "weight obj"]

    def seeing(self, population: Population) -> "Frame":
        """With the ideal point moved to take in the feasible solutions."""
        flat = population.reshape(-1)
        return self._replace(ideal=jnp.minimum(self.ideal, masked_min(flat.f.T, flat.feasible)))


class Memory(NamedTuple):
    population: Population
    frame: Frame
    extra: Any = None


class Decomposition(Genetic):
    """An algorithm that splits the problem by weight vectors.

    Args:
        scalarizing: "tchebycheff", "reciprocal_tchebycheff", "pbi" or "weighted_sum". None takes
            the algorithm's usual one, or the reciprocal under a weight control.
        theta: PBI's penalty.
        neighbours: The neighbourhood size T. None takes the paper's.
        update: "synchronous" evaluates a generation as one batch. "sequential" shows each child
            the replacements before it, as the papers do.
        weight_control: A `DCWV`, or None for the plain lattice.
    """

    small_turns = True
    scalarizing: str | None = static(default=None)
    neighbours: int | None = static(default=None)
    update: str = static(default="synchronous")
    weight_control: weights.DCWV | None = None
    theta: float = 5.0

    def check(self) -> None:
        super().check()
        self.settle("update", checks.choice, ("synchronous", "sequential"))
        self.settle("theta", checks.number, 0)
        if self.scalarizing is not None:
            self.settle("scalarizing", checks.choice, SCALARIZING)
        if self.neighbours is not None:
            self.settle("neighbours", checks.whole, 2)
        self.settle("weight_control", weights.control_or_none)

    @property
    def per_weight(self) -> int:
        """How many solutions each weight vector has."""
        return 1

    @property
    def sequential(self) -> bool:
        return self.update == "sequential"

    def usual_scalarizing(self) -> str:
        return "tchebycheff"

    def usual_neighbours(self, n_weights: int) -> int:
        return -(-n_weights // 10)

    def lattice(self, n_obj: int) -> np.ndarray:
        weights.require_directions(self.title, n_obj)
        if self.pop_size < n_obj * self.per_weight:
            raise checks.InputError(
                f"pop_size={self.pop_size} leaves fewer weights than the {n_obj} objectives: "
                f"give at least {n_obj * self.per_weight}"
            )
        return weights.simplex_lattice(self.pop_size // self.per_weight, n_obj)

    def neighbourhoods(self, n_obj: int) -> Neighbourhoods:
        n = len(self.lattice(n_obj))
        size = min(max(self.neighbours or self.usual_neighbours(n), 2), n)
        return Neighbourhoods(self.pop_size // self.per_weight, n_obj, size)

    def in_turn(self, rows: Array, context: Context) -> Array:
        """The rows, one for each child of a generation, that this batch of children uses."""
        return rows[context.turn][None] if self.sequential else rows

    def initial_size(self, n_obj: int) -> int:
        return len(self.lattice(n_obj)) * self.per_weight

    def least_memory(self, n_obj: int) -> int:
        n = self.pop_size // self.per_weight
        return 40 * self.pop_size * (self.neighbours or self.usual_neighbours(n))

    def turns(self, n_obj: int) -> int:
        return len(self.lattice(n_obj)) if self.sequential else 1

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        m = context.n_obj
        frame = Frame(jnp.full(m, jnp.inf), jnp.ones(m), jnp.asarray(self.lattice(m)))
        return Memory(population, frame.seeing(population))

    def prepare(self, memory: Memory, context: Context) -> Memory:
        population, frame = memory.population.reshape(-1), memory.frame
        if context.normalize or self.weight_control is not None:
            span = masked_max(population.f.T, population.feasible) - frame.ideal
            frame = frame._replace(scale=jnp.where(span > 1e-30, span, frame.scale))
        if self.weight_control is not None:
            lattice = jnp.asarray(self.lattice(context.n_obj))
            frame = frame._replace(weights=self.weight_control(lattice, population))
        return memory._replace(frame=frame)

    def cost(self, population: Population, w: Array, frame: Frame, extra: Any = 0) -> Array:
        """The scalarised objectives. The infeasible cost more, in order of violation."""
        return self._cost(_terms(population, frame), w, extra)

    def cost_at(
        self, population: Population, rows: Array, w: Array, frame: Frame, extra: Any = 0
    ) -> Array:
        """`cost(population.take(rows), ...)`, with each solution's own part worked out once."""
        return on_rows(lambda own: self._cost(own, w, extra), _terms(population, frame), rows)

    def best_offers(self, children: Population, near: Neighbourhoods, frame: Frame) -> Array:
        """For each weight vector, the child of least cost among those that can reach it."""

        def cost(terms: list[Array], w: Array, theta: Any) -> Array:
            return self.unchecked(theta=theta)._cost(terms, w, 0)

        return near.best_offers(cost, _terms(children, frame), frame.weights, self.theta)

    def _cost(self, terms: list[Array], w: Array, extra: Any) -> Array:
        controlled = self.weight_control is not None
        usual = "reciprocal_tchebycheff" if controlled else self.usual_scalarizing()
        *d, penalty = terms
        cost = SCALARIZING[self.scalarizing or usual](d, columns(w), self.theta) + extra
        return jnp.where(penalty > 0, penalty, jnp.minimum(cost, 1e30))

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        population = memory.population.reshape(-1)
        return population, population.valid

    def watch(self, memory: Memory, context: Context) -> dict[str, Array]:
        if self.weight_control is None:
            return {}
        return {"p": jnp.asarray(self.weight_control.intermediate(memory.population.reshape(-1)))}


def _terms(population: Population, frame: Frame) -> list[Array]:
    """Each scaled objective, and then the cost of being infeasible."""
    d = [(f - frame.ideal[i]) / frame.scale[i] for i, f in enumerate(columns(population.f))]
    return [
        *d,
        jnp.where(population.feasible, 0, 1e31 * (1 + violation_score(population.violation))),
    ]
