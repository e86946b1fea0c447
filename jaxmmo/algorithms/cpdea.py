"""CPDEA (Liu et al. 2020)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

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
    squared_from,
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
from jaxmmo.kernels.pairwise import Row, by_rows
from jaxmmo.kernels.random import Key
from jaxmmo.kernels.turns import native_function
from jaxmmo.operators.niches import mean_width
from jaxmmo.operators.population import Context, Population


class Memory(NamedTuple):
    """N + 1 rows, of which `spare` has just lost and will take the next child."""

    population: Population
    spare: Array
    quality: Float[Array, " pop"]
    """Local convergence quality: the sum of a Gaussian of the distance to each dominator."""
    archive: archives.Archive


def _coarse(room: Array) -> Array:
    """Rounded down to 13 bits, so that copies of a point tie however their sums were rounded."""
    codes = jax.lax.bitcast_convert_type(room.astype(jnp.float32), jnp.int32)
    return jax.lax.bitcast_convert_type(codes & ~0x7FF, jnp.float32).astype(room.dtype)


class CPDEA(Genetic):
    """One child at a time replaces the solution with the highest convergence-penalised density.

    Args:
        neighbours: K, the nearest solutions that count towards density.
        eta: The width of the Gaussian, in mean spacings of a uniform population.
    """

    name = "CPDEA"
    neighbours: int = static(default=3)
    eta: float = 2.0

    def check(self) -> None:
        super().check()
        self.settle("neighbours", checks.whole, 1, min(self.pop_size - 1, 10))
        self.settle("eta", checks.number, 1e-6)

    def initial_size(self, n_obj: int) -> int:
        return self.pop_size + 1

    def turns(self, n_obj: int) -> int:
        return self.pop_size

    def gaussian(self, squares: Array, context: Context) -> Array:
        box = context.position(jnp.stack([context.lower, context.upper]))
        across = (self.pop_size + 1) ** (1 / box.shape[1])
        return gaussian_density(squares, self.eta * safe_divisor(mean_width(box)) / across)

    def quality(self, population: Population, context: Context) -> Array:
        x, f = context.position(population.x), context.values(population)
        beaten, squares = dominators(f, f), pairwise_squared(x)
        return by_rows(
            lambda rows: jnp.where(beaten(rows), self.gaussian(squares(rows), context), 0).sum(-1),
            len(x),
        )

    def room(self, row: Row, quality: Array, i: Array) -> Array:
        """The sum of the K least distances, each shrunk by its pair's quality: 1 / density."""
        shrunk = row(i) / (1 + (quality[i] + quality) / 2) ** 2
        return sum_of_smallest(
            jnp.where(indices(len(quality)) == i, jnp.inf, shrunk), self.neighbours, root=True
        )[0]

    def discard(self, population: Population, quality: Array, context: Context) -> Array:
        """The densest solution. K times the least shrunk distance rules out all but a few."""
        x = context.position(population.x)
        nearest = min_scaled_squared_distance(x, (1 + quality) / 2)
        row, everyone = truncation.distance_rows(x), jnp.ones(len(x), bool)
        bound = _coarse(self.neighbours * jnp.sqrt(nearest))
        left = truncation.remove_lowest(
            lambda i, _: _coarse(self.room(row, quality, i)), bound, everyone, self.pop_size
        )
        return jnp.where(population.feasible.all(), first_true(~left), argmax(population.violation))

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        quality = self.quality(population, context)
        archive = archives.build(population, self.pop_size, self.neighbours, context)
        return Memory(population, self.discard(population, quality, context), quality, archive)

    def prepare(self, memory: Memory, context: Context) -> Memory:
        """Sums afresh what `select` only updates, so that rounding cannot build up."""
        archive = memory.archive
        if context.normalize:
            archive = archives.build(archive.population, self.pop_size, self.neighbours, context)
        return memory._replace(quality=self.quality(memory.population, context), archive=archive)

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        return self.child(key, memory, context), memory

    @native_function
    def child(self, key: Key, memory: Memory, context: Context) -> Points:
        key_mating, key_source, key_mate, key_variation = random.split(key, 4)
        x, kept = memory.population.x, memory.archive.population
        drawn = random.randint(key_mating, self.pop_size, (2, 2))
        drawn += drawn >= memory.spare
        row = truncation.distance_rows(context.position(x))
        room = jax.vmap(lambda i: self.room(row, memory.quality, i))(drawn.ravel()).reshape(2, 2)
        a, b = x[jnp.where(room[:, 1] > room[:, 0], drawn[:, 1], drawn[:, 0])]
        # In the second half, every other child comes from the archive's loneliest solution and
        # one of the D nearest to it.
        lonely = kept.x[memory.archive.loneliest()]
        mate = archives.near_mates(
            key_mate, lonely, kept, memory.population, min(x.shape[1], self.pop_size), 1, context
        )[0]
        refine = (context.progress > 0.5) & (random.uniform(key_source) < 0.5)
        refine &= count(kept.valid) > self.neighbours
        a, b = jnp.where(refine, lonely, a), jnp.where(refine, mate, b)

        def another_parent(key: Key) -> Points:
            """Any further parent is a random member of the population."""
            row = random.randint(key, self.pop_size, (1,))
            return x[row + (row >= memory.spare)]

        more = self._more_parents(key_variation, another_parent)
        return self.breed(key_variation, a[None], b[None], context, **more)

    @native_function
    def admit(self, memory: Memory, child: Population, context: Context) -> Memory:
        """The child takes the spare row, and is offered to the archive."""
        row = memory.spare

        def penalties(population: Population) -> tuple[Array, Array]:
            """What the solution in that row suffers, and what it inflicts on each other one."""
            x, f = context.position(population.x), context.values(population)
            weight, mine = self.gaussian(squared_from(x[row], x), context), f[row][None]
            return (dominated_by(mine, f)[0] * weight).sum(), dominates(mine, f)[0] * weight

        population = memory.population.put(row, child)
        suffers, inflicts = penalties(population)
        quality = jnp.maximum(memory.quality - penalties(memory.population)[1], 0) + inflicts
        archive = archives.insert(memory.archive, child, self.neighbours, context)
        return Memory(population, row, put(quality, row, suffers), archive)

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        memory = self.admit(memory, children.take(jnp.int32(0)), context)
        return memory._replace(spare=self.discard(memory.population, memory.quality, context))

    def solutions(self, memory: Memory, context: Context) -> Chosen:
        kept = memory.archive.population
        kept = kept.pack(kept.valid, self.pop_size)
        return kept, kept.valid
