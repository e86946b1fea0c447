"""The constrained multimodal problems CMMF1 to CMMF17 (Liang et al. 2023), in two variables.

Source: the formulas were written from the MATLAB files in `Problems/Multi-objective
optimization/CMMF` of github.com/YeChiyan/PlatEMO, as they were first committed (06a14ee). That is a
third party's copy of PlatEMO, and later commits there change the constraints. Those files state no
licence. PlatEMO's own files allow use for research, and ask that PlatEMO be cited. Neither the
paper nor its authors' code was opened, so these problems may differ from the published ones.

Each definition maps a point (x, y) to three things. The angle t, from 0 to 1, is the position on
the front. The residual is 0 on the unconstrained optimum, and the objectives are (1 + residual²)
times the front at t. The third is the list of constraints. In the formulas, (u, v) is the point
relative to the centre of its angle, and s is a squared radius.
"""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.base.outcome import Outcome
from jaxmmo.problems.reference import Subset
from jaxmmo.problems.suites import rays
from jaxmmo.problems.suites.builtin import Factory, Values, benchmark

Constraints = list[Values]
"""Values that must all be at most 0."""
Parts = tuple[Values, Values, Constraints]
"""The angle, the residual and the constraints."""
_N_CONSTRAINTS = 5
"""Every problem returns this many constraints. Shorter lists are padded with -1, which is met."""


def _angle(u: Values, v: Values, xp: ModuleType) -> Values:
    """The angle between (u, v) and the horizontal axis, as a fraction of a right angle."""
    return xp.arctan2(abs(v), abs(u)) * (2 / math.pi)


def _between(value: Values, low: float, high: float) -> Constraints:
    """The constraints that `low` ≤ `value` ≤ `high`."""
    return [low - value, value - high]


def _either(condition: Values, a: Constraints, b: Constraints, xp: ModuleType) -> Constraints:
    """The list `a` where the condition holds, and `b` elsewhere. The shorter is padded with -1."""
    a, b = (side + [-1.0] * (max(len(a), len(b)) - len(side)) for side in (a, b))
    return [xp.where(condition, p, q) for p, q in zip(a, b, strict=True)]


def _quadrants(x: Values, y: Values, xp: ModuleType, *by_quadrant: Constraints) -> Constraints:
    """One of four lists, by the quadrant of (x, y): anticlockwise, from where both are positive."""
    above = _either(x >= 0, by_quadrant[0], by_quadrant[1], xp)
    below = _either(x < 0, by_quadrant[2], by_quadrant[3], xp)
    return _either(y >= 0, above, below, xp)


def _cmmf1(x: Values, y: Values, xp: ModuleType) -> Parts:
    u = x + (x <= 0)
    s, t = u**2 + y**2, _angle(u, y, xp)
    sector = (t - xp.where(t <= 0.5, 0.25, 0.75)) * xp.where((x < 0) == (y < 0), 1, -1)
    return (
        t,
        0.98 - s,
        _either(s <= 0.36, _between(s, 0.04, 0.36), [sector, *_between(s, 0.96, 1)], xp),
    )


def _cmmf2(x: Values, y: Values, xp: ModuleType) -> Parts:
    s, t = x**2 + y**2, _angle(x, y, xp)
    by_quadrant = [0.5 - t, *_between(s, 0.36, 1)], [s - 0.25, t - 0.5], [s - 0.25, 0.5 - t]
    constraints = _quadrants(x, y, xp, *by_quadrant, [t - 0.5, *_between(s, 0.16, 0.49)])
    return t, xp.where(x < 0, 1 / 16, 0.25) - x**2 - y**2 / 4, constraints


def _cmmf3(x: Values, y: Values, xp: ModuleType) -> Parts:
    s, t = x**2 + y**2, _angle(x + 0.5 * (x <= -0.5), y, xp)
    by_quadrant = (
        [0.5 - t, *_between(x + y, 0.64, 1)],
        [s - 0.25],
        [x + 0.5, *_between(x + y, -1, -0.9)],
    )
    return t, xp.where(x < 0, -0.96, 0.81) - x - y, _quadrants(x, y, xp, *by_quadrant, [s - 0.36])


