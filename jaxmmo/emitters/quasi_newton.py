"""A quasi-Newton descent without derivatives, on a weighted sum of the objectives.

Everything here is for one descent, and is batched with `vmap`. Lengths are shares of the box.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmmo.base.trees import where_rows
from jaxmmo.emitters.lbfgs import Pairs, inverse_or_zero
from jaxmmo.emitters.work_queue import blank_results
from jaxmmo.kernels import random
from jaxmmo.kernels.distances import masked_mean, safe_divisor
from jaxmmo.kernels.indexing import take_rows
from jaxmmo.kernels.order import argmin, indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import Part, number, size
from jaxmmo.operators.population import Population

Vector = Float[Array, " axis"]
N_TRIALS = 4
"""The points of a line search's first round: three along the direction, and one of the stencil."""


class Descent(NamedTuple):
    """The state of one descent.

    Attributes:
        at: The best point so far. It is empty until the starting point has been evaluated.
        weights: The weights of the objectives, in the problem's own units.
        width: The distance from `at` to each point of the stencil.
        gradient: The latest estimate of the gradient.
        step, gain: The latest step, and how much it lowered the cost.
        pairs: The memory of BFGS.
        direction: The direction of the line search.
        trials: The points of the line search, in the box that is searched.
        best_trial: The best of those, once they have been evaluated.
    """

    at: Population
    weights: Float[Array, " obj"]
    width: Float[Array, ""]
    gradient: Vector
    step: Vector
    gain: Float[Array, ""]
    pairs: Pairs
    direction: Vector
    trials: Float[Array, "trial axis"]
    best_trial: Population

    def rise(self, new: Population) -> Array:
        """How much higher the cost is at other points. It is ∞ where they cannot be moved to.

        The cost is the weighted sum, or the violation for as long as `at` is infeasible.
        """
        weighted = jnp.where(new.feasible, ((new.f - self.at.f) * self.weights).sum(-1), jnp.inf)
        violation = new.violation - jnp.where(self.at.valid, self.at.violation, 0)
        return jnp.where(self.at.feasible, weighted, violation)


