"""Single-linkage clustering of points, with the number of clusters found from the data."""

import numpy as np

from jaxmmo.kernels import numpy_nearest

_MIN_EDGE = 0.01
"""Shorter edges than this fraction of the points' diagonal all count as having this length, so
that clumps of near duplicates are not taken for clusters."""
_MIN_JUMP = 1.8
"""The least ratio between consecutive sorted edge lengths that can separate clusters."""
_CLEAR_JUMP = 2.5
"""The tree is cut at the first ratio this large, or at the largest if none is."""
_ISOLATED_EDGE = 20
"""With no jump, a median edge over this many times the minimum means that no points are joined."""
_SMALL_CLUSTER = 0.15
"""A cluster is small if its size is at most this fraction of that of the median point's cluster."""


def spanning_tree(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Builds the Euclidean minimum spanning tree by Prim's algorithm.

    Returns:
        The points' indices in the order in which they join the tree, and the length of the edge by
        which each joins. The first point has no edge, and its length is infinite.
    """
    order, squared_edges = np.zeros(len(points), int), np.zeros(len(points))
    # These three arrays describe the points that are not yet in the tree, in their leading entries.
    remaining = np.arange(len(points))
    to_tree = np.full(len(points), np.inf)  # Squared distances.
    columns = points.T.copy()
    nearest = 0
    for step in range(len(points)):
        order[step] = remaining[nearest]
        squared_edges[step] = to_tree[nearest]
        point = columns[:, nearest].copy()
        # Remove the point by moving the last remaining one into its position.
        last = len(points) - step - 1
        remaining[nearest] = remaining[last]
        to_tree[nearest] = to_tree[last]
        columns[:, nearest] = columns[:, last]
        to_point = ((columns[:, :last] - point[:, None]) ** 2).sum(0)
        to_tree[:last] = np.minimum(to_tree[:last], to_point)
        nearest = int(to_tree[:last].argmin()) if last else 0
    return order, np.sqrt(squared_edges)


def longest_edge(points: np.ndarray) -> float:
    """The longest edge of the minimum spanning tree, which is the widest gap among the points."""
    _, edges = spanning_tree(points)
    return edges[1:].max(initial=0)


def cut_tree(order: np.ndarray, edges: np.ndarray, max_edge: float) -> np.ndarray:
    """Each point's cluster, from 0 up, after cutting a `spanning_tree` at every longer edge.

    Prim's algorithm finishes one such cluster before it starts the next, so each is a consecutive
    part of `order`.
    """
    labels = np.empty(len(order), int)
    labels[order] = np.cumsum(edges > max_edge) - 1
    return labels


def cluster_labels(points: np.ndarray) -> np.ndarray:
    """Each point's cluster, from 0 up.

    In the minimum spanning tree, the edges inside a cluster have similar lengths, and those between
    clusters are much longer. So the tree is cut at the first clear jump in the sorted lengths. Only
    the longer half of the edges is searched for that jump.
    """
    points, inverse = np.unique(points, axis=0, return_inverse=True)
    order, edges = spanning_tree(points)
    min_edge = _MIN_EDGE * np.linalg.norm(np.ptp(points, axis=0))
    median_position = max(len(points) - 2, 0) // 2
    lengths = np.maximum(np.sort(edges[1:]), min_edge)[median_position:]
    jumps = lengths[1:] / lengths[:-1]
    if not len(jumps) or jumps.max() < _MIN_JUMP:
        # The points are one continuum, unless even the median edge is long.
        are_isolated = len(lengths) and lengths[0] > _ISOLATED_EDGE * min_edge
        return (np.arange(len(points)) if are_isolated else np.zeros(len(points), int))[inverse]
    first_jump = np.argmax(jumps >= min(jumps.max(), _CLEAR_JUMP))
    labels = cut_tree(order, edges, lengths[first_jump])
    return _merge_small_clusters(points, labels)[inverse]


def _merge_small_clusters(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Adds a small cluster to a large one that is much nearer than large ones are to each other."""
    sizes = np.bincount(labels)
    in_large = sizes[labels] > _SMALL_CLUSTER * np.median(sizes[labels])
    if in_large.all():
        return labels
    _, edges = spanning_tree(points[in_large])
    n_large = len(np.unique(labels[in_large]))
    if n_large > 1:
        # The longest edges are the infinite first one, and the n_large - 1 between the clusters.
        separation = np.sort(edges)[-n_large]
    else:
        separation = np.linalg.norm(np.ptp(points[in_large], axis=0)) / 2
    distance, nearest = numpy_nearest.nearest(points, points[in_large])
    merged = labels.copy()
    for label in np.unique(labels[~in_large]):
        rows = np.flatnonzero(labels == label)
        closest = rows[distance[rows].argmin()]
        if distance[closest] < separation / 2:
            merged[rows] = labels[in_large][nearest[closest]]
    return np.unique(merged, return_inverse=True)[1]
