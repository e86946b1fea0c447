"""The MMF problems of the CEC 2020 suite (Yue et al. 2019; Liang et al. 2019).

They are tested against values from the MATLAB code in github.com/Wenhua-Li/ComparativeStudyofMMOP.
docs/problems.md says where the sources disagree.
"""

import functools
import math
from collections.abc import Callable, Sequence
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import (
    Sampler,
    Subset,
    curve_sampler,
    non_dominated_intervals,
    unit_cube_points,
)
from jaxmmo.problems.suites.builtin import Factory, Values, benchmark

PI = math.pi
Pair = tuple[Array, Array]


# Each of these six functions gives x2 on a Pareto subset, as a function of x1.
def _mmf1_set(x1: Values, xp: ModuleType = np) -> Values:
    return -xp.sin(6 * PI * abs(x1 - 2))


def _mmf1_z_set(x1: Values, xp: ModuleType = np) -> Values:
    return -xp.sin(xp.where(x1 < 2, 6, 2) * PI * abs(x1 - 2))


def _mmf1_e_set(x1: Values, xp: ModuleType = np) -> Values:
    return xp.where(x1 < 2, 1, xp.exp(x1)) * _mmf1_set(x1, xp)


def _mmf7_set(x1: Values, xp: ModuleType = np) -> Values:
    u = abs(x1 - 2)
    return (0.3 * u**2 * xp.cos(24 * PI * u) + 0.6 * u) * _mmf1_set(x1, xp)


def _mmf4_set(x1: Values, xp: ModuleType = np) -> Values:
    return xp.sin(PI * abs(x1))


def _mmf8_set(x1: Values, xp: ModuleType = np) -> Values:
    return xp.sin(abs(x1)) + abs(x1)


def _envelope(t: Values, xp: ModuleType = jnp) -> Values:
    """A Gaussian that makes later minima of g shallower, and so only locally optimal.

    The suite's code takes the logarithm of 2 to base 10.
    """
    return xp.exp(-2 * math.log10(2) * ((t - 0.1) / 0.8) ** 2)


def _mmf11_g(t: Values, xp: ModuleType = jnp) -> Values:
    return 2 - _envelope(t, xp) * xp.sin(2 * PI * t) ** 6


def _mmf12_f2(x1: Values, g: Values, xp: ModuleType = jnp) -> Values:
    return g * (1 - (x1 / g) ** 2 - x1 / g * xp.sin(8 * PI * x1))


def _mmf1_form(
    x1: Array, y: Array, pareto_curve: Callable[..., Values], steepness: float = 2
) -> Pair:
    """The objectives of MMF1 and its relatives, which are optimal where y is on the curve."""
    u = abs(x1 - 2)
    return u, 1 - jnp.sqrt(u) + steepness * (y - pareto_curve(x1, jnp)) ** 2


def _mmf2_form(x1: Array, x2: Array) -> Pair:
    """The objectives of MMF2 and MMF3, which have many local minima around x2 = √x1."""
    y = x2 - jnp.sqrt(x1)
    return x1, 1 - jnp.sqrt(x1) + 8 * y**2 + 8 * jnp.sin(10 * PI * y / math.sqrt(2)) ** 2


def _mmf3(x1: Array, x2: Array) -> Pair:
    return _mmf2_form(x1, jnp.where((x2 <= 0.5) | ((x2 < 1) & (x1 > 0.25)), x2, x2 - 0.5))


def _mmf4(x1: Array, x2: Array) -> Pair:
    return abs(x1), 1 - x1**2 + 2 * (x2 - (x2 > 1) - _mmf4_set(x1, jnp)) ** 2


def _mmf6(x1: Array, x2: Array) -> Pair:
    k = jnp.ceil(6 * (x1 - 1)) - 1  # Which of twelve intervals x1 is in.
    is_upper_interval = (k % 2 == 0) == (k < 6)
    return _mmf1_form(
        x1, x2 - jnp.where(is_upper_interval, x2 > 1, (x2 > 0) & (x2 <= 1)), _mmf1_set
    )


def _mmf8(x1: Array, x2: Array) -> Pair:
    y = x2 - 4 * (x2 > 4)
    return jnp.sin(abs(x1)), abs(jnp.cos(x1)) + 2 * (y - _mmf8_set(x1, jnp)) ** 2


