"""The MMF problems of the CEC 2020 suite (Yue et al. 2019; Liang et al. 2019)."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Sampler, Subset, cube, curve, non_dominated_intervals
from jaxmmo.problems.suites.builtin import Factory, benchmark

PI = math.pi
Pair = tuple[Array, Array]


# The shapes of the Pareto sets take `xp`: NumPy for reference points, jax.numpy for objectives.
def _wave(x1: Any, xp: Any = np) -> Any:
    return -xp.sin(6 * PI * abs(x1 - 2))


def _wave_z(x1: Any, xp: Any = np) -> Any:
    return -xp.sin(xp.where(x1 < 2, 6, 2) * PI * abs(x1 - 2))


def _wave_e(x1: Any, xp: Any = np) -> Any:
    return xp.where(x1 < 2, 1, xp.exp(x1)) * _wave(x1, xp)


def _wave_7(x1: Any, xp: Any = np) -> Any:
    u = abs(x1 - 2)
    return (0.3 * u**2 * xp.cos(24 * PI * u) + 0.6 * u) * _wave(x1, xp)


def _arch(x1: Any, xp: Any = np) -> Any:
    return xp.sin(PI * abs(x1))


def _ramp(x1: Any, xp: Any = np) -> Any:
    return xp.sin(abs(x1)) + abs(x1)


def _fade(t: Any, xp: Any = jnp) -> Any:
    """The suite's code takes this logarithm to base 10."""
    return xp.exp(-2 * math.log10(2) * ((t - 0.1) / 0.8) ** 2)


def _valleys(t: Any, xp: Any = jnp) -> Any:
    return 2 - _fade(t, xp) * xp.sin(2 * PI * t) ** 6


def _ripple(x1: Any, g: Any, xp: Any = jnp) -> Any:
    return g * (1 - (x1 / g) ** 2 - x1 / g * xp.sin(8 * PI * x1))


def _along(x1: Array, y: Array, shape: Callable[..., Array], steepness: float = 2) -> Pair:
    u = abs(x1 - 2)
    return u, 1 - jnp.sqrt(u) + steepness * (y - shape(x1, jnp)) ** 2


def _rugged(x1: Array, x2: Array) -> Pair:
    y = x2 - jnp.sqrt(x1)
    return x1, 1 - jnp.sqrt(x1) + 8 * y**2 + 8 * jnp.sin(10 * PI * y / math.sqrt(2)) ** 2


def _mmf3(x1: Array, x2: Array) -> Pair:
    return _rugged(x1, jnp.where((x2 <= 0.5) | ((x2 < 1) & (x1 > 0.25)), x2, x2 - 0.5))


def _mmf4(x1: Array, x2: Array) -> Pair:
    return abs(x1), 1 - x1**2 + 2 * (x2 - (x2 > 1) - _arch(x1, jnp)) ** 2


def _mmf6(x1: Array, x2: Array) -> Pair:
    k = jnp.ceil(6 * (x1 - 1)) - 1
    crest = (k % 2 == 0) == (k < 6)
    return _along(x1, x2 - jnp.where(crest, x2 > 1, (x2 > 0) & (x2 <= 1)), _wave)


def _mmf8(x1: Array, x2: Array) -> Pair:
    y = x2 - 4 * (x2 > 4)
    return jnp.sin(abs(x1)), abs(jnp.cos(x1)) + 2 * (y - _ramp(x1, jnp)) ** 2


def _mmf10(x1: Array, x2: Array) -> Pair:
    g = 2 - jnp.exp(-(((x2 - 0.2) / 0.004) ** 2)) - 0.8 * jnp.exp(-(((x2 - 0.6) / 0.4) ** 2))
    return x1, g / x1


def _halves(low: float, high: float, shape: Callable[..., Any], *lifts: float) -> list[Subset]:
    middle = (low + high) / 2
    return [
        Subset(curve(a, b, functools.partial(lambda x1, lift: shape(x1) + lift, lift=lift)))
        for lift in lifts
        for a, b in ((low, middle), (middle, high))
    ]


def _roots(lift: float) -> list[Subset]:
    return [Subset(curve(0, 1, np.sqrt)), Subset(curve(0, 1, lambda x1: np.sqrt(x1) + lift))]


def _lines(first: float, second: float, local: bool = True) -> list[Subset]:
    return [Subset(curve(0.1, 1.1, first)), Subset(curve(0.1, 1.1, second), local)]


def _stretches(x2: float) -> Sampler:
    def sample(n: int) -> np.ndarray:
        x1 = non_dominated_intervals(lambda t: _ripple(t, _valleys(x2, np), np), n)
        return np.column_stack([x1, np.full(n, x2)])

    return sample