class QuasiNewton(Part):
    """Limited-memory BFGS with central differences on a stencil that shrinks with the steps.

    The stencil has a point on each side of the current one, for every variable. It gives a gradient
    and each variable's curvature. It starts wide, so that it averages over ripples and kinks, as in
    implicit filtering. The BFGS pairs learn how the variables are coupled. A line search then tries
    three multiples of the step and the best point of the stencil, and last the lowest point of a
    parabola through those multiples. An iteration takes 2 D + 5 evaluations.

    Args:
        pairs: The number of BFGS pairs, which is at most 2 D. Memory and time grow in proportion.
        min_first_width, max_first_width: The limits of the first stencil, whose width is
            log-uniform. A narrow one stays in the basin where it starts, and a wide one crosses
            small basins.
        width_ratio: The next width, as a share of the last step's root mean square.
        max_shrink, max_growth: The limits of the factor by which the width changes in an iteration.
        max_step: A variable of little or no curvature is moved by this many widths.
        line_ratio: The ratio between the multiples of the step that the line search tries.
        flatness: A descent has converged if the stencil changes the cost by less than this on
            average, as a share of the front's extent, and the last step gained less than
            `min_gain`.
        min_gain: In the same unit.
        min_width: It also ends at this width, since at a wall or a jump the cost never gets flat.
        constrained_tolerance: Those two are multiplied by this if a point of the stencil is
            infeasible. Along a constraint, a descent makes many small gains.

    Examples:
        >>> mmo.emitters.LocalSearch(method=mmo.emitters.QuasiNewton(pairs=8))
        LocalSearch(method=QuasiNewton(pairs=8))
    """

    pairs: int = size(24)
    min_first_width: float = number(0.01, least=1e-30)
    max_first_width: float = number(0.15, least=1e-30)
    width_ratio: float = number(0.2)
    max_shrink: float = number(0.3, most=1)
    max_growth: float = number(2, least=1)
    max_step: float = number(3, least=1e-6)
    line_ratio: float = number(3, least=1.01)
    flatness: float = number(0.005)
    min_gain: float = number(1e-4)
    min_width: float = number(1e-5)
    constrained_tolerance: float = number(100)

    def start(self, key: Key, points: Array, weights: Array, context: Context) -> Descent:
        """A descent that evaluates `N_TRIALS` points, and starts at the first least violation."""
        zeros, nowhere = jnp.zeros_like(points[0]), blank_results(1, context).take(0)
        width = random.log_uniform(random.uniform(key), self.min_first_width, self.max_first_width)
        pairs = Pairs(*jnp.zeros((2, min(self.pairs, 2 * len(zeros)), len(zeros))))
        infinite = jnp.array(jnp.inf, float)
        return Descent(
            nowhere, weights, width, zeros, zeros, infinite, pairs, zeros, points, nowhere
        )

    def offsets(self, x: Array, width: Array, context: Context) -> Float[Array, "2 *n axis"]:
        """The stencil's upward and downward step on each axis from `x`. They stop at the bounds."""
        least, unit = context.least_steps, context.unit(x)
        whole_steps = least * jnp.maximum(jnp.round(width / safe_divisor(least)), 1)
        width = jnp.where(context.axes.is_unordered, 0, jnp.where(least > 0, whole_steps, width))
        lower, upper = context.axes.walls(0, 1)
        offsets = jnp.stack([jnp.minimum(width, upper - unit), jnp.maximum(-width, lower - unit)])
        return jnp.where(context.axes.upper > context.axes.lower, offsets, 0)

    def has_converged(
        self, descent: Descent, stencil: Population, span: Array, context: Context
    ) -> Bool[Array, ""]:
        """Judges a descent by its stencil, of shape (2, D). `span` is the front's extent now."""
        rise = descent.rise(stencil)
        unit = jnp.where(descent.at.feasible, (descent.weights * span).sum(), descent.at.violation)
        is_flat = masked_mean(abs(rise).ravel(), jnp.isfinite(rise).ravel()) < self.flatness * unit
        finest = jnp.where(context.axes.is_unordered, 1, context.least_steps).min()
        factor = jnp.where((stencil.valid & ~stencil.feasible).any(), self.constrained_tolerance, 1)
        is_stuck = descent.width < factor * self.min_width
        is_stuck |= (descent.width < finest) & (descent.gain <= 0)
        gains_little = descent.gain < factor * self.min_gain * unit
        return (is_flat & gains_little) | is_stuck | ~descent.at.valid

    def after_stencil(
        self, descent: Descent, stencil: Population, new_weights: Array, context: Context
    ) -> Descent:
        """Chooses the points of the line search.

        If `new_weights` differ from the descent's own, it turns to their minimum. It keeps its
        pairs, so it follows the valley that it has learned.
        """
        offsets = self.offsets(descent.at.x, descent.width, context)
        old_gradient, _ = _differences(descent.rise(stencil), offsets)
        pairs = descent.pairs.with_pair(descent.step, old_gradient - descent.gradient)
        reach = jnp.where(
            (new_weights == descent.weights).all(), descent.width, self.max_first_width
        )
        descent = descent._replace(weights=new_weights, pairs=pairs)

        rise = jnp.where(offsets == 0, jnp.inf, descent.rise(stencil))
        gradient, curvature = _differences(rise, offsets)
        # A variable that a bound or a constraint blocks on its downhill side stays where it is.
        is_free = jnp.isfinite(jnp.where(gradient > 0, rise[1], rise[0]))
        slope = is_free * gradient
        diagonal = is_free * inverse_or_zero(
            jnp.maximum(curvature, abs(slope) / (self.max_step * reach))
        )
        direction = is_free * pairs.direction(slope, diagonal)
        direction = jnp.where((direction * slope).sum() < 0, direction, -diagonal * slope)
        direction = jnp.nan_to_num(direction / jnp.maximum(2 * abs(direction).max(), 1))

        is_best = (indices(rise.size) == argmin(rise.ravel())).reshape(rise.shape)
        last = jnp.where(rise.min() < 0, (is_best * offsets).sum(0), direction / self.line_ratio**2)
        steps = jnp.vstack([self._multiples[1:, None] * direction, last])
        trials = _moved(descent.at.x, steps, context)
        return descent._replace(gradient=gradient, direction=direction, trials=trials)

    def after_trials(self, descent: Descent, trials: Population, context: Context) -> Descent:
        """Keeps the best trial, and puts the parabola's lowest point first in `trials`."""
        rise = descent.rise(trials)
        multiples, heights = self._multiples, jnp.append(0, rise[:-1])
        lowest = argmin(heights)
        t, height = (jnp.where(lowest < 2, a[:3], a[1:]) for a in (multiples, heights))
        # If the parabola has no minimum, the search looks a little beyond the lowest point.
        beyond = take_rows(multiples, lowest) * jnp.where(
            lowest == 3, jnp.inf, self.line_ratio**0.5
        )
        multiple = _parabola_minimum(t, height, otherwise=beyond)
        multiple = jnp.clip(multiple, self.line_ratio**-3, self.line_ratio**2)
        vertex = _moved(descent.at.x, multiple * descent.direction, context)
        best = trials.take(argmin(rise))
        return descent._replace(best_trial=best, trials=descent.trials.at[0].set(vertex))

    def after_vertex(self, descent: Descent, vertex: Population, context: Context) -> Descent:
        """Moves to the best point of the line search, if it is better, and adapts the stencil."""
        old = descent.at
        best = vertex.where(
            descent.rise(vertex) < descent.rise(descent.best_trial), descent.best_trial
        )
        gain = jnp.maximum(-descent.rise(best), 0)
        at, before = best.where((gain > 0) | ~old.valid, old), context.unit(old.x)
        step = context.axes.nearest_image(context.unit(at.x), before, 1) - before
        widest = jnp.minimum(self.max_growth * descent.width, self.max_first_width)
        width = self.width_ratio * jnp.sqrt((step**2).mean())
        width = jnp.clip(width, self.max_shrink * descent.width, widest)
        moved = descent._replace(at=at, step=step, gain=gain, width=width)
        # At the start, and at the first feasible point, the cost becomes another function.
        step, pairs = jax.tree.map(jnp.zeros_like, (step, descent.pairs))
        afresh = descent._replace(at=at, step=step, gain=jnp.array(jnp.inf), pairs=pairs)
        return where_rows(~old.valid | (at.feasible & ~old.feasible), afresh, moved)

    @property
    def _multiples(self) -> Float[Array, " 4"]:
        """The multiples of the direction at the current point and at the first three trials."""
        return jnp.stack([0.0, 1 / self.line_ratio, 1.0, self.line_ratio])


