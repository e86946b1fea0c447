"""A trace uses the current values of arrays, and its digest covers just what it computes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from jaxmmo.base import tracing

pytestmark = pytest.mark.usefixtures("quick_compiler")
BOX = [-2, -2], [2, 2]
X = np.ones(2, np.float32)


@pytest.mark.parametrize("kind", [np.float64, np.float32, np.int64, "memmap"])
@pytest.mark.parametrize("jitted", [False, True])
def test_an_array_that_is_changed_in_place_is_read_with_its_new_values(kind, jitted, tmp_path):
    offset = (
        np.memmap(tmp_path / "a", float, "w+", shape=2) if kind == "memmap" else np.zeros(2, kind)
    )
    helper = jax.jit(lambda x: x + offset) if jitted else lambda x: x + offset
    helper(jnp.zeros(2))  # The user's own call, after which JAX holds a copy of the array.
    problem = mmo.Problem(lambda x: helper(x), *BOX)
    for _ in range(3):
        np.testing.assert_array_equal(problem.evaluate([0, 0]), offset)
        offset += 5


def test_a_stale_copy_that_cannot_be_dropped_raises_an_error():
    offset = np.zeros(2)
    jaxpr = jax.make_jaxpr(lambda x: x + offset)(X)
    offset += 1
    with pytest.raises(mmo.InputError, match="changed in place"):
        mmo.Problem(lambda x: x + offset, *BOX)
    del jaxpr


def test_jax_settings_and_derivative_rules_are_part_of_a_trace():
    def digests(fn, setting):
        with setting:
            inside = tracing.trace(fn, X).digest
        return {inside, tracing.trace(fn, X).digest}

    def with_slope(slope):
        double = jax.custom_jvp(lambda x: 2 * x)
        double.defjvp(lambda x, dx: (2 * x[0], slope * dx[0]))
        return tracing.trace(lambda x: double(x), X).digest

    def draw(x):
        return jax.random.normal(jax.random.key(0), x.shape)

    assert len(digests(lambda x: x @ x, jax.default_matmul_precision("bfloat16"))) == 2
    assert len(digests(draw, jax.threefry_partitionable(False))) == 2
    assert with_slope(2.0) == with_slope(2.0) != with_slope(3.0)


def test_ordinary_jax_code_has_no_opaque_objects():
    def fn(x):
        matrix = jnp.eye(2) * jnp.interp(x[0], x, x) + jax.nn.relu(jnp.sort(x))
        noise = jax.random.gamma(jax.random.key(0), x)
        return jax.checkpoint(jnp.sin)(jnp.linalg.solve(matrix, noise)).at[0].add(x.cumsum()[1])

    assert tracing.trace(fn, X).opaque == []


@given(st.lists(st.sampled_from("+-*"), min_size=4, max_size=4), st.integers(0, 3))
def test_two_programs_have_one_digest_only_if_they_are_the_same(operators, swapped):
    def digest(signs, unused=""):
        terms = "(((x {} 2) {} x[::-1]) {} 3) {} jnp.sin(x)".format(*signs)
        return tracing.trace(eval(f"lambda x: ({unused}{terms},)[-1]"), X).digest

    other = [*operators[:swapped], "/", *operators[swapped + 1 :]]
    assert digest(operators) == digest(operators, "jnp.exp(x), ") != digest(other)
