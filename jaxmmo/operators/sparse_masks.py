"""MP-MMEA's operators on binary masks, which say which variables of a sparse solution are not 0."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels import random
from jaxmmo.kernels.indexing import take_per_row
from jaxmmo.kernels.order import argmax, count, indices, ranks
from jaxmmo.kernels.random import Key

Masks = Bool[Array, "pop var"]


def guided_variation(key: Key, a: Masks, b: Masks, guide: Float[Array, "pop var"]) -> Masks:
    """Crossover and mutation of the parents' masks, biased towards bits with a high `guide`.

    Where the parents differ, the child's bit is set with probability sigmoid(guide). Mutation then
    flips one bit in one of two equally likely ways. It draws two set bits and clears the one with
    the lower guide, or it draws two clear bits and sets the one with the higher guide.
    """
    key_crossover, key_direction, key_pair = random.split(key, 3)
    child = jnp.where(a == b, a, random.uniform(key_crossover, a.shape) < jax.nn.sigmoid(guide))
    clears_a_bit = random.uniform(key_direction, (len(a), 1)) < 0.5
    can_flip = child == clears_a_bit
    first, second = argmax(jnp.where(can_flip, random.uniform(key_pair, (2, *a.shape)), -1))
    preference = jnp.where(clears_a_bit, -guide, guide)
    first_wins = take_per_row(preference, first) >= take_per_row(preference, second)
    flipped = jnp.where(first_wins, first, second)
    return child ^ (can_flip & (flipped[:, None] == indices(a.shape[1])))


def sample_less_used(key: Key, usage: Float[Array, " var"], size: int) -> Masks:
    """Draws `size` random masks that favour the variables with a low `usage`.

    Each mask draws a number from 1 to D. A bit is set with the probability that it would win at
    least one of so many binary tournaments, in which the less used variable wins.
    """
    key_ties, key_count, key_bits = random.split(key, 3)
    n_var = len(usage)
    rank = ranks(usage, random.uniform(key_ties, (n_var,)))
    win_probability = (2 * (n_var - rank) - 1) / float(n_var) ** 2
    loss_probability = 1 - win_probability
    n_tournaments = jnp.ceil(n_var * random.uniform(key_count, (size, 1)))
    set_probability = 1 - loss_probability**n_tournaments
    return random.uniform(key_bits, (size, n_var)) < set_probability


def overlaps(masks: Masks) -> Float[Array, "pop pop"]:
    """For each pair of masks, the share of the sparser one's set bits that are set in both."""
    n_set = count(masks)
    return count(masks[:, None] & masks) / jnp.maximum(jnp.minimum(n_set[:, None], n_set), 1)
