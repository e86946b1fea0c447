"""The constrained MW problems (Ma & Wang 2019). Tested against pymoo.

Each problem has a distance function g ≥ 1 of its last variables. Its formula maps g and the
position t to the objectives, and to constraints on those objectives, which must be at most 0.
"""

import dataclasses
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.base.outcome import Outcome
from jaxmmo.problems import arguments
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import extreme_positions, thinned, unit_cube_points
from jaxmmo.problems.suites.builtin import Factory, Values, benchmark, front_products, safe_sqrt

PI = math.pi
ROOT2 = math.sqrt(2)
Positions = Array | np.ndarray
"""The position variables, along the first axis."""
Parts = tuple[Any, list[Values]]
"""The objectives, as a tuple or along the first axis of an array, and the constraints."""


def _biased_distance(x: Array, m: int) -> Array:
    optimum = 0.5 + jnp.arange(m - 1, len(x)) / (2 * len(x))
    return 1 - jnp.expm1(-10 * (x[m - 1 :] ** (len(x) - m) - optimum) ** 2).sum()


def _multimodal_distance(x: Array, m: int) -> Array:
    z = -jnp.expm1(-10 * (x[m - 1 :] - jnp.arange(m - 1, len(x)) / len(x)) ** 2)
    return 1 + (0.1 / len(x) * z**2 + 3 * jnp.sin(PI * z) ** 2).sum()


def _linked_distance(x: Array, m: int) -> Array:
    return 1 + 2 * ((x[m - 1 :] + (x[m - 2 : -1] - 0.5) ** 2 - 1) ** 2).sum()


def _arc(t: Positions, g: Values, radius: float, xp: ModuleType) -> tuple[Values, Values]:
    """The point with first coordinate t on a circle of the given radius, scaled by g."""
    rest = xp.maximum((radius - t[0]) * (radius + t[0]), 0)
    return g * t[0], g * (safe_sqrt(rest) if xp is jnp else np.sqrt(rest))


def _wave(f1: Values, f2: Values, rate: float, xp: ModuleType) -> Values:
    """A sine wave that runs along a linear front."""
    return xp.sin(rate * PI * ROOT2 * (f2 - f1))


def _mw1(t: Positions, g: Values, xp: ModuleType) -> Parts:
    f1, f2 = t[0], g - 0.85 * t[0]
    return (f1, f2), [f1 + f2 - 1 - 0.5 * _wave(f1, f2, 2, xp) ** 8]


def _mw2(t: Positions, g: Values, xp: ModuleType) -> Parts:
    f1, f2 = t[0], g - t[0]
    return (f1, f2), [g - 1 - 0.5 * _wave(f1, f2, 3, xp) ** 8]


def _mw3(t: Positions, g: Values, xp: ModuleType) -> Parts:
    f1, f2 = t[0], g - t[0]
    wave = _wave(f1, f2, 0.75, xp)
    return (f1, f2), [g - 1.05 - 0.45 * wave**6, 0.85 - g + 0.3 * wave**2]


def _mw4(t: Positions, g: Values, xp: ModuleType) -> Parts:
    f = g * front_products(1 - t, t, xp)
    return f, [g - 1 - 0.4 * xp.sin(2.5 * PI * (2 * f[-1] - g)) ** 8]


def _mw5(t: Positions, g: Values, xp: ModuleType) -> Parts:
    f1, f2 = _arc(t, g, 1, xp)
    angle = xp.arctan2(f2, f1)
    wave = xp.sin(6 * (PI / 2 - 2 * abs(angle - PI / 4)) ** 3)
    outer = g**2 - (1.7 - 0.2 * xp.sin(2 * angle)) ** 2
    return (f1, f2), [outer, (1 + 0.5 * wave) ** 2 - g**2, (1 - 0.45 * wave) ** 2 - g**2]


