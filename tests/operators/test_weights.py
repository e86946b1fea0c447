"""Weight vectors: the simplex lattice, its neighbourhoods, and distribution control (DCWV)."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.operators import Population, weights
from jaxmmo.operators.neighbourhoods import Neighbourhoods


@pytest.mark.parametrize(
    ("most", "n_obj", "size"),
    [(75, 6, 62), (75, 2, 75), (300, 3, 300), (1144 // 4, 4, 286), (3, 3, 3)],
)
def test_a_lattice_has_the_expected_size_and_consistent_neighbourhoods(most, n_obj, size):
    """Each vector is its own nearest neighbour, and the candidates invert the neighbour table."""
    lattice = weights.simplex_lattice(most, n_obj)
    assert len(np.unique(lattice, axis=0)) == len(lattice) == size
    np.testing.assert_allclose(lattice.sum(1), 1, atol=1e-5)
    neighbours = np.asarray(Neighbourhoods(most, n_obj, 3).table)
    assert list(neighbours[:, 0]) == list(range(size))
    assert [set(row) for row in Neighbourhoods(most, n_obj, 3).candidates().tolist()] == [
        set(np.nonzero(neighbours == j)[0]) for j in range(size)
    ]


def test_dcwv_moves_the_centre_to_p_and_estimates_p_from_the_front():
    lattice, t = jnp.array([[0.0, 1], [0.25, 0.75], [0.5, 0.5]]), np.linspace(0, np.pi / 2, 41)
    circle = Population(
        np.zeros((41, 1)), 7 + np.column_stack([np.cos(t), 50 * np.sin(t)]), np.zeros(41)
    )
    np.testing.assert_allclose(mmo.DCWV(p=0.5)(lattice, circle), lattice, atol=1e-6)
    np.testing.assert_allclose(
        mmo.DCWV(p=0.8)(lattice, circle), [[0, 1], [0.4, 0.9], [0.8, 0.8]], atol=1e-6
    )
    assert mmo.DCWV().intermediate(jax.tree.map(jnp.asarray, circle)) == pytest.approx(
        0.5**0.5, abs=1e-4
    )
    assert (mmo.DCWV(p=0)(lattice, circle) > 0).all()
