"""Local dominance, in which only the solutions in the same niche of decision space are compared.

It lets a local Pareto subset survive although a distant subset dominates it.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels.distances import masked_mean, min_and_range
from jaxmmo.kernels.dominance import dominators
from jaxmmo.kernels.order import count
from jaxmmo.kernels.pairwise import Matrix, Rows, by_rows, cached_if_small


def count_local_dominators(
    f: Float[Array, "n obj"], same_niche: Matrix, feasible: Bool[Array, " n"]
) -> Int[Array, " n"]:
    """Counts each solution's dominators among those that `same_niche` marks in its row.

    For an infeasible solution all its dominators count, however far away they are.
    """
    dominated_by = dominators(f, f)

    def count_in_block(rows: Rows) -> Array:
        return count(dominated_by(rows) & (same_niche(rows) | ~rows(feasible)[:, None]))

    return by_rows(count_in_block, len(f))


def pairs_within(squares: Matrix, radius: Float[Array, ""], n: int) -> Matrix:
    """Marks the pairs of n points that are nearer than `radius`, given their squared distances."""
    return cached_if_small(lambda rows: jnp.sqrt(squares(rows)) < radius, n)


def geometric_mean_range(
    x: Float[Array, "n var"], mask: Bool[Array, " n"] | None = None
) -> Float[Array, ""]:
    """The geometric mean of the variables' ranges over the rows in `mask`, for a niche radius.

    Variables that do not vary are left out.
    """
    _, span = min_and_range(x, mask)
    return jnp.exp(masked_mean(jnp.log(span), span > 0))
