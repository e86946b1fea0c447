"""The WFG problems (Huband et al. 2006), and tWFG4 (Sato 2015).

The first k variables place a point on the front, and the rest give its distance from it. Each
problem passes them through its own transformations, down to M - 1 positions and one distance.
"""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.base import checks
from jaxmmo.problems import arguments
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Subset, corners, cube, non_dominated_intervals, spaced
from jaxmmo.problems.suites.builtin import Factory, benchmark, products

PI = math.pi
BEST = 0.35
"""Where every shift has its zero."""


def _linear(offset: Array) -> Array:
    """s_linear, of y - 0.35."""
    return jnp.where(offset > 0, offset / (1 - BEST), -offset / BEST)


def _deceptive(y: Array) -> Array:
    """s_decept(y, 0.35, 0.001, 0.05): a narrow well, from whose rim it falls to 0.05 both ways."""
    beyond = abs(y - BEST) - 0.001
    slope = 0.95 / (jnp.where(y > BEST, 1 - BEST, BEST) - 0.001)
    return jnp.where(beyond < 0, abs(y - BEST) / 0.001, 1 - slope * beyond)


def _many_peaks(y: Any, xp: Any = jnp, bowl: int = 10) -> Any:
    """s_multi(y, 30, bowl, 0.35)."""
    t = abs(y - BEST) / (2 * (xp.floor(BEST - y) + BEST))
    return (2 * xp.sin(61 * PI * t) ** 2 + 4 * bowl * t**2) / (bowl + 2)


def _flat(y: Array) -> Array:
    """b_flat(y, 0.8, 0.75, 0.85)."""
    return 0.8 * jnp.minimum(y / 0.75, 1) + 0.2 * jnp.maximum(y - 0.85, 0) / 0.15


def _biased(y: Array, others: Array) -> Array:
    """b_param: the power runs from 0.02 through 1 to 50, with the mean of other variables."""
    return y ** jnp.where(others > 0.5, 1 + 98 * (others - 0.5), 0.02 + 1.96 * others)


def _mean_of_earlier(y: Array) -> Array:
    """For each variable but the first."""
    return jnp.cumsum(y[:-1]) / jnp.arange(1, len(y))


def _mean_of_later(y: Array) -> Array:
    """For each variable but the last."""
    return _mean_of_earlier(y[::-1])[::-1]


def _tangled(y: Array) -> Array:
    """r_nonsep over the whole last axis. Sorted, the gaps between all pairs are a weighted sum."""
    n = y.shape[-1]
    half = math.ceil(n / 2)
    gaps = 2 * (jnp.sort(y) * (2 * jnp.arange(n) - n + 1)).sum(-1)
    return (y.sum(-1) + gaps) / (half * (1 + 2 * n - 2 * half))


def _notched(t: Any, xp: Any = np) -> Any:
    return 1 - t * xp.cos(5 * PI * t) ** 2


