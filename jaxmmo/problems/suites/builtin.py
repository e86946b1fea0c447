"""Helpers that the built-in suites share."""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from jaxmmo.problems.function import BuiltInFunction
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Reference, Sampler, Subset

Factory = Callable[..., Problem]
"""Builds a problem from its parameters, which are keywords with defaults."""
Values = Float[Any, "..."]
"""An argument or result of a formula that runs in both JAX and NumPy: an array or a scalar."""


def benchmark(
    fn: Callable[..., Any],
    lower: ArrayLike,
    upper: ArrayLike,
    subsets: Sequence[Subset] = (),
    data: Any = None,
    reach: float | None = None,
    front: Sampler | None = None,
) -> Problem:
    """Builds a benchmark problem. By default, algorithms do not normalise it, as in the papers.

    `subsets`, `reach` and `front` are as in `Reference`, and the other arguments as in `Problem`.
    """
    problem = Problem(BuiltInFunction(fn), lower, upper, data=data)
    return problem.unchecked(reference=Reference(subsets, reach, front=front), raw_units=True)


def front_products(
    factors: Float[Any, " position *batch"],
    last_factors: Float[Any, " position *batch"],
    xp: ModuleType = jnp,
) -> Float[Any, " obj *batch"]:
    """The products that give the fronts of DTLZ, WFG and similar suites their shapes.

    Objective i, counted from 1, is the product of the first M - i `factors` and the next one of
    `last_factors`. For positions t, (t, 1 - t) gives a simplex, and (cos, sin) gives a sphere.
    """
    one = xp.ones_like(factors[:1])
    return (xp.concatenate([one, xp.cumprod(factors, 0)]) * xp.concatenate([last_factors, one]))[
        ::-1
    ]


def safe_sqrt(value: Array) -> Array:
    """A square root whose gradient at 0 is 0 and not NaN."""
    # `value == value` is false only for NaN, which is passed on.
    return jnp.where(
        value > 0, jnp.sqrt(jnp.where(value > 0, value, 1)), jnp.where(value == value, 0, value)
    )
