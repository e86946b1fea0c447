"""MOEA/D with K grids of weight vectors (Hu & Ishibuchi 2018)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms.core.decomposition import Decomposition, Frame, Memory
from jaxmmo.algorithms.core.state import Points
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import grid_distance_terms, min_and_range
from jaxmmo.kernels.indexing import entries, take_per_row, take_rows
from jaxmmo.kernels.order import argmin, indices, masked_min
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.mating import distinct_pair
from jaxmmo.operators.population import Population


class KGridMOEAD(Decomposition):
    """K-grid MOEA/D (Hu & Ishibuchi 2018): K copies of MOEA/D that keep apart in decision space.

    Each copy, or grid, has one solution for each weight vector. A solution's score is its
    scalarised value + w_min · d_min + w_avg · d_avg, and lower is better. d_min is its distance to
    the nearest solution of another grid for the same weight vector. d_avg is its mean distance to
    the solutions of the neighbouring weight vectors in its own grid. The answer is the whole
    population.

    It also takes the arguments of `MOEAD` (the base class `Decomposition`), `Genetic` and
    `Algorithm`. By default it scalarises by PBI, and has 20 neighbours.

    Args:
        pop_size: The number of solutions in all the grids together.
        grids: K, the number of solutions for each weight vector.
        w_min: The weight of d_min, w₂ in the paper's Eq. 1. A negative value pushes the grids
            apart.
        w_avg: The weight of d_avg, w₃ in Eq. 1. A positive value holds each grid together.

    Examples:
        >>> algorithm = mmo.KGridMOEAD(pop_size=20, grids=2, neighbours=4)
        >>> len(algorithm.lattice(n_obj=2))
        10
        >>> mmo.minimize("MMF1", algorithm, evaluations=400).x.shape
        (20, 2)
    """

    name = "K-grid MOEA/D"
    pop_size: int = static(default=400)
    grids: int = static(default=4)
    w_min: float = -1.0
    w_avg: float = 0.05

    def check(self) -> None:
        self.settle("grids", checks.whole_number)
        super().check()
        self.settle("grids", checks.whole_number, 1, self.pop_size)
        self.settle("w_min", checks.number)
        self.settle("w_avg", checks.number)

    @property
    def per_weight(self) -> int:
        return self.grids

    def usual_scalarizing(self) -> str:
        return "pbi"

    def usual_neighbours(self, n_weights: int) -> int:
        return 20

    def turns(self, n_obj: int) -> int:
        return self.initial_size(n_obj) if self.sequential else 1

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        """Splits the population into grids, and starts the ideal point below its minima.

        The paper starts at 0.9 times the minima. min - 0.1 |min| is the same for positive
        objectives, and also works for negative ones. With `normalize`, the margin is a tenth of
        the range.
        """
        frame = super().setup(key, population, context).frame
        low, span = min_and_range(population.f, population.feasible)
        ideal = frame.ideal - 0.1 * (span if context.normalize else jnp.abs(low))
        return Memory(population.reshape(self.grids, -1), frame._replace(ideal=ideal))

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        """Makes a child for each solution, from two parents in its neighbourhood and its grid."""
        key_mating, key_variation = random.split(key)
        table = self.neighbourhoods(context.n_obj).table
        n_weights, n_neighbours = table.shape
        if self.sequential:
            subproblem, grid = jnp.divmod(context.turn[None], self.grids)
        else:
            grid, subproblem = jnp.divmod(indices(self.grids * n_weights), n_weights)
        # For each parent, its position within the neighbourhood.
        pair = distinct_pair(key_mating, n_neighbours, subproblem.shape)

        def parent(neighbour: Array) -> Points:
            return entries(memory.population.x, grid, entries(table, subproblem, neighbour))

        children = self._breed_from_neighbours(key_variation, pair, n_neighbours, parent, context)
        return children, memory

    def score(
        self,
        candidates: Population,
        rows: Int[Array, "subproblem candidate"],
        places: Int[Array, " subproblem"],
        grid: Int[Array, ""],
        memory: Memory,
        frame: Frame,
        context: Context,
    ) -> Float[Array, "subproblem candidate"]:
        """Computes Eq. 1 for candidates, as if each were the solution of a given subproblem.

        Args:
            candidates: The solutions to score.
            rows: For each of the subproblems, the indices of the candidates to score for it.
            places: The subproblems, as indices of weight vectors.
            grid: The grid that these subproblems belong to.
            memory: The current grids, to which d_min and d_avg are measured.
            frame: The frame with the latest ideal point.
            context: As in `propose`.

        Returns:
            A score for each entry of `rows`. Lower is better.
        """
        x = context.position(memory.population.x)
        other_grids = (grid + 1 + indices(self.grids - 1)) % self.grids
        x_in_other_grids = take_rows(x, other_grids)[:, places]
        # The first member of a neighbourhood is the subproblem itself, which d_avg leaves out.
        neighbours = take_rows(self.neighbourhoods(context.n_obj).table, places)[:, 1:]
        d_min, d_avg = grid_distance_terms(
            context.position(candidates.x), rows, x_in_other_grids, x[grid], neighbours
        )
        distance_terms = self.w_min * d_min + self.w_avg * d_avg
        w = take_rows(frame.weights, places)[:, None]
        return self.cost_at(candidates, rows, w, frame, distance_terms)

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        """A child replaces each neighbour in its own grid that has a strictly greater score."""
        frame = memory.frame.with_updated_ideal(children)
        subproblems = indices(len(frame.weights))
        neighbourhoods = self.neighbourhoods(context.n_obj)

        def score(candidates: Population, rows: Array, places: Array, grid: Array) -> Array:
            return self.score(candidates, rows, places, grid, memory, frame, context)

        if self.sequential:
            subproblem, grid = jnp.divmod(context.turn, self.grids)
            neighbours = neighbourhoods.table[subproblem]
            flat = memory.population.reshape(-1)
            rows = grid * len(subproblems) + neighbours
            # Row i is (0, 1 + i): the child, and the incumbent of neighbour i, in `candidates`.
            pairs = (1 + indices(len(neighbours)))[:, None] * indices(2)
            candidates = children.join(flat.take(rows))
            scores = score(candidates, pairs, neighbours, grid)
            flat = flat.put_where(scores[:, 0] < scores[:, 1], rows, children.take(0))
            return Memory(flat.reshape(self.grids, -1), frame)

        def update_grid(grid: Array, offspring: Population) -> Population:
            """Each subproblem takes the best child offered to it, if that is strictly better."""
            incumbents = memory.population.take(grid)
            child_scores = neighbourhoods.map_candidates(
                lambda rows, places: score(offspring, rows, places, grid)
            )
            incumbent_scores = score(incumbents, subproblems[:, None], subproblems, grid)
            wins = masked_min(child_scores) < incumbent_scores[:, 0]
            best_children = take_per_row(neighbourhoods.candidates(), argmin(child_scores))
            return offspring.take(best_children).where(wins, incumbents)

        population = jax.lax.map(
            lambda grid_and_offspring: update_grid(*grid_and_offspring),
            (indices(self.grids), children.reshape(self.grids, -1)),
        )
        return Memory(population, frame)
