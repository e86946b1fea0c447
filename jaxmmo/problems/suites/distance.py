"""Distance minimisation problems: multi-polygon, and maps (MMDMP).

multi-polygon is from Ishibuchi, Peng & Shang (2019), and is tested against values from the MATLAB
code in github.com/Wenhua-Li/ComparativeStudyofMMOP. The maps are from Ishibuchi et al. (2011). The
three built-in ones follow Hu & Ishibuchi (2018), who show them only as pictures, so their
coordinates are ours.
"""

import functools
import math
from collections.abc import Mapping

import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from jaxmmo.base import checks
from jaxmmo.problems import arguments
from jaxmmo.problems.function import BuiltInFunction
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Subset, inside_polygon, unit_cube_points
from jaxmmo.problems.suites.builtin import Factory, benchmark, safe_sqrt


def _squared_distance_to_nearest(x: Array, places: Array) -> Array:
    """Squared distance to the nearest of each kind, for `places` of shape (kind, place, 2)."""
    squares = (x[0] - places[..., 0]) ** 2 + (x[1] - places[..., 1]) ** 2
    return squares.min(-1)


def _polygon_objectives(x: Array, vertices: Array) -> Array:
    # A point (p, q) of the polygons' plane is embedded as (p, q, p, q, ...). Splitting a distance
    # into its parts in that plane and off it takes O(D + M) operations, and not O(D·M).
    pairs = x.reshape(-1, 2).T
    plane = pairs.mean(-1)
    off_plane = ((pairs - plane[:, None]) ** 2).sum()
    return safe_sqrt(pairs.shape[1] * _squared_distance_to_nearest(plane, vertices) + off_plane)


def _multi_polygon(n_obj: int = 6, n_var: int = 2) -> Problem:
    """Four regular polygons. Objective i is the distance to the nearest of their i-th vertices."""
    n_obj, n_var = (
        arguments.checked_size("n_obj", n_obj, 2),
        arguments.checked_size("n_var", n_var, 2),
    )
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
    return safe_sqrt(_squared_distance_to_nearest(x, places))


def mmdmp(
    places: Mapping[str, ArrayLike], lower: ArrayLike | None = None, upper: ArrayLike | None = None
) -> Problem:
    """Builds a multimodal distance minimisation problem on a map (Ishibuchi et al. 2011).

    A solution is a point on the map. Each kind of place gives one objective: the Euclidean distance
    to the nearest place of that kind.

    Args:
        places: For each of two or more kinds, by name, the coordinates of its places as (n, 2).
        lower, upper: The corners of the map. By default it is the bounding box of the places.

    Returns:
        A problem with two variables, whose objectives are named after the kinds.

    Examples:
        >>> problem = mmo.problems.mmdmp({"school": [(0, 0), (9, 9)], "station": [(3, 0)]})
        >>> problem.objectives, problem.evaluate([3, 4]).tolist()
        (('school', 'station'), [5.0, 4.0])
    """
    lists = [np.asarray(points, float) for points in places.values()]
    if len(lists) < 2 or not all(
        p.ndim == 2 and p.shape[1] == 2 and len(p) and np.isfinite(p).all() for p in lists
    ):
        raise checks.InputError("places must map two or more kinds to lists of finite (x, y) pairs")
    max_count, all_places = max(map(len, lists)), np.concatenate(lists)
    # A kind with fewer places repeats some, which does not change the nearest.
    return Problem(
        BuiltInFunction(_map_objectives),
        all_places.min(0) if lower is None else lower,
        all_places.max(0) if upper is None else upper,
        data=np.stack([np.resize(points, (max_count, 2)) for points in lists]),
        name="MMDMP",
        objectives=list(places),
    )


def _map_factory(sizes: list[tuple[float, float]], only_first_is_global: bool = False) -> Factory:
    """A map of four rectangles, each with a place of each kind at its corners.

    `sizes` has the width and height of each rectangle.
    """
    centres = np.array([(25, 25), (75, 25), (25, 75), (75, 75)])
    signs = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    places = centres + signs[:, None] * np.array(sizes) / 2

    def rectangle(k: int, n: int) -> np.ndarray:
        return centres[k] + (unit_cube_points(n, 2) - 0.5) * sizes[k]

    def non_dominated_part(k: int, n: int) -> np.ndarray:
        import moocore

        grids = np.stack([rectangle(j, n) for j in range(4)])
        f = np.linalg.norm(grids[:, :, None] - places.transpose(1, 0, 2)[:, None], axis=-1)
        kept = moocore.is_nondominated(np.round(f, 9).reshape(-1, 4), keep_weakly=True)
        return grids[k][kept.reshape(4, -1)[k]]

    sample = rectangle if only_first_is_global or len(set(sizes)) == 1 else non_dominated_part
    subsets = [
        Subset(
            functools.partial(sample, k),
            local=only_first_is_global and k > 0,
            region=functools.partial(rectangle, k),
        )
        for k in range(4)
    ]
    # A rectangle is sampled on a 50 x 50 grid. The reach is half the diagonal of a grid cell, so a
    # solution covers a rectangle if it is inside it.
    return lambda: benchmark(_map_objectives, [0, 0], [100, 100], subsets, places, reach=0.165)


PROBLEMS: dict[str, Factory] = {
    "multi-polygon": _multi_polygon,
    "MMDMP-identical": _map_factory([(10, 10)] * 4),
    "MMDMP-size": _map_factory(
        [(side, side) for side in (10, 10.5, 11, 11.5)], only_first_is_global=True
    ),
    "MMDMP-shape": _map_factory([(10, 10), (11, 79**0.5), (79**0.5, 11), (12, 56**0.5)]),
}
