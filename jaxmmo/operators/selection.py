"""Ways to keep `size` solutions of a pool.

Each takes `(key, pool, size, context)`, and returns the survivors with a mating score for each, of
which lower is better. CoMMEA's convergence archive takes any function of this form.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmmo.kernels import random, truncation
from jaxmmo.kernels.crowding import group_sizes, inverse_distances
from jaxmmo.kernels.distances import extent, safe_divisor, to_unit_range
from jaxmmo.kernels.dominance import fronts, last_front, non_dominated, raw_fitness
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import (
    argmin,
    best,
    count,
    indices,
    masked_min,
    members,
    ranks,
    ranks_within,
)
from jaxmmo.kernels.pairwise import Rows, by_rows
from jaxmmo.kernels.random import Key
from jaxmmo.operators.crowding import crowding_distance, harmonic_crowding
from jaxmmo.operators.population import Context, Population
from jaxmmo.operators.scalarizing import columns, pbi_distances, reciprocal_tchebycheff
from jaxmmo.operators.weights import simplex_lattice

Survivors = tuple[Population, Float[Array, " size"]]
Selection = Callable[[Key, Population, int, Context], Survivors]


def truncate_by_crowding(x: Array, alive: Array, size: int) -> Array:
    """Drop the least harmonic mean distance, one at a time."""
    return truncation.remove_highest_sum(inverse_distances(x, alive), alive, size)


def spea2(key: Key, pool: Population, size: int, context: Context, gap: bool = True) -> Survivors:
    """Raw fitness, then room in decision space (Li et al. 2023)."""
    x, f = context.position(pool.x), context.values(pool)
    first = non_dominated(f)
    kept = jax.lax.cond(
        count(first) < size,
        lambda: best(size, raw_fitness(f), -harmonic_crowding(x)),
        lambda: (
            truncation.truncate(x, first, size) if gap else truncate_by_crowding(x, first, size)
        ),
    )
    rows = members(kept, size)
    early = jax.lax.cond(
        (context.progress < 0.5) & (count(first) < size),
        lambda: raw_fitness(take_rows(f, rows)),
        lambda: jnp.zeros(size, jnp.int32),
    )
    return pool.take(rows), early - harmonic_crowding(take_rows(x, rows))


def nsga2(key: Key, pool: Population, size: int, context: Context) -> Survivors:
    """Fronts, then crowding distance (Deb et al. 2002)."""
    f = context.values(pool)
    front = fronts(f, enough=size)
    place = ranks(front, -crowding_distance(f, front))
    rows = members(place < size, size)
    return pool.take(rows), place[rows].astype(f.dtype)


def associate(f: Array, directions: Array) -> tuple[Array, Array]:
    """Each solution's nearest direction, and its distance from that line."""

    def nearest(rows: Rows) -> tuple[Array, Array]:
        _, across = pbi_distances(columns(rows(f)[:, None]), columns(directions))
        return argmin(across), masked_min(across)

    return by_rows(nearest, len(f), len(directions))


def decomposition(key: Key, pool: Population, size: int, context: Context) -> Survivors:
    """The best Tchebycheff value around each weight vector, then the second best, and so on."""
    f = to_unit_range(context.values(pool), pool.feasible)
    weights = jnp.asarray(simplex_lattice(max(size, context.n_obj), context.n_obj))
    niche, _ = associate(f, weights)
    cost = reciprocal_tchebycheff(columns(f), columns(take_rows(weights, niche)), None)
    place = ranks_within(niche, cost)
    rows = members(best(size, pool.violation, place, f.sum(-1)), size)
    return pool.take(rows), place[rows].astype(f.dtype)


def _intercepts(f: Array, mask: Array) -> Array:
    """Where the plane through the extreme points cuts the axes; the range if it does not."""
    m = f.shape[1]
    axes = jnp.eye(m) + 1e-6
    cost = reciprocal_tchebycheff(columns(f), columns(axes[:, None]), None)
    extremes = take_rows(f, argmin(jnp.where(mask, cost, jnp.inf)))

    def eliminate(i: Array, table: Array) -> Array:
        row = table[i] / table[i, i]
        return jnp.where((indices(m) == i)[:, None], row, table - table[:, i, None] * row)

    cut = 1 / jax.lax.fori_loop(0, m, eliminate, jnp.column_stack([extremes, jnp.ones(m)]))[:, m]
    return jnp.where(
        (jnp.isfinite(cut) & (cut > 1e-6)).all(), cut, safe_divisor(extent(f, mask)[1])
    )


def nsga3(key: Key, f: Array, directions: Array, size: int) -> Array:
    """Marks the survivors of fronts, then niching (Deb & Jain 2014). `f` is 0 at the ideal point.

    Niching takes from the emptiest niche again and again. That is the same as giving each
    candidate the size that its niche would have when its turn came, and taking the least.
    """
    key_member, key_niche = random.split(key)
    front = fronts(f, enough=size)
    last = last_front(front, size)
    niche, offset = associate(f / _intercepts(f, front <= last), directions)
    filled, waiting = group_sizes(niche, front < last), jnp.where(front == last, niche, -1)
    nearest = ranks_within(waiting, offset) == 0
    luck = jnp.where(nearest & (filled == 0), 0, random.uniform(key_member, niche.shape))
    turn = filled + ranks_within(waiting, luck)
    return best(
        size, front, turn, take_rows(random.uniform(key_niche, directions.shape[:1]), niche)
    )


SELECTIONS: dict[str, Selection] = {"spea2": spea2, "nsga2": nsga2, "decomposition": decomposition}
