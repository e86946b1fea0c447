"""Finds every neighbourhood, by branch and bound on a grid of squares.

Moving a site by a distance r changes no objective by more than r. So if a square's centre is still
dominated after its half-diagonal is subtracted from every objective, the square holds no Pareto
optimal site, and is discarded. The other squares are split into four, and tested again. Unlike an
evolutionary search, this cannot miss a neighbourhood, however many facilities there are.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree

from jaxmmo.base.errors import InputError
from jaxmmo.locate.dominance import dominated, non_dominated
from jaxmmo.locate.projection import Projection

_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
_MAX_LEVELS = 22
"""The most times that the squares are split."""
_ENOUGH_SQUARES = 5_000
"""Splitting stops once there are more squares than this, if they are fine."""
_MAX_SQUARES = 150_000
"""Splitting stops once there are more squares than this, even if they are still coarse."""
_FINE_SHARE = 0.02
"""Squares are fine when their half-diagonal is below this share of a typical distance: the median,
over the non-dominated sites, of the distance to the farthest kind; or `within`, if that is more."""


@dataclasses.dataclass(frozen=True)
class Neighbourhood:
    """A connected set of equal squares, in the coordinates of `Projection`'s frame.

    Attributes:
        sites: The centres of the squares.
        distances: From each centre, the distance to the nearest place of each kind.
        half: Half the side of a square.
        best: Whether it has a non-dominated site, and not only sites within the tolerance.
        site: Its representative site, which has the smallest distance to its farthest kind. It is
            chosen among the non-dominated sites, if there are any.
    """

    sites: Float[np.ndarray, "square 2"]
    distances: Float[np.ndarray, "square kind"]
    half: float
    best: bool
    site: Float[np.ndarray, " 2"]

    @property
    def area(self) -> float:
        """The total area of the squares."""
        return len(self.sites) * 4 * self.half**2

    def outline(self) -> np.ndarray:
        """The vertices of the convex hull, anticlockwise, with the first repeated at the end."""
        corners = (self.sites[:, None] + self.half * _CORNERS).reshape(-1, 2)
        ring = ConvexHull((corners - corners[0]) / self.half).vertices
        return corners[[*ring, ring[0]]]


def digits(half: float) -> int:
    """The number of decimals to which distances are compared and printed, for this square size."""
    return max(int(np.ceil(-np.log10(half))), 0) + 1


def _max_distortion(ground: Projection) -> float:
    """An upper bound on a true distance divided by the same distance in the frame.

    On the globe, the frame distorts east-west distances away from its middle latitude.
    """
    if not ground.geographic:
        return 1 + 1e-9
    widths = np.cos(np.radians(ground.from_frame(ground.points)[:, 1]))
    return 1.01 * widths.max() / widths.min()


def _dominated_by_margin(f: np.ndarray, front: np.ndarray, margin: float) -> np.ndarray:
    """Whether `front` still dominates each row after `margin` is subtracted from its distances."""
    return dominated(np.maximum(f - margin, 0), front)


def _connected_components(sites: np.ndarray, half: float) -> np.ndarray:
    """Labels the squares, so that those which share an edge or a corner have the same label."""
    pairs = KDTree(sites).query_pairs(3 * half, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), pairs.T), (len(sites),) * 2)
    return connected_components(graph, directed=False)[1]


class _Grid(NamedTuple):
    """The squares that branch and bound has not discarded.

    Attributes:
        sites: The centres of the squares.
        f: The distances from each centre to each kind.
        half: Half the side of a square.
        slack: The most that a distance can differ between a square's centre and its corner.
        front: The non-dominated distances among the centres and the places.
        is_fine: Whether the squares became as small as `_FINE_SHARE` asks.
    """

    sites: Float[np.ndarray, "square 2"]
    f: Float[np.ndarray, "square kind"]
    half: float
    slack: float
    front: Float[np.ndarray, "site kind"]
    is_fine: bool


def _branch_and_bound(ground: Projection, size: float, place_f: np.ndarray, within: float) -> _Grid:
    """Splits a square that covers the places, and keeps the parts that may hold a wanted site.

    `size` is the extent of the places, and `place_f` has the non-dominated places' distances.
    """
    distortion = _max_distortion(ground)
    sites, half = np.zeros((1, 2)), 0.55 * size
    for _ in range(_MAX_LEVELS):
        half /= 2
        sites = (sites[:, None] + half * _CORNERS).reshape(-1, 2)
        f, slack = ground.nearest(sites)[0], 2**0.5 * half * distortion
        all_f = np.concatenate([f, place_f])
        front = all_f[non_dominated(all_f)]
        kept = ~_dominated_by_margin(f, front, within + slack)
        sites, f = sites[kept], f[kept]
        is_fine = slack < _FINE_SHARE * max(np.median(front.max(1)), within)
        if len(sites) > (_ENOUGH_SQUARES if is_fine else _MAX_SQUARES):
            break
    return _Grid(sites, f, half, slack, front, is_fine)


def neighbourhoods(ground: Projection, within: float = 0.0) -> list[Neighbourhood]:
    """The connected sets of sites that are Pareto optimal, or within a tolerance of that.

    A site counts unless another is better by more than `within` in every distance. Neighbourhoods
    with a non-dominated site come first. After that, they are in order of the distance to their
    farthest kind.
    """
    size = np.ptp(ground.points, axis=0).max()
    if size == 0:
        raise InputError("all the places are at one point")
    # The places are candidate sites too. Near a place, one distance is almost 0, so only a site
    # exactly at another place of that kind can rule out the squares there.
    place_f = ground.nearest(ground.points)[0]
    on_front = non_dominated(place_f)
    place_sites, place_f = ground.points[on_front], place_f[on_front]
    sites, f, half, slack, front, is_fine = _branch_and_bound(ground, size, place_f, within)

    # From here on a centre stands for its square, so only half of the slack is allowed.
    wanted = ~_dominated_by_margin(f, front, within + slack / 2)
    place_squares = KDTree(sites).query(place_sites)[1]
    wanted[place_squares] = True
    # Fine squares connect their neighbours even if they are not wanted. Coarse ones do not, since
    # they would join everything into one neighbourhood.
    component, connects = np.full(len(sites), -1), wanted | is_fine
    component[connects] = _connected_components(sites[connects], half)

    # The candidates for a representative site are the centres, followed by the places.
    candidates = np.concatenate([sites, place_sites])
    square_of = np.append(np.arange(len(sites)), place_squares)
    rounded_f = np.concatenate([f, place_f]).round(digits(half))
    is_best = non_dominated(rounded_f)
    # Sorted by component, with each component's representative first.
    order = np.lexsort((rounded_f.max(1), ~is_best, component[square_of]))
    order = order[wanted[square_of[order]]]
    component_starts = np.flatnonzero(np.diff(component[square_of[order]])) + 1

    keyed = []
    for members in np.split(order, component_starts):
        first, squares = members[0], members[members < len(sites)]
        if not (is_best[first] or within):
            continue
        if is_fine:  # Rounded to two squares, so that equally good ones are ordered by position.
            farthest = round(f[squares].max(1).min() / (4 * half))
        else:
            farthest = rounded_f[first].max()
        site, best = candidates[first], bool(is_best[first])
        sort_key = not best, farthest, *site
        keyed.append((sort_key, Neighbourhood(sites[squares], f[squares], half, best, site)))
    return [neighbourhood for _, neighbourhood in sorted(keyed, key=lambda pair: pair[0])]
