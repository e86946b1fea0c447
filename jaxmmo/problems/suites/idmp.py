"""Imbalanced distance minimisation: IDMP (Liu et al. 2020) and IDMP_e (Li et al. 2023).

All twenty are one function of a table. For shape k and each further variable, with y its distance
from the shape's offset after a shear, g adds `scale`·|y|^`power` + 100(1 - cos 2π·`waves`·y).
"""

import itertools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Sampler, Subset, inside_polygon
from jaxmmo.problems.suites.builtin import Factory, benchmark, safe_sqrt


def _penalty(x: Any, table: dict[str, Any]) -> Any:
    """Rows of the table are x1 ≤ 0 and x1 > 0; columns are x2 below, at and above its cut."""
    cut = table["cut"]
    return table["penalty"][(x[0] > 0) * 1, (x[1] >= cut) * 1 + (x[1] > cut) * 1]


def _objectives(x: Array, table: dict[str, Array]) -> Array:
    shapes, m, plane = table["vertices"].shape
    best = jnp.full(m, jnp.inf)
    for k in range(shapes):
        slide = table["shear"][k] * sum(x[i] - table["centres"][k, i] for i in range(plane))
        g: Any = 0
        for j in range(m - plane):
            y = x[plane + j] - table["offsets"][k] + slide
            g += table["scale"][k, j] * abs(y) ** table["power"][k]
            g += 200 * jnp.sin(math.pi * table["waves"][k, j] * y) ** 2
        squares: Any = sum((x[i] - table["vertices"][k, :, i]) ** 2 for i in range(plane))
        best = jnp.minimum(best, safe_sqrt(squares) + g)
    return best + _penalty(x, table)


_PENALTIES = {  # (m, type): the cut in x2, and the table that `_penalty` reads, in hundredths
    (2, 1): (0.0, [[0, 0, 1], [0, 0, 1]]),
    (2, 2): (0.0, [[0, 0, 1], [0, 0, 1]]),
    (2, 3): (0.0, [[0, 0, 0], [1, 1, 1]]),
    (2, 4): (0.2, [[0, 0, 1], [1, 1, 2]]),
    (3, 1): (0.0, [[0, 0, 3], [0, 0, 3]]),
    (3, 2): (0.0, [[6, 6, 0], [0, 0, 3]]),
    (3, 3): (0.0, [[0, 6, 6], [3, 0, 0]]),
    (3, 4): (0.0, [[6, 6, 6], [0, 0, 3]]),
}


def _table(m: int, kind: int, extended: bool) -> dict[str, Any]:
    if m == 2:
        centres, corners = np.array([[-0.5], [0.5]]), np.array([[-0.1], [0.1]])
        offsets, slopes, shear, waves = [-0.5, 0.5], [1, 3], [0, 0.4], [1, 4]
    else:
        centres = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
        angles = -math.pi / 2 - math.pi / m - 2 * math.pi * np.arange(m) / m
        corners = 0.1 * np.column_stack([np.cos(angles), np.sin(angles)])
        offsets, waves = [-0.6, -0.2, 0.2, 0.6], [1, 2, 3, 4]
        slopes, shear = [1, 2, 1, 2] if extended else waves, [k / 10 / (m - 2) for k in range(4)]
    shapes, further = len(centres), m - centres.shape[1]
    cut, penalty = _PENALTIES[m, kind] if extended else (0.0, np.zeros((2, 3)))
    table: dict[str, Any] = {
        "centres": centres,
        "vertices": centres[:, None] + corners,
        "offsets": np.array(offsets),
        "scale": np.full((shapes, further), 100.0),
        "power": np.full(shapes, 2.0),
        "shear": np.array(shear) * (kind == 3),
        "waves": np.zeros((shapes, further)),
        "cut": cut,
        "penalty": np.array(penalty) / 100,
    }
    if kind == 1:
        table["scale"][:], table["power"][:] = np.array(slopes)[:, None], 1
    if kind == 2:
        table["power"][:] = [2, 1.6] if m == 2 else [2, 1.8, 1.6, 1.4]
    if kind == 4:
        table["waves"][:, 0] = waves
    if extended and kind == 4:
        table["scale"][:], table["waves"][:, 0] = 0, [1, 2] if m == 2 else 1
    if extended and (m, kind) == (2, 3):
        table["scale"][0], table["waves"][0] = 0, 1
    return table


def _shape(table: dict[str, Any], k: int, level: float) -> Sampler:
    def sample(n: int) -> np.ndarray:
        plane = inside_polygon(table["vertices"][k], n)
        rest = level - table["shear"][k] * (plane - table["centres"][k]).sum(1)
        return np.column_stack([plane, *[rest] * table["scale"].shape[1]])

    return sample


def _idmp(m: int, kind: int, extended: bool) -> Factory:
    def build() -> Problem:
        table, subsets = _table(m, kind, extended), []
        for k, offset in enumerate(table["offsets"]):
            levels = [offset]
            if table["scale"][k, 0] == 0:  # Only the cosine is left, so every trough is a subset.
                levels = [
                    t for t in offset + np.arange(-4, 5) / table["waves"][k, 0] if abs(t) <= 1
                ]
            for level in levels:
                shape = _shape(table, k, level)
                subsets.append(Subset(shape, local=bool(_penalty(shape(1)[0], table) > 0)))
        return benchmark(_objectives, [-1] * m, [1] * m, subsets, table)

    return build


PROBLEMS: dict[str, Factory] = {
    f"IDMPM{m}T{kind}{'_e' * extended}": _idmp(m, kind, extended)
    for extended, m, kind in itertools.product((False, True), (2, 3, 4), (1, 2, 3, 4))
    if not (extended and m == 4)
}
