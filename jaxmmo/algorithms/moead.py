"""MOEA/D, the multi-objective evolutionary algorithm based on decomposition (Zhang & Li 2007)."""

from jaxtyping import Array

from jaxmmo.algorithms.core.decomposition import Decomposition, Memory
from jaxmmo.algorithms.core.hooks import Hints
from jaxmmo.algorithms.core.state import Points
from jaxmmo.base.module import option
from jaxmmo.kernels import random
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.mating import distinct_pair
from jaxmmo.operators.population import Population


class MOEAD(Decomposition):
    """MOEA/D (Zhang & Li 2007), which keeps one solution for each weight vector.

    It looks only at objective space, so it finds the Pareto front but loses equivalent subsets.
    The arguments below belong to its base class `Decomposition`, so `MOEADMM` and `KGridMOEAD` take
    them too. It also takes the arguments of `Genetic` and `Algorithm`.

    Args:
        pop_size: N. The weight vectors are the largest simplex lattice of at most N vectors.
        scalarizing: "tchebycheff", "reciprocal_tchebycheff", "pbi" or "weighted_sum"; or your own
            function `(d, w) -> cost` of one solution and one weight vector, where d is the
            objectives minus the ideal point. None is "tchebycheff", or "reciprocal_tchebycheff"
            under a weight control.
        theta: The penalty of PBI (penalty-based boundary intersection).
        neighbours: The neighbourhood size T, which counts the vector itself. None is a tenth of
            the weight vectors, rounded up.
        update: "synchronous" evaluates a generation as one batch. "sequential" makes one child
            at a time, after the replacements by the previous one, as the paper does.
        weight_vectors: Your own weight vectors (n, M), in place of the simplex lattice. Each is
            scaled to sum to 1. Their number sets `pop_size`.
        weight_control: What moves the weight vectors in each generation: a `DCWV`, or your own
            function `(original weights, population) -> weights`. None leaves them where they are.

    Examples:
        >>> algorithm = mmo.MOEAD(pop_size=20, scalarizing="pbi", neighbours=5)
        >>> mmo.minimize("MMF1", algorithm, evaluations=400).x.shape
        (20, 2)
    """

    name = "MOEA/D"

    def _hints(self, n_obj: int) -> Hints:
        hints = super()._hints(n_obj)
        needs_no_table = n_obj == 2 and option(self, "weight_vectors") is None
        return hints._replace(table_bytes=0) if needs_no_table else hints

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        """Makes one child for each subproblem, from two different parents in its neighbourhood."""
        key_mating, key_variation = random.split(key)
        neighbourhoods = self.neighbourhoods(context.n_obj)
        subproblems = self.in_turn(indices(memory.population.size), context)
        # For each parent, its position within the neighbourhood.
        pair = distinct_pair(key_mating, neighbourhoods.size, subproblems.shape)

        def parent(neighbour: Array) -> Points:
            return memory.population.take(neighbourhoods.neighbour(subproblems, neighbour)).x

        children = self._breed_from_neighbours(
            key_variation, pair, neighbourhoods.size, parent, context
        )
        return children, memory

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        """Updates the ideal point. A child replaces each neighbour of equal or greater cost."""
        incumbents, frame = memory.population, memory.frame.with_updated_ideal(children)
        neighbourhoods = self.neighbourhoods(context.n_obj)
        if self.sequential:
            neighbours = neighbourhoods.neighbour(context.turn, indices(neighbourhoods.size))
            w = take_rows(frame.weights, neighbours)
            wins = self.cost(children, w, frame) <= self.cost(incumbents.take(neighbours), w, frame)
            return Memory(incumbents.put_where(wins, neighbours, children.take(0)), frame)

        # Several children are offered to each subproblem at once, and only the best one can win.
        best_children = children.take(self.best_offers(children, neighbourhoods, frame))
        w = frame.weights
        wins = self.cost(best_children, w, frame) <= self.cost(incumbents, w, frame)
        return Memory(best_children.where(wins, incumbents), frame)
