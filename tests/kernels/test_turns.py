"""Control flow inside a generation."""

import jax
import numpy as np

from jaxmmo.kernels import turns


def test_only_if_updates_only_the_runs_whose_condition_holds():
    """Under `vmap`, a run whose condition is false keeps its value."""
    update = jax.vmap(lambda condition, value: turns.only_if(condition, lambda a: a + 1, value))
    assert update(np.array([True, False]), np.zeros(2)).tolist() == [1, 0]
