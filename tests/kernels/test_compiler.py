"""Loops that are compiled to one native function, and what happens where that cannot be done."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

import jaxmmo as mmo
from jaxmmo.kernels import compiler, nested, order
from jaxmmo.kernels.compiler import native_while, tuned_jit
from tests.helpers.inputs import points, seeds


def test_a_native_loop_survives_an_input_that_optimisation_removes():
    """XLA would abort if it folded this loop's constant away and left the input unused."""

    def total(x):
        position = jnp.arange(4.0)
        return native_while(lambda c: c[0] < 3, lambda c: (c[0] + 1, c[1] + position), (0, x))[1]

    np.testing.assert_array_equal(tuned_jit(total)(jnp.ones(4)), [1, 4, 7, 10])


def ranks_and_features():
    """The ranks of a long vector, and whether native functions and fused reductions were used."""
    values = np.random.default_rng(0).permutation(400).astype(np.float32)
    program = tuned_jit(lambda x: (order.ranks(x), x.sum())).lower(values).compile()
    np.testing.assert_array_equal(program(values)[0], values)
    text = program.as_text()
    return "jit(body)" in text, "reduce-window" not in text and "ynn" not in text


def test_this_version_of_jax_has_every_feature_that_the_tuning_uses():
    """If this fails, the library is still correct, but slower."""
    assert ranks_and_features() == (True, True)


def test_one_switch_turns_all_the_tuning_off(monkeypatch):
    monkeypatch.setenv("JAXMMO_XLA_TUNING", "off")
    assert ranks_and_features() == (False, False) and nested.tuned_for_callers_jit(abs) is abs
    monkeypatch.setenv("JAXMMO_XLA_TUNING", "maybe")
    with pytest.raises(mmo.InputError, match="JAXMMO_XLA_TUNING"):
        tuned_jit(abs)


def refusing(outputs, **metadata):
    raise NotImplementedError


def zeroing(outputs, **metadata):
    return jax.tree.map(jnp.zeros_like, outputs)


@pytest.mark.parametrize(
    ("name", "broken", "features"),
    [
        ("set_xla_metadata", refusing, (False, True)),
        ("set_xla_metadata", zeroing, (False, True)),
        ("_CPU_OPTIONS", {"xla_cpu_no_such_option": True}, (False, False)),
    ],
)
def test_a_feature_that_fails_its_probe_is_left_out(name, broken, features, monkeypatch):
    monkeypatch.setattr(compiler, name, broken)
    monkeypatch.setattr(
        compiler, "_is_supported", functools.cache(compiler._is_supported.__wrapped__)
    )
    assert ranks_and_features() == features


def reductions(x):
    return x.min(-1), x.max(0), (x > 2).sum(-1, dtype=jnp.uint32)


REWRITTEN = jax.jit(lambda x: nested.tuned_for_callers_jit(reductions)(x))


@given(seeds)
def test_reductions_inside_a_callers_jit_keep_their_values(seed):
    x = points(seed, 40, 70, levels=2000).astype(np.int32) - 1000
    for found, wanted in zip(REWRITTEN(x), reductions(x), strict=True):
        np.testing.assert_array_equal(found, wanted)


def test_reductions_inside_a_callers_jit_are_not_cut_into_trees():
    x = np.zeros((40, 70), np.int32)
    texts = [fn.lower(x).compile().as_text() for fn in (jax.jit(reductions), REWRITTEN)]
    assert ["reduce-window" in text for text in texts] == [True, False]
