"""Which points count as penalised, and where they rank."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmmo.operators import Population, penalties

pytestmark = pytest.mark.usefixtures("quick_compiler")


@given(st.integers(0, 10**6))
def test_a_point_that_is_marked_as_penalised_is_dominated(seed):
    """Some feasible point is better in every objective."""
    rng = np.random.default_rng(seed)
    f = jnp.asarray(10 ** rng.uniform(-3, 15, (12, 2)) * (rng.random((12, 2)) < 0.8))
    first = Population(f, f, jnp.asarray(rng.random(12) < 0.7, float))
    for threshold in (
        penalties.initial_threshold(first),
        penalties.updated_threshold(np.inf, first),
    ):
        penalised = first.feasible & ~penalties.mark_penalised(first, threshold).feasible
        assert all((f[first.feasible] < row).all(-1).any() for row in f[penalised])


def test_a_penalised_point_ranks_between_the_feasible_and_the_infeasible():
    """Its true violation, which is 0, can still be recovered."""
    f = jnp.array([[1, 2], [2, 1], [1e9, 1e9], [1e20, 1e20], [1e9, 0], [1e30, 0], [1, 1.0]])
    first = Population(f, f, jnp.array([0, 0, 0, 0, 0, 0, 1e-9]))
    start = penalties.initial_threshold(first)
    violation = penalties.mark_penalised(first, start).violation
    assert (violation > 0).tolist() == [False, False, True, True, False, True, True]
    assert violation[2] < violation[3] < violation[6]
    np.testing.assert_array_equal(
        penalties.true_violation(Population(f, f, violation), start), first.violation
    )