def _moved(x: Array, steps: Array, context: Context) -> Array:
    lower, upper = context.axes[:2]
    return jnp.clip(
        context.variables(x) + steps * (upper - lower), *context.axes.walls(lower, upper)
    )


def _differences(rise: Float[Array, "2 axis"], offsets: Array) -> tuple[Vector, Vector]:
    """On each axis, the slope and the curvature of the parabola through the stencil and its centre.

    With only one usable point the slope is one-sided, and the curvature is 0.
    """
    is_usable = jnp.isfinite(rise) & (offsets != 0)
    slopes, has_both = jnp.where(is_usable, rise / offsets, 0), is_usable.all(0)
    curvature = jnp.where(has_both, 2 * (slopes[0] - slopes[1]) / (offsets[0] - offsets[1]), 0)
    return jnp.where(has_both, slopes[0] - curvature * offsets[0] / 2, slopes.sum(0)), curvature


def _parabola_minimum(t: Float[Array, " 3"], height: Array, otherwise: Array) -> Array:
    """Where the parabola through three points is lowest, if it opens upwards."""
    first, second = jnp.diff(height) / jnp.diff(t)
    half_curvature = (second - first) / (t[2] - t[0])
    lowest = (t[0] + t[1]) / 2 - first / (2 * half_curvature)
    return jnp.where((half_curvature > 0) & jnp.isfinite(lowest), lowest, otherwise)