@dataclasses.dataclass(frozen=True)
class _WFG:
    number: int
    n_obj: int
    k: int

    def __call__(self, x: Array) -> Array:
        position, distance = self.reduced(*self.transformed(x))
        return distance + self.shape(jnp.clip(position, 0, 1), distance, jnp)

    def transformed(self, x: Array) -> tuple[Array, Array]:
        upper, k = 2.0 * np.arange(1, len(x) + 1), self.k
        y = x / upper
        # Subtracted first, so that the best x gives exactly 0: WFG1 makes 0.7 of one rounding.
        away = _linear((x - BEST * upper) / upper)[k:]
        match self.number:
            case 1:
                return y[:k] ** 0.02, _flat(away) ** 0.02
            case 2 | 3:
                return y[:k], (away[::2] + away[1::2] + 2 * abs(away[::2] - away[1::2])) / 3
            case 4:
                return _many_peaks(y[:k]), _many_peaks(y[k:])
            case 5:
                return _deceptive(y[:k]), _deceptive(y[k:])
            case 6:
                return y[:k], away
            case 7:
                return _biased(y[:k], _mean_of_later(y)[:k]), away
            case 8:
                return y[:k], _linear(_biased(y[k:], _mean_of_earlier(y)[k - 1 :]) - BEST)
        y = jnp.append(_biased(y[:-1], _mean_of_later(y)), y[-1])
        return _deceptive(y[:k]), _many_peaks(y[k:], bowl=95)

    def reduced(self, position: Array, distance: Array) -> tuple[Array, Array]:
        groups = position.reshape(self.n_obj - 1, -1)
        if self.number in (6, 9):
            return _tangled(groups), _tangled(distance)
        if self.number == 1:
            first, rest = np.split(np.arange(1.0, self.k + len(distance) + 1), [self.k])
            weights = first.reshape(groups.shape)
            return (groups * weights).sum(-1) / weights.sum(-1), (distance * rest).sum() / sum(rest)
        return groups.mean(-1), distance.mean()

    def shape(self, t: Any, distance: Any, xp: Any) -> Any:
        """The scaled objectives, along the last axis, of positions along the first."""
        sin, cos = xp.sin(PI * t / 2), xp.sin(PI * (1 - t) / 2)
        if self.number == 3:
            t = xp.concatenate([t[:1], 0.5 + distance * (t[1:] - 0.5)])
            h = products(t, 1 - t, xp)
        elif self.number > 3:
            h = products(sin, cos, xp)
        else:
            wavy = 1 - t[:1] + xp.sin(10 * PI * t[:1]) / (10 * PI)
            last = wavy if self.number == 1 else _notched(t[:1], xp)
            h = xp.concatenate([products(1 - cos, 1 - sin, xp)[:-1], last])
        return h.T * (2 * np.arange(1, self.n_obj + 1))

    def front(self, n: int) -> np.ndarray:
        m = self.n_obj - 1
        t = spaced(0, 1, n).repeat(m).reshape(n, m) if self.number == 3 else cube(n, m)
        if self.number == 2:
            good = non_dominated_intervals(_notched, 10_000)
            t[:, 0] = good[(t[:, 0] * len(good)).astype(int)]
        return self.shape(np.concatenate([t, corners(m)]).T, 0, np)


def _wfg(number: int) -> Factory:
    def build(n_obj: int = 3, n_var: int | None = None, k: int | None = None) -> Problem:
        m = arguments.size("n_obj", n_obj, 2)
        k = max(2 * (m - 1), 4) if k is None else checks.whole("k", k)
        d = arguments.size("n_var", k + 20 if n_var is None else n_var, k + 1)
        if k % (m - 1):
            raise checks.InputError(f"k must be a multiple of n_obj - 1 = {m - 1}; got {k}")
        if number in (2, 3) and (d - k) % 2:
            raise checks.InputError(f"WFG{number} needs an even n_var - k; got {d} - {k}")
        fn = _WFG(number, m, k)
        return benchmark(fn, 0, 2.0 * np.arange(1, d + 1), front=fn.front)

    return build


@dataclasses.dataclass(frozen=True)
class _TWFG4:
    n_obj: int

    def __call__(self, x: Array, curvature: Array) -> Array:
        y = _many_peaks(x / (2 * jnp.arange(1, len(x) + 1)))
        t = jnp.clip(y[:-1].reshape(self.n_obj - 1, -1).mean(-1), 0, 1)
        scale = 2 * jnp.arange(1, self.n_obj + 1)
        shape = products(jnp.sin(PI * t / 2), jnp.sin(PI * (1 - t) / 2))
        return scale * (y[-1] / scale + shape) ** curvature


def _twfg4(n_obj: int = 2, curvature: float = 1.0) -> Problem:
    """`curvature` is the paper's C: 1 gives a concave front, 2 a plane and 3 a convex one."""
    m = arguments.size("n_obj", n_obj, 2)
    upper = 2.0 * np.arange(1, max(m, 3) + 1)

    def sample(n: int) -> np.ndarray:
        # Many x give each position on the front. Take one, so that the front is sampled evenly.
        y = spaced(BEST, 1, 200_000)
        record = np.maximum.accumulate(_many_peaks(y, np))
        position = y[np.minimum(np.searchsorted(record, cube(n, m - 1)), len(y) - 1)]
        position = np.repeat(position, (len(upper) - 1) // (m - 1), axis=1)
        return np.column_stack([position, np.full(len(position), BEST)]) * upper

    curvature = checks.number("curvature", curvature, 0.01, 100)
    return benchmark(_TWFG4(m), 0, upper, [Subset(sample)], curvature)


PROBLEMS: dict[str, Factory] = {"tWFG4": _twfg4, **{f"WFG{i}": _wfg(i) for i in range(1, 10)}}
