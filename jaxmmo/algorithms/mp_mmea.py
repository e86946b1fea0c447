"""MP-MMEA (Tian et al. 2021), for problems in which most variables are best at 0.

The subpopulations share one array, and each row has its subpopulation's number.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.algorithms.core.genetic import Genetic
from jaxmmo.algorithms.core.state import Points
from jaxmmo.kernels import random
from jaxmmo.kernels.dominance import fronts, is_duplicate
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import argmax, argmin, count, indices, ranks, ranks_within, sorted_indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators import sparse_masks
from jaxmmo.operators.crowding import crowding_distance
from jaxmmo.operators.population import Context, Population

_PERIOD, _ALIKE, _MEMORY = 50, 0.5, 0.9
"""Generations between merges or splits; the overlap that merges; and a guide's inertia."""


class Genes(NamedTuple):
    """A point is its `values` where its `mask` holds, and 0 elsewhere."""

    values: Float[Array, "pop var"]
    mask: Bool[Array, "pop var"]
    group: Int[Array, " pop"]


class Memory(NamedTuple):
    """Rows are in order of group, and then from the best."""

    population: Population
    genes: Genes
    leads: Bool[Array, " pop"]
    """In its group's first front."""
    guides: Float[Array, "group var"]
    groups: Int[Array, ""]
    fresh: Bool[Array, " group"]
    """The groups whose next children are drawn at random."""
    brood: Genes


class MPMMEA(Genetic):
    """Subpopulations that each learn which variables to leave at 0, and keep off each other's."""

    name = "MP-MMEA"

    @property
    def most_groups(self) -> int:
        return max(min(self.pop_size // 4, 16), 2)

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        n, groups = self.pop_size, indices(self.most_groups)
        genes = Genes(population.x, population.x != 0, 2 * indices(n) // n)
        guides = jnp.zeros((len(groups), population.x.shape[1]))
        return Memory(
            population, genes, jnp.zeros(n, bool), guides, jnp.int32(2), groups < 2, genes
        )

    def _standings(self, pool: Population, genes: Genes, context: Context) -> tuple[Array, ...]:
        """For each group: its mean front among all, whether it has a member of the first, and the
        mask of its member of least mean objective."""
        f, inside = context.values(pool), genes.group == indices(self.most_groups)[:, None]
        front, size = fronts(f), count(inside)
        mean = jnp.where(size > 0, (inside * front).sum(-1) / size, jnp.inf)
        leaders = take_rows(genes.mask, argmin(jnp.where(inside, f.sum(-1), jnp.inf)))
        return mean, (inside & (front == 0)).any(-1), leaders & (size > 0)[:, None]

    def prepare(self, memory: Memory, context: Context) -> Memory:
        first = (memory.genes.group == indices(self.most_groups)[:, None]) & memory.leads
        share = (first[..., None] & memory.genes.mask).sum(1) / jnp.maximum(count(first), 1)[
            :, None
        ]
        inertia = _MEMORY * memory.guides.any(-1, keepdims=True)
        memory = memory._replace(guides=inertia * memory.guides + (1 - inertia) * share)
        due = context.generation % _PERIOD == _PERIOD - 1
        return jax.lax.cond(due, lambda: self.regroup(memory, context), lambda: memory)

    def regroup(self, memory: Memory, context: Context) -> Memory:
        """Merges the two most alike; or if every group reaches the front, starts another."""
        _, reaches, leaders = self._standings(memory.population, memory.genes, context)
        groups, k = indices(self.most_groups), memory.groups
        alike = jnp.where(groups[:, None] < groups, sparse_masks.overlaps(leaders), 0)
        kept, gone = jnp.divmod(argmax(alike.ravel()), len(groups))
        merges = alike.max() > _ALIKE
        splits = ~merges & (count(reaches) == k) & (k < len(groups))
        renamed = jnp.where(
            merges, jnp.where(groups == gone, kept, groups - (groups > gone)), groups
        )
        genes = memory.genes._replace(group=take_rows(renamed, memory.genes.group))
        guides = take_rows(
            memory.guides, jnp.minimum(groups + (merges & (groups >= gone)), groups[-1])
        )
        guides = jnp.where((groups < k - merges)[:, None], guides, 0)
        rows = take_rows(
            (memory.population, genes, memory.leads), sorted_indices(self.pop_size, genes.group)
        )
        return Memory(*rows, guides, k - merges + splits, splits & (groups == k), memory.brood)

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        key_mating, key_values, key_mask, key_point, key_new = random.split(key, 5)
        n, genes = self.pop_size, memory.genes
        group = indices(n) % memory.groups
        sizes = count(genes.group == indices(self.most_groups)[:, None])
        start, size = take_rows((jnp.cumsum(sizes) - sizes, sizes), group)
        winners = jnp.minimum(start + random.randint(key_mating, size, (2, 2, n)).min(0), n - 1)
        a, b = (take_rows(genes, rows) for rows in winners)

        def another_parent(key: Key) -> Points:
            """Any further parent wins a tournament in the same subpopulation."""
            rows = jnp.minimum(start + random.randint(key, size, (2, n)).min(0), n - 1)
            return take_rows(genes.values, rows)

        more = self._more_parents(key_values, another_parent)
        values = self.breed(key_values, a.values, b.values, context, **more)
        mask = sparse_masks.guided_child(key_mask, a.mask, b.mask, take_rows(memory.guides, group))
        new = (take_rows(memory.fresh, group) | (size == 0))[:, None]
        values = jnp.where(new, context.point(random.uniform(key_point, values.shape)), values)
        mask = jnp.where(new, sparse_masks.avoiding(key_new, memory.guides.sum(0), n), mask)
        return jnp.where(mask, values, 0), memory._replace(brood=Genes(values, mask, group))

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        """Within each group as NSGA-II, with one more objective: overlap with the better groups."""
        brood, pool = memory.brood, memory.population.join(children)
        values, mask = (
            context.if_asked(brood.values, children.x),
            context.if_asked(brood.mask, children.x != 0),
        )
        genes = jax.tree.map(
            lambda *a: jnp.concatenate(a), memory.genes, Genes(values, mask, brood.group)
        )
        mean, _, leaders = self._standings(pool, genes, context)
        place = ranks(mean)
        taken = ((place < place[:, None])[..., None] & leaders).any(1)
        overlap = count(genes.mask & take_rows(taken, genes.group))
        f = jnp.column_stack(
            [context.values(pool), jnp.where(pool.feasible, overlap, mask.shape[1])]
        )
        front = fronts(
            jnp.column_stack([f, genes.group, -genes.group])
        )  # No rival in other groups.
        room = crowding_distance(f, front * self.most_groups + genes.group)
        repeats = is_duplicate(jnp.column_stack([f, genes.group]))
        turn = ranks_within(genes.group, repeats, front, -room)
        rows = sorted_indices(self.pop_size, ~pool.valid, turn)
        rows = take_rows(rows, sorted_indices(self.pop_size, take_rows(genes.group, rows)))
        kept = take_rows((pool, genes, front == 0), rows)
        return Memory(*kept, memory.guides, memory.groups, jnp.zeros_like(memory.fresh), brood)
