"""`polish`: refines solutions by gradient descent. No other part of jaxmmo takes a gradient."""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmmo.base import checks
from jaxmmo.kernels import lapack
from jaxmmo.problems import Problem, evaluation, views
from jaxmmo.results.result import Result, join

if TYPE_CHECKING:
    import optax

_STEP_GROWTH = 1.2
"""The step size is multiplied by this after an accepted step."""
_STEP_SHRINKAGE = 0.5
"""The step size is multiplied by this after a rejected step that follows another."""
_MAX_MOVE = 0.45
"""A solution may move by this fraction of its distance to the nearest solution of another mode.
It is under a half, so that solutions of different modes cannot meet."""


class _Descent(NamedTuple):
    """The state of one solution's descent.

    Attributes:
        x: The last accepted point.
        f: Its objectives.
        violation: Its total constraint violation.
        step_size: The factor by which the optimiser's update is multiplied.
        was_rejected: Whether the previous step was rejected.
        optimizer_state: The state of the optax optimiser.
    """

    x: Float[Array, " var"]
    f: Float[Array, " obj"]
    violation: Float[Array, ""]
    step_size: Float[Array, ""]
    was_rejected: Bool[Array, ""]
    optimizer_state: "optax.OptState"


def _common_gradient(jacobian: Float[Array, "obj var"]) -> Float[Array, " var"]:
    """The convex combination of the objectives' gradients that has the least norm (Désidéri 2012).

    A small step against it decreases every objective. The Frank-Wolfe method finds it.
    """

    def frank_wolfe_step(_: Array, combination: Array) -> Array:
        to_vertex = jacobian[jnp.argmin((jacobian * combination).sum(-1))] - combination
        best_length = -(combination * to_vertex).sum() / ((to_vertex**2).sum() + 1e-30)
        return combination + to_vertex * jnp.clip(best_length, 0, 1)

    return jax.lax.fori_loop(0, 10 * len(jacobian), frank_wolfe_step, jacobian.mean(0))


def _descend(
    problem: Problem,
    optimizer: "optax.GradientTransformation",
    steps: int,
    objective_ranges: Float[Array, " obj"],
    start_x: Float[Array, " var"],
    start_f: Float[Array, " obj"],
    start_violation: Float[Array, ""],
    max_distance: Float[Array, ""],
) -> tuple[Array, Array, Array]:
    """Refines one solution, and returns its variables, objectives and violation.

    A step is rejected if it worsens an objective or the violation, or if it ends further than
    `max_distance` from the start. Steps and distances are measured in the unit box.
    """
    span = problem.upper - problem.lower
    sign = np.where(problem.maximize, -1, 1)
    if problem.space:
        # For a variable on a log scale, `span` is the derivative of its value by its coordinate in
        # the unit box, taken at the start.
        log_span = jnp.log(problem.upper) - jnp.log(problem.lower)
        span = jnp.where(problem.space.is_log, start_x * log_span, span)

    def step(_: Array, state: _Descent) -> _Descent:
        x, f, violation, step_size, was_rejected, optimizer_state = state
        jacobian = jnp.nan_to_num(jax.jacobian(problem.evaluate)(x), posinf=0, neginf=0)
        jacobian *= span * (sign / objective_ranges)[:, None] * ~np.array(problem.integer)
        blocked_by_lower = (x <= problem.lower) & (jacobian.sum(0) > 0)
        blocked_by_upper = (x >= problem.upper) & (jacobian.sum(0) < 0)
        gradient = _common_gradient(jnp.where(blocked_by_lower | blocked_by_upper, 0, jacobian))

        update, optimizer_state = optimizer.update(gradient, optimizer_state, jnp.zeros_like(x))
        # An optimiser such as Adam changes the direction, and may then improve one objective at the
        # cost of another. So after a rejection, a step of the same length follows the gradient.
        plain_update = -gradient * jnp.linalg.norm(update) / (jnp.linalg.norm(gradient) + 1e-30)
        update = jnp.where(was_rejected, plain_update, update)
        trial_x = jnp.clip(x + step_size * update * span, problem.lower, problem.upper)
        trial_x = jnp.where(np.array(problem.integer), x, trial_x)

        trial_f, g = problem.outcome(trial_x)
        trial_violation = jnp.zeros(()) if g is None else jnp.maximum(g, 0).sum()
        distance = jnp.linalg.norm((trial_x - start_x) / jnp.where(span > 0, span, 1))
        accepted = (
            (sign * trial_f <= sign * f).all()
            & jnp.isfinite(trial_f).all()
            & (trial_violation <= violation)
            & (distance <= max_distance)
        )
        x = jnp.where(accepted, trial_x, x)
        f = jnp.where(accepted, trial_f, f)
        violation = jnp.where(accepted, trial_violation, violation)
        factor = jnp.where(accepted, _STEP_GROWTH, jnp.where(was_rejected, _STEP_SHRINKAGE, 1))
        return _Descent(x, f, violation, step_size * factor, ~accepted, optimizer_state)

    start = _Descent(
        start_x, start_f, start_violation, jnp.ones(()), jnp.array(False), optimizer.init(start_x)
    )
    end = jax.lax.fori_loop(0, steps, step, start)
    return end.x, end.f, end.violation