_WIDE = (0.1, 0.1), (1.1, 1.1)
_PLANAR: dict[str, tuple[Callable[[Array, Array], Pair], Any, Any, list[Subset]]] = {
    "MMF1": (lambda a, b: _along(a, b, _wave), (1, -1), (3, 1), _halves(1, 3, _wave, 0)),
    "MMF1_z": (lambda a, b: _along(a, b, _wave_z), (1, -1), (3, 1), _halves(1, 3, _wave_z, 0)),
    "MMF1_e": (lambda a, b: _along(a, b, _wave_e), (1, -20), (3, 20), _halves(1, 3, _wave_e, 0)),
    "MMF2": (lambda a, b: _rugged(a, b - (b > 1)), (0, 0), (1, 2), _roots(1)),
    "MMF3": (_mmf3, (0, 0), (1, 1.5), _roots(0.5)),
    "MMF4": (_mmf4, (-1, 0), (1, 2), _halves(-1, 1, _arch, 0, 1)),
    "MMF5": (
        lambda a, b: _along(a, b - 2 * (b > 1), _wave),
        (1, -1),
        (3, 3),
        _halves(1, 3, _wave, 0, 2),
    ),
    "MMF6": (_mmf6, (1, -1), (3, 2), _halves(1, 3, _wave, 0, 1)),
    "MMF7": (lambda a, b: _along(a, b, _wave_7, 1), (1, -1), (3, 1), _halves(1, 3, _wave_7, 0)),
    "MMF8": (_mmf8, (-PI, 0), (PI, 9), _halves(-PI, PI, _ramp, 0, 4)),
    "MMF9": (
        lambda a, b: (a, (2 - jnp.sin(2 * PI * b) ** 6) / a),
        *_WIDE,
        _lines(0.25, 0.75, False),
    ),
    "MMF10": (_mmf10, *_WIDE, _lines(0.2, 0.6)),
    "MMF11": (lambda a, b: (a, _valleys(b) / a), *_WIDE, _lines(0.25, 0.75)),
    "MMF12": (
        lambda a, b: (a, _ripple(a, _valleys(b))),
        (0, 0),
        (1, 1),
        [Subset(_stretches(0.25)), Subset(_stretches(0.75), local=True)],
    ),
}
_BRANCHES = [entry[0] for entry in _PLANAR.values()]


def _planar_objectives(x: Array, member: Array) -> Array:
    """One function for the fourteen, so that a study compiles each algorithm once for them all."""
    return jnp.stack(jax.lax.switch(member, _BRANCHES, x[0], x[1]))


def _planar(name: str) -> Factory:
    _, lower, upper, subsets = _PLANAR[name]
    member = np.int32(list(_PLANAR).index(name))
    return lambda: benchmark(_planar_objectives, lower, upper, subsets, member)


def _mmf13_objectives(x: Array) -> Array:
    return jnp.stack([x[0], _valleys(x[1] + jnp.sqrt(x[2])) / x[0]])


def _mmf13() -> Problem:
    def sheet(t: float) -> Sampler:
        low, high = max(0.1, t - math.sqrt(1.1)), min(1.1, t - math.sqrt(0.1))

        def sample(n: int) -> np.ndarray:
            u, v = cube(n, 2).T
            fine = np.linspace(low, high, 1001)
            length = np.cumsum(np.hypot(1, 2 * (t - fine)))
            x2 = np.interp(v, (length - length[0]) / np.ptp(length), fine)
            return np.column_stack([0.1 + u, x2, (t - x2) ** 2])

        return sample

    subsets = [Subset(sheet(0.75)), Subset(sheet(1.25), local=True)]
    return benchmark(_mmf13_objectives, [0.1] * 3, [1.1] * 3, subsets)


def _spherical_objectives(x: Array, data: dict[str, Array]) -> Array:
    t = x[2] + data["bend"] * (0.25 - 0.5 * jnp.sin(PI * x[1]))
    half = (t >= 0.5).astype(int)
    depth = jnp.where(data["fades"][half], _fade(t), 1)
    radius = 3 - depth * jnp.sin(2 * PI * data["peaks"][half] * t) ** 2
    a, b = PI * x[0] / 2, PI * x[1] / 2
    return radius * jnp.stack([jnp.cos(a) * jnp.cos(b), jnp.cos(a) * jnp.sin(b), jnp.sin(a)])


def _spherical(bend: float, fades: tuple[bool, bool], peaks: tuple[int, int]) -> Factory:
    """MMF14 to MMF16. `fades` and `peaks` describe g below and above t = 1/2."""

    def sheet(t: float) -> Sampler:
        def sample(n: int) -> np.ndarray:
            plane = cube(n, 2)
            return np.column_stack([plane, t - bend * (0.25 - 0.5 * np.sin(PI * plane[:, 1]))])

        return sample

    subsets = [
        Subset(sheet(half / 2 + (2 * k + 1) / (4 * peaks[half])), local=bool(half) and fades[1])
        for half in (0, 1)
        for k in range(peaks[half])
    ]
    data = {"bend": bend, "fades": np.array(fades), "peaks": np.array(peaks, float)}
    return lambda: benchmark(_spherical_objectives, [0] * 3, [1] * 3, subsets, data)


PROBLEMS: dict[str, Factory] = {
    **{name: _planar(name) for name in _PLANAR},
    "MMF13": _mmf13,
    "MMF14": _spherical(0.0, (False, False), (1, 1)),
    "MMF14_a": _spherical(1.0, (False, False), (1, 1)),
    "MMF15": _spherical(0.0, (True, True), (1, 1)),
    "MMF15_a": _spherical(1.0, (True, True), (1, 1)),
    "MMF16_l1": _spherical(0.0, (False, True), (2, 1)),
    "MMF16_l2": _spherical(0.0, (False, True), (1, 2)),
    "MMF16_l3": _spherical(0.0, (False, True), (2, 2)),
    "SSUF1": _planar("MMF1"),
    "SUF3": _planar("MMF2"),
}
