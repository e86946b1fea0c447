"""The WFG problems (Huband et al. 2006), and tWFG4 (Sato 2015).

WFG is tested against pymoo. tWFG4 follows its definition in Takagi, Takadama & Sato (2019).

The first k variables set the position on the front, and the others the distance from it. Each
problem transforms them, and reduces them to M - 1 positions and one distance. The transformations
have WFG's names: `s_` is a shift, `b_` a bias and `r_` a reduction.
"""

import dataclasses
import math
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmmo.base import checks
from jaxmmo.problems import arguments
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import (
    Subset,
    extreme_positions,
    midpoints,
    non_dominated_intervals,
    unit_cube_points,
)
from jaxmmo.problems.suites.builtin import Factory, benchmark, front_products

PI = math.pi
OPTIMUM = 0.35
"""The value of a normalised variable that every shift transformation maps to 0."""


def _s_linear(offset: Array) -> Array:
    """s_linear(y, 0.35), given the offset y - 0.35."""
    return jnp.where(offset > 0, offset / (1 - OPTIMUM), -offset / OPTIMUM)


def _s_decept(y: Array) -> Array:
    """s_decept(y, 0.35, 0.001, 0.05): a narrow global minimum, and a deceptive one at each end."""
    beyond = abs(y - OPTIMUM) - 0.001
    slope = 0.95 / (jnp.where(y > OPTIMUM, 1 - OPTIMUM, OPTIMUM) - 0.001)
    return jnp.where(beyond < 0, abs(y - OPTIMUM) / 0.001, 1 - slope * beyond)


def _s_multi(y: Float[Any, " n"], xp: ModuleType = jnp, hill_size: int = 10) -> Float[Any, " n"]:
    """s_multi(y, 30, hill_size, 0.35), which has many local minima."""
    t = abs(y - OPTIMUM) / (2 * (xp.floor(OPTIMUM - y) + OPTIMUM))
    return (2 * xp.sin(61 * PI * t) ** 2 + 4 * hill_size * t**2) / (hill_size + 2)


def _b_flat(y: Array) -> Array:
    """b_flat(y, 0.8, 0.75, 0.85)."""
    return 0.8 * jnp.minimum(y / 0.75, 1) + 0.2 * jnp.maximum(y - 0.85, 0) / 0.15


def _b_param(y: Array, others: Array) -> Array:
    """Raises y to a power from 0.02 to 50, which grows with `others`, a mean of other variables."""
    return y ** jnp.where(others > 0.5, 1 + 98 * (others - 0.5), 0.02 + 1.96 * others)


def _mean_of_earlier(y: Array) -> Array:
    """For each variable but the first, the mean of those before it."""
    return jnp.cumsum(y[:-1]) / jnp.arange(1, len(y))


def _mean_of_later(y: Array) -> Array:
    """For each variable but the last, the mean of those after it."""
    return _mean_of_earlier(y[::-1])[::-1]


def _r_nonsep(y: Array) -> Array:
    """r_nonsep over the whole last axis.

    The sum of the absolute differences of all pairs is a weighted sum of the sorted values.
    """
    n = y.shape[-1]
    half = math.ceil(n / 2)
    gaps = 2 * (jnp.sort(y) * (2 * jnp.arange(n) - n + 1)).sum(-1)
    return (y.sum(-1) + gaps) / (half * (1 + 2 * n - 2 * half))


def _disconnected(t: Float[Any, "*batch"], xp: ModuleType = np) -> Float[Any, "*batch"]:
    """The shape function of WFG2's last objective."""
    return 1 - t * xp.cos(5 * PI * t) ** 2


