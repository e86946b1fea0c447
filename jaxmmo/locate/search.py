"""Finds every neighbourhood by branch and bound.

Moving a distance r changes no objective by more than r. So a square whose centre is beaten in every
objective by more than its half-diagonal holds no good site, and can be dropped whole. Unlike an
evolutionary search this cannot miss a neighbourhood, however many facilities there are.
"""

import dataclasses

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree

from jaxmmo.base.errors import InputError
from jaxmmo.locate.dominance import dominated, non_dominated
from jaxmmo.locate.projection import Ground

_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
_LEVELS, _ENOUGH, _MOST = 22, 5_000, 150_000
"""Squares are quartered until there are enough and they are fine, or else there are the most."""
_FINE = 0.02
"""A fine square's half-diagonal is this share of a best site's distance to its farthest kind."""


@dataclasses.dataclass(frozen=True)
class Neighbourhood:
    """Squares of half-side `half` in the frame, and the distances from their centres."""

    sites: np.ndarray
    distances: np.ndarray
    half: float
    best: bool
    """Whether it has a site that no other beats, and not only sites within the tolerance."""
    site: np.ndarray
    """Of its best sites, or else of all, the one whose farthest facility is nearest."""

    @property
    def area(self) -> float:
        return len(self.sites) * 4 * self.half**2

    def outline(self) -> np.ndarray:
        """The convex hull, anticlockwise and closed."""
        corners = (self.sites[:, None] + self.half * _CORNERS).reshape(-1, 2)
        ring = ConvexHull((corners - corners[0]) / self.half).vertices
        return corners[[*ring, ring[0]]]


def digits(half: float) -> int:
    """The decimals to which distances are told apart, and printed."""
    return max(int(np.ceil(-np.log10(half))), 0) + 1


def _stretch(ground: Ground) -> float:
    """On the globe the frame stretches east-west distances away from its middle latitude."""
    if not ground.geographic:
        return 1 + 1e-9
    widths = np.cos(np.radians(ground.from_frame(ground.points)[:, 1]))
    return 1.01 * widths.max() / widths.min()


def _beaten(f: np.ndarray, front: np.ndarray, margin: float) -> np.ndarray:
    """Whether a row is still dominated with `margin` off each of its distances."""
    return dominated(np.maximum(f - margin, 0), front)


def _touching(sites: np.ndarray, half: float) -> np.ndarray:
    """A label for each connected set of squares."""
    pairs = KDTree(sites).query_pairs(3 * half, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), pairs.T), (len(sites),) * 2)
    return connected_components(graph, directed=False)[1]


def neighbourhoods(ground: Ground, within: float = 0.0) -> list[Neighbourhood]:
    """The connected sets of sites that no other beats by more than `within` in every distance."""
    size, stretch = np.ptp(ground.points, axis=0).max(), _stretch(ground)
    if size == 0:
        raise InputError("all the places are at one point")
    # Only a site at a facility can beat the squares around another facility of that kind.
    known = ground.nearest(ground.points)[0]
    leading = non_dominated(known)
    posts, known = ground.points[leading], known[leading]
    sites, half = np.zeros((1, 2)), 0.55 * size
    for _ in range(_LEVELS):
        half /= 2
        sites = (sites[:, None] + half * _CORNERS).reshape(-1, 2)
        f, slack = ground.nearest(sites)[0], 2**0.5 * half * stretch
        front = (every := np.concatenate([f, known]))[non_dominated(every)]
        kept = ~_beaten(f, front, within + slack)
        sites, f = sites[kept], f[kept]
        fine = slack < _FINE * max(np.median(front.max(1)), within)
        if len(sites) > (_ENOUGH if fine else _MOST):
            break
    # At the last level a square's centre stands for it, so allow the rounding of half a step.
    # Where squares are coarse, those that are only not ruled out would join everything up.
    wanted = ~_beaten(f, front, within + slack / 2)
    holders = KDTree(sites).query(posts)[1]
    wanted[holders] = True
    label, joins = np.full(len(sites), -1), wanted | fine
    label[joins] = _touching(sites[joins], half)
    spots, squares = np.concatenate([sites, posts]), np.append(np.arange(len(sites)), holders)
    shown = np.concatenate([f, known]).round(digits(half))
    best, found = non_dominated(shown), []
    order = np.lexsort((shown.max(1), ~best, label[squares]))
    order = order[wanted[squares[order]]]
    for rows in np.split(order, np.flatnonzero(np.diff(label[squares[order]])) + 1):
        first, own = rows[0], rows[rows < len(sites)]
        if best[first] or within:
            farthest = round(f[own].max(1).min() / (4 * half)) if fine else shown[first].max()
            place = not best[first], farthest, *spots[first]
            area = Neighbourhood(sites[own], f[own], half, bool(best[first]), spots[first])
            found.append((place, area))
    return [area for _, area in sorted(found, key=lambda pair: pair[0])]
