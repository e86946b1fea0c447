"""Finds every neighbourhood by branch and bound.

Moving a distance r changes no objective by more than r. So a square whose centre is beaten in every
objective by more than its half-diagonal holds no good site, and can be dropped whole. Unlike an
evolutionary search this cannot miss a neighbourhood, however many facilities there are.
"""

import dataclasses

import moocore
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree

from jaxmmo.base.errors import InputError
from jaxmmo.locate.ground import Ground

_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
_CELLS, _LEVELS = 20_000, 22


@dataclasses.dataclass(frozen=True)
class Neighbourhood:
    """Squares of half-side `half` in the frame, and the distances from their centres."""

    sites: np.ndarray
    distances: np.ndarray
    half: float
    unbeaten: np.ndarray
    """Which sites are best trade-offs, and not only within the tolerance of one."""

    @property
    def best(self) -> bool:
        return bool(self.unbeaten.any())

    @property
    def middle(self) -> int:
        """Of its best sites, or else of all, the one whose farthest facility is nearest."""
        return int(np.lexsort((self.distances.max(1), ~self.unbeaten))[0])

    @property
    def area(self) -> float:
        return len(self.sites) * 4 * self.half**2

    def outline(self) -> np.ndarray:
        """The convex hull, anticlockwise and closed."""
        corners = (self.sites[:, None] + self.half * _CORNERS).reshape(-1, 2)
        ring = ConvexHull((corners - corners[0]) / self.half).vertices
        return corners[[*ring, ring[0]]]


def _beaten_by(f: np.ndarray, known: np.ndarray, margin: float) -> np.ndarray:
    """Whether a row, with `margin` off each distance, is dominated by a row or a known site."""
    every, floor = np.concatenate([f, known]), np.maximum(f - margin, 0)
    front, beaten = every[moocore.is_nondominated(every)], np.zeros(len(f), bool)
    for rivals in np.array_split(
        np.random.default_rng(0).permutation(front), len(front) // 256 + 1
    ):
        rows = np.flatnonzero(~beaten)
        worse = rivals.sum(1) < floor[rows].sum(1)[:, None]
        for mine, theirs in zip(floor[rows].T, rivals.T, strict=True):
            worse &= theirs <= mine[:, None]
        beaten[rows] = worse.any(1)
    return beaten


def neighbourhoods(ground: Ground, within: float = 0.0) -> list[Neighbourhood]:
    """The connected sets of sites that no other beats by more than `within` in every distance."""
    size = np.ptp(ground.points, axis=0).max()
    if size == 0:
        raise InputError("all the places are at one point")
    # On the globe the frame stretches east-west distances away from its middle latitude.
    latitude = (
        np.radians(ground.from_frame(ground.points)[:, 1]) if ground.geographic else np.zeros(1)
    )
    stretch = (
        1.01 * np.cos(latitude).max() / np.cos(latitude).min() if ground.geographic else 1 + 1e-9
    )
    # Only a site at a facility can beat the squares around another facility of that kind.
    known = ground.nearest(ground.points)[0]
    known = known[moocore.is_nondominated(known)]
    sites, half = np.zeros((1, 2)), 0.55 * size
    for _ in range(_LEVELS):
        half /= 2
        sites = (sites[:, None] + half * _CORNERS).reshape(-1, 2)
        f, slack = ground.nearest(sites)[0], 2**0.5 * half * stretch
        kept = ~_beaten_by(f, known, within + slack)
        sites, f = sites[kept], f[kept]
        if len(sites) > _CELLS / 4:
            break
    pairs = KDTree(sites).query_pairs(3 * half, output_type="ndarray")
    count, label = connected_components(
        coo_array((np.ones(len(pairs)), pairs.T), (len(sites),) * 2), directed=False
    )
    # At the last level a square's centre stands for it, so allow the rounding of half a step.
    best = ~_beaten_by(f, known, slack / 2)
    wanted = ~_beaten_by(f, known, within + slack / 2) if within else best
    groups = [rows for k in range(count) if (rows := (label == k) & wanted).any()]
    found = [Neighbourhood(sites[rows], f[rows], half, best[rows]) for rows in groups]
    return sorted(
        found,
        key=lambda n: (
            not n.best,
            round(n.distances[n.middle].max() / (4 * half)),
            *n.sites[n.middle],
        ),
    )
