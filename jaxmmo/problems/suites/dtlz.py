"""The DTLZ problems (Deb et al. 2005), with any number of objectives."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.problems import arguments
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Subset, cube, non_dominated_intervals
from jaxmmo.problems.suites.builtin import Factory, benchmark, products

PI = math.pi


def _sphere(t: Array) -> Array:
    return products(jnp.cos(PI * t / 2), jnp.sin(PI * t / 2))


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
            return (1 + g) / 2 * products(t, 1 - t)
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
                good = non_dominated_intervals(lambda u: -u * (1 + np.sin(3 * PI * u)), 10_000)
                t = good[(t * len(good)).astype(int)]
            return np.column_stack([t, np.full((len(t), d - m + 1), 0.0 if number > 5 else 0.5)])

        return benchmark(_DTLZ(number, m), [0] * d, [1] * d, [Subset(sample)])

    return build


PROBLEMS: dict[str, Factory] = {f"DTLZ{i}": _dtlz(i) for i in range(1, 8)}
