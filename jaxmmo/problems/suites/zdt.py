"""The real-valued ZDT problems (Zitzler, Deb & Thiele 2000). Tested against pymoo."""

import math
from collections.abc import Callable
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.problems import arguments
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Subset, midpoints, non_dominated_intervals
from jaxmmo.problems.suites.builtin import Factory, Values, benchmark


def _zdt3_f2(f1: Values, g: Values, xp: ModuleType = jnp) -> Values:
    return g - xp.sqrt(f1 * g) - f1 * xp.sin(10 * math.pi * f1)


def _zdt1(x: Array) -> Array:
    g = 1 + 9 * x[1:].mean()
    return jnp.stack([x[0], g - jnp.sqrt(x[0] * g)])


def _zdt2(x: Array) -> Array:
    g = 1 + 9 * x[1:].mean()
    return jnp.stack([x[0], g - x[0] ** 2 / g])


def _zdt3(x: Array) -> Array:
    return jnp.stack([x[0], _zdt3_f2(x[0], 1 + 9 * x[1:].mean())])


def _zdt4(x: Array) -> Array:
    g = 1 + (x[1:] ** 2 + 20 * jnp.sin(2 * math.pi * x[1:]) ** 2).sum()
    return jnp.stack([x[0], g - jnp.sqrt(x[0] * g)])


def _zdt6(x: Array) -> Array:
    f1 = 1 - jnp.exp(-4 * x[0]) * jnp.sin(6 * math.pi * x[0]) ** 6
    g = 1 + 9 * x[1:].mean() ** 0.25
    return jnp.stack([f1, g - f1**2 / g])


def _zdt(
    fn: Callable[[Array], Array], default_n_var: int, distance_bounds: tuple[int, int] = (0, 1)
) -> Factory:
    def build(n_var: int = default_n_var) -> Problem:
        n_distance = arguments.checked_size("n_var", n_var, 2) - 1

        def sample(n: int) -> np.ndarray:
            if fn is _zdt3:  # Its front is disconnected.
                x1 = non_dominated_intervals(lambda t: _zdt3_f2(t, 1, np), n)
            else:
                x1 = midpoints(0, 1, n)
            return np.column_stack([x1, np.zeros((n, n_distance))])

        lower = [0] + [distance_bounds[0]] * n_distance
        upper = [1] + [distance_bounds[1]] * n_distance
        return benchmark(fn, lower, upper, [Subset(sample)])

    return build


PROBLEMS: dict[str, Factory] = {
    "ZDT1": _zdt(_zdt1, 30),
    "ZDT2": _zdt(_zdt2, 30),
    "ZDT3": _zdt(_zdt3, 30),
    "ZDT4": _zdt(_zdt4, 10, (-5, 5)),
    "ZDT6": _zdt(_zdt6, 10),
}
