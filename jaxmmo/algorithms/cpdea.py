"""CPDEA, which selects by convergence-penalised density (Liu et al. 2020)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Chosen, Points
from jaxmmo.archives import non_dominated_archive as archives
from jaxmmo.base import checks
from jaxmmo.base.module import static
from jaxmmo.kernels import random, truncation
from jaxmmo.kernels.distances import (
    gaussian_density,
    min_scaled_squared_distance,
    pairwise_squared,
    safe_divisor,
    squared_distances_from,
)
from jaxmmo.kernels.dominance import dominated_by, dominates, dominators
from jaxmmo.kernels.order import (
    argmax,
    count,
    first_true,
    indices,
    put,
    sum_of_smallest,
)
from jaxmmo.kernels.pairwise import Row, Rows, by_rows
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.turns import native_function
from jaxmmo.operators.context import Context
from jaxmmo.operators.niches import geometric_mean_range
from jaxmmo.operators.population import Population


class Memory(NamedTuple):
    """The memory of CPDEA.

    Attributes:
        population: N + 1 rows: the N members, and the spare row.
        spare: The row of the solution that was discarded last. The next child overwrites it.
        quality: The local convergence quality of each row: the sum, over its dominators, of a
            Gaussian of the distance to them. Lower is better, and 0 means non-dominated.
        archive: The non-dominated solutions so far, truncated to N. It is the answer.
    """

    population: Population
    spare: Int[Array, ""]
    quality: Float[Array, " pop"]
    archive: archives.Archive


def _round_down(distance: Array) -> Array:
    """Keeps 13 significant bits, so that duplicates tie however their sums were rounded."""
    bits = jax.lax.bitcast_convert_type(distance.astype(jnp.float32), jnp.int32)
    return jax.lax.bitcast_convert_type(bits & ~0x7FF, jnp.float32).astype(distance.dtype)


def _box_of_positions(context: Context) -> Float[Array, "2 axis"]:
    """Two opposite corners of the space in which distances are measured."""
    if context.n_features:
        side = 1.0 if context.normalize else context.feature_span
        return jnp.outer(jnp.array([0, side]), jnp.ones(context.n_features))
    corners = jnp.stack([context.lower, context.upper])
    return context.unit(corners) if context.normalize else corners


class CPDEA(Genetic):
    """CPDEA (Liu et al. 2020), which removes the solution of highest convergence-penalised density.

    It makes one child at a time. Density is measured in decision space, on distances that are
    shrunk between solutions that have near dominators, so those solutions are removed sooner. The
    answer is an archive of non-dominated solutions. Every child costs a pass over all pairs of
    solutions, so keep `pop_size` to a few hundred.

    It also takes the arguments of `Genetic` and `Algorithm`.

    Args:
        neighbours: K, the number of nearest solutions that count towards density.
        eta: η, the width of the Gaussian that weights each dominator by its distance. Its unit is
            the spacing of a population that is spread evenly over the box.

    Examples:
        >>> algorithm = mmo.algorithms.get("CPDEA", pop_size=50, neighbours=5)
        >>> algorithm.turns(n_obj=2)  # A generation is 50 children, made one at a time.
        50
    """

    name = "CPDEA"
    neighbours: int = static(default=3)
    eta: float = 2.0

    def check(self) -> None:
        super().check()
        self.settle("neighbours", checks.whole_number, 1, min(self.pop_size - 1, 10))
        self.settle("eta", checks.number, 1e-6)

    def initial_size(self, n_obj: int) -> int:
        return self.pop_size + 1

    def turns(self, n_obj: int) -> int:
        return self.pop_size

    def gaussian(self, squares: Array, context: Context) -> Array:
        """The weight of a dominator at each of these squared distances."""
        box = _box_of_positions(context)
        points_per_axis = (self.pop_size + 1) ** (1 / box.shape[1])
        return gaussian_density(
            squares, self.eta * safe_divisor(geometric_mean_range(box)) / points_per_axis
        )

    def convergence_quality(self, population: Population, context: Context) -> Float[Array, " pop"]:
        """Computes `Memory.quality` from all pairs of solutions."""
        x, f = context.position(population.x), context.values(population)
        dominated, squares = dominators(f, f), pairwise_squared(x)

        def sum_over_dominators(rows: Rows) -> Array:
            return jnp.where(dominated(rows), self.gaussian(squares(rows), context), 0).sum(-1)

        return by_rows(sum_over_dominators, len(x))

    def sparsity(self, squared_row: Row, quality: Array, i: Array) -> Float[Array, ""]:
        """The sum of solution i's K least penalised distances. A lower sum is a higher density.

        The penalised distance between i and j is d_ij / (1 + (quality_i + quality_j) / 2).
        `squared_row(i)` gives the squares of d_ij.
        """
        penalised = squared_row(i) / (1 + (quality[i] + quality) / 2) ** 2
        to_others = jnp.where(indices(len(quality)) == i, jnp.inf, penalised)
        return sum_of_smallest(to_others, self.neighbours, root=True)[0]

    def row_to_discard(
        self, population: Population, quality: Array, context: Context
    ) -> Int[Array, ""]:
        """The solution of highest density; or if any is infeasible, of greatest violation."""
        x = context.position(population.x)
        nearest = min_scaled_squared_distance(x, (1 + quality) / 2)
        squared_row, all_rows = truncation.squared_distance_rows(x), jnp.ones(len(x), bool)
        # Sparsity is at least K times the least penalised distance. With this bound, the exact
        # value is needed for only a few solutions.
        lower_bound = _round_down(self.neighbours * jnp.sqrt(nearest))
        kept = truncation.remove_lowest(
            lambda i, _: _round_down(self.sparsity(squared_row, quality, i)),
            lower_bound,
            all_rows,
            self.pop_size,
        )
        return jnp.where(population.feasible.all(), first_true(~kept), argmax(population.violation))

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        quality = self.convergence_quality(population, context)
        archive = archives.build(population, self.pop_size, self.neighbours, context)
        spare = self.row_to_discard(population, quality, context)
        return Memory(population, spare, quality, archive)

    def prepare(self, memory: Memory, context: Context) -> Memory:
        """Recomputes the qualities, so that the rounding errors of `insert` cannot accumulate.

        With `normalize` it also rebuilds the archive, which updates its scale of the objectives.
        """
        archive = memory.archive
        if context.normalize:
            archive = archives.build(archive.population, self.pop_size, self.neighbours, context)
        quality = self.convergence_quality(memory.population, context)
        return memory._replace(quality=quality, archive=archive)

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        return self.make_child(key, memory, context), memory

    @native_function
    def make_child(self, key: Key, memory: Memory, context: Context) -> Points:
        """Makes one child, from parents in the population or from around the archive."""
        key_mating, key_source, key_mate, key_variation = random.split(key, 4)
        x, archived = memory.population.x, memory.archive.population

        # Two binary tournaments, which the lower density wins. The draws skip the spare row.
        drawn = random.randint(key_mating, self.pop_size, (2, 2))
        drawn += drawn >= memory.spare
        squared_row = truncation.squared_distance_rows(context.position(x))
        sparsity = jax.vmap(lambda i: self.sparsity(squared_row, memory.quality, i))(drawn.ravel())
        sparsity = sparsity.reshape(2, 2)
        a, b = x[jnp.where(sparsity[:, 1] > sparsity[:, 0], drawn[:, 1], drawn[:, 0])]

        # In the second half of the run, with probability 1/2, the parents are instead the most
        # isolated solution of the archive and one of the D solutions nearest to it.
        most_isolated = archived.x[memory.archive.most_isolated()]
        n_nearest = min(len(context.axes.lower), self.pop_size)
        mate = archives.sample_nearby_mates(
            key_mate, most_isolated, archived, memory.population, n_nearest, 1, context
        )[0]
        from_archive = (context.progress > 0.5) & (random.uniform(key_source) < 0.5)
        from_archive &= count(archived.valid) > self.neighbours
        a, b = jnp.where(from_archive, most_isolated, a), jnp.where(from_archive, mate, b)

        def another_parent(key: Key) -> Points:
            """Any further parent is a random member of the population."""
            row = random.randint(key, self.pop_size, (1,))
            return x[row + (row >= memory.spare)]

        more_parents = self._more_parents(key_variation, another_parent)
        return self.breed(key_variation, a[None], b[None], context, **more_parents)

    @native_function
    def insert(self, memory: Memory, child: Population, context: Context) -> Memory:
        """Puts the child in the spare row, updates the qualities, and offers it to the archive."""
        row = memory.spare

        def quality_terms(population: Population) -> tuple[Array, Array]:
            """The quality of the solution in that row, and what it adds to that of each other."""
            x, f = context.position(population.x), context.values(population)
            weight, f_row = self.gaussian(squared_distances_from(x[row], x), context), f[row][None]
            return (dominated_by(f_row, f)[0] * weight).sum(), dominates(f_row, f)[0] * weight

        population = memory.population.put(row, child)
        child_quality, added_by_child = quality_terms(population)
        _, added_by_discarded = quality_terms(memory.population)
        quality = jnp.maximum(memory.quality - added_by_discarded, 0) + added_by_child
        archive = archives.insert(memory.archive, child, self.neighbours, context)
        return Memory(population, row, put(quality, row, child_quality), archive)

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        """Adds the child, and discards one of the N + 1 solutions by marking its row as spare."""
        memory = self.insert(memory, children.take(jnp.int32(0)), context)
        spare = self.row_to_discard(memory.population, memory.quality, context)
        return memory._replace(spare=spare)

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        archived = memory.archive.population
        archived = archived.pack(archived.valid, self.pop_size)
        return archived, archived.valid
