"""Finds the Pareto sets of the CMMF problems numerically.

A point's position on the front is its angle around a centre, so all the points on one ray from that
centre compete for one position. The best feasible point on each ray is found by a line search.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxmmo.problems.reference import midpoints

_N_RAYS = 240
"""The number of rays in each quadrant around a centre."""
_N_STEPS = 800
"""The number of points in the first scan along a ray."""
_N_REFINEMENTS = 3
"""How many times the scan is repeated around the best point, each time with a tenth of the step."""
_COST_TOLERANCE = 1e-3
"""Squared residuals that differ by less than this count as equal."""


def _best_on_rays(
    definition: Callable[..., Any],
    box: Sequence[float],
    centre: Sequence[float],
    signs: Sequence[int],
) -> tuple[np.ndarray, np.ndarray]:
    """For each ray of one quadrant, the feasible point of least squared residual, and that cost.

    The cost is infinite on a ray that has no feasible point.
    """
    t, rays = midpoints(0, 1, _N_RAYS), np.arange(_N_RAYS)
    direction = np.array([np.cos(np.pi / 2 * t), np.sin(np.pi / 2 * t)]) * np.array(signs)[:, None]
    walls = np.where(direction > 0, box[1], box[0])
    ray_length = ((walls - np.array(centre)[:, None]) / direction).min(0)
    if not ray_length.all():  # The quadrant lies outside the box.
        return np.zeros((_N_RAYS, 2)), np.full(_N_RAYS, np.inf)
    radii, step = ray_length[:, None] * midpoints(0, 1, _N_STEPS), ray_length[:, None] / _N_STEPS
    for _ in range(_N_REFINEMENTS + 1):
        x, y = np.array(centre)[:, None, None] + direction[..., None] * radii
        angle, residual, constraints = definition(x, y)
        # The margin keeps a point on a boundary feasible once it is rounded to float32.
        feasible = functools.reduce(np.maximum, constraints) <= -1e-6
        # The angles differ where the problem measures its angle around another centre.
        has_ray_angle = abs(angle - t[:, None]) < 1e-9
        in_box = (radii > 0) & (radii < ray_length[:, None])
        cost = np.where(feasible & has_ray_angle & in_box, residual**2, np.inf)
        best = rays, cost.argmin(1)
        radii, step = radii[best][:, None] + step * np.linspace(-1, 1, 21), step / 10
    return np.column_stack([x[best], y[best]]), cost[best]


def pareto_curves(
    definition: Callable[..., Any],
    front: Callable[[np.ndarray], Any],
    box: Sequence[float],
    centres: Sequence[Sequence[float]],
) -> list[np.ndarray]:
    """The Pareto subsets of a problem, each as a sequence of points along a curve.

    Args:
        definition: Maps x and y to the angle, the residual and the constraints.
        front: Maps angles to the objectives at a residual of 0, with shape (2, n).
        box: The lower and upper bound of both variables.
        centres: The points around which the problem measures its angle.
    """
    quadrants = itertools.product(centres, itertools.product((1, -1), repeat=2))
    by_quadrant = [_best_on_rays(definition, box, *quadrant) for quadrant in quadrants]
    least_cost = np.min([cost for _, cost in by_quadrant], 0)
    f = (np.where(least_cost < np.inf, 1 + least_cost, 1e9) * front(midpoints(0, 1, _N_RAYS))).T
    non_dominated = (least_cost < np.inf) & ~(f[:, None] > f).all(-1).any(1)
    curves = []
    for points, cost in by_quadrant:
        rays = np.flatnonzero(non_dominated & (cost <= least_cost + _COST_TOLERANCE))
        jumps = np.linalg.norm(np.diff(points[rays], axis=0), axis=1) > 0.1 * (box[1] - box[0])
        # A curve ends where a ray has no optimal point, or where the next point is far away.
        curves += np.split(points[rays], np.flatnonzero((np.diff(rays) > 1) | jumps) + 1)
    return [curve for curve in curves if len(curve) > 1]


def sample_curve(curve: np.ndarray, n: int) -> np.ndarray:
    """n of the curve's points, evenly spread by arc length.

    It does not interpolate, because a point between two feasible ones might be infeasible.
    """
    length = np.append(0, np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1)))
    positions = np.interp(midpoints(0, length[-1], n), length, np.arange(len(curve)))
    return curve[positions.round().astype(int)]
