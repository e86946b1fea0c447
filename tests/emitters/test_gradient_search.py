"""Which slots the gradient descents take, and when one is given up."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.kernels import random
from jaxmmo.operators import Context, Population

SEARCH, BATCH = mmo.emitters.GradientSearch(max_steps=100), 16
KEY = random.as_key(jax.random.key(0))


@pytest.fixture(scope="module")
def start():
    """The state, archives and context of a run whose front is (0, 1) and (1, 0)."""
    context = Context(
        lower=jnp.zeros(2), upper=jnp.ones(2), n_obj=2, normalize=True, progress=0.0,
        spent=2, remaining=10**6, generation=0, turn=0, gradient=lambda x, weights: x,
    )  # fmt: skip
    front = Population(jnp.eye(2), jnp.eye(2), jnp.zeros(2))
    archives = mmo.archives.Archives(
        jax.jit(mmo.archives.ConvergenceArchive(capacity=4).init)(front)
    )
    return SEARCH.init(KEY, archives, mmo.emitters.Sizes(BATCH, 4), context), archives, context


def test_the_descents_take_evenly_spaced_slots(start):
    state, archives, context = start
    x, taken, _ = SEARCH.ask(KEY, state, archives, jnp.ones(BATCH, bool), context)
    assert np.flatnonzero(taken).tolist() == [0, 4, 8, 12]
    np.testing.assert_array_equal(x[taken], state.x)


@pytest.mark.parametrize(
    ("steps", "gain_per_step", "violation", "goes_on"),
    [
        (50, 0.011, 0, True),
        (50, 0.009, 0, False),
        (8, 0, 0, True),
        (50, 0, 1, True),
        (100, 1, 1, False),
    ],
)
def test_a_descent_goes_on_while_it_could_better_the_front(
    start, steps, gain_per_step, violation, goes_on
):
    """Its sum is 0.5 above the best one, so 50 steps must gain 0.01 each."""
    state, archives, context = start
    state = state._replace(
        weights=jnp.full((4, 2), 0.5),
        steps=jnp.full(4, steps),
        recent_f=jnp.full((4, 2), 1 + SEARCH.memory * gain_per_step),
    )
    ones = jnp.ones(BATCH)
    children = Population(jnp.ones((BATCH, 2)), jnp.ones((BATCH, 2)), violation * ones)
    feedback = mmo.emitters.Feedback(children, ones > 0, 0 * ones)
    state, _ = SEARCH.tell(KEY, state, archives, feedback, context)
    assert state.steps.tolist() == [steps if goes_on else 0] * 4