def _mmf10(x1: Array, x2: Array) -> Pair:
    g = 2 - jnp.exp(-(((x2 - 0.2) / 0.004) ** 2)) - 0.8 * jnp.exp(-(((x2 - 0.6) / 0.4) ** 2))
    return x1, g / x1


def _split_curves(
    low: float, high: float, pareto_curve: Callable[..., Values], *offsets: float
) -> list[Subset]:
    """Two subsets for each offset in x2: the curve on either side of the middle of x1's range."""
    middle = (low + high) / 2
    return [
        Subset(
            curve_sampler(
                a, b, functools.partial(lambda x1, offset: pareto_curve(x1) + offset, offset=offset)
            )
        )
        for offset in offsets
        for a, b in ((low, middle), (middle, high))
    ]


def _square_root_curves(offset: float) -> list[Subset]:
    return [
        Subset(curve_sampler(0, 1, np.sqrt)),
        Subset(curve_sampler(0, 1, lambda x1: np.sqrt(x1) + offset)),
    ]


def _lines(first: float, second: float, local: bool = True) -> list[Subset]:
    """Two subsets on which x2 is constant. `local` applies to the second."""
    return [Subset(curve_sampler(0.1, 1.1, first)), Subset(curve_sampler(0.1, 1.1, second), local)]


def _mmf12_sampler(x2: float) -> Sampler:
    """Samples the non-dominated parts of a line on which x2 is constant."""

    def sample(n: int) -> np.ndarray:
        x1 = non_dominated_intervals(lambda t: _mmf12_f2(t, _mmf11_g(x2, np), np), n)
        return np.column_stack([x1, np.full(n, x2)])

    return sample


_MMF9_BOUNDS = (0.1, 0.1), (1.1, 1.1)
_TWO_VARIABLE: dict[
    str, tuple[Callable[[Array, Array], Pair], Sequence[float], Sequence[float], list[Subset]]
] = {
    "MMF1": (
        lambda a, b: _mmf1_form(a, b, _mmf1_set),
        (1, -1),
        (3, 1),
        _split_curves(1, 3, _mmf1_set, 0),
    ),
    "MMF1_z": (
        lambda a, b: _mmf1_form(a, b, _mmf1_z_set),
        (1, -1),
        (3, 1),
        _split_curves(1, 3, _mmf1_z_set, 0),
    ),
    "MMF1_e": (
        lambda a, b: _mmf1_form(a, b, _mmf1_e_set),
        (1, -20),
        (3, 20),
        _split_curves(1, 3, _mmf1_e_set, 0),
    ),
    "MMF2": (lambda a, b: _mmf2_form(a, b - (b > 1)), (0, 0), (1, 2), _square_root_curves(1)),
    "MMF3": (_mmf3, (0, 0), (1, 1.5), _square_root_curves(0.5)),
    "MMF4": (_mmf4, (-1, 0), (1, 2), _split_curves(-1, 1, _mmf4_set, 0, 1)),
    "MMF5": (
        lambda a, b: _mmf1_form(a, b - 2 * (b > 1), _mmf1_set),
        (1, -1),
        (3, 3),
        _split_curves(1, 3, _mmf1_set, 0, 2),
    ),
    "MMF6": (_mmf6, (1, -1), (3, 2), _split_curves(1, 3, _mmf1_set, 0, 1)),
    "MMF7": (
        lambda a, b: _mmf1_form(a, b, _mmf7_set, 1),
        (1, -1),
        (3, 1),
        _split_curves(1, 3, _mmf7_set, 0),
    ),
    "MMF8": (_mmf8, (-PI, 0), (PI, 9), _split_curves(-PI, PI, _mmf8_set, 0, 4)),
    "MMF9": (
        lambda a, b: (a, (2 - jnp.sin(2 * PI * b) ** 6) / a),
        *_MMF9_BOUNDS,
        _lines(0.25, 0.75, False),
    ),
    "MMF10": (_mmf10, *_MMF9_BOUNDS, _lines(0.2, 0.6)),
    "MMF11": (lambda a, b: (a, _mmf11_g(b) / a), *_MMF9_BOUNDS, _lines(0.25, 0.75)),
    "MMF12": (
        lambda a, b: (a, _mmf12_f2(a, _mmf11_g(b))),
        (0, 0),
        (1, 1),
        [Subset(_mmf12_sampler(0.25)), Subset(_mmf12_sampler(0.75), local=True)],
    ),
}
"""By name: the objectives, the lower and upper bounds, and the Pareto subsets. A problem's index
here is its `data`, which is part of stored digests, so add new ones at the end."""
_BRANCHES = [entry[0] for entry in _TWO_VARIABLE.values()]


