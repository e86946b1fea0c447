"""The archive of the minima of one objective."""

import jax.numpy as jnp
import pytest

from jaxmmo.archives import MinimaArchive
from jaxmmo.operators import Population
from tests.helpers.inputs import context

pytestmark = pytest.mark.usefixtures("quick_compiler")


@pytest.mark.parametrize("offset", [-100.0, 0.0, 100.0])
def test_it_has_a_scale_when_no_first_point_is_feasible(offset):
    """The typical value comes from the infeasible points, until it is replaced."""
    x, f = jnp.arange(4.0)[:, None], jnp.array([[1.0], [3], [10], [2]]) + offset
    archive, higher = MinimaArchive(), Population(x, f + 50, jnp.zeros(4))
    state = archive.init(Population(x, f, jnp.ones(4)), 2, 0.1)
    assert state.typical == archive.rescale(state, higher, False).typical == offset + 2
    assert archive.rescale(state, higher, True).typical == offset + 52


def test_a_minimum_is_kept_once_at_its_lowest():
    new = Population(jnp.array([[0.2], [0.21], [0.8]]), jnp.array([[2.0], [1], [3]]), jnp.zeros(3))
    empty = MinimaArchive().init(new, 1, 0.1)
    state, is_new = empty.with_minima(new, jnp.full(3, 0.05), context(1, 1))
    assert is_new.tolist() == [True, False, True]
    assert state.found.f[state.found.valid].tolist() == [[1], [3]]
