"""MMMOP1 to MMMOP6 (Liu, Yen & Gong 2019).

The defaults are those of PlatEMO, and the values were checked against its MATLAB code.

The first M - 1 variables are the positions, p. The next `k_a` form group A, in which each variable
has several optimal values. The others form group B. In MMMOP3 to MMMOP5, `c` is the number of those
optimal values, and `d` sets how many pieces of each position's range map to the front. In MMMOP6,
`c` is the number of optimal values of each variable in group B.
"""

import functools
import itertools
import math
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.base import checks
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Subset, unit_cube_points
from jaxmmo.problems.suites.builtin import Factory, benchmark, front_products

PI = math.pi
_MAX_SUBSETS = 100_000
"""The subsets are all listed, and their number grows exponentially with the parameters."""
_HIMMELBLAU_MINIMA = (3, 2), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127)
"""The four minima of Himmelblau's function, which MMMOP6 applies to pairs of variables."""


def _sphere(y: Array) -> Array:
    return front_products(jnp.cos(PI / 2 * y), jnp.sin(PI / 2 * y))


def _objectives(x: Array, data: dict[str, Array]) -> Array:
    """One function serves MMMOP1 to MMMOP5, so that they share a compiled program."""
    is_a, (starts, slopes) = data["is_a"], data["pieces"]
    p, rest = x[: -len(is_a)], x[-len(is_a) :]
    # y is a piecewise linear function of the positions, which starts again from 0 on each piece.
    inside = (p[:, None] > starts) & (p[:, None] <= jnp.append(starts[1:], 1))
    y = jnp.where(inside, (p[:, None] - starts) * slopes, 0).sum(1)
    cosine, quadratic = 1 + jnp.cos(2 * PI * data["c"] * rest), (rest - 0.5) ** 2

    def g(terms_a: Array, terms_b: Array) -> Array:
        return jnp.where(is_a, terms_a, terms_b).sum()

    def multimodal_g(terms_a: Array) -> Array:
        return 100 * g(terms_a, quadratic + 2 * jnp.sin(10 * PI * (rest - 0.5)) ** 2)

    branches = [  # MMMOP1, MMMOP2, MMMOP3, and one for both MMMOP4 and MMMOP5.
        lambda: (1 + multimodal_g(1 - jnp.sin(5 * PI * rest) ** 6)) * front_products(p, 1 - p),
        lambda: (1 + g(1 - jnp.sin(10 * jnp.log(9.75 * rest + 0.25)), quadratic)) * _sphere(p**100),
        lambda: (1 + g(cosine, quadratic)) * _sphere(y),
        lambda: (1 + multimodal_g(cosine)) * _sphere(y),
    ]
    return jax.lax.switch(data["member"], branches)


def _checked_sizes(n_obj: int, n_var: int | None, k_a: int) -> tuple[int, int, int]:
    """The validated `n_obj`, `k_a` and `n_var`, in that order."""
    m, k_a = checks.whole_number("n_obj", n_obj, 2, 100), checks.whole_number("k_a", k_a, 0, 20)
    return (
        m,
        k_a,
        checks.whole_number("n_var", n_var or m + max(k_a, 1), m - 1 + max(k_a, 1), 10**6),
    )


def _check_count(count: int) -> None:
    checks.whole_number("the number of subsets", count, 1, _MAX_SUBSETS)