def _cmmf4(x: Values, y: Values, xp: ModuleType) -> Parts:
    u = x + (x < 0)
    s = u**2 + y**2
    rings = _either(s <= 0.49, _between(s, 0.04, 0.36), _between(s, 0.64, 1), xp)
    return _angle(u, y, xp), 0.96 - s, [-y, *rings]


def _cmmf5(x: Values, y: Values, xp: ModuleType) -> Parts:
    s, t = x**2 + y**2, _angle(x, y, xp)
    sector = xp.where(t <= 0.5, t - 0.25, 0.75 - t)
    by_quadrant = (
        [sector, *_between(x + y, 0.5, 1.5)],
        [-x * y],
        [sector, *_between(s, 0.49, 0.81)],
        [-x * y],
    )
    return t, 0.64 - s, _quadrants(x, y, xp, *by_quadrant)


def _cmmf6(x: Values, y: Values, xp: ModuleType) -> Parts:
    s, t = x**2 / 4 + y**2, _angle(x, y, xp)
    return t, 1 / 16 - s, _between(t, 1 / 3, 2 / 3) + _between(s, 1 / 25, 1 / 9)


def _cmmf7(x: Values, y: Values, xp: ModuleType) -> Parts:
    u, level = x + 0.5 * (x <= -0.5), xp.where(x > -0.5, 0.96, 0.25)
    constraints = [x * y, abs(y) - abs(x), *_between(x**2 + y**2, 0.5, 1)]
    return _angle(u, y, xp), level - u**2 - y**2, constraints


def _cmmf8(x: Values, y: Values, xp: ModuleType) -> Parts:
    t = _angle(x - 1, y, xp)
    residual = 4 - xp.where(x > 1, 4 * (2 - x) ** 2 + (2 - y) ** 2, 4 * (1 - x) ** 2 + y**2)
    return t, residual, _between(t, 1 / 3, 2 / 3)


def _cmmf9(x: Values, y: Values, xp: ModuleType) -> Parts:
    t, residual, constraints = _cmmf8(x, y, xp)
    return t, residual, constraints + _between(residual, -0.04, 0.04)


def _cmmf10(x: Values, y: Values, xp: ModuleType) -> Parts:
    u, v = x + (x < 0), y + (y < 0)
    s, t = u**2 + v**2, _angle(u, v, xp)
    above = [1 - u**2 - 4 * v**2, 4 * u**2 + v**2 - 1, 0.75 - t]
    return t, 0.4 - s, _either(y >= 0, above, [t - 0.25, *_between(s, 0.36, 0.44)], xp)


def _cmmf11(x: Values, y: Values, xp: ModuleType) -> Parts:
    u = x + (x < 0)
    t, inner = _angle(u, y, xp), [0.25 - u**2 - 9 * y**2, u**2 + 4 * y**2 - 0.25]
    strips = _either(u**2 + y**2 <= 0.25, inner, _between(u + y, 0.96, 0.98), xp)
    residual = xp.where(x >= 0, 0.97 - x - y, 0.25 - u**2 - 6 * y**2)
    return t, residual, [-y, xp.where(y >= u, 2 / 3 - t, t - 1 / 3), *strips]


def _cmmf12(x: Values, y: Values, xp: ModuleType) -> Parts:
    s, t = x**2 + 4 * y**2, _angle(x, y, xp)
    by_quadrant = (
        [x**2 + y**2 - 1],
        [s - y**2 - 1, 1 - s - y**2],
        _between(s, 0.96, 1.04),
        [1 - x**2 - 4 * (y - 0.04) ** 2, x**2 + 4 * (y + 0.04) ** 2 - 1],
    )
    sector = _either(x >= 0, _between(t, 1 / 2, 2 / 3), _between(t, 1 / 3, 1 / 2), xp)
    return t, 1 - s, sector + _quadrants(x, y, xp, *by_quadrant)