def _two_variable_objectives(x: Array, member: Array) -> Array:
    """One function serves all fourteen problems, so that they share a compiled program."""
    return jnp.stack(jax.lax.switch(member, _BRANCHES, x[0], x[1]))


def _two_variable(name: str) -> Factory:
    _, lower, upper, subsets = _TWO_VARIABLE[name]
    member = np.int32(list(_TWO_VARIABLE).index(name))
    return lambda: benchmark(_two_variable_objectives, lower, upper, subsets, member)


def _mmf13_objectives(x: Array) -> Array:
    return jnp.stack([x[0], _mmf11_g(x[1] + jnp.sqrt(x[2])) / x[0]])


def _mmf13() -> Problem:
    """Its Pareto subsets are the surfaces on which t = x2 + √x3 is 0.75 or, locally, 1.25."""

    def surface(t: float) -> Sampler:
        low, high = max(0.1, t - math.sqrt(1.1)), min(1.1, t - math.sqrt(0.1))

        def sample(n: int) -> np.ndarray:
            u, v = unit_cube_points(n, 2).T
            # The surface is curved along x2, so x2 is spread evenly by arc length.
            fine = np.linspace(low, high, 1001)
            length = np.cumsum(np.hypot(1, 2 * (t - fine)))
            x2 = np.interp(v, (length - length[0]) / np.ptp(length), fine)
            return np.column_stack([0.1 + u, x2, (t - x2) ** 2])

        return sample

    subsets = [Subset(surface(0.75)), Subset(surface(1.25), local=True)]
    return benchmark(_mmf13_objectives, [0.1] * 3, [1.1] * 3, subsets)


def _spherical_objectives(x: Array, data: dict[str, Array]) -> Array:
    t = x[2] + data["bend"] * (0.25 - 0.5 * jnp.sin(PI * x[1]))
    half = (t >= 0.5).astype(int)
    depth = jnp.where(data["fades"][half], _envelope(t), 1)
    radius = 3 - depth * jnp.sin(2 * PI * data["peaks"][half] * t) ** 2
    a, b = PI * x[0] / 2, PI * x[1] / 2
    return radius * jnp.stack([jnp.cos(a) * jnp.cos(b), jnp.cos(a) * jnp.sin(b), jnp.sin(a)])


def _spherical(bend: float, fades: tuple[bool, bool], peaks: tuple[int, int]) -> Factory:
    """MMF14 to MMF16, whose fronts are parts of spheres. Their g depends on one value, t.

    Args:
        bend: 0 for flat subsets, where t is x3. 1 for the curved subsets of the "_a" variants.
        fades: Whether `_envelope` scales the minima of g, below and above t = 1/2.
        peaks: The number of those minima, below and above t = 1/2.
    """

    def surface(t: float) -> Sampler:
        def sample(n: int) -> np.ndarray:
            plane = unit_cube_points(n, 2)
            return np.column_stack([plane, t - bend * (0.25 - 0.5 * np.sin(PI * plane[:, 1]))])

        return sample

    subsets = [
        Subset(surface(half / 2 + (2 * k + 1) / (4 * peaks[half])), local=bool(half) and fades[1])
        for half in (0, 1)
        for k in range(peaks[half])
    ]
    data = {"bend": bend, "fades": np.array(fades), "peaks": np.array(peaks, float)}
    return lambda: benchmark(_spherical_objectives, [0] * 3, [1] * 3, subsets, data)


PROBLEMS: dict[str, Factory] = {
    **{name: _two_variable(name) for name in _TWO_VARIABLE},
    "MMF13": _mmf13,
    "MMF14": _spherical(0.0, (False, False), (1, 1)),
    "MMF14_a": _spherical(1.0, (False, False), (1, 1)),
    "MMF15": _spherical(0.0, (True, True), (1, 1)),
    "MMF15_a": _spherical(1.0, (True, True), (1, 1)),
    "MMF16_l1": _spherical(0.0, (False, True), (2, 1)),
    "MMF16_l2": _spherical(0.0, (False, True), (1, 2)),
    "MMF16_l3": _spherical(0.0, (False, True), (2, 2)),
    "SSUF1": _two_variable("MMF1"),
    "SUF3": _two_variable("MMF2"),
}
