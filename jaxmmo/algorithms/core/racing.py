"""Chooses which designs of a noisy problem are evaluated again, and which of them win the race.

`resampling.py` explains the stages in which this is done.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.algorithms.core.samples import Samples
from jaxmmo.kernels import coverage, duplicates, truncation
from jaxmmo.kernels.distances import min_and_range, safe_divisor
from jaxmmo.kernels.dominance import fronts, non_dominated
from jaxmmo.kernels.order import indices, masked_max, ranks, sorted_indices
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population

Mask = Bool[Array, " row"]


def distinct(population: Population, mask: Mask) -> Mask:
    """The valid rows of the mask, with each design only once."""
    mask &= population.valid
    return mask & ~duplicates.repeats_earlier(duplicates.row_hashes(population.x), mask)


def thinned(population: Population, mask: Mask, size: Array, context: Context) -> Mask:
    """Reduces a mask to `size` rows that are spread out in both decision and objective space."""
    x = context.unchecked(normalize=True).position(population.x)
    f = population.f / safe_divisor(min_and_range(population.f, mask)[1])
    both = jnp.concatenate([x / safe_divisor(min_and_range(x, mask)[1].max()), f], 1)
    # Farthest-point sampling starts from the first row, so the best sum of objectives is put there.
    order = sorted_indices(len(mask), ~mask, f.sum(-1))
    rows = order[truncation.farthest_first(both[order], mask[order], len(mask))]
    return jnp.zeros_like(mask).at[rows].max(indices(len(mask)) < size) & mask


def runners_up(population: Population, answer: Mask, size: Array, context: Context) -> Mask:
    """Up to `size` feasible designs that are not in the answer, from the best fronts first."""
    hashes = duplicates.row_hashes(population.x)
    is_in_answer = duplicates.first_match(hashes, hashes, answer) < population.size
    eligible = distinct(population, population.feasible) & ~is_in_answer
    return eligible & (ranks(~eligible, fronts(context.values(population))) < size)


def winners(samples: Samples, is_runner_up: Mask) -> Mask:
    """The designs that the race has not shown to be worse than the algorithm took them for.

    An algorithm may keep dominated designs on purpose, as nearly optimal ones. So the margin by
    which its answer was dominated, by the values that it knew, is allowed here too. A design is
    dropped if it is dominated by more than that and both standard errors. A runner-up stays only
    if its mean is not dominated at all.
    """
    before, after, error = samples.designs, samples.mean(), samples.moderated_error()
    was_chosen = before.valid & ~is_runner_up
    scale = safe_divisor(min_and_range(after.f, after.feasible)[1])

    def margin(f: Array, rivals: Array, among: Mask) -> Float[Array, " row"]:
        """The most by which a rival is better than each row in all the objectives at once."""
        return -coverage.additive_epsilon((f / scale).T, (rivals / scale).T, among)

    allowed = jnp.maximum(masked_max(margin(before.f, before.f, was_chosen), was_chosen), 0)
    is_plausible = margin(after.f - error, after.f + error, after.feasible) <= allowed
    is_best = non_dominated(jnp.where(after.feasible[:, None], after.f, jnp.inf), after.feasible)
    wins = after.feasible & (is_best | (was_chosen & is_plausible))
    return jnp.where(wins.any(), wins, was_chosen)
