"""Details of MOEA/D-AD, DNEA and MOEA/D-MM that the reproduction of Peng & Ishibuchi relies on."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxmmo as mmo
from jaxmmo.algorithms.core.decomposition import Memory
from tests.helpers import plain
from tests.helpers.inputs import context, pool


def test_moead_ad_returns_its_most_widely_spread_non_dominated_solutions():
    algorithm = mmo.algorithms.get("MOEA/D-AD", pop_size=20)
    old = pool(0, 200, roughness=0.02)
    memory = Memory(old, None)
    _, kept = algorithm.solutions(jax.tree.map(jnp.asarray, memory), context())
    first = np.flatnonzero(plain.fronts(old.f) == 0)
    assert len(first) > 20
    assert list(np.flatnonzero(kept)) == sorted(first[plain.farthest_first(old.x[first], 20)])


def test_dnea_mates_at_random_only_when_asked():
    old = jax.tree.map(jnp.asarray, pool(0))
    usual, random_mating = (
        mmo.algorithms.get("DNEA", pop_size=20, **changes).survive(None, old, context())
        for changes in ({}, {"mating": "random"})
    )
    np.testing.assert_array_equal(usual.population.x, random_mating.population.x)
    assert (len(set(usual.score.tolist())), len(set(random_mating.score.tolist()))) == (20, 1)


def test_moead_mm_sizes_its_neighbourhood_by_the_requested_number_of_weights():
    """Six objectives leave 62 of the 75 vectors, and T is still 7."""
    assert mmo.MOEADMM().neighbourhoods(6).table.shape == (62, 7)
