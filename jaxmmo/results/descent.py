"""Multiple-gradient descent of one solution, along any constraints and bounds that it meets.

A step has three parts. It finds the direction that improves every objective most, among those that
the linearised constraints and the bounds allow. It moves that way, and returns to the constraints
by Gauss-Newton steps, since they may be curved. It then keeps the new point if nothing got worse.
"""

import enum
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.problems import Problem, design_functions
from jaxmmo.results import linearization
from jaxmmo.results.linearization import Coordinates, Point, Step
from jaxmmo.results.polyhedron import Polyhedron, lengths, nearest_point

if TYPE_CHECKING:
    import optax

LEARNING_RATE = 0.01
"""That of the default optimiser. Another optimiser's is measured from its updates."""
_STEP_GROWTH = 1.2
"""The step size is multiplied by this after a step that made nothing worse."""
_STEP_SHRINKAGE = 0.5
"""The step size is multiplied by this after a step along the gradient is rejected."""
_NEWTON_STEPS = 4
"""The greatest number of Gauss-Newton steps in one return to the constraints."""
_AT_BOUND = 1e-6
"""A variable that is within this fraction of its range from a bound cannot go further."""


class Obstacle(enum.IntEnum):
    """Why a solution did not move. Of several that it met, the greatest is reported."""

    NO_GRADIENT = 0
    STATIONARY = 1
    CONSTRAINTS = 2
    REPAIR = 3
    OTHER_MODE = 4


class Solution(NamedTuple):
    """A point, with its objectives and its total constraint violation."""

    x: Point
    f: Float[Array, " obj"]
    violation: Float[Array, ""]


class _Descent(NamedTuple):
    """The state of one solution's descent.

    Attributes:
        best: The last accepted solution.
        unrepaired: Where the problem's repair is differentiated. After a rejection it is the
            rejected point before its repair, which shows a limit that the repair enforces.
        step_size: The factor by which the optimiser's update is multiplied.
        learning_rate: The length of the optimiser's last update, over that of its gradient.
        was_rejected: Whether the previous step was rejected.
        obstacle: The greatest `Obstacle` so far.
        optimizer_state: The state of the optax optimiser.
    """

    best: Solution
    unrepaired: Point
    step_size: Float[Array, ""]
    learning_rate: Float[Array, ""]
    was_rejected: Bool[Array, ""]
    obstacle: Int[Array, ""]
    optimizer_state: "optax.OptState"


def _linearized_constraints(
    problem: Problem, coordinates: Coordinates, at_start: Array, x: Point, unrepaired: Point
) -> tuple[Polyhedron, Bool[Array, ""]]:
    """The steps from `x` that meet the constraints to first order, and whether `x` meets them.

    An equality keeps the value that it had `at_start`, because a move to exactly 0 could worsen an
    objective. So does a violated inequality. All aim a rounding error inside what is allowed.
    """
    if not problem.n_con:
        no_rows = jnp.zeros((0, len(x))), jnp.zeros(0), jnp.zeros(0, bool)
        return Polyhedron(*no_rows, *coordinates.room(x)), jnp.array(True)
    values, is_equality = linearization.constraint_values(problem, x)
    jacobian = linearization.constraint_jacobian(problem, x, unrepaired)
    sensitivity = jnp.abs(jacobian * x * coordinates.is_free).sum(-1)
    rounding = 2 * jnp.finfo(x.dtype).eps * (sensitivity + jnp.abs(values))
    targets = jnp.maximum(at_start, 0) - rounding
    if is_equality.any():
        h = at_start[is_equality]
        allowed = jnp.maximum(jnp.abs(h), problem.tolerance) - rounding[is_equality]
        targets = targets.at[is_equality].set(jnp.sign(h) * jnp.clip(allowed, 0, jnp.abs(h)))
    offsets = jnp.nan_to_num(targets - values)
    is_met = (jnp.where(is_equality, jnp.abs(offsets), -offsets) <= rounding / 2).all()
    normals = jacobian * coordinates.rates(x)
    return Polyhedron(normals, offsets, jnp.asarray(is_equality), *coordinates.room(x)), is_met


