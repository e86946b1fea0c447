"""The bounded archive of non-dominated solutions that CPDEA and MMEA-WI keep.

When it has too many solutions, the most crowded is removed. Crowding is measured by
`double_nearest`, from the distances to the k nearest neighbours in objective and decision space.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmmo.kernels import random, truncation
from jaxmmo.kernels.distances import min_and_range, safe_divisor, squared_distances_from
from jaxmmo.kernels.dominance import dominated_by, dominates, non_dominated
from jaxmmo.kernels.order import (
    argmax,
    argmin,
    first_true,
    indices,
    kth_by_counting,
    members,
    sorted_indices,
)
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.crowding import double_nearest
from jaxmmo.operators.population import Population


class Archive(NamedTuple):
    """The archive's state. It is part of an algorithm's memory, so checkpoints use these names.

    Attributes:
        population: The solutions. There is one row more than the archive's capacity, so at least
            one row is always empty and can take a new solution.
        gaps: Each solution's distances to its k nearest neighbours, in objective space and then
            in decision space. They mean nothing for an empty row.
        scale: What the objectives are divided by before distances are measured. It is fixed when
            the archive is built, so that the stored distances stay valid.
    """

    population: Population
    gaps: truncation.NeighbourDistances
    scale: Float[Array, " obj"]

    def most_isolated(self) -> Int[Array, ""]:
        """The row of the most isolated solution."""
        alive = self.population.valid
        return argmax(jnp.where(alive, double_nearest(self.gaps.total, alive), -1))


def build(pool: Population, size: int, k: int, context: Context) -> Archive:
    """Makes an archive of the pool's non-dominated solutions, truncated to at most `size`."""
    alive = non_dominated(context.values(pool), pool.valid)
    scale = (
        safe_divisor(min_and_range(pool.f, alive)[1])
        if context.normalize
        else jnp.ones(context.n_obj)
    )
    spaces = pool.f / scale, context.position(pool.x)
    distance_rows = [truncation.cached_squared_distance_rows(points) for points in spaces]
    gaps = truncation.neighbour_distances(spaces, alive, k)
    alive, gaps = truncation.truncate_by_score(distance_rows, gaps, double_nearest, alive, size, k)
    kept_rows = members(alive, size + 1)
    population = pool.pack(alive, size + 1)
    gaps = truncation.NeighbourDistances(*(array[:, kept_rows] for array in gaps))
    return Archive(population, gaps, scale)


def insert(archive: Archive, child: Population, k: int, context: Context) -> Archive:
    """Offers one solution to the archive. Only the distances that change are measured again.

    The child enters unless a member dominates it, and the members that it dominates leave. If
    either of two solutions is infeasible, the one with the lesser violation dominates.
    """
    old, n_rows = archive.population, archive.population.size
    empty_row = first_true(~old.valid)
    both_feasible = child.feasible & old.feasible
    dominates_child = jnp.where(
        both_feasible, dominated_by(child.f[None], old.f)[0], old.violation < child.violation
    )
    dominated_by_child = jnp.where(
        both_feasible, dominates(child.f[None], old.f)[0], child.violation < old.violation
    )
    enters = child.valid & ~dominates_child.any()

    new = old.put(empty_row, child)
    spaces = new.f / archive.scale, context.position(new.x)
    distance_rows = [truncation.squared_distance_rows(points) for points in spaces]
    alive = jnp.where(indices(n_rows) == empty_row, enters, old.valid & ~dominated_by_child)
    changed = enters & (alive != old.valid)
    gaps = truncation.update_neighbour_distances(archive.gaps, distance_rows, alive, changed, k)

    capacity = n_rows - 1
    alive, gaps = truncation.truncate_by_score(
        distance_rows, gaps, double_nearest, alive, capacity, k
    )
    population = new._replace(violation=jnp.where(alive, new.violation, jnp.inf))
    return Archive(population, gaps, archive.scale)


def sample_nearby_mates(
    key: Key,
    x: Float[Array, " var"],
    archived: Population,
    population: Population,
    n_nearest: int,
    n_mates: int,
    context: Context,
) -> Float[Array, "mate var"]:
    """Draws mates for an archived solution, from its nearest neighbours in decision space.

    Args:
        key: A JAX random key.
        x: The variables of the archived solution.
        archived, population: The archive's solutions and the population. Mates come from both.
        n_nearest: How many of the nearest solutions to draw from.
        n_mates: How many to draw, without replacement.
        context: The run's context.

    Returns:
        The variables of the mates.
    """
    pool = jnp.concatenate([archived.x, population.x])
    is_present = jnp.concatenate([archived.valid, jnp.ones(population.size, bool)])
    squares = squared_distances_from(context.position(x), context.position(pool))
    squares = jnp.where(is_present, squares, jnp.inf)
    # The nearest point of the pool is x itself, so take one more and then leave that one out.
    is_near = squares <= kth_by_counting(squares, n_nearest + 1, exact=True)
    is_near &= indices(len(pool)) != argmin(squares)
    # The least draws win. A uniform draw is below 1, so the points that are not near come last.
    draw = jnp.where(is_near, random.uniform(key, is_near.shape), 2)
    return pool[argmin(draw)[None] if n_mates == 1 else sorted_indices(n_mates, draw)]
