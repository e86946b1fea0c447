"""The imbalanced distance minimisation problems: IDMP (Liu et al. 2020), IDMP_e (Li et al. 2023).

They are tested against values from the MATLAB code in github.com/Wenhua-Li/ComparativeStudyofMMOP.

Each Pareto subset is a polygon, or a segment if there are two objectives. Objective i is the least,
over the polygons, of the distance to vertex i plus that polygon's g. Each distance variable adds
`scale`·|y|^`power` + 100(1 - cos 2π·`waves`·y) to g, where y is its difference from its optimal
value. These parameters differ between the polygons, which makes some harder to find. IDMP_e also
adds a penalty in parts of the box, which makes some subsets local.

All twenty problems are one function, with different tables of parameters.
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


def _penalty(x: Array | np.ndarray, table: dict[str, Any]) -> Array:
    """The penalty of IDMP_e, from a table of regions.

    Its rows are for x1 ≤ 0 and x1 > 0. Its columns are for x2 below, at and above `cut`.
    """
    cut = table["cut"]
    return table["penalty"][(x[0] > 0) * 1, (x[1] >= cut) * 1 + (x[1] > cut) * 1]


def _objectives(x: Array, table: dict[str, Array]) -> Array:
    n_polygons, m, n_position = table["vertices"].shape
    best = jnp.full(m, jnp.inf)
    for k in range(n_polygons):
        shift = table["shear"][k] * sum(x[i] - table["centres"][k, i] for i in range(n_position))
        g: Array | int = 0
        for j in range(m - n_position):
            y = x[n_position + j] - table["offsets"][k] + shift
            g += table["scale"][k, j] * abs(y) ** table["power"][k]
            g += 200 * jnp.sin(math.pi * table["waves"][k, j] * y) ** 2
        squares: Any = sum((x[i] - table["vertices"][k, :, i]) ** 2 for i in range(n_position))
        best = jnp.minimum(best, safe_sqrt(squares) + g)
    return best + _penalty(x, table)


_PENALTIES = {
    (2, 1): (0.0, [[0, 0, 1], [0, 0, 1]]),
    (2, 2): (0.0, [[0, 0, 1], [0, 0, 1]]),
    (2, 3): (0.0, [[0, 0, 0], [1, 1, 1]]),
    (2, 4): (0.2, [[0, 0, 1], [1, 1, 2]]),
    (3, 1): (0.0, [[0, 0, 3], [0, 0, 3]]),
    (3, 2): (0.0, [[6, 6, 0], [0, 0, 3]]),
    (3, 3): (0.0, [[0, 6, 6], [3, 0, 0]]),
    (3, 4): (0.0, [[6, 6, 6], [0, 0, 3]]),
}
"""By (m, type): the threshold on x2, and the table that `_penalty` reads, in hundredths."""


def _parameters(m: int, kind: int, has_local: bool) -> dict[str, Any]:
    """The table of the problem with m objectives and type `kind`. `has_local` selects IDMP_e.

    Besides the parameters of g, it has each polygon's `centres` and `vertices`. `offsets` is the
    optimal value of the distance variables at the centre, and `shear` is how fast that value falls
    with the position variables. `cut` and `penalty` are for `_penalty`.
    """
    if m == 2:
        centres, corners = np.array([[-0.5], [0.5]]), np.array([[-0.1], [0.1]])
        offsets, slopes, shear, waves = [-0.5, 0.5], [1, 3], [0, 0.4], [1, 4]
    else:
        centres = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
        angles = -math.pi / 2 - math.pi / m - 2 * math.pi * np.arange(m) / m
        corners = 0.1 * np.column_stack([np.cos(angles), np.sin(angles)])
        offsets, waves = [-0.6, -0.2, 0.2, 0.6], [1, 2, 3, 4]
        slopes, shear = [1, 2, 1, 2] if has_local else waves, [k / 10 / (m - 2) for k in range(4)]
    n_polygons, n_distance = len(centres), m - centres.shape[1]
    cut, penalty = _PENALTIES[m, kind] if has_local else (0.0, np.zeros((2, 3)))
    table: dict[str, Any] = {
        "centres": centres,
        "vertices": centres[:, None] + corners,
        "offsets": np.array(offsets),
        "scale": np.full((n_polygons, n_distance), 100.0),
        "power": np.full(n_polygons, 2.0),
        "shear": np.array(shear) * (kind == 3),
        "waves": np.zeros((n_polygons, n_distance)),
        "cut": cut,
        "penalty": np.array(penalty) / 100,
    }
    if kind == 1:
        table["scale"][:], table["power"][:] = np.array(slopes)[:, None], 1
    if kind == 2:
        table["power"][:] = [2, 1.6] if m == 2 else [2, 1.8, 1.6, 1.4]
    if kind == 4:
        table["waves"][:, 0] = waves
    if has_local and kind == 4:
        table["scale"][:], table["waves"][:, 0] = 0, [1, 2] if m == 2 else 1
    if has_local and (m, kind) == (2, 3):
        table["scale"][0], table["waves"][0] = 0, 1
    return table


def _polygon_sampler(table: dict[str, Any], k: int, level: float) -> Sampler:
    """Samples polygon k, whose distance variables equal `level` at its centre."""

    def sample(n: int) -> np.ndarray:
        position = inside_polygon(table["vertices"][k], n)
        distance_vars = level - table["shear"][k] * (position - table["centres"][k]).sum(1)
        return np.column_stack([position, *[distance_vars] * table["scale"].shape[1]])

    return sample


def _idmp(m: int, kind: int, has_local: bool) -> Factory:
    def build() -> Problem:
        table, subsets = _parameters(m, kind, has_local), []
        for k, offset in enumerate(table["offsets"]):
            levels = [offset]
            if table["scale"][k, 0] == 0:  # g is only the cosine, so each minimum is a subset.
                levels = [
                    t for t in offset + np.arange(-4, 5) / table["waves"][k, 0] if abs(t) <= 1
                ]
            for level in levels:
                sample = _polygon_sampler(table, k, level)
                subsets.append(Subset(sample, local=bool(_penalty(sample(1)[0], table) > 0)))
        return benchmark(_objectives, [-1] * m, [1] * m, subsets, table)

    return build


PROBLEMS: dict[str, Factory] = {
    f"IDMPM{m}T{kind}{'_e' * has_local}": _idmp(m, kind, has_local)
    for has_local, m, kind in itertools.product((False, True), (2, 3, 4), (1, 2, 3, 4))
    if not (has_local and m == 4)
}