def _common_gradient(
    jacobian: Float[Array, "obj var"], allowed: Polyhedron, learning_rate: Float[Array, ""]
) -> Step:
    """A gradient against which every objective falls, and along which the constraints hold.

    With the objectives' gradients g scaled to length 1, the step d and a number t minimise
    |d|² + (t + reach)², subject to g·d <= t for every g and to d being allowed. Away from any
    constraint, d is against the convex combination of the g that has the least norm (Désidéri
    2012). A constraint or a bound matters only if a step at this learning rate would cross it.
    """
    is_blocked = jnp.where(jacobian > 0, -allowed.lower, allowed.upper) < _AT_BOUND
    norms = lengths(jnp.where(is_blocked, 0, jacobian))
    # An objective that cannot fall must only not rise, so that it does not hold back the others.
    can_fall = norms > 0
    inverse_norms = jnp.where(can_fall, 1 / norms, 0)
    typical_norm = can_fall.sum() / jnp.maximum(inverse_norms.sum(), 1e-30)
    reach = jnp.clip(learning_rate * typical_norm, 1e-12, 10)

    objective_rows = jnp.column_stack([jacobian, -norms])
    constraint_rows = jnp.pad(allowed.normals, ((0, 0), (0, 1)))
    slack = jnp.where(allowed.is_equality, 0, jnp.maximum(allowed.offsets, 0))
    # In units of `reach`, the numbers are near 1 however short the step is.
    region = Polyhedron(
        jnp.concatenate([objective_rows, constraint_rows]),
        jnp.pad(slack / reach, (len(jacobian), 0)),
        jnp.pad(allowed.is_equality, (len(jacobian), 0)),
        jnp.append(allowed.lower / reach, -jnp.inf),
        jnp.append(allowed.upper / reach, jnp.inf),
    )
    return -typical_norm * nearest_point(region, jnp.zeros_like(region.lower).at[-1].set(-1))[:-1]


def _returned_to_constraints(
    problem: Problem, coordinates: Coordinates, at_start: Array, x: Point
) -> Point:
    """The repaired point, after Gauss-Newton steps towards the constraints that it misses."""

    def newton_step(state: tuple[Point, Array, Array]) -> tuple[Point, Array, Array]:
        x, count, _ = state
        allowed, is_met = _linearized_constraints(problem, coordinates, at_start, x, x)
        moved = coordinates.moved(x, nearest_point(allowed, jnp.zeros_like(x)))
        return jnp.where(is_met, x, _repaired(problem, coordinates, moved)), count + 1, is_met

    x = _repaired(problem, coordinates, x)
    if not problem.n_con:
        return x
    start = x, jnp.array(0), jnp.array(False)
    return jax.lax.while_loop(lambda s: (s[1] < _NEWTON_STEPS) & ~s[2], newton_step, start)[0]


def _repaired(problem: Problem, coordinates: Coordinates, x: Point) -> Point:
    if problem.repair_fn is None:
        return x
    repaired = design_functions.repaired(problem, x)
    return jnp.where(coordinates.is_free, coordinates.box.confined(repaired), repaired)


def _distance(problem: Problem, coordinates: Coordinates, a: Point, b: Point) -> Float[Array, ""]:
    """The distance between the `design_functions.positions` of two points."""
    if problem.feature_fn is None:
        return coordinates.distance(a, b)
    ends = design_functions.centred(problem, design_functions.features(problem, jnp.stack([a, b])))
    return jnp.linalg.norm((ends[0] - ends[1]) / problem.feature_scale.span)


