"""Every operator that draws random numbers takes JAX's typed keys, as well as raw ones."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmmo import operators
from jaxmmo.operators.mating import distinct_from
from tests.helpers.inputs import context, pool

X = jnp.asarray(pool(0).x)
CALLS = {
    "split": lambda key: jax.random.key_data(operators.split(key, 3)),
    "sbx": lambda key: operators.sbx(key, X, X[::-1])[0],
    "polynomial_mutation": lambda key: operators.polynomial_mutation(
        key, X, X[0] * 0, X[0] * 0 + 1
    ),
    "tournament": lambda key: operators.tournament(key, 20, X[:, 0]),
    "DifferentialEvolution": lambda key: operators.DifferentialEvolution()(
        key, X, X[::-1], X**2, context()
    ),
}


def test_these_are_all_the_operators_that_take_a_key():
    def takes_key(operator):
        call = vars(operator).get("__call__", operator) if inspect.isclass(operator) else operator
        return "key" in inspect.signature(call).parameters

    assert {name for name in operators.__all__ if takes_key(getattr(operators, name))} == set(CALLS)


@pytest.mark.parametrize("name", CALLS)
def test_a_typed_key_draws_what_the_raw_key_draws(name):
    call = CALLS[name]
    typed = jax.vmap(call)(jax.vmap(jax.random.key)(jnp.arange(2)))
    np.testing.assert_allclose(typed[1], call(jax.random.PRNGKey(1)), atol=1e-6)
    assert not np.array_equal(typed[0], typed[1])
    assert call(jax.random.key(1, impl="rbg")).shape == typed[0].shape


def test_split_keys_work_in_jax_and_in_the_operators():
    first, second = operators.split(jax.random.key(0))
    assert jax.random.normal(first) != jax.random.normal(second)
    assert not np.array_equal(CALLS["sbx"](first), CALLS["sbx"](second))


@given(st.integers(0, 10**6), st.integers(1, 7))
def test_distinct_from_is_uniform_over_the_integers_that_are_left(seed, limit):
    taken = np.random.default_rng(seed).permutation(limit)[:3]
    drawn = distinct_from(jax.random.key(seed), limit, [jnp.full(4000, i) for i in taken])
    allowed = np.isin(np.arange(limit), taken, invert=True) | (limit <= 3)
    np.testing.assert_allclose(
        np.bincount(drawn, minlength=limit) / 4000, allowed / allowed.sum(), atol=0.04
    )
