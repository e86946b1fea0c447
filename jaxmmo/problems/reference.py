"""The known Pareto sets and fronts of built-in problems, and helpers that sample them evenly."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Sampler = Callable[[int], np.ndarray]
"""Given n, returns about n evenly spread points as the rows of an array."""


@dataclasses.dataclass(frozen=True, eq=False)
class Subset:
    """One Pareto subset.

    Attributes:
        sample: Samples its points.
        local: Whether it is only locally Pareto optimal.
        region: Samples the region in which a solution counts as covering the subset, if that is
            larger than the subset itself.
    """

    sample: Sampler
    local: bool = False
    region: Sampler | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Reference:
    """What is known of a problem's solution: the Pareto set, or the front, or only its extent.

    Attributes:
        subsets: The Pareto subsets. It is empty if the Pareto set is not known.
        reach: How near a solution must be to a subset to cover it. By default it is 5% of the
            diagonal of the Pareto set's bounding box.
        recipe: The name and parameters from which `problems.get` builds the problem again.
        front: Samples the Pareto front, for a problem with no `subsets`.
        extent: The ideal and nadir points, for a problem with no known front.
    """

    subsets: Sequence[Subset] = ()
    reach: float | None = None
    recipe: tuple[str, dict[str, Any]] | None = None
    front: Sampler | None = None
    extent: tuple[Sequence[float], Sequence[float]] | None = None

    def sample(self, n: int) -> list[np.ndarray]:
        """About n points in all, as one array for each subset."""
        share = max(round(n / len(self.subsets)), 1)
        return [subset.sample(share) for subset in self.subsets]

    def regions(self, n: int) -> tuple[list[np.ndarray], float]:
        """What the coverage ratio needs: points in the region of each subset, and `reach`."""
        share = max(round(n / len(self.subsets)), 1)
        parts = [(subset.region or subset.sample)(share) for subset in self.subsets]
        diagonal = float(np.linalg.norm(np.ptp(np.concatenate(parts), axis=0)))
        return parts, self.reach or 0.05 * diagonal


def midpoints(low: float, high: float, n: int) -> np.ndarray:
    """The midpoints of n equal intervals from `low` to `high`.

    The ends are left out because they often lie where a piecewise function changes branch, and then
    map to a point that is not on the front.
    """
    return low + (high - low) * (np.arange(n) + 0.5) / n


def curve_sampler(
    low: float, high: float, *rest: Callable[[np.ndarray], np.ndarray] | float
) -> Sampler:
    """Samples x1 from `low` to `high`. Each further variable is a constant or a function of x1."""

    def sample(n: int) -> np.ndarray:
        x1 = midpoints(low, high, n)
        return np.column_stack([x1, *(r(x1) if callable(r) else np.full(n, r) for r in rest)])

    return sample


def unit_cube_points(n: int, dimensions: int) -> np.ndarray:
    """About n evenly spread points: a grid in up to two dimensions, and else a Halton sequence."""
    if dimensions <= 2:
        side = midpoints(0, 1, max(round(n ** (1 / dimensions)), 1))
        return np.stack(np.meshgrid(*[side] * dimensions), -1).reshape(-1, dimensions)
    from scipy.stats import qmc

    return qmc.Halton(dimensions, scramble=False).random(n + 1)[1:]


def extreme_positions(dimensions: int) -> np.ndarray:
    """The position variables at which a front made by `front_products` has its extreme points."""
    return np.tri(dimensions + 1, dimensions, -1)


def thinned(front: np.ndarray, n: int) -> np.ndarray:
    """Reduces a front to at most about n points: its extremes, and one from each cell of a grid."""
    unit = (front - front.min(0)) / np.maximum(np.ptp(front, axis=0), 1e-12)
    side = 2 * n ** (1 / (front.shape[1] - 1))

    def one_per_cell(cells_per_side: float) -> np.ndarray:
        return np.unique((unit * cells_per_side).astype(int), axis=0, return_index=True)[1]

    while len(kept := one_per_cell(side)) > n:
        side /= 1.2
    return front[np.union1d(kept, [*front.argmin(0), *front.argmax(0)])]


def inside_polygon(vertices: np.ndarray, n: int) -> np.ndarray:
    """About n grid points in a regular polygon, or on a segment if it has two vertices."""
    if len(vertices) == 2:
        return vertices[0] + midpoints(0, 1, n)[:, None] * (vertices[1] - vertices[0])
    centre, n_vertices = vertices.mean(0), len(vertices)
    radius = np.linalg.norm(vertices[0] - centre)
    spacing = radius * math.sqrt(n_vertices * math.sin(2 * math.pi / n_vertices) / 2 / n)
    # The grid is rotated, because one that is parallel to an edge gains or loses whole rows of
    # points, and so misses n by more.
    side = spacing * np.arange(-math.ceil(radius / spacing), math.ceil(radius / spacing) + 1)
    grid = (side[:, None] + 1j * side).ravel() * np.exp(0.3j)
    points = np.column_stack([grid.real, grid.imag])
    normals = (vertices + np.roll(vertices, 1, 0)) / 2 - centre
    return centre + points[(points @ normals.T <= (normals**2).sum(1)).all(1)]


def non_dominated_intervals(height: Callable[[np.ndarray], np.ndarray], n: int) -> np.ndarray:
    """n evenly spread values of t in [0, 1] at which the point (t, height(t)) is non-dominated."""
    t = midpoints(0, 1, 400_000)
    y = height(t)
    kept = t[y <= np.minimum.accumulate(y)]
    return kept[midpoints(0, len(kept), n).astype(int)]
