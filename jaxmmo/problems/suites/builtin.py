"""What the built-in suites share."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.problems.function import BuiltIn
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Reference, Subset

Factory = Callable[..., Problem]


def benchmark(
    fn: Callable[..., Any],
    lower: Any,
    upper: Any,
    subsets: Sequence[Subset],
    data: Any = None,
    reach: float | None = None,
) -> Problem:
    """A problem with a known Pareto set, on which algorithms use the papers' raw units."""
    problem = Problem(BuiltIn(fn), lower, upper, data=data)
    return problem.unchecked(reference=Reference(subsets, reach), raw_units=True)


def safe_sqrt(value: Array) -> Array:
    """A square root whose gradient at 0 is 0 and not NaN."""
    return jnp.where(
        value > 0, jnp.sqrt(jnp.where(value > 0, value, 1)), jnp.where(value == value, 0, value)
    )
