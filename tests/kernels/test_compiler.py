"""Loops that are compiled to one native function."""

import jax.numpy as jnp
import numpy as np

from jaxmmo.kernels.compiler import native_while, tuned_jit


def test_a_native_loop_survives_an_input_that_optimisation_removes():
    """XLA would abort if it folded this loop's constant away and left the input unused."""

    def total(x):
        position = jnp.arange(4.0)
        return native_while(lambda c: c[0] < 3, lambda c: (c[0] + 1, c[1] + position), (0, x))[1]

    np.testing.assert_array_equal(tuned_jit(total)(jnp.ones(4)), [1, 4, 7, 10])
