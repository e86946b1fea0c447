"""Environmental selection: ways to choose the `size` survivors of a pool of solutions."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import random, truncation
from jaxmmo.kernels.crowding import group_sizes, inverse_distances
from jaxmmo.kernels.distances import min_and_range, safe_divisor, to_unit_range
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
from jaxmmo.kernels.turns import rare_branch
from jaxmmo.operators.context import Context
from jaxmmo.operators.crowding import fronts_and_crowding, harmonic_crowding
from jaxmmo.operators.population import Population
from jaxmmo.operators.scalarizing import columns, pbi_distances, reciprocal_tchebycheff
from jaxmmo.operators.weights import simplex_lattice

Survivors = tuple[Population, Float[Array, " size"]]
"""The survivors, and a score for each to use in mating selection. A lower score is better."""
Selection = Callable[[Key, Population, int, Context], Survivors]
"""A function `(key, pool, size, context)`. CoMMEA's convergence archive takes any such function."""


def truncate_by_crowding(
    x: Float[Array, "n var"], alive: Bool[Array, " n"], size: int
) -> Bool[Array, " n"]:
    """Removes the solution of `alive` with the least `harmonic_crowding`, until `size` are left."""
    return truncation.remove_highest_sum(inverse_distances(x, alive), alive, size)


def spea2(key: Key, pool: Population, size: int, context: Context, gap: bool = True) -> Survivors:
    """CoMMEA's form of SPEA2's selection, with crowding in decision space (Li et al. 2023).

    If fewer than `size` solutions are non-dominated, the survivors are the best by SPEA2's raw
    fitness, with ties broken by harmonic crowding. Otherwise the non-dominated solutions are
    truncated one at a time. By default the truncation removes the solution that is closest to its
    two nearest neighbours. If the last argument is false, it uses harmonic crowding instead.

    The mating score favours isolated solutions. In the first half of a run, it also includes the
    raw fitness among the survivors.
    """
    x, f = context.position(pool.x), context.values(pool)
    first_front = non_dominated(f)

    def best_by_fitness() -> Array:
        return best(size, raw_fitness(f), -harmonic_crowding(x))

    def truncated_first_front() -> Array:
        if gap:
            return truncation.truncate(x, first_front, size)
        return truncate_by_crowding(x, first_front, size)

    survives = rare_branch(count(first_front) < size, best_by_fitness, truncated_first_front)
    rows = members(survives, size)
    # If every survivor is non-dominated, the raw fitness is 0 and need not be computed.
    fitness = jax.lax.cond(
        (context.progress < 0.5) & (count(first_front) < size),
        lambda: raw_fitness(take_rows(f, rows)),
        lambda: jnp.zeros(size, jnp.int32),
    )
    return pool.take(rows), fitness - harmonic_crowding(take_rows(x, rows))


def nsga2(key: Key, pool: Population, size: int, context: Context) -> Survivors:
    """NSGA-II's selection: by front, and then by crowding distance (Deb et al. 2002).

    The mating score is each survivor's rank in that order.
    """
    f = context.values(pool)
    front, crowding = fronts_and_crowding(f, size)
    rank = ranks(front, -crowding)
    rows = members(rank < size, size)
    return pool.take(rows), rank[rows].astype(f.dtype)


def associate(
    f: Float[Array, "n obj"], directions: Float[Array, "direction obj"]
) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    """Each solution's nearest reference direction, and its perpendicular distance to that line."""

    def nearest(rows: Rows) -> tuple[Array, Array]:
        _, distance = pbi_distances(columns(rows(f)[:, None]), columns(directions))
        return argmin(distance), masked_min(distance)

    return by_rows(nearest, len(f), len(directions))


def decomposition(key: Key, pool: Population, size: int, context: Context) -> Survivors:
    """Selection by decomposition: each weight vector's best solution survives before any other.

    Each solution belongs to its nearest weight vector, and is ranked there by the reciprocal
    Tchebycheff function. Survivors are chosen by violation, then by that rank, and then by the sum
    of their scaled objectives. The mating score is the rank.
    """
    f = to_unit_range(context.values(pool), pool.feasible)
    weights = jnp.asarray(simplex_lattice(max(size, context.n_obj), context.n_obj))
    niche, _ = associate(f, weights)
    cost = reciprocal_tchebycheff(columns(f), columns(take_rows(weights, niche)))
    rank_in_niche = ranks_within(niche, cost)
    rows = members(best(size, pool.violation, rank_in_niche, f.sum(-1)), size)
    return pool.take(rows), rank_in_niche[rows].astype(f.dtype)


def _intercepts(f: Float[Array, "n obj"], mask: Bool[Array, " n"]) -> Float[Array, " obj"]:
    """Where the hyperplane through the extreme points of `mask` cuts each axis, as in NSGA-III.

    If any intercept is not finite and positive, the objectives' ranges are returned instead.
    """
    n_obj = f.shape[1]
    axes = jnp.eye(n_obj) + 1e-6
    cost = reciprocal_tchebycheff(columns(f), columns(axes[:, None]))
    extremes = take_rows(f, argmin(jnp.where(mask, cost, jnp.inf)))

    def eliminate(i: Array, system: Array) -> Array:
        """One step of Gauss-Jordan elimination, without pivoting."""
        pivot_row = system[i] / system[i, i]
        is_pivot = (indices(n_obj) == i)[:, None]
        return jnp.where(is_pivot, pivot_row, system - system[:, i, None] * pivot_row)

    # The hyperplane's normal solves extremes @ normal = 1.
    augmented = jnp.column_stack([extremes, jnp.ones(n_obj)])
    normal = jax.lax.fori_loop(0, n_obj, eliminate, augmented)[:, n_obj]
    intercepts = 1 / normal
    are_usable = (jnp.isfinite(intercepts) & (intercepts > 1e-6)).all()
    return jnp.where(are_usable, intercepts, safe_divisor(min_and_range(f, mask)[1]))


def nsga3(
    key: Key, f: Float[Array, "n obj"], directions: Float[Array, "direction obj"], size: int
) -> Bool[Array, " n"]:
    """NSGA-III's selection: by front, and then by niching in the last front (Deb & Jain 2014).

    The paper's niching is a loop, which takes one solution at a time from the niche with the fewest
    survivors. Here each solution is given the niche count that its niche would have when the loop
    came to it. Taking the solutions with the least counts is then equivalent, and needs no loop.

    Args:
        key: A JAX random key.
        f: The objectives, translated so that the ideal point is 0.
        directions: The reference directions.
        size: The number of survivors.

    Returns:
        The mask of the survivors.
    """
    key_member, key_niche = random.split(key)
    front = fronts(f, enough=size)
    last = last_front(front, size)
    niche, distance = associate(f / _intercepts(f, front <= last), directions)
    niche_count = group_sizes(niche, front < last)
    niche_in_last_front = jnp.where(front == last, niche, -1)
    # An empty niche takes its nearest solution first. Otherwise a niche takes them in random order.
    is_nearest = ranks_within(niche_in_last_front, distance) == 0
    goes_first = is_nearest & (niche_count == 0)
    order_in_niche = jnp.where(goes_first, 0, random.uniform(key_member, niche.shape))
    count_when_taken = niche_count + ranks_within(niche_in_last_front, order_in_niche)
    niche_tie_break = take_rows(random.uniform(key_niche, directions.shape[:1]), niche)
    return best(size, front, count_when_taken, niche_tie_break)


SELECTIONS: dict[str, Selection] = {"spea2": spea2, "nsga2": nsga2, "decomposition": decomposition}
"""The selections that CoMMEA's `convergence` can name."""
