"""Atlas on one objective, when its first population is all infeasible."""

import jax.numpy as jnp
import pytest

from jaxmmo.algorithms.atlas.minima import Minima
from jaxmmo.operators import Population

pytestmark = pytest.mark.usefixtures("quick_compiler")


@pytest.mark.parametrize("offset", [-100.0, 0.0, 100.0])
def test_atlas_has_a_scale_when_no_first_point_is_feasible(offset):
    """The typical value comes from the infeasible points, until it is replaced."""
    x, f = jnp.arange(4.0)[:, None], jnp.array([[1.0], [3], [10], [2]]) + offset
    minima = Minima.new(Population(x, f, jnp.ones(4)), 2)
    higher = Population(x, f + 50, jnp.zeros(4))
    assert minima.typical == minima.with_scale_from(higher, False).typical == offset + 2
    assert minima.with_scale_from(higher, True).typical == offset + 52
