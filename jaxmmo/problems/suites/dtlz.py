"""The DTLZ problems (Deb et al. 2005), with any number of objectives. Tested against pymoo."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.problems import arguments
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Subset, non_dominated_intervals, unit_cube_points
from jaxmmo.problems.suites.builtin import Factory, benchmark, front_products

PI = math.pi


def _sphere(t: Array) -> Array:
    return front_products(jnp.cos(PI * t / 2), jnp.sin(PI * t / 2))


@dataclasses.dataclass(frozen=True)
class _DTLZ:
    """The objective function. Equal instances share a compiled program, as closures would not."""

    number: int
    n_obj: int

    def __call__(self, x: Array) -> Array:
        t, distance_vars = x[: self.n_obj - 1], x[self.n_obj - 1 :]
        if self.number == 7:
            g = 2 + 9 * distance_vars.mean()
            return jnp.append(t, g * self.n_obj - (t * (1 + jnp.sin(3 * PI * t))).sum())
        g = (distance_vars**0.1 if self.number == 6 else (distance_vars - 0.5) ** 2).sum()
        if self.number in (1, 3):  # The usual cosine form, rewritten by 1 - cos 2a = 2 sin² a.
            g = 100 * (g + 2 * (jnp.sin(10 * PI * (distance_vars - 0.5)) ** 2).sum())
        if self.number == 1:
            return (1 + g) / 2 * front_products(t, 1 - t)
        if self.number in (5, 6):
            t = jnp.append(t[:1], (1 + 2 * g * t[1:]) / (2 + 2 * g))
        return (1 + g) * _sphere(t**100 if self.number == 4 else t)


def _dtlz(number: int) -> Factory:
    def build(n_obj: int = 3, n_var: int | None = None) -> Problem:
        m = arguments.checked_size("n_obj", n_obj, 2)
        default_n_var = m - 1 + {1: 5, 7: 20}.get(number, 10)
        d = arguments.checked_size("n_var", default_n_var if n_var is None else n_var, m)

        def sample(n: int) -> np.ndarray:
            t = unit_cube_points(n, m - 1)
            # DTLZ4 is sampled evenly in angle. Even steps in x would nearly all map to one corner.
            if number == 4:
                t = t**0.01
            if number == 7:
                optimal = non_dominated_intervals(lambda u: -u * (1 + np.sin(3 * PI * u)), 10_000)
                t = optimal[(t * len(optimal)).astype(int)]
            return np.column_stack([t, np.full((len(t), d - m + 1), 0.0 if number > 5 else 0.5)])

        return benchmark(_DTLZ(number, m), [0] * d, [1] * d, [Subset(sample)])

    return build


PROBLEMS: dict[str, Factory] = {f"DTLZ{i}": _dtlz(i) for i in range(1, 8)}
