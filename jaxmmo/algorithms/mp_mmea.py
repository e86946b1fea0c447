"""MP-MMEA (Tian et al. 2021), for problems in which most variables are best at 0.

The code calls a subpopulation a *group*. All groups share one array, in which each row carries the
index of its group. docs/algorithms/mp-mmea.md lists the departures from the paper.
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
from jaxmmo.operators.context import Context
from jaxmmo.operators.crowding import crowding_distance
from jaxmmo.operators.population import Population

_REGROUP_INTERVAL = 50
"""The number of generations between two calls of `merge_or_split`."""
_MERGE_SIMILARITY = 0.5
"""Two groups may merge if the masks of their best members overlap by more than this."""
_GUIDE_INERTIA = 0.9
"""The weight of the old value in the moving average that updates a guiding vector."""


class Genes(NamedTuple):
    """The encoding of sparse solutions. A point is `values` where `mask` holds, and 0 elsewhere.

    Attributes:
        values: A real value for every variable, including those that the mask turns off.
        mask: Which variables take their value.
        group: The index of the group that each solution belongs to.
    """

    values: Float[Array, "pop var"]
    mask: Bool[Array, "pop var"]
    group: Int[Array, " pop"]


class Memory(NamedTuple):
    """The memory of MP-MMEA. Arrays with an axis of groups have `max_groups` rows.

    Attributes:
        population: The evaluated points. `select` sorts them by group, and then from best to worst.
        genes: The encoding of each of those points.
        leads: Whether each point is in the first front of its group.
        guides: Each group's guiding vector: a moving average of how often its first front has each
            bit of the mask set.
        groups: The number of groups in use.
        fresh: Which groups are new. Their next children are drawn at random.
        brood: The encoding of the children that `propose` has just made, for `select` to read.
    """

    population: Population
    genes: Genes
    leads: Bool[Array, " pop"]
    guides: Float[Array, "group var"]
    groups: Int[Array, ""]
    fresh: Bool[Array, " group"]
    brood: Genes


class MPMMEA(Genetic):
    """MP-MMEA (Tian et al. 2021), for problems with many variables, of which most are best at 0.

    A solution has real values and a binary mask. Each subpopulation learns which bits to set, and
    is penalised for setting the same bits as a better subpopulation. Every 50 generations, two
    similar subpopulations may merge, or a new one may start.

    It takes the arguments of `Genetic` and `Algorithm`, and adds none. `pop_size` is the size of
    all the subpopulations together.

    Examples:
        >>> mmo.algorithms.get("MP-MMEA", pop_size=40).max_groups
        10
    """

    name = "MP-MMEA"
    # It searches for the variables that are zero, and tells designs apart by those.
    _refuses = "periodic", "permutation", "features"
    _eliminates_duplicates = False  # A child's genes would no longer describe it.

    @property
    def max_groups(self) -> int:
        """The largest number of subpopulations: one for every 4 solutions, from 2 to 16."""
        return max(min(self.pop_size // 4, 16), 2)

    def setup(self, key: Key, population: Population, context: Context) -> Memory:
        """Starts with two new groups. The first points are dense, and their children are sparse."""
        n, groups = self.pop_size, indices(self.max_groups)
        genes = Genes(population.x, population.x != 0, 2 * indices(n) // n)
        guides = jnp.zeros((len(groups), population.x.shape[1]))
        return Memory(
            population=population,
            genes=genes,
            leads=jnp.zeros(n, bool),
            guides=guides,
            groups=jnp.int32(2),
            fresh=groups < 2,
            brood=genes,
        )

    def _compare_groups(
        self, pool: Population, genes: Genes, context: Context
    ) -> tuple[Float[Array, " group"], Bool[Array, " group"], Bool[Array, "group var"]]:
        """Sorts the solutions of all the groups into fronts together.

        Returns:
            For each group: the mean front of its members, whether it has a member in the first
            front, and the mask of its best member, which is the one with the least sum of
            objectives. An empty group has an infinite mean and no bits set.
        """
        f, is_member = context.values(pool), genes.group == indices(self.max_groups)[:, None]
        front, size = fronts(f), count(is_member)
        mean_front = jnp.where(size > 0, (is_member * front).sum(-1) / size, jnp.inf)
        best_masks = take_rows(genes.mask, argmin(jnp.where(is_member, f.sum(-1), jnp.inf)))
        in_first_front = (is_member & (front == 0)).any(-1)
        return mean_front, in_first_front, best_masks & (size > 0)[:, None]

    def prepare(self, memory: Memory, context: Context) -> Memory:
        """Updates the guiding vectors, and merges or splits the groups when that is due."""
        first_front = (memory.genes.group == indices(self.max_groups)[:, None]) & memory.leads
        bit_counts = (first_front[..., None] & memory.genes.mask).sum(1)
        mean_mask = bit_counts / jnp.maximum(count(first_front), 1)[:, None]
        # A guiding vector that is still all zeros takes the mean mask at once.
        inertia = _GUIDE_INERTIA * memory.guides.any(-1, keepdims=True)
        memory = memory._replace(guides=inertia * memory.guides + (1 - inertia) * mean_mask)
        is_due = context.generation % _REGROUP_INTERVAL == _REGROUP_INTERVAL - 1
        return jax.lax.cond(is_due, lambda: self.merge_or_split(memory, context), lambda: memory)

    def merge_or_split(self, memory: Memory, context: Context) -> Memory:
        """Merges the two most similar groups, if they are similar enough.

        Otherwise, if every group has a member in the first front, it starts a new, empty group.
        """
        _, in_first_front, best_masks = self._compare_groups(
            memory.population, memory.genes, context
        )
        groups, n_groups = indices(self.max_groups), memory.groups
        similarity = jnp.where(groups[:, None] < groups, sparse_masks.overlaps(best_masks), 0)
        kept, removed = jnp.divmod(argmax(similarity.ravel()), len(groups))
        merges = similarity.max() > _MERGE_SIMILARITY
        splits = ~merges & (count(in_first_front) == n_groups) & (n_groups < len(groups))

        # In a merge, the members of `removed` join `kept`, and all later groups move down by one.
        index_after_merge = jnp.where(groups == removed, kept, groups - (groups > removed))
        new_index = jnp.where(merges, index_after_merge, groups)
        genes = memory.genes._replace(group=take_rows(new_index, memory.genes.group))
        old_index = jnp.minimum(groups + (merges & (groups >= removed)), groups[-1])
        guides = take_rows(memory.guides, old_index)
        guides = jnp.where((groups < n_groups - merges)[:, None], guides, 0)

        by_group = sorted_indices(self.pop_size, genes.group)
        population, genes, leads = take_rows((memory.population, genes, memory.leads), by_group)
        return Memory(
            population=population,
            genes=genes,
            leads=leads,
            guides=guides,
            groups=n_groups - merges + splits,
            fresh=splits & (groups == n_groups),
            brood=memory.brood,
        )

    def propose(self, key: Key, memory: Memory, context: Context) -> tuple[Points, Memory]:
        """Shares the children equally between the groups. Parents come from the child's group."""
        key_mating, key_values, key_mask, key_random_values, key_random_mask = random.split(key, 5)
        n, genes = self.pop_size, memory.genes
        group = indices(n) % memory.groups
        sizes = count(genes.group == indices(self.max_groups)[:, None])
        start, size = take_rows((jnp.cumsum(sizes) - sizes, sizes), group)
        # A group's rows are sorted from the best, so a tournament takes the lower of two rows.
        winners = jnp.minimum(start + random.randint(key_mating, size, (2, 2, n)).min(0), n - 1)
        a, b = (take_rows(genes, rows) for rows in winners)

        def another_parent(key: Key) -> Points:
            """Any further parent wins a tournament in the same group."""
            rows = jnp.minimum(start + random.randint(key, size, (2, n)).min(0), n - 1)
            return take_rows(genes.values, rows)

        more_parents = self._more_parents(key_values, another_parent)
        values = self.breed(key_values, a.values, b.values, context, **more_parents)
        mask = sparse_masks.guided_variation(
            key_mask, a.mask, b.mask, take_rows(memory.guides, group)
        )

        # A new or empty group gets random children, which prefer the bits that are least used.
        is_random = (take_rows(memory.fresh, group) | (size == 0))[:, None]
        random_values = context.point(random.uniform(key_random_values, values.shape))
        values = jnp.where(is_random, random_values, values)
        random_mask = sparse_masks.sample_less_used(key_random_mask, memory.guides.sum(0), n)
        mask = jnp.where(is_random, random_mask, mask)
        return jnp.where(mask, values, 0), memory._replace(brood=Genes(values, mask, group))

    def select(self, key: Key, memory: Memory, children: Population, context: Context) -> Memory:
        """Selects within each group as NSGA-II does, with one more objective to minimise.

        That objective is the number of bits that a solution shares with the best members of the
        groups that have a better mean front than its own.
        """
        offspring, pool = memory.brood, memory.population.join(children)
        # A child that `propose` did not make, such as a known point, is encoded from its variables.
        values = context.if_asked(offspring.values, children.x)
        mask = context.if_asked(offspring.mask, children.x != 0)
        offspring_genes = Genes(values, mask, offspring.group)
        genes = jax.tree.map(lambda *parts: jnp.concatenate(parts), memory.genes, offspring_genes)

        mean_front, _, best_masks = self._compare_groups(pool, genes, context)
        group_rank = ranks(mean_front)
        bits_of_better_groups = ((group_rank < group_rank[:, None])[..., None] & best_masks).any(1)
        overlap = count(genes.mask & take_rows(bits_of_better_groups, genes.group))
        f = jnp.column_stack(
            [context.values(pool), jnp.where(pool.feasible, overlap, mask.shape[1])]
        )

        # With the two further columns, no solution can dominate one of another group.
        front = fronts(jnp.column_stack([f, genes.group, -genes.group]))
        crowding = crowding_distance(f, front * self.max_groups + genes.group)
        duplicates = is_duplicate(jnp.column_stack([f, genes.group]))
        rank_in_group = ranks_within(genes.group, duplicates, front, -crowding)

        # Take the best of every group, then the second best, and so on. Then sort them by group.
        rows = sorted_indices(self.pop_size, ~pool.valid, rank_in_group)
        rows = take_rows(rows, sorted_indices(self.pop_size, take_rows(genes.group, rows)))
        population, genes, leads = take_rows((pool, genes, front == 0), rows)
        return memory._replace(
            population=population, genes=genes, leads=leads, fresh=jnp.zeros_like(memory.fresh)
        )