def descend(
    problem: Problem,
    coordinates: Coordinates,
    optimizer: "optax.GradientTransformation",
    steps: int,
    objective_ranges: Float[Array, " obj"],
    start: Solution,
    max_distance: Float[Array, ""],
) -> tuple[Solution, Int[Array, ""]]:
    """Refines one solution. It also returns an `Obstacle`, which matters if it did not move.

    A step is rejected if it worsens an objective, has more violation than the start, ends further
    than `max_distance` from the start, or has a discrete variable changed by the repair.
    """
    sign = np.where(problem.maximize, -1, 1)
    at_start, _ = linearization.constraint_values(problem, start.x)

    def step(_: Array, state: _Descent) -> _Descent:
        x, f, _ = state.best
        jacobian = linearization.objective_jacobian(problem, x, state.unrepaired)
        jacobian *= coordinates.rates(x) * (sign / objective_ranges)[:, None]
        allowed, _ = _linearized_constraints(problem, coordinates, at_start, x, state.unrepaired)
        gradient = _common_gradient(jacobian, allowed, state.step_size * state.learning_rate)

        update, optimizer_state = optimizer.update(
            gradient, state.optimizer_state, jnp.zeros_like(x)
        )
        update_norm, gradient_norm = lengths(jnp.stack([update, gradient]))
        is_measurable = (update_norm > 0) & (gradient_norm > 0)
        learning_rate = jnp.where(is_measurable, update_norm / gradient_norm, state.learning_rate)
        # An optimiser such as Adam changes the direction, and may then improve one objective at the
        # cost of another. So after a rejection, a step of the same length follows the gradient.
        update = jnp.where(state.was_rejected, -learning_rate * gradient, update)
        unrepaired = coordinates.moved(x, state.step_size * update)
        trial_x = _returned_to_constraints(problem, coordinates, at_start, unrepaired)

        trial_f, g = problem.outcome(trial_x)
        violation = jnp.zeros(()) if g is None else jnp.maximum(g, 0).sum()
        is_no_worse = (sign * trial_f <= sign * f).all() & jnp.isfinite(trial_f).all()
        is_better = is_no_worse & (trial_f != f).any()
        obstacle = jnp.select(
            [
                ~(_distance(problem, coordinates, start.x, trial_x) <= max_distance),
                ((trial_x != x) & np.array(problem.integer)).any(),
                ~(violation <= start.violation),
            ],
            [Obstacle.OTHER_MODE, Obstacle.REPAIR, Obstacle.CONSTRAINTS],
            Obstacle.NO_GRADIENT,
        )
        is_rejected = ~is_no_worse | (obstacle > 0)
        obstacle = jnp.where(is_better, obstacle, Obstacle.STATIONARY * (jacobian != 0).any())

        # The step is not shortened if the next one will have another direction anyway.
        is_plain = jnp.linalg.norm(update + learning_rate * gradient) <= 1e-3 * update_norm
        shrinks = state.was_rejected | (is_plain & (problem.repair_fn is None))
        factor = jnp.where(is_rejected, jnp.where(shrinks, _STEP_SHRINKAGE, 1), _STEP_GROWTH)
        best = jax.tree.map(
            lambda new, old: jnp.where(is_better & ~is_rejected, new, old),
            Solution(trial_x, trial_f, violation),
            state.best,
        )
        return _Descent(
            best,
            jnp.where(is_rejected & ~state.was_rejected, unrepaired, best.x),
            jnp.clip(state.step_size * factor, 1e-12, 1e12),
            learning_rate,
            is_rejected,
            jnp.maximum(state.obstacle, obstacle),
            optimizer_state,
        )

    first = _Descent(
        best=start,
        unrepaired=start.x,
        step_size=jnp.ones(()),
        learning_rate=jnp.full((), LEARNING_RATE, float),
        was_rejected=jnp.array(False),
        obstacle=jnp.zeros((), int),
        optimizer_state=optimizer.init(start.x),
    )
    end = jax.lax.fori_loop(0, steps, step, first)
    return end.best, end.obstacle