def _max_distances(run: Result, problem: Problem) -> np.ndarray:
    """How far each solution may move in the unit box. With only one mode, there is no limit."""
    from scipy.spatial import KDTree

    unit_x = problem.encoding.unit(run.x[run.mask])
    max_distances = np.full(run.mask.sum(), np.inf)
    for mode in run.modes():
        if len(others := np.delete(unit_x, mode.rows, 0)):
            to_other_mode, _ = KDTree(others).query(unit_x[mode.rows])
            max_distances[mode.rows] = _MAX_MOVE * to_other_mode
    return max_distances


def polish(
    result: Result,
    problem: Problem | None = None,
    *,
    optimizer: "optax.GradientTransformation | None" = None,
    steps: int = 100,
) -> Result:
    """Refines each solution by multiple-gradient descent (Désidéri 2012).

    Each step follows a direction in which every objective improves. No solution gets worse in any
    objective or in its constraint violation. A solution moves less than half of the way to the
    nearest solution of another mode, so that it stays in its own subset. Discrete variables do not
    change.

    Args:
        result: The result to refine, of one run or of several.
        problem: The problem, whose function must be written in JAX. It is needed only for a loaded
            result of your own problem, because a file does not hold the function.
        optimizer: An optax optimiser, which works in the unit box. The default is `sgd(0.01)`.
        steps: The number of steps for each solution. A step takes one Jacobian and one evaluation,
            and adds one to `evaluations`.

    Returns:
        A new result with the refined solutions.

    Raises:
        InputError: If the problem is a black box, or its sizes are not those of the result.

    Examples:
        >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400)
        >>> polished = mmo.polish(result, steps=10)
        >>> bool((polished.f <= result.f)[result.mask].all())
        True
        >>> bool((polished.f < result.f)[result.mask].any())
        True
    """
    import optax

    if not isinstance(result, Result):
        raise checks.InputError(f"polish takes a Result first; got {result!r}")
    problem = problem or result.problem
    if problem.is_black_box:
        raise checks.InputError(
            "polish needs gradients: pass a problem whose function is written in JAX"
        )
    if (problem.n_var, problem.n_obj) != (result.x.shape[-1], result.f.shape[-1]):
        raise checks.InputError(
            f"{problem!r} is not the problem of this result, {result.problem!r}"
        )
    optimizer = optimizer or optax.sgd(0.01)
    steps = checks.whole_number("steps", steps)
    traced_problem = views.for_compilation(problem)
    batched = jax.vmap(
        lambda *arrays: _descend(traced_problem, optimizer, steps, *arrays), (None, 0, 0, 0, 0)
    )
    descend = jax.jit(lapack.single_threaded(batched) if lapack.may_hang() else batched)

    polished = []
    for run in result:
        per_solution = (
            problem.encoding.to_device(run.x[run.mask]),
            run.f[run.mask],
            run.violation[run.mask],
            _max_distances(run, problem),
        )
        # Each row's position in the answer. A row outside the mask repeats the first solution.
        positions = np.where(run.mask, np.cumsum(run.mask) - 1, 0)
        per_row = [values[positions] for values in per_solution]
        ranges = np.ptp(run.f, axis=0)
        x, f, violation = jax.device_get(descend(np.where(ranges > 0, ranges, 1), *per_row))
        x = problem.encoding.from_device(x)
        polished.append(
            dataclasses.replace(
                run,
                x=x,
                f=f,
                violation=violation,
                evaluations=run.evaluations + steps * run.mask.sum(),
                settings=run.settings | {"polish_steps": steps},
                problem=problem,
                extras=evaluation.extras(traced_problem, x),
            )
        )
    return join(polished) if result.seeds.ndim else polished[0]
