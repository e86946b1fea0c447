"""What happens to points between an algorithm and its problem.

On the way out they are made valid: rounded, moved onto any equalities, and repaired. On the way
back they become a `Population`: encoded, with their features, and with objectives to minimise.
"""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxmmo.algorithms.core.state import Points
from jaxmmo.base import checks
from jaxmmo.kernels.random import Key
from jaxmmo.operators import equalities, rounding
from jaxmmo.operators.population import Population
from jaxmmo.problems import Problem, design_functions, evaluation


def made_valid(key: Key, x: Points, problem: Problem, moved: bool = True) -> Points:
    """The encoded points as they are evaluated. `moved` is as in `rounding.round_and_clip`."""
    axes = problem.encoding.axes
    x = rounding.round_and_clip(key, x, axes, moved)

    def h(point: Array) -> Array:
        decoded = problem.encoding.decode(point)
        return evaluation.all_outputs(problem, decoded, evaluation.FIXED_KEY)["h"]

    if not (problem.tolerance is None or problem.is_black_box or axes.is_discrete):
        x = equalities.repair(h, problem.tolerance, x, axes)
    return repaired(x, problem)


def repaired(x: Points, problem: Problem) -> Points:
    """The encoded points after the user's `repair`, if there is one."""
    if problem.repair_fn is None:
        return x
    encoding = problem.encoding
    fixed = encoding.encode(design_functions.repaired(problem, encoding.decode(x)))
    return encoding.axes.confined(fixed)


def features_of(problem: Problem, x: Points) -> Float[Array, "pop feature"] | None:
    """What a population stores of the features of these decoded points, if there are any."""
    if problem.feature_fn is None:
        return None
    return design_functions.centred(problem, design_functions.features(problem, x))


def with_features(x: Points, features: Array | None) -> Points:
    """Encoded points, followed by their features if there are any."""
    return x if features is None else jnp.concatenate([x, features], -1)


def total_violation(g: ArrayLike | None, n_points: int) -> Float[Array, " pop"]:
    """For each point, the sum of its constraint values that are above 0."""
    if g is None:
        return jnp.zeros(n_points, float)
    if jnp.shape(g)[:1] != (n_points,):
        raise checks.InputError(f"g must have {n_points} rows; got shape {jnp.shape(g)}")
    return jnp.maximum(jnp.asarray(g, float).reshape(n_points, -1), 0).sum(-1)


def as_population(problem: Problem, x: ArrayLike, f: ArrayLike, g: ArrayLike | None) -> Population:
    """Evaluated points as an algorithm sees them: encoded, minimised, and empty on failure."""
    x, f = jnp.asarray(x, float), jnp.asarray(f, float)
    if f.shape != (len(x), problem.n_obj):
        raise checks.InputError(f"f must have shape {(len(x), problem.n_obj)}; got {f.shape}")
    violation = total_violation(g, len(x))
    x = with_features(problem.encoding.encode(x), features_of(problem, x))
    population = Population(x, negate_maximised(problem, f), violation)
    succeeded = jnp.isfinite(f).all(-1) & jnp.isfinite(violation)
    if problem.repair_fn is not None:  # A repair that gives NaN is a failed evaluation too.
        succeeded &= ~jnp.isnan(x).any(-1)
        population = population._replace(x=jnp.nan_to_num(x))
    return population.only(succeeded)


def negate_maximised(problem: Problem, f: Float[Array, "pop obj"]) -> Float[Array, "pop obj"]:
    """Converts between the user's objectives and values to minimise, in either direction."""
    return jnp.where(np.array(problem.maximize), -f, f) if any(problem.maximize) else f