def _mw6(t: Positions, g: Values, xp: ModuleType) -> Parts:
    f1, f2 = _arc(t, g, 1.1, xp)
    spike = xp.cos(6 * xp.arctan2(f2, f1) ** 4) ** 10
    return (f1, f2), [(f1 / (1 + 0.15 * spike)) ** 2 + (f2 / (1 + 0.75 * spike)) ** 2 - 1]


def _mw7(t: Positions, g: Values, xp: ModuleType) -> Parts:
    f1, f2 = _arc(t, g, 1, xp)
    lobe = xp.sin(4 * xp.arctan2(f2, f1)) ** 8
    return (f1, f2), [g**2 - (1.2 + 0.4 * lobe**2) ** 2, (1.15 - 0.2 * lobe) ** 2 - g**2]


def _mw8(t: Positions, g: Values, xp: ModuleType) -> Parts:
    f = g * front_products(xp.sin(PI * (1 - t) / 2), xp.sin(PI * t / 2), xp)
    return f, [g**2 - (1.25 - 0.5 * xp.sin(3 * PI * t[0]) ** 2) ** 2]


def _mw9(t: Positions, g: Values, xp: ModuleType) -> Parts:
    f1, f2 = g * t[0], g * (1 - t[0] ** 0.6)
    first = (1 - 0.64 * f1**2 - f2) * (1 - 0.36 * f1**2 - f2)
    second = (1.35**2 - (f1 + 0.35) ** 2 - f2) * (1.15**2 - (f1 + 0.15) ** 2 - f2)
    return (f1, f2), [xp.minimum(first, second)]


def _gap_below_parabola(f1: Values, f2: Values) -> Callable[[float, float], Values]:
    """A function that gives how far the point is below the parabola f2 = top - bend × f1²."""
    return lambda top, bend: top - bend * f1**2 - f2


def _mw10(t: Positions, g: Values, xp: ModuleType) -> Parts:
    f = (g * t[0], g * (1 - t[0] ** 2))
    c = _gap_below_parabola(*f)
    return f, [-c(2, 4) * c(2, 8), c(2, 2) * c(2, 16), c(1, 1) * c(1.2, 1.2)]


def _mw11(t: Positions, g: Values, xp: ModuleType) -> Parts:
    f = _arc(t, g, ROOT2, xp)
    c = _gap_below_parabola(*f)
    steep = [-c(3, 1) * c(3, 2), c(3, 0.625) * c(3, 7)]
    return f, [*steep, -c(1.62, 0.18) * c(1.125, 0.125), c(2.07, 0.23) * c(0.63, 0.07)]


def _mw12(t: Positions, g: Values, xp: ModuleType) -> Parts:
    f1, f2 = g * t[0], g * (0.85 - 0.8 * t[0] - 0.08 * abs(xp.sin(3.2 * PI * t[0])))

    def c(top: float, slope: float, period: float) -> Values:
        return top - slope * f1 - f2 + 0.08 * xp.sin(2 * PI * (f2 / top - f1 / period))

    return (f1, f2), [-c(1, 0.625, 1.6) * c(1.4, 0.875, 1.6), c(1, 0.8, 1.5) * c(1.8, 1.125, 1.6)]


def _mw13(t: Positions, g: Values, xp: ModuleType) -> Parts:
    f1, f2 = g * t[0], g * (5 - xp.exp(t[0]) - 0.5 * abs(xp.sin(3 * PI * t[0])))
    margin = 4 - 0.5 * xp.sin(3 * PI * f1) - f2
    first = -(margin - f1 - f1**2 / 2) * (margin - 0.7 * f1)
    return (f1, f2), [first, (margin - xp.expm1(f1)) * (margin - 0.4 * f1)]


def _mw14(t: Positions, g: Values, xp: ModuleType) -> Parts:
    dip = 1.5 * xp.sin(1.1 * PI * t**2)
    last = g * (6 - xp.exp(t) - dip).mean(0)
    return (*t, last), [last - (5.1 - t - t**2 / 2 - dip).mean(0)]