def _build(number: int, n_obj: int, n_var: int | None, k_a: int, c: int = 2, d: int = 2) -> Problem:
    m, k_a, n_var = _checked_sizes(n_obj, n_var, k_a)
    c, d = checks.whole_number("c", c), checks.whole_number("d", d, 1, 20)
    # The pieces into which the range of each position variable is divided.
    lengths = {3: np.ones(d), 4: np.arange(d, 0, -1), 5: 2.0 ** np.arange(d, -1, -1)}
    relative_widths = lengths.get(number, [1])
    widths = np.divide(relative_widths, np.sum(relative_widths))
    starts = np.cumsum(widths) - widths
    slopes = 1 / (np.full(d, widths[0]) if number == 4 else widths)
    # The optimal values of each variable in group A.
    optima = {
        1: np.arange(0.1, 1, 0.2),
        2: (np.exp((2 * np.arange(6) - 3.5) * PI / 10) - 0.25) / 9.75,
    }.get(number, (np.arange(c) + 0.5) / c)
    _check_count(len(widths) ** (m - 1) * len(optima) ** k_a)

    def sample(pieces: tuple[int, ...], optimal_a: tuple[float, ...], n: int) -> np.ndarray:
        p = starts[list(pieces)] + widths[list(pieces)] * unit_cube_points(n, m - 1)
        rest = np.append(optimal_a, np.full(n_var - m + 1 - k_a, 0.5))
        return np.column_stack([p ** (0.01 if number == 2 else 1), np.tile(rest, (len(p), 1))])

    subsets = [
        Subset(functools.partial(sample, pieces, optimal_a))
        for pieces in itertools.product(range(len(widths)), repeat=m - 1)
        for optimal_a in itertools.product(optima, repeat=k_a)
    ]
    # The table of pieces is padded, so that the five problems have data of the same shape.
    padding = (0, d + 1 - len(starts))
    data = {
        "member": np.int32(min(number - 1, 3)),
        "is_a": np.arange(n_var - m + 1) < k_a,
        "c": float(c),
        "pieces": np.pad([starts, slopes], [(0, 0), padding], constant_values=1),
    }
    return benchmark(_objectives, [0] * n_var, [1] * n_var, subsets, data)


def _factory(number: int) -> Factory:
    def build(n_obj: int = 2, n_var: int | None = None, k_a: int = 1) -> Problem:
        return _build(number, n_obj, n_var, k_a)

    def build_piecewise(
        n_obj: int = 2, n_var: int | None = None, k_a: int = 1, c: int = 2, d: int = 2
    ) -> Problem:
        return _build(number, n_obj, n_var, k_a, c, d)

    return build if number < 3 else build_piecewise


def _mmmop6_target(p: Array | np.ndarray, count: int, xp: ModuleType = jnp) -> Array:
    """The optimal value of z for each of the `count` variables in group B, at the positions p."""
    return xp.sin(2 * PI * p[..., None] + np.arange(count) * PI / max(count, 1)).prod(-2)


def _mmmop6_objectives(x: Array, data: dict[str, Array]) -> Array:
    k_a, k_b = len(data["a"]), len(data["b"])
    p, a, b = jnp.split(x, [len(x) - k_a - k_b, len(x) - k_b])
    (u, v), z = 12 * (a.reshape(-1, 2).T - 0.5), 2 * (data["c"] * b % 1) - 1
    g = ((u**2 + v - 11) ** 2 + (u + v**2 - 7) ** 2).sum() + (
        (z - _mmmop6_target(p, k_b)) ** 2
    ).sum()
    return g + _sphere(p)


def _mmmop6(n_obj: int = 2, n_var: int | None = None, k_a: int = 2, c: int = 2) -> Problem:
    (m, k_a, n_var), c = _checked_sizes(n_obj, n_var, k_a), checks.whole_number("c", c)
    if k_a % 2:
        raise checks.InputError(f"k_a must be even in MMMOP6; got {k_a}")
    k_b = n_var - m + 1 - k_a
    _check_count(2**k_a * c ** min(k_b, 64))

    def sample(
        minima: tuple[tuple[float, float], ...], cells: tuple[int, ...], n: int
    ) -> np.ndarray:
        p = unit_cube_points(n, m - 1)
        a = np.tile(np.ravel(minima) / 12 + 0.5, (len(p), 1))
        # Points stay off the edges of the c cells, where the objectives are discontinuous.
        inside = np.clip((_mmmop6_target(p, k_b, np) + 1) / 2, 1e-5, 1 - 1e-5)
        return np.column_stack([p, a, (inside + np.array(cells)) / c])

    subsets = [
        Subset(functools.partial(sample, minima, cells))
        for minima in itertools.product(_HIMMELBLAU_MINIMA, repeat=k_a // 2)
        for cells in itertools.product(range(c), repeat=k_b)
    ]
    # Only the lengths of "a" and "b" are used. They give the function the sizes of the groups.
    data = {"a": np.zeros(k_a), "b": np.zeros(k_b), "c": float(c)}
    return benchmark(_mmmop6_objectives, [0] * n_var, [1] * n_var, subsets, data)


PROBLEMS: dict[str, Factory] = {f"MMMOP{i}": _factory(i) for i in range(1, 6)} | {"MMMOP6": _mmmop6}
