"""Distances between points and their minimum spanning tree, quick also for many coordinates."""

from typing import NamedTuple

import numpy as np

MAX_POINTS = 2500
"""The most points of which all pairs are compared. A larger set is `thinned` first."""
_OUTLYING_POINTS = 500
"""How many of a thinned set's points are chosen for being far from the rest."""
_SCATTERED_SHARE, _SCATTERED_EDGE, _SCATTERED_COUNT = 0.4, 0.05, 20
"""The thresholds of `Tree.is_scattered`: relative distance, absolute distance, number of points."""


def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The Euclidean distance from each row of `a` to each row of `b`, by a matrix product."""
    centre = b.mean(0)  # An offset would cost digits.
    a, b = a - centre, b - centre
    squares = a @ (-2 * b.T)
    squares += (a**2).sum(1)[:, None]
    squares += (b**2).sum(1)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def nearest(points: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's distance to the nearest of the others, and the index of that one."""
    blocks = np.array_split(points, len(points) // MAX_POINTS + 1)
    indices = np.concatenate([distances(block, others).argmin(1) for block in blocks])
    return np.linalg.norm(points - others[indices], axis=1), indices


def thinned(points: np.ndarray) -> np.ndarray:
    """The indices of at most `MAX_POINTS` points: a random sample, and those farthest from it."""
    if len(points) <= MAX_POINTS:
        return np.arange(len(points))
    sample = np.random.default_rng(0).permutation(len(points))[: MAX_POINTS - _OUTLYING_POINTS]
    outlying = np.argsort(-nearest(points, points[sample])[0])[:_OUTLYING_POINTS]
    return np.union1d(sample, outlying)


class Tree(NamedTuple):
    """A minimum spanning tree.

    Attributes:
        points: The points that it joins.
        ends: The indices of each edge's two points, of shape (edges, 2).
        lengths: The length of each edge, in ascending order.
    """

    points: np.ndarray
    ends: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, labels: np.ndarray | None = None) -> "Tree":
        """Prim's algorithm. Points with equal `labels` are joined before any others are."""
        weights = distances(points, points)
        if labels is not None:
            weights += (labels[:, None] != labels) * (weights.max() + 1)
        parent, to_tree = np.zeros(len(points), int), np.full(len(points), np.inf)
        is_outside, newest = np.ones(len(points), bool), 0
        for _ in range(len(points) - 1):
            is_outside[newest], to_tree[newest] = False, np.inf
            is_nearer = is_outside & (weights[newest] < to_tree)
            to_tree[is_nearer], parent[is_nearer] = weights[newest, is_nearer], newest
            newest = int(to_tree.argmin())
        lengths = np.linalg.norm(points - points[parent], axis=1)[1:]
        order = np.argsort(lengths, kind="stable")
        return cls(points, np.column_stack([order + 1, parent[order + 1]]), lengths[order])

    @property
    def widest_gap(self) -> float:
        """The length of the longest edge."""
        return float(self.lengths.max(initial=0))

    @property
    def is_scattered(self) -> bool:
        """Whether neighbours are not much nearer than any two points are, so no shape shows.

        A few points are not called scattered, and nor is a cloud that is tiny in the unit box.
        """
        if len(self.points) < _SCATTERED_COUNT:
            return False
        between_any_two = np.sqrt(2 * self.points.var(0).sum())
        limit = max(_SCATTERED_SHARE * between_any_two, _SCATTERED_EDGE)
        return bool(np.median(self.lengths) > limit)

    def clusters(self, max_edge: float) -> np.ndarray:
        """Each point's cluster, from 0 up, after every longer edge is cut (single linkage)."""
        labels = np.arange(len(self.points))
        for i, j in self.ends[self.lengths <= max_edge]:
            labels[labels == labels[j]] = labels[i]
        return np.unique(labels, return_inverse=True)[1]
