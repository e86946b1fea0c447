"""The environmental selection of NSGA-II and NSGA-III."""

import jax.numpy as jnp
import numpy as np
from hypothesis import given

from jaxmmo.operators import selection, weights
from tests.helpers import plain
from tests.helpers.inputs import KEY, context, fast, pool, seeds


@given(seeds)
def test_nsga2_and_nsga3_keep_whole_fronts_first(seed):
    """NSGA-II must also fill the remaining rows with the least crowded of the last front."""
    solutions = pool(seed)
    rank, directions = plain.fronts(solutions.f), jnp.asarray(weights.simplex_lattice(20, 2))
    kept = np.asarray(
        fast(selection.nsga3, 3)(KEY, solutions.f - solutions.f.min(0), directions, 20)
    )
    assert sorted(rank[kept]) == sorted(rank)[:20]
    distance = np.zeros(40)
    for level in set(rank):
        distance[rank == level] = plain.crowding(
            solutions.f[rank == level], lambda v: (np.inf, np.inf)
        )
    survivors, _ = fast(selection.nsga2, 2)(KEY, solutions, 20, context())
    rows = [int(np.flatnonzero((solutions.x == x).all(1))[0]) for x in np.asarray(survivors.x)]
    assert sorted(rank[rows]) == sorted(rank)[:20]
    last, expected = sorted(rank)[19], plain.first(20, rank, -distance)
    # Row 3 has a duplicate. The two differ in crowding distance, but cannot be told apart by x.
    if rank[3] != last:
        np.testing.assert_allclose(
            *(sorted(distance[r][rank[r] == last]) for r in (rows, expected)), rtol=1e-5
        )


def test_nsga3_takes_the_nearest_solution_of_each_empty_niche():
    t = np.random.default_rng(0).permutation(np.linspace(0, 1, 41))
    kept = selection.nsga3(
        KEY, jnp.column_stack([t, 9 * (1 - t)]), jnp.asarray(weights.simplex_lattice(5, 2)), 5
    )
    np.testing.assert_allclose(np.sort(t[kept]), [0, 0.25, 0.5, 0.75, 1])
