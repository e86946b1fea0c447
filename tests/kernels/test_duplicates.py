"""Finding equal rows by their hashes, against a direct comparison in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

from jaxmmo.kernels import duplicates, pairwise
from tests.helpers.inputs import points, seeds


def first_match(x, others, among):
    return duplicates.first_match(duplicates.row_hashes(x), duplicates.row_hashes(others), among)


def plain_first_match(x, others, among):
    is_equal = (x[:, None] == others).all(-1) & among
    return np.where(is_equal.any(1), is_equal.argmax(1), len(others))


@pytest.mark.parametrize("block", [pairwise.BLOCK, 16], ids=["all pairs", "sorting"])
def test_a_row_finds_the_first_equal_one_among_the_others(block, monkeypatch):
    monkeypatch.setattr(pairwise, "BLOCK", block)
    compiled = jax.jit(lambda *arguments: first_match(*arguments))

    @given(seeds)
    def check(seed):
        x, others = points(seed, 30, levels=3), points(seed + 1, 45, levels=3)
        among = np.random.default_rng(seed).random(45) < 0.7
        assert compiled(x, others, among).tolist() == plain_first_match(x, others, among).tolist()

    check()


@pytest.mark.parametrize("x64", [False, True])
def test_only_equal_rows_repeat_an_earlier_one(x64):
    with jax.enable_x64(x64):
        next_after_one = 1 + jnp.finfo(jnp.result_type(float)).eps
        x = jnp.array([[0.0, 1], [1, 0], [-0.0, 1], [0, next_after_one], [0, -1], [1, 0]])
        repeats = duplicates.repeats_earlier(duplicates.row_hashes(x), jnp.ones(6, bool))
    assert repeats.tolist() == [False, False, True, False, False, True]


def test_all_the_rows_of_sixteen_bits_have_different_hashes():
    bits = (np.arange(2**16)[:, None] >> np.arange(16) & 1).astype(np.float32)
    assert np.unique(duplicates.row_hashes(bits), axis=1).shape[1] == 2**16