@dataclasses.dataclass(frozen=True)
class _MW:
    """One problem: its formula, its distance function, and the upper bound of every variable."""

    formula: Callable[[Positions, Values, ModuleType], Parts]
    distance: Callable[[Array, int], Array]
    upper: float = 1.0
    n_obj: int = 2
    is_position_biased: bool = False
    """Whether the position is x to the power of the number of variables, and not x itself."""

    def __call__(self, x: Array) -> Outcome:
        t = x[: self.n_obj - 1] ** (len(x) if self.is_position_biased else 1)
        f, constraints = self.formula(t, self.distance(x, self.n_obj), jnp)
        return Outcome(jnp.stack(f), jnp.stack(constraints))

    def front(self, n: int) -> np.ndarray:
        """About n points: of the feasible points of least g, those that are not dominated."""
        import moocore

        m = self.n_obj - 1
        # MW11's front has an isolated point, at t = 1.
        t = np.concatenate(
            [
                self.upper * unit_cube_points(4 * n, m),
                self.upper * extreme_positions(m),
                extreme_positions(m),
            ]
        ).T
        g = self._least_feasible_g(t)
        f = np.transpose(self.formula(t[:, g < np.inf], g[g < np.inf], np)[0])
        return thinned(f[moocore.is_nondominated(f)], n)

    def _least_feasible_g(self, t: np.ndarray, step: float = 0.01) -> np.ndarray:
        """The least feasible g at each position, or infinity if there is none.

        It scans g up to 2.6, which is beyond every front, and then bisects. A feasible band can be
        thinner than a step, so it seeks the g at which the violated constraints become met, and
        then checks the others there.
        """

        def violated(t: np.ndarray, g: np.ndarray | float) -> np.ndarray:
            return np.array(self.formula(t, g + np.zeros(t.shape[1]), np)[1]) > 1e-9

        was_violated = violated(t, 1)
        least = np.where(was_violated.any(0), np.inf, 1.0)
        for level in np.arange(1 + step, 2.6, step):
            unsolved = np.flatnonzero(least == np.inf)
            is_violated = violated(t[:, unsolved], level)
            # The positions at which every constraint that was violated a step ago is now met.
            if len(rows := unsolved[~(is_violated & was_violated[:, unsolved]).any(0)]):
                g = np.full(len(rows), level)
                for gap in step * 0.5 ** np.arange(1, 30):
                    g -= gap * ~(violated(t[:, rows], g - gap) & was_violated[:, rows]).any(0)
                least[rows] = np.where(violated(t[:, rows], g).any(0), np.inf, g)
            was_violated[:, unsolved] = is_violated
        return least


def _factory(fn: _MW) -> Factory:
    def scalable(n_obj: int = 3, n_var: int | None = None) -> Problem:
        sized = dataclasses.replace(fn, n_obj=arguments.checked_size("n_obj", n_obj, 2))
        d = arguments.checked_size(
            "n_var", sized.n_obj + 12 if n_var is None else n_var, sized.n_obj + 1
        )
        return benchmark(sized, [0] * d, sized.upper, front=sized.front)

    def fixed(n_var: int = 15) -> Problem:
        return scalable(2, n_var)

    return scalable if fn.n_obj > 2 else fixed


_SUITE = (
    _MW(_mw1, _biased_distance),
    _MW(_mw2, _multimodal_distance),
    _MW(_mw3, _linked_distance),
    _MW(_mw4, _biased_distance, n_obj=3),
    _MW(_mw5, _biased_distance),
    _MW(_mw6, _multimodal_distance, 1.1),
    _MW(_mw7, _linked_distance),
    _MW(_mw8, _multimodal_distance, n_obj=3),
    _MW(_mw9, _biased_distance),
    _MW(_mw10, _multimodal_distance, is_position_biased=True),
    _MW(_mw11, _linked_distance, ROOT2),
    _MW(_mw12, _biased_distance),
    _MW(_mw13, _multimodal_distance, 1.5),
    _MW(_mw14, _linked_distance, 1.5, n_obj=3),
)
PROBLEMS: dict[str, Factory] = {f"MW{i}": _factory(fn) for i, fn in enumerate(_SUITE, 1)}
