"""Distance minimisation: multi-polygon (Ishibuchi et al. 2019) and maps (Ishibuchi et al. 2011)."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxmmo.base import checks
from jaxmmo.problems import arguments
from jaxmmo.problems.function import BuiltInFunction
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Subset, cube, inside_polygon
from jaxmmo.problems.suites.builtin import Factory, benchmark, safe_sqrt


def _nearest(x: Array, places: Array) -> Array:
    """Squared distance to the nearest of each kind, for `places` of shape (kind, place, 2)."""
    squares = (x[0] - places[..., 0]) ** 2 + (x[1] - places[..., 1]) ** 2
    return squares.min(-1)


def _polygon_objectives(x: Array, vertices: Array) -> Array:
    # Split into the part in the polygons' plane and the part off it: O(D + M), not O(D·M).
    pairs = x.reshape(-1, 2).T
    plane = pairs.mean(-1)
    off = ((pairs - plane[:, None]) ** 2).sum()
    return safe_sqrt(pairs.shape[1] * _nearest(plane, vertices) + off)


def _multi_polygon(n_obj: int = 6, n_var: int = 2) -> Problem:
    n_obj, n_var = arguments.size("n_obj", n_obj, 2), arguments.size("n_var", n_var, 2)
    if n_var % 2:
        raise checks.InputError(
            f"n_var must be even for multi-polygon, such as {n_var - 1} or {n_var + 1}; got {n_var}"
        )
    angles = 2 * math.pi * np.arange(1, n_obj + 1) / n_obj
    corners = np.column_stack([np.sin(angles), np.cos(angles)])
    vertices = corners[:, None] + np.array([(0, 0), (5, 0), (0, 5), (5, 5)])

    def polygon(k: int, n: int) -> np.ndarray:
        return np.tile(inside_polygon(vertices[:, k], n), n_var // 2)

    subsets = [Subset(functools.partial(polygon, k)) for k in range(4)]
    return benchmark(_polygon_objectives, [-100] * n_var, [100] * n_var, subsets, vertices)


def _map_objectives(x: Array, places: Array) -> Array:
    return safe_sqrt(_nearest(x, places))


def mmdmp(places: Mapping[str, Any], lower: Any = None, upper: Any = None) -> Problem:
    """Minimise the distance to the nearest place of each kind.

    Args:
        places: For each kind's name, its (n, 2) coordinates.
        lower, upper: The map's corners; by default those of the places.
    """
    lists = [np.asarray(points, float) for points in places.values()]
    if len(lists) < 2 or not all(
        p.ndim == 2 and p.shape[1] == 2 and len(p) and np.isfinite(p).all() for p in lists
    ):
        raise checks.InputError("places must map two or more kinds to lists of finite (x, y) pairs")
    most, every = max(map(len, lists)), np.concatenate(lists)
    return Problem(
        BuiltInFunction(_map_objectives),
        every.min(0) if lower is None else lower,
        every.max(0) if upper is None else upper,
        data=np.stack([np.resize(points, (most, 2)) for points in lists]),
        name="MMDMP",
        objectives=list(places),
    )


def _map(sizes: list[tuple[float, float]], smallest_wins: bool = False) -> Factory:
    """Hu & Ishibuchi (2018) show their maps only as pictures, so these coordinates are ours."""
    centres = np.array([(25, 25), (75, 25), (25, 75), (75, 75)])
    signs = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    places = centres + signs[:, None] * np.array(sizes) / 2

    def box(k: int, n: int) -> np.ndarray:
        return centres[k] + (cube(n, 2) - 0.5) * sizes[k]

    def unbeaten(k: int, n: int) -> np.ndarray:
        import moocore

        grids = np.stack([box(j, n) for j in range(4)])
        f = np.linalg.norm(grids[:, :, None] - places.transpose(1, 0, 2)[:, None], axis=-1)
        kept = moocore.is_nondominated(np.round(f, 9).reshape(-1, 4), keep_weakly=True)
        return grids[k][kept.reshape(4, -1)[k]]

    subsets = [
        Subset(
            functools.partial(box if smallest_wins or len(set(sizes)) == 1 else unbeaten, k),
            local=smallest_wins and k > 0,
            region=functools.partial(box, k),
        )
        for k in range(4)
    ]
    # The reach is half a diagonal of the 50 x 50 grid that marks a box, so "covered" means inside.
    return lambda: benchmark(_map_objectives, [0, 0], [100, 100], subsets, places, reach=0.165)


PROBLEMS: dict[str, Factory] = {
    "multi-polygon": _multi_polygon,
    "MMDMP-identical": _map([(10, 10)] * 4),
    "MMDMP-size": _map([(side, side) for side in (10, 10.5, 11, 11.5)], smallest_wins=True),
    "MMDMP-shape": _map([(10, 10), (11, 79**0.5), (79**0.5, 11), (12, 56**0.5)]),
}
