"""What is known of a built-in problem's answer, computed from its definition."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Sampler = Callable[[int], np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Subset:
    sample: Sampler
    local: bool = False
    region: Sampler | None = None
    """Where a solution covers the subset, if that is more than the subset itself."""


@dataclasses.dataclass(frozen=True, eq=False)
class Reference:
    """The Pareto set; or with no subsets, the front; or failing that, the front's extent."""

    subsets: Sequence[Subset] = ()
    reach: float | None = None
    """How near a solution must be to cover a subset; by default 5% of the set's diagonal."""
    recipe: tuple[str, dict[str, Any]] | None = None
    """The name and parameters from which `problems.get` builds the problem again."""
    front: Sampler | None = None
    extent: tuple[Sequence[float], Sequence[float]] | None = None
    """The ideal and nadir points."""

    def sample(self, n: int) -> list[np.ndarray]:
        share = max(round(n / len(self.subsets)), 1)
        return [subset.sample(share) for subset in self.subsets]

    def regions(self, n: int) -> tuple[list[np.ndarray], float]:
        """For each subset the points that mark where it is covered, and the reach."""
        share = max(round(n / len(self.subsets)), 1)
        parts = [(subset.region or subset.sample)(share) for subset in self.subsets]
        diagonal = float(np.linalg.norm(np.ptp(np.concatenate(parts), axis=0)))
        return parts, self.reach or 0.05 * diagonal


def spaced(low: float, high: float, n: int) -> np.ndarray:
    """The middles of n equal cells. An end often lies on a branch's edge, off the front."""
    return low + (high - low) * (np.arange(n) + 0.5) / n


def curve(low: float, high: float, *rest: Callable[[np.ndarray], Any] | float) -> Sampler:
    """x1 from `low` to `high`, with each further variable a number or a function of x1."""

    def sample(n: int) -> np.ndarray:
        x1 = spaced(low, high, n)
        return np.column_stack([x1, *(r(x1) if callable(r) else np.full(n, r) for r in rest)])

    return sample


def cube(n: int, dimensions: int) -> np.ndarray:
    """About n even points of the unit cube: a grid while that is fine enough, else Halton's."""
    if dimensions <= 2:
        side = spaced(0, 1, max(round(n ** (1 / dimensions)), 1))
        return np.stack(np.meshgrid(*[side] * dimensions), -1).reshape(-1, dimensions)
    from scipy.stats import qmc

    return qmc.Halton(dimensions, scramble=False).random(n + 1)[1:]


def corners(dimensions: int) -> np.ndarray:
    """The positions at which a front of `products` has its extremes."""
    return np.tri(dimensions + 1, dimensions, -1)


def thinned(front: np.ndarray, n: int) -> np.ndarray:
    """At most about n even points of a front: its extremes, and one from each cell of a grid."""
    unit = (front - front.min(0)) / np.maximum(np.ptp(front, axis=0), 1e-12)
    side = 2 * n ** (1 / (front.shape[1] - 1))
    while len(kept := np.unique((unit * side).astype(int), axis=0, return_index=True)[1]) > n:
        side /= 1.2
    return front[np.union1d(kept, [*front.argmin(0), *front.argmax(0)])]


def inside_polygon(vertices: np.ndarray, n: int) -> np.ndarray:
    """About n grid points in a regular polygon, or on a segment if it has two vertices."""
    if len(vertices) == 2:
        return vertices[0] + spaced(0, 1, n)[:, None] * (vertices[1] - vertices[0])
    centre, m = vertices.mean(0), len(vertices)
    radius = np.linalg.norm(vertices[0] - centre)
    pitch = radius * math.sqrt(m * math.sin(2 * math.pi / m) / 2 / n)
    # A slanted grid: one parallel to an edge gains or loses a whole row at a time.
    side = pitch * np.arange(-math.ceil(radius / pitch), math.ceil(radius / pitch) + 1)
    grid = (side[:, None] + 1j * side).ravel() * np.exp(0.3j)
    points = np.column_stack([grid.real, grid.imag])
    normals = (vertices + np.roll(vertices, 1, 0)) / 2 - centre
    return centre + points[(points @ normals.T <= (normals**2).sum(1)).all(1)]


def non_dominated_intervals(height: Callable[[np.ndarray], np.ndarray], n: int) -> np.ndarray:
    """n even values of t in [0, 1] where `height` is lower than at every smaller t."""
    t = spaced(0, 1, 400_000)
    y = height(t)
    kept = t[y <= np.minimum.accumulate(y)]
    return kept[spaced(0, len(kept), n).astype(int)]
