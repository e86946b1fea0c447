"""Clustering with fixed shapes: connected components, Ward's method and k-means.

Each function returns a label for every point. A label is the position of one of the points, so the
number of clusters does not have to be known at compile time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels.compiler import native_while
from jaxmmo.kernels.distances import pairwise_squared, squared_distances_from, without_self
from jaxmmo.kernels.order import argmin, count, indices, masked_min, pick, put
from jaxmmo.kernels.pairwise import Rows, by_rows


def components(linked: Bool[Array, "n n"]) -> Int[Array, " n"]:
    """Labels each connected component of an undirected graph by its first member.

    Every node takes the lowest label among itself and its neighbours, until no label changes.
    """
    n = len(linked)

    def propagate(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        _, label = carry
        lowest = jnp.minimum(label, jnp.where(linked, label, n).min(-1))
        # Pointer jumping: taking the label of one's label needs fewer iterations on long chains.
        lowest = pick(lowest, pick(lowest, lowest))
        return (lowest != label).any(), lowest

    _, label = native_while(lambda carry: carry[0], propagate, (jnp.array(True), indices(n)))
    return label


class _WardState(NamedTuple):
    """The clusters during Ward's method. Each is stored at the position that is its label."""

    merges_left: Int[Array, ""]
    bound: Float[Array, " n"]
    """A lower bound on the cost of each cluster's cheapest merge. Infinite for an unused label."""
    centre: Float[Array, "n dim"]
    size: Float[Array, " n"]
    """The number of points in each cluster. Zero for an unused label."""
    label: Int[Array, " n"]


def ward(
    points: Float[Array, "n dim"], mask: Bool[Array, " n"], clusters: int | Array
) -> Int[Array, " n"]:
    """Merges the points in `mask` by Ward's agglomerative method, until `clusters` are left.

    A merge never makes another cluster's cheapest merge cheaper, so a cost that was computed
    earlier is a lower bound. Each iteration recomputes the cost of only the cluster with the lowest
    bound. If the cost has not risen, that merge is the cheapest of all and is made. Otherwise the
    bound is updated. So an iteration is one pass over the points, and not over all pairs.
    """
    position = indices(len(points))

    def merge_or_update_bound(state: _WardState) -> _WardState:
        merges_left, bound, centre, size, label = state
        a = argmin(bound)
        centre_a, size_a = pick(centre, a), pick(size, a)
        costs = squared_distances_from(centre_a, centre) * size_a * size / (size_a + size)
        costs = jnp.where((size > 0) & (position != a), costs, jnp.inf)
        b, cost = argmin(costs), masked_min(costs)
        merge = ~(cost > pick(bound, a))
        added = jnp.where(merge, pick(size, b), 0)
        is_absorbed = merge & (position == b)
        return _WardState(
            merges_left=merges_left - merge,
            bound=jnp.where(is_absorbed, jnp.inf, put(bound, a, cost)),
            centre=put(
                centre, a, centre_a + (pick(centre, b) - centre_a) * added / (size_a + added)
            ),
            size=jnp.where(is_absorbed, 0, put(size, a, size_a + added)),
            label=jnp.where(merge & (label == b), a, label),
        )

    # Merging two single points costs half of their squared distance.
    squares = without_self(pairwise_squared(points), mask)
    cheapest = by_rows(lambda rows: masked_min(squares(rows)), len(points)) / 2
    bound, size = jnp.where(mask, cheapest, jnp.inf), mask.astype(points.dtype)
    start = _WardState(count(mask) - clusters, bound, points, size, position)
    return native_while(lambda state: state.merges_left > 0, merge_or_update_bound, start).label


class _KMeansState(NamedTuple):
    iteration: Int[Array, ""]
    changed: Bool[Array, ""]
    """Whether the last iteration moved any point to another cluster."""
    label: Int[Array, " n"]
    centre: Float[Array, "n dim"]
    """Each cluster's centre, at the position of the point that it started from."""


def k_means(
    points: Float[Array, "n dim"], group: Int[Array, " n"], seeds: Bool[Array, " n"], rounds: int
) -> Int[Array, " n"]:
    """Runs k-means (Lloyd's algorithm) separately inside each group, for all groups at once.

    `seeds` marks the points that are the initial centres, and a cluster's label is the position of
    its seed. It stops when no label changes, or after `rounds` iterations.
    """
    n = len(points)

    def assign(centre: Array) -> Array:
        squares = pairwise_squared(points, centre)

        def nearest(rows: Rows) -> Array:
            allowed = (rows(group)[:, None] == group) & seeds
            return argmin(jnp.where(allowed, squares(rows), jnp.inf))

        return by_rows(nearest, n)

    def iterate(state: _KMeansState) -> _KMeansState:
        size = jax.ops.segment_sum(jnp.ones_like(points[:, :1]), state.label, n)
        mean = jax.ops.segment_sum(points, state.label, n) / jnp.maximum(size, 1)
        centre = jnp.where(size > 0, mean, state.centre)
        label = assign(centre)
        return _KMeansState(state.iteration + 1, (label != state.label).any(), label, centre)

    def is_unfinished(state: _KMeansState) -> Array:
        return state.changed & (state.iteration < rounds)

    start = _KMeansState(jnp.int32(0), jnp.array(True), assign(points), points)
    return jax.lax.while_loop(is_unfinished, iterate, start).label
