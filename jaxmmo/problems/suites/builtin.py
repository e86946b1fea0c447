"""What the built-in suites share."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.problems.function import BuiltInFunction
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Reference, Sampler, Subset

Factory = Callable[..., Problem]


def benchmark(
    fn: Callable[..., Any],
    lower: Any,
    upper: Any,
    subsets: Sequence[Subset] = (),
    data: Any = None,
    reach: float | None = None,
    front: Sampler | None = None,
) -> Problem:
    """A problem with known subsets or a known front. Algorithms use the papers' raw units on it."""
    problem = Problem(BuiltInFunction(fn), lower, upper, data=data)
    return problem.unchecked(reference=Reference(subsets, reach, front=front), raw_units=True)


def products(kept: Any, ended: Any, xp: Any = jnp) -> Any:
    """Objective i multiplies the first M - i rows of `kept` by the next row of `ended`."""
    one = xp.ones_like(kept[:1])
    return (xp.concatenate([one, xp.cumprod(kept, 0)]) * xp.concatenate([ended, one]))[::-1]


def safe_sqrt(value: Array) -> Array:
    """A square root whose gradient at 0 is 0 and not NaN."""
    return jnp.where(
        value > 0, jnp.sqrt(jnp.where(value > 0, value, 1)), jnp.where(value == value, 0, value)
    )