def _cmmf13(x: Values, y: Values, xp: ModuleType) -> Parts:
    s, t = x**2 + y**2, _angle(x, y, xp)
    level, *constraints = _quadrants(
        *(x, y, xp),
        [0.64, 0.75 - t, 0.3 - x - y, s - 0.09],
        [0.36, 0.75 - t, *_between(s, 0.91, 1)],
        [0.64, t - 0.25, *_between(s, 0.62, 0.66)],
        [0.09, t - 0.25, 0.3 - x + y, x**2 + y**2 / 4 - 0.09],
    )
    return t, level - s, constraints


def _cmmf14(x: Values, y: Values, xp: ModuleType) -> Parts:
    u, level = x + 0.5 * (x <= -0.5), xp.where(x > -0.5, 0.64, 0.25)
    left = [x + 0.5, x + 0.5 + y, *_between((x + 0.5) ** 2 + y**2, 0.0361, 0.04)]
    right = [abs(y) - abs(x), *_between(x**2 + y**2, 0.85, 0.86)]
    return _angle(u, y, xp), level - u**2 - y**2, [x * y, *_either(x <= 0, left, right, xp)]


def _cmmf15(x: Values, y: Values, xp: ModuleType) -> Parts:
    u = x + (x < 0)
    t, ring = _angle(u, y, xp), [u**2 + 4 * y**2 - 1, 0.75 - u**2 - 3 * y**2]
    return t, 1 - u**2 - y**2, _between(t, 1 / 3, 2 / 3) + ring


def _cmmf16(x: Values, y: Values, xp: ModuleType) -> Parts:
    u, v = _either((x < 0) & (y > 0), [x + 2, 2 - y], [x, y], xp)
    s, t, edge = u**2 + v**2, _angle(u, v, xp), math.atan(45 / 28) * 2 / math.pi
    level, *constraints = _quadrants(
        *(x, y, xp),
        [1.0, 3.24 * x**2 + y**2 - 3.24, 1.8 * (1 - x) - y],
        [1.0, edge - t, *_between(y - 1.8 * (1 + x), 1.98, 2)],
        [4.0, t - edge, *_between(s, 3.98, 4)],
        [1.0, t - edge, s - 0.81],
    )
    return t, level - s, constraints


def _cmmf17(x: Values, y: Values, xp: ModuleType) -> Parts:
    u, v = _quadrants(x, y, xp, [x, y], [1 + x, 1 - y], [1 + x, 1 + y], [1 - x, 1 + y])
    above = [8**0.5 * u**4 - v, v - 2 * u**3]
    below = [xp.cbrt(u / 2) - v, v - xp.sqrt(xp.sqrt(abs(u) / 8**0.5))]
    return _angle(u, v, xp), 1 - u**2 - v**2, _either(y >= 0, above, below, xp)


# The shapes of the front.
_LINEAR = 0
_CONCAVE = 1
_CONVEX = 2

# The points around which angles are measured.
_ORIGIN = 0, 0
_HALF_LEFT = -0.5, 0
_LEFT = -1, 0


class _Member(NamedTuple):
    """One problem of the suite."""

    definition: Callable[..., Parts]
    shape: int
    """The shape of its front."""
    bounds: tuple[int, int]
    """The lower and upper bound of both variables."""
    centres: list[tuple[float, float]]
    """The points around which its angle is measured, in one part of the plane or another."""


