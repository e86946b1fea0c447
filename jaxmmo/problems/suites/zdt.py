"""The real-valued ZDT problems (Zitzler, Deb & Thiele 2000). Each has one subset."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.problems import arguments
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Subset, non_dominated_intervals, spaced
from jaxmmo.problems.suites.builtin import Factory, benchmark


def _broken(f1: Any, g: Any, xp: Any = jnp) -> Any:
    return g - xp.sqrt(f1 * g) - f1 * xp.sin(10 * math.pi * f1)


def _zdt1(x: Array) -> Array:
    g = 1 + 9 * x[1:].mean()
    return jnp.stack([x[0], g - jnp.sqrt(x[0] * g)])


def _zdt2(x: Array) -> Array:
    g = 1 + 9 * x[1:].mean()
    return jnp.stack([x[0], g - x[0] ** 2 / g])


def _zdt3(x: Array) -> Array:
    return jnp.stack([x[0], _broken(x[0], 1 + 9 * x[1:].mean())])


def _zdt4(x: Array) -> Array:
    g = 1 + (x[1:] ** 2 + 20 * jnp.sin(2 * math.pi * x[1:]) ** 2).sum()
    return jnp.stack([x[0], g - jnp.sqrt(x[0] * g)])


def _zdt6(x: Array) -> Array:
    f1 = 1 - jnp.exp(-4 * x[0]) * jnp.sin(6 * math.pi * x[0]) ** 6
    g = 1 + 9 * x[1:].mean() ** 0.25
    return jnp.stack([f1, g - f1**2 / g])


def _zdt(fn: Callable[[Array], Array], usual: int, box: tuple[int, int] = (0, 1)) -> Factory:
    def build(n_var: int = usual) -> Problem:
        rest = arguments.size("n_var", n_var, 2) - 1

        def sample(n: int) -> np.ndarray:
            broken = fn is _zdt3
            x1 = (
                non_dominated_intervals(lambda t: _broken(t, 1, np), n)
                if broken
                else spaced(0, 1, n)
            )
            return np.column_stack([x1, np.zeros((n, rest))])

        return benchmark(fn, [0] + [box[0]] * rest, [1] + [box[1]] * rest, [Subset(sample)])

    return build


PROBLEMS: dict[str, Factory] = {
    "ZDT1": _zdt(_zdt1, 30),
    "ZDT2": _zdt(_zdt2, 30),
    "ZDT3": _zdt(_zdt3, 30),
    "ZDT4": _zdt(_zdt4, 10, (-5, 5)),
    "ZDT6": _zdt(_zdt6, 10),
}
