"""The clearing radius that MOEA/D-MM keeps in its memory between generations."""

import jax
import numpy as np

import jaxmmo as mmo
from tests.helpers import plain


def test_the_clearing_radius_that_is_kept_stays_near_the_true_one():
    """Its mean error is under 2%, although late in a run it is seldom recomputed."""
    problem, algorithm = mmo.problems.get("MMF1"), mmo.MOEADMM(pop_size=100)

    def step(state, _):
        after = algorithm.step(state, problem)
        return after, (state.memory.population.x.reshape(-1, 2), after.memory.clearing_radius)

    start = jax.jit(algorithm.init)(jax.random.key(0), problem, 10**5)
    points, kept = jax.lax.scan(step, start, length=400)[1]
    true = [np.sort(plain.to_others(x))[:, 9].mean() for x in np.asarray(points)]
    assert np.abs(kept / np.array(true) - 1).mean() < 0.02
    assert len(set(np.asarray(kept[-80:]))) <= 11
