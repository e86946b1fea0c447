"""The choice of parents: distinct pairs and binary tournaments."""

import jax.numpy as jnp
import numpy as np

from jaxmmo.operators.mating import distinct_pair, tournament
from tests.helpers.inputs import KEY


def test_distinct_pair_draws_every_pair_of_different_integers():
    a, b = distinct_pair(KEY, 3, (3000,))
    assert set(zip(a.tolist(), b.tolist(), strict=True)) == {
        (i, j) for i in range(3) for j in range(3) if i != j
    }


def test_tournament_ranks_by_the_first_score_and_breaks_ties_by_the_second():
    """Of three solutions, the best wins 5 in 9 tournaments, the next 3, and the worst 1."""
    winners = tournament(KEY, 9000, jnp.array([1, 0, 0]), jnp.array([0, 2, 1]))
    np.testing.assert_allclose(np.bincount(winners) / 1000, [1, 3, 5], atol=0.15)
