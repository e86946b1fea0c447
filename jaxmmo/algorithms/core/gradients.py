"""Gradients of a JAX problem, for an algorithm that asks for them, and what they cost."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmmo.algorithms.core import points
from jaxmmo.algorithms.core.state import Points
from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem


def check_supported(title: str, problem: Problem) -> None:
    """Refuses a problem whose gradients cannot be used."""
    if problem.is_black_box:
        raise InputError(
            f"{title} with gradients needs a function that JAX can differentiate, so it cannot be "
            "used with a black box or with AskTell: leave gradients out"
        )
    if problem.noisy:
        raise InputError(f"{title} cannot use gradients on a noisy problem: leave gradients out")
    if all(problem.encoding.axes.whole):
        raise InputError(f"{title} with gradients needs a real variable: leave gradients out")


def of_weighted_sum(problem: Problem, x: Points, weights: Float[Array, "pop obj"]) -> Points:
    """The gradient at each encoded point of a weighted sum of the objectives to minimise.

    At an infeasible point it is the gradient of the violation. Entries that are not finite are 0.
    """

    def total_cost(x: Points) -> Array:
        f, g = problem.outcome(problem.encoding.decode(x))
        cost = (weights * points.negate_maximised(problem, f)).sum(-1)
        if g is None:
            return cost.sum()
        violation = jnp.maximum(g.reshape(len(x), -1), 0).sum(-1)
        return jnp.where(violation > 0, violation, cost).sum()

    try:
        gradient = jax.grad(total_cost)(x)
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"JAX cannot differentiate {problem.name}: {error}") from error
    return jnp.where(jnp.isfinite(gradient), gradient, 0)
