"""The non-dominated archive of CPDEA and MMEA-WI, thinned by its gaps in both spaces."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.kernels import random, truncation
from jaxmmo.kernels.distances import extent, safe_divisor, squared_from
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
from jaxmmo.operators.crowding import double_nearest
from jaxmmo.operators.population import Context, Population


class Archive(NamedTuple):
    """`size` + 1 rows, of which at least one is empty, and the gaps of the full ones."""

    population: Population
    gaps: truncation.NeighbourDistances
    scale: Array
    """What objectives were divided by when the gaps were measured."""

    def loneliest(self) -> Array:
        alive = self.population.valid
        return argmax(jnp.where(alive, double_nearest(self.gaps.total, alive), -1))


def build(pool: Population, size: int, k: int, context: Context) -> Archive:
    """The non-dominated solutions of a pool, thinned to `size` by their k nearest."""
    alive = non_dominated(context.values(pool), pool.valid)
    scale = safe_divisor(extent(pool.f, alive)[1]) if context.normalize else jnp.ones(context.n_obj)
    spaces = pool.f / scale, context.position(pool.x)
    rows, gaps = (
        [truncation.cached_distance_rows(p) for p in spaces],
        truncation.neighbour_distances(spaces, alive, k),
    )
    alive, gaps = truncation.truncate_by_score(rows, gaps, double_nearest, alive, size, k)
    order = members(alive, size + 1)
    return Archive(
        pool.pack(alive, size + 1),
        truncation.NeighbourDistances(*(a[:, order] for a in gaps)),
        scale,
    )


def insert(archive: Archive, child: Population, k: int, context: Context) -> Archive:
    """The archive after one more solution. Only the gaps that change are measured again."""
    old, n = archive.population, archive.population.size
    row = first_true(~old.valid)
    both = child.feasible & old.feasible
    loses = jnp.where(both, dominated_by(child.f[None], old.f)[0], old.violation < child.violation)
    beats = jnp.where(both, dominates(child.f[None], old.f)[0], child.violation < old.violation)
    enters = child.valid & ~loses.any()
    new = old.put(row, child)
    spaces = new.f / archive.scale, context.position(new.x)
    rows = [truncation.distance_rows(p) for p in spaces]
    alive = jnp.where(indices(n) == row, enters, old.valid & ~beats)
    changed = enters & (alive != old.valid)
    gaps = truncation.refresh_all(archive.gaps, rows, alive, changed, k)
    left, gaps = truncation.truncate_by_score(rows, gaps, double_nearest, alive, n - 1, k)
    return Archive(
        new._replace(violation=jnp.where(left, new.violation, jnp.inf)), gaps, archive.scale
    )


def near_mates(
    key: Key,
    x: Array,
    kept: Population,
    population: Population,
    among: int,
    n: int,
    context: Context,
) -> Array:
    """n different points of the `among` nearest to the archived x, from both sets."""
    pool = jnp.concatenate([kept.x, population.x])
    real = jnp.concatenate([kept.valid, jnp.ones(population.size, bool)])
    apart = jnp.where(real, squared_from(context.position(x), context.position(pool)), jnp.inf)
    near = (apart <= kth_by_counting(apart, among + 1, exact=True)) & (
        indices(len(pool)) != argmin(apart)
    )
    luck = jnp.where(near, random.uniform(key, near.shape), 2)
    return pool[argmin(luck)[None] if n == 1 else sorted_indices(n, luck)]