_MEMBERS = [
    _Member(_cmmf1, _LINEAR, (-1, 1), [_ORIGIN, _LEFT]),
    _Member(_cmmf2, _CONCAVE, (-1, 1), [_ORIGIN]),
    _Member(_cmmf3, _CONVEX, (-1, 1), [_ORIGIN, _HALF_LEFT]),
    _Member(_cmmf4, _CONVEX, (-1, 1), [_ORIGIN, _LEFT]),
    _Member(_cmmf5, _LINEAR, (-1, 1), [_ORIGIN]),
    _Member(_cmmf6, _CONCAVE, (-1, 1), [_ORIGIN]),
    _Member(_cmmf7, _CONVEX, (-1, 1), [_ORIGIN, _HALF_LEFT]),
    _Member(_cmmf8, _CONVEX, (0, 2), [(1, 0)]),
    _Member(_cmmf9, _CONCAVE, (0, 2), [(1, 0)]),
    _Member(_cmmf10, _LINEAR, (-1, 1), [_ORIGIN, _LEFT, (0, -1), (-1, -1)]),
    _Member(_cmmf11, _CONVEX, (-1, 1), [_ORIGIN, _LEFT]),
    _Member(_cmmf12, _CONVEX, (-1, 1), [_ORIGIN]),
    _Member(_cmmf13, _LINEAR, (-1, 1), [_ORIGIN]),
    _Member(_cmmf14, _CONCAVE, (-1, 1), [_ORIGIN, _HALF_LEFT]),
    _Member(_cmmf15, _CONCAVE, (-1, 1), [_ORIGIN, _LEFT]),
    _Member(_cmmf16, _CONCAVE, (-2, 2), [_ORIGIN, (-2, 2)]),
    _Member(_cmmf17, _LINEAR, (-1, 1), [_ORIGIN, (-1, 1), (-1, -1), (1, -1)]),
]


def _front(t: Values, shape: Array | int, xp: ModuleType) -> Values:
    arc = xp.stack([xp.cos(math.pi / 2 * t), xp.sin(math.pi / 2 * t)])
    return xp.where(
        shape == _LINEAR, xp.stack([1 - t, t]), xp.where(shape == _CONCAVE, arc, 1 - arc)
    )


def _objectives(x: Array, data: dict[str, Array]) -> Outcome:
    """One function serves the whole suite, so that its problems share a compiled program."""

    def branch(definition: Callable[..., Parts]) -> Array:
        t, residual, constraints = definition(x[0], x[1], jnp)
        return jnp.array(
            [t, residual, *constraints, *[-1.0] * (_N_CONSTRAINTS - len(constraints))], x.dtype
        )

    branches = [functools.partial(branch, member.definition) for member in _MEMBERS]
    values = jax.lax.switch(data["member"], branches)  # The angle, the residual, the constraints.
    return Outcome(f=(1 + values[1] ** 2) * _front(values[0], data["shape"], jnp), g=values[2:])


@functools.cache
def _curves(member: int) -> list[np.ndarray]:
    """The Pareto subsets of one problem, which are found numerically."""
    definition, shape, box, centres = _MEMBERS[member]
    return rays.pareto_curves(
        lambda x, y: definition(x, y, np), lambda t: _front(t, shape, np), box, centres
    )


def _cmmf(member: int, n_subsets: int) -> Factory:
    _, shape, (low, high), _ = _MEMBERS[member]

    def sample(i: int, n: int) -> np.ndarray:
        return rays.sample_curve(_curves(member)[i], n)

    subsets = [Subset(functools.partial(sample, i)) for i in range(n_subsets)]
    data = {"member": np.int32(member), "shape": np.int32(shape)}
    return lambda: benchmark(_objectives, [low] * 2, [high] * 2, subsets, data)


_SUBSET_COUNTS = 8, 4, 2, 2, 4, 4, 2, 2, 2, 4, 4, 4, 4, 2, 4, 3, 4
"""Each problem's number of Pareto subsets. They are listed so that the curves need not be computed
until they are sampled."""
PROBLEMS: dict[str, Factory] = {f"CMMF{i + 1}": _cmmf(i, n) for i, n in enumerate(_SUBSET_COUNTS)}
