"""SYM-PART (Rudolph et al. 2007) and Omni-test (Deb & Tiwari 2005).

The problem named "SYM-PART" has the sizes that Peng & Ishibuchi (2020) use. The others are
tested against values from the MATLAB code in github.com/Wenhua-Li/ComparativeStudyofMMOP.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.base import checks
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Subset, midpoints
from jaxmmo.problems.suites.builtin import Factory, benchmark


def _sym_part_objectives(x: Array, data: dict[str, Array]) -> Array:
    """Rotates the point, and shifts it into the middle tile of a 3 x 3 grid.

    The objectives are then the squared distances to the two ends of that tile's segment.
    """
    cos, sin = data["turn"]
    p, q = cos * x[0] - sin * x[1], sin * x[0] + cos * x[1]
    p -= data["w"] * jnp.clip(jnp.round(p / data["w"]), -1, 1)
    q -= data["h"] * jnp.clip(jnp.round(q / data["h"]), -1, 1)
    return jnp.stack([(p + data["a"]) ** 2 + q**2, (p - data["a"]) ** 2 + q**2])


def _sym_part(bound: float, half_length: float, angle: float) -> Factory:
    """Nine segments of length 2a, whose centres are `w` apart across and `h` apart up.

    The variables lie within ±`bound`, and `angle` is the rotation in radians.
    """

    def build(a: float = half_length, w: float = 10.0, h: float = 10.0) -> Problem:
        w, h = checks.number("w", w, 1e-6, bound / 1.5), checks.number("h", h, 1e-6, bound / 1.5)
        a = checks.number("a", a, 1e-6, w / 2)

        def segment(column: int, row: int, n: int) -> np.ndarray:
            points = (midpoints(-a, a, n) + column * w + 1j * row * h) * np.exp(-1j * angle)
            return np.column_stack([points.real, points.imag])

        cells = itertools.product((-1, 0, 1), repeat=2)
        subsets = [Subset(functools.partial(segment, *cell)) for cell in cells]
        data = {"a": a, "w": w, "h": h, "turn": np.array([math.cos(angle), math.sin(angle)])}
        return benchmark(_sym_part_objectives, [-bound] * 2, [bound] * 2, subsets, data)

    return build


def _omni_objectives(x: Array) -> Array:
    return jnp.stack([jnp.sin(math.pi * x).sum(), jnp.cos(math.pi * x).sum()])


def _omni_test(n_var: int = 3) -> Problem:
    """Each variable has three optimal intervals, so there are 3^n_var Pareto subsets."""
    n_var = checks.whole_number("n_var (Omni-test has 3^n_var subsets)", n_var, 1, 10)

    def segment(corner: Sequence[int], n: int) -> np.ndarray:
        return np.array(corner) + midpoints(0, 0.5, n)[:, None]

    corners = itertools.product((1, 3, 5), repeat=n_var)
    subsets = [Subset(functools.partial(segment, corner)) for corner in corners]
    return benchmark(_omni_objectives, [0] * n_var, [6] * n_var, subsets)


PROBLEMS: dict[str, Factory] = {
    "SYM-PART": _sym_part(100, 2.0, 0),
    "SYM-PART-simple": _sym_part(20, 1.0, 0),
    "SYM-PART-rotated": _sym_part(20, 1.0, math.pi / 4),
    "Omni-test": _omni_test,
}
