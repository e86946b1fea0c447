"""The constrained MW problems (Ma & Wang 2019).

Each has a distance g ≥ 1 of its last variables, objectives that grow with g from a position t, and
constraints on those objectives. The formulas serve both JAX and NumPy, with components first.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.base.outcome import Outcome
from jaxmmo.problems import arguments
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import corners, cube, thinned
from jaxmmo.problems.suites.builtin import Factory, benchmark, products, safe_sqrt

PI, ROOT2 = math.pi, math.sqrt(2)
Parts = tuple[Any, list[Any]]
"""The objectives, and the constraints."""


def _biased(x: Array, m: int) -> Array:
    best = 0.5 + jnp.arange(m - 1, len(x)) / (2 * len(x))
    return 1 - jnp.expm1(-10 * (x[m - 1 :] ** (len(x) - m) - best) ** 2).sum()


def _many_valleys(x: Array, m: int) -> Array:
    z = -jnp.expm1(-10 * (x[m - 1 :] - jnp.arange(m - 1, len(x)) / len(x)) ** 2)
    return 1 + (0.1 / len(x) * z**2 + 3 * jnp.sin(PI * z) ** 2).sum()


def _chained(x: Array, m: int) -> Array:
    return 1 + 2 * ((x[m - 1 :] + (x[m - 2 : -1] - 0.5) ** 2 - 1) ** 2).sum()


def _arc(t: Any, g: Any, radius: float, xp: Any) -> tuple[Any, Any]:
    rest = xp.maximum((radius - t[0]) * (radius + t[0]), 0)
    return g * t[0], g * (safe_sqrt(rest) if xp is jnp else np.sqrt(rest))


def _ripple(f1: Any, f2: Any, rate: float, xp: Any) -> Any:
    return xp.sin(rate * PI * ROOT2 * (f2 - f1))


def _mw1(t: Any, g: Any, xp: Any) -> Parts:
    f1, f2 = t[0], g - 0.85 * t[0]
    return (f1, f2), [f1 + f2 - 1 - 0.5 * _ripple(f1, f2, 2, xp) ** 8]


def _mw2(t: Any, g: Any, xp: Any) -> Parts:
    f1, f2 = t[0], g - t[0]
    return (f1, f2), [g - 1 - 0.5 * _ripple(f1, f2, 3, xp) ** 8]


def _mw3(t: Any, g: Any, xp: Any) -> Parts:
    f1, f2 = t[0], g - t[0]
    wave = _ripple(f1, f2, 0.75, xp)
    return (f1, f2), [g - 1.05 - 0.45 * wave**6, 0.85 - g + 0.3 * wave**2]


def _mw4(t: Any, g: Any, xp: Any) -> Parts:
    f = g * products(1 - t, t, xp)
    return f, [g - 1 - 0.4 * xp.sin(2.5 * PI * (2 * f[-1] - g)) ** 8]


def _mw5(t: Any, g: Any, xp: Any) -> Parts:
    f1, f2 = _arc(t, g, 1, xp)
    angle = xp.arctan2(f2, f1)
    wave = xp.sin(6 * (PI / 2 - 2 * abs(angle - PI / 4)) ** 3)
    outer = g**2 - (1.7 - 0.2 * xp.sin(2 * angle)) ** 2
    return (f1, f2), [outer, (1 + 0.5 * wave) ** 2 - g**2, (1 - 0.45 * wave) ** 2 - g**2]


def _mw6(t: Any, g: Any, xp: Any) -> Parts:
    f1, f2 = _arc(t, g, 1.1, xp)
    spike = xp.cos(6 * xp.arctan2(f2, f1) ** 4) ** 10
    return (f1, f2), [(f1 / (1 + 0.15 * spike)) ** 2 + (f2 / (1 + 0.75 * spike)) ** 2 - 1]


def _mw7(t: Any, g: Any, xp: Any) -> Parts:
    f1, f2 = _arc(t, g, 1, xp)
    lobe = xp.sin(4 * xp.arctan2(f2, f1)) ** 8
    return (f1, f2), [g**2 - (1.2 + 0.4 * lobe**2) ** 2, (1.15 - 0.2 * lobe) ** 2 - g**2]


def _mw8(t: Any, g: Any, xp: Any) -> Parts:
    f = g * products(xp.sin(PI * (1 - t) / 2), xp.sin(PI * t / 2), xp)
    return f, [g**2 - (1.25 - 0.5 * xp.sin(3 * PI * t[0]) ** 2) ** 2]


def _mw9(t: Any, g: Any, xp: Any) -> Parts:
    f1, f2 = g * t[0], g * (1 - t[0] ** 0.6)
    first = (1 - 0.64 * f1**2 - f2) * (1 - 0.36 * f1**2 - f2)
    second = (1.35**2 - (f1 + 0.35) ** 2 - f2) * (1.15**2 - (f1 + 0.15) ** 2 - f2)
    return (f1, f2), [xp.minimum(first, second)]


def _below(f1: Any, f2: Any) -> Callable[[float, float], Any]:
    """How far the point is below the parabola f2 = top - bend × f1²."""
    return lambda top, bend: top - bend * f1**2 - f2


def _mw10(t: Any, g: Any, xp: Any) -> Parts:
    c = _below(*(f := (g * t[0], g * (1 - t[0] ** 2))))
    return f, [-c(2, 4) * c(2, 8), c(2, 2) * c(2, 16), c(1, 1) * c(1.2, 1.2)]


def _mw11(t: Any, g: Any, xp: Any) -> Parts:
    c = _below(*(f := _arc(t, g, ROOT2, xp)))
    steep = [-c(3, 1) * c(3, 2), c(3, 0.625) * c(3, 7)]
    return f, [*steep, -c(1.62, 0.18) * c(1.125, 0.125), c(2.07, 0.23) * c(0.63, 0.07)]


def _mw12(t: Any, g: Any, xp: Any) -> Parts:
    f1, f2 = g * t[0], g * (0.85 - 0.8 * t[0] - 0.08 * abs(xp.sin(3.2 * PI * t[0])))

    def c(top: float, slope: float, period: float) -> Any:
        return top - slope * f1 - f2 + 0.08 * xp.sin(2 * PI * (f2 / top - f1 / period))

    return (f1, f2), [-c(1, 0.625, 1.6) * c(1.4, 0.875, 1.6), c(1, 0.8, 1.5) * c(1.8, 1.125, 1.6)]


def _mw13(t: Any, g: Any, xp: Any) -> Parts:
    f1, f2 = g * t[0], g * (5 - xp.exp(t[0]) - 0.5 * abs(xp.sin(3 * PI * t[0])))
    room = 4 - 0.5 * xp.sin(3 * PI * f1) - f2
    outside = -(room - f1 - f1**2 / 2) * (room - 0.7 * f1)
    return (f1, f2), [outside, (room - xp.expm1(f1)) * (room - 0.4 * f1)]


def _mw14(t: Any, g: Any, xp: Any) -> Parts:
    dip = 1.5 * xp.sin(1.1 * PI * t**2)
    last = g * (6 - xp.exp(t) - dip).mean(0)
    return (*t, last), [last - (5.1 - t - t**2 / 2 - dip).mean(0)]


@dataclasses.dataclass(frozen=True)
class _MW:
    parts: Callable[[Any, Any, Any], Parts]
    distance: Callable[[Array, int], Array]
    upper: float = 1.0
    n_obj: int = 2
    bunched: bool = False
    """Whether the position is x to the power of the number of variables, and not x itself."""

    def __call__(self, x: Array) -> Outcome:
        t = x[: self.n_obj - 1] ** (len(x) if self.bunched else 1)
        f, limits = self.parts(t, self.distance(x, self.n_obj), jnp)
        return Outcome(jnp.stack(f), jnp.stack(limits))

    def front(self, n: int) -> np.ndarray:
        """The unbeaten among the nearest feasible point of each position."""
        import moocore

        m = self.n_obj - 1
        # MW11's front has a lone point, at t = 1.
        t = np.concatenate([self.upper * cube(4 * n, m), self.upper * corners(m), corners(m)]).T
        g = self._least_feasible(t)
        f = np.transpose(self.parts(t[:, g < np.inf], g[g < np.inf], np)[0])
        return thinned(f[moocore.is_nondominated(f)], n)

    def _least_feasible(self, t: np.ndarray, step: float = 0.01) -> np.ndarray:
        """g by a scan up to 2.6, which is beyond every front, and then by bisection.

        A feasible band can be thinner than a step, so each constraint's own crossing is sought.
        """

        def broken(t: np.ndarray, g: Any) -> np.ndarray:
            return np.array(self.parts(t, g + np.zeros(t.shape[1]), np)[1]) > 1e-9

        before = broken(t, 1)
        found = np.where(before.any(0), np.inf, 1.0)
        for top in np.arange(1 + step, 2.6, step):
            left = np.flatnonzero(found == np.inf)
            now = broken(t[:, left], top)
            if len(rows := left[~(now & before[:, left]).any(0)]):
                g = np.full(len(rows), top)
                for gap in step * 0.5 ** np.arange(1, 30):
                    g -= gap * ~(broken(t[:, rows], g - gap) & before[:, rows]).any(0)
                found[rows] = np.where(broken(t[:, rows], g).any(0), np.inf, g)
            before[:, left] = now
        return found


def _factory(fn: _MW) -> Factory:
    def scalable(n_obj: int = 3, n_var: int | None = None) -> Problem:
        own = dataclasses.replace(fn, n_obj=arguments.size("n_obj", n_obj, 2))
        d = arguments.size("n_var", own.n_obj + 12 if n_var is None else n_var, own.n_obj + 1)
        return benchmark(own, [0] * d, own.upper, front=own.front)

    def fixed(n_var: int = 15) -> Problem:
        return scalable(2, n_var)

    return scalable if fn.n_obj > 2 else fixed


_SUITE = (
    _MW(_mw1, _biased),
    _MW(_mw2, _many_valleys),
    _MW(_mw3, _chained),
    _MW(_mw4, _biased, n_obj=3),
    _MW(_mw5, _biased),
    _MW(_mw6, _many_valleys, 1.1),
    _MW(_mw7, _chained),
    _MW(_mw8, _many_valleys, n_obj=3),
    _MW(_mw9, _biased),
    _MW(_mw10, _many_valleys, bunched=True),
    _MW(_mw11, _chained, ROOT2),
    _MW(_mw12, _biased),
    _MW(_mw13, _many_valleys, 1.5),
    _MW(_mw14, _chained, 1.5, n_obj=3),
)
PROBLEMS: dict[str, Factory] = {f"MW{i}": _factory(fn) for i, fn in enumerate(_SUITE, 1)}