@dataclasses.dataclass(frozen=True)
class _WFG:
    """The objective function of one WFG problem with k position variables."""

    number: int
    n_obj: int
    k: int

    def __call__(self, x: Array) -> Array:
        position, distance = self.reduced(*self.transformed(x))
        return distance + self.shape(jnp.clip(position, 0, 1), distance, jnp)

    def transformed(self, x: Array) -> tuple[Array, Array]:
        """The position and the distance variables, after their shifts and biases."""
        upper, k = 2.0 * np.arange(1, len(x) + 1), self.k
        y = x / upper
        # Subtracting before dividing makes the optimal x give exactly 0. WFG1 raises this to the
        # power 0.02, which would turn one rounding error into 0.7.
        shifted = _s_linear((x - OPTIMUM * upper) / upper)[k:]
        match self.number:
            case 1:
                return y[:k] ** 0.02, _b_flat(shifted) ** 0.02
            case 2 | 3:
                return y[:k], (
                    shifted[::2] + shifted[1::2] + 2 * abs(shifted[::2] - shifted[1::2])
                ) / 3
            case 4:
                return _s_multi(y[:k]), _s_multi(y[k:])
            case 5:
                return _s_decept(y[:k]), _s_decept(y[k:])
            case 6:
                return y[:k], shifted
            case 7:
                return _b_param(y[:k], _mean_of_later(y)[:k]), shifted
            case 8:
                return y[:k], _s_linear(_b_param(y[k:], _mean_of_earlier(y)[k - 1 :]) - OPTIMUM)
        # WFG9.
        y = jnp.append(_b_param(y[:-1], _mean_of_later(y)), y[-1])
        return _s_decept(y[:k]), _s_multi(y[k:], hill_size=95)

    def reduced(self, position: Array, distance: Array) -> tuple[Array, Array]:
        """Reduces the transformed variables to M - 1 positions and one distance."""
        groups = position.reshape(self.n_obj - 1, -1)
        if self.number in (6, 9):
            return _r_nonsep(groups), _r_nonsep(distance)
        if self.number == 1:
            first, rest = np.split(np.arange(1.0, self.k + len(distance) + 1), [self.k])
            weights = first.reshape(groups.shape)
            return (groups * weights).sum(-1) / weights.sum(-1), (distance * rest).sum() / sum(rest)
        return groups.mean(-1), distance.mean()

    def shape(
        self, t: Float[Any, " position *batch"], distance: Array | float, xp: ModuleType
    ) -> Float[Any, "*batch obj"]:
        """The shape functions at the positions t, scaled by 2, 4, 6 and so on."""
        sin, cos = xp.sin(PI * t / 2), xp.sin(PI * (1 - t) / 2)
        if self.number == 3:
            t = xp.concatenate([t[:1], 0.5 + distance * (t[1:] - 0.5)])
            h = front_products(t, 1 - t, xp)
        elif self.number > 3:
            h = front_products(sin, cos, xp)
        else:
            mixed = 1 - t[:1] + xp.sin(10 * PI * t[:1]) / (10 * PI)
            last = mixed if self.number == 1 else _disconnected(t[:1], xp)
            h = xp.concatenate([front_products(1 - cos, 1 - sin, xp)[:-1], last])
        return h.T * (2 * np.arange(1, self.n_obj + 1))

    def front(self, n: int) -> np.ndarray:
        """About n points of the front, evenly spread in position, and its extreme points."""
        m = self.n_obj - 1
        t = (
            midpoints(0, 1, n).repeat(m).reshape(n, m)
            if self.number == 3
            else unit_cube_points(n, m)
        )
        if self.number == 2:
            optimal = non_dominated_intervals(_disconnected, 10_000)
            t[:, 0] = optimal[(t[:, 0] * len(optimal)).astype(int)]
        return self.shape(np.concatenate([t, extreme_positions(m)]).T, 0, np)


def _wfg(number: int) -> Factory:
    def build(n_obj: int = 3, n_var: int | None = None, k: int | None = None) -> Problem:
        m = arguments.checked_size("n_obj", n_obj, 2)
        k = max(2 * (m - 1), 4) if k is None else checks.whole_number("k", k)
        d = arguments.checked_size("n_var", k + 20 if n_var is None else n_var, k + 1)
        if k % (m - 1):
            raise checks.InputError(f"k must be a multiple of n_obj - 1 = {m - 1}; got {k}")
        if number in (2, 3) and (d - k) % 2:
            raise checks.InputError(f"WFG{number} needs an even n_var - k; got {d} - {k}")
        fn = _WFG(number, m, k)
        return benchmark(fn, 0, 2.0 * np.arange(1, d + 1), front=fn.front)

    return build


@dataclasses.dataclass(frozen=True)
class _TWFG4:
    """The objective function of tWFG4: those of WFG4, normalised and raised to a power."""

    n_obj: int

    def __call__(self, x: Array, curvature: Array) -> Array:
        y = _s_multi(x / (2 * jnp.arange(1, len(x) + 1)))
        t = jnp.clip(y[:-1].reshape(self.n_obj - 1, -1).mean(-1), 0, 1)
        scale = 2 * jnp.arange(1, self.n_obj + 1)
        shape = front_products(jnp.sin(PI * t / 2), jnp.sin(PI * (1 - t) / 2))
        return scale * (y[-1] / scale + shape) ** curvature


def _twfg4(n_obj: int = 2, curvature: float = 1.0) -> Problem:
    """`curvature` is the paper's C: 1 gives a concave front, 2 a plane and 3 a convex one."""
    m = arguments.checked_size("n_obj", n_obj, 2)
    upper = 2.0 * np.arange(1, max(m, 3) + 1)

    def sample(n: int) -> np.ndarray:
        # Many x give each position on the front. Take one, so that the front is sampled evenly.
        y = midpoints(OPTIMUM, 1, 200_000)
        running_max = np.maximum.accumulate(_s_multi(y, np))
        position = y[
            np.minimum(np.searchsorted(running_max, unit_cube_points(n, m - 1)), len(y) - 1)
        ]
        position = np.repeat(position, (len(upper) - 1) // (m - 1), axis=1)
        return np.column_stack([position, np.full(len(position), OPTIMUM)]) * upper

    curvature = checks.number("curvature", curvature, 0.01, 100)
    return benchmark(_TWFG4(m), 0, upper, [Subset(sample)], curvature)


PROBLEMS: dict[str, Factory] = {"tWFG4": _twfg4, **{f"WFG{i}": _wfg(i) for i in range(1, 10)}}
