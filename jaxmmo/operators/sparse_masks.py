"""Variation of the masks that say which variables of a sparse solution are not 0."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.kernels import random
from jaxmmo.kernels.indexing import one_from_each
from jaxmmo.kernels.order import argmax, count, indices, ranks
from jaxmmo.kernels.random import Key

Masks = Bool[Array, "pop var"]


def guided_child(key: Key, a: Masks, b: Masks, guide: Float[Array, "pop var"]) -> Masks:
    """Where the parents differ, a bit is set more often the greater its guide. Then one bit flips:
    the worse of two that are set, or the better of two that are not."""
    key_bits, key_way, key_pair = random.split(key, 3)
    mask = jnp.where(a == b, a, random.uniform(key_bits, a.shape) < jax.nn.sigmoid(guide))
    clears = random.uniform(key_way, (len(a), 1)) < 0.5
    open_bits = mask == clears
    first, second = argmax(jnp.where(open_bits, random.uniform(key_pair, (2, *a.shape)), -1))
    merit = jnp.where(clears, -guide, guide)
    bit = jnp.where(one_from_each(merit, first) >= one_from_each(merit, second), first, second)
    return mask ^ (open_bits & (bit[:, None] == indices(a.shape[1])))


def avoiding(key: Key, used: Float[Array, " var"], size: int) -> Masks:
    """Random masks, as if each bit had won one of up to D tournaments for being less used."""
    key_ties, key_count, key_bits = random.split(key, 3)
    d = len(used)
    wins = (2 * (d - ranks(used, random.uniform(key_ties, (d,)))) - 1) / float(d) ** 2
    chance = 1 - (1 - wins) ** jnp.ceil(d * random.uniform(key_count, (size, 1)))
    return random.uniform(key_bits, (size, d)) < chance


def overlaps(masks: Masks) -> Float[Array, "pop pop"]:
    """The bits that two masks share, over the bits of the sparser."""
    sizes = count(masks)
    return count(masks[:, None] & masks) / jnp.maximum(jnp.minimum(sizes[:, None], sizes), 1)
