"""Problems with any number of objectives: DTLZ (Deb et al. 2005) and tWFG4 (Sato 2015)."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.base import checks
from jaxmmo.problems import arguments
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Subset, cube, spaced, unbeaten_stretches
from jaxmmo.problems.suites.builtin import Factory, benchmark

PI = math.pi


def _products(kept: Array, ended: Array) -> Array:
    """Objective i multiplies the first M - i of `kept` by the next of `ended`."""
    one = jnp.ones(1, kept.dtype)
    return (jnp.concatenate([one, jnp.cumprod(kept)]) * jnp.concatenate([ended, one]))[::-1]


def _sphere(t: Array) -> Array:
    return _products(jnp.cos(PI * t / 2), jnp.sin(PI * t / 2))


@dataclasses.dataclass(frozen=True)
class _DTLZ:
    number: int
    n_obj: int

    def __call__(self, x: Array) -> Array:
        t, rest = x[: self.n_obj - 1], x[self.n_obj - 1 :]
        if self.number == 7:
            g = 2 + 9 * rest.mean()
            return jnp.append(t, g * self.n_obj - (t * (1 + jnp.sin(3 * PI * t))).sum())
        g = (rest**0.1 if self.number == 6 else (rest - 0.5) ** 2).sum()
        if self.number in (1, 3):
            g = 100 * (g + 2 * (jnp.sin(10 * PI * (rest - 0.5)) ** 2).sum())
        if self.number == 1:
            return (1 + g) / 2 * _products(t, 1 - t)
        if self.number in (5, 6):
            t = jnp.append(t[:1], (1 + 2 * g * t[1:]) / (2 + 2 * g))
        return (1 + g) * _sphere(t**100 if self.number == 4 else t)


def _dtlz(number: int) -> Factory:
    def build(n_obj: int = 3, n_var: int | None = None) -> Problem:
        m = arguments.size("n_obj", n_obj, 2)
        usual = m - 1 + {1: 5, 7: 20}.get(number, 10)
        d = arguments.size("n_var", usual if n_var is None else n_var, m)

        def sample(n: int) -> np.ndarray:
            t = cube(n, m - 1)
            if number == 4:  # Even in angle: even in x would put nearly every point at one corner.
                t = t**0.01
            if number == 7:
                good = unbeaten_stretches(lambda u: -u * (1 + np.sin(3 * PI * u)), 10_000)
                t = good[(t * len(good)).astype(int)]
            return np.column_stack([t, np.full((len(t), d - m + 1), 0.0 if number > 5 else 0.5)])

        return benchmark(_DTLZ(number, m), [0] * d, [1] * d, [Subset(sample)])

    return build


def _many_peaks(y: Any, xp: Any = jnp) -> Any:
    """WFG's s_multi(y, 30, 10, 0.35)."""
    t = abs(y - 0.35) / (2 * (xp.floor(0.35 - y) + 0.35))
    return (2 * xp.sin(61 * PI * t) ** 2 + 40 * t**2) / 12


@dataclasses.dataclass(frozen=True)
class _TWFG4:
    n_obj: int

    def __call__(self, x: Array, curvature: Array) -> Array:
        y = _many_peaks(x / (2 * jnp.arange(1, len(x) + 1)))
        t = jnp.clip(y[:-1].reshape(self.n_obj - 1, -1).mean(-1), 0, 1)
        scale = 2 * jnp.arange(1, self.n_obj + 1)
        shape = _products(jnp.sin(PI * t / 2), jnp.sin(PI * (1 - t) / 2))
        return scale * (y[-1] / scale + shape) ** curvature


def _twfg4(n_obj: int = 2, curvature: float = 1.0) -> Problem:
    """`curvature` is the paper's C: 1 gives a concave front, 2 a plane and 3 a convex one."""
    m = arguments.size("n_obj", n_obj, 2)
    upper = 2.0 * np.arange(1, max(m, 3) + 1)

    def sample(n: int) -> np.ndarray:
        # Many x give each position on the front. Take one, so that the front is sampled evenly.
        y = spaced(0.35, 1, 200_000)
        record = np.maximum.accumulate(_many_peaks(y, np))
        position = y[np.minimum(np.searchsorted(record, cube(n, m - 1)), len(y) - 1)]
        position = np.repeat(position, (len(upper) - 1) // (m - 1), axis=1)
        return np.column_stack([position, np.full(len(position), 0.35)]) * upper

    curvature = checks.number("curvature", curvature, 0.01, 100)
    return benchmark(_TWFG4(m), 0, upper, [Subset(sample)], curvature)


PROBLEMS: dict[str, Factory] = {"tWFG4": _twfg4, **{f"DTLZ{i}": _dtlz(i) for i in range(1, 8)}}
