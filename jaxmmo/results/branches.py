"""Splits a mode that is two families of designs, which branch from one design at the front's end.

With a mirror symmetry, the design at one end of a front is often its own mirror image. Two
families leave it in opposite directions, such as an arm's postures with the elbow to the left and
to the right. No gap and no hill lies between them, but they are distinct at every other trade-off.

This is a pitchfork bifurcation. The objectives are stationary at it, so the distance between the
branches grows as the square root of the change in trade-off. Subsets that meet at a corner, such as
the halves of MMF1, part in proportion to that change. They touch, and stay one mode.
"""

import numpy as np

from jaxmmo.results import clustering

_MIN_SIZE = 20
"""The fewest solutions in which branches are sought."""
_NEAR, _FAR = 0.05, 0.25
"""Where the distance between the branches is measured, as shares of the way along the mode."""
_MIN_OPENING = 0.4
"""The least ratio of those two distances. It is 0.45 for a square root, and 0.2 for a corner."""
_MIN_SPAN = 0.5
"""Each branch reaches at least this share of the way along the mode."""


def _second_branch(positions: np.ndarray, way: np.ndarray, widest_gap: float) -> np.ndarray | None:
    """A mask of one of two branches that start where `way` is 0, or None if there are not two."""
    outer = np.flatnonzero(way > _FAR)
    clusters = clustering.Tree.of(positions[outer]).clusters(2 * widest_gap)
    if clusters.max() != 1 or min(way[outer[clusters == k]].max() for k in (0, 1)) < _MIN_SPAN:
        return None
    is_second = clusters[clustering.nearest(positions, positions[outer])[1]] == 1

    def opening(share: float) -> float:
        """The least distance between the branches, from that share of the way on."""
        first, second = (positions[side & (way >= share)] for side in (~is_second, is_second))
        return float(clustering.nearest(first, second)[0].min())

    # A corner with few solutions near its tip also seems to open quickly.
    opens_quickly = opening(_NEAR) > max(_MIN_OPENING * opening(_FAR), 4 * widest_gap)
    return is_second if opens_quickly else None


def split(positions: np.ndarray, cost: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The labels, with a new one for the second branch of each mode that has two.

    Only curves are split, so there must be two objectives.
    """
    if cost.shape[1] != 2:
        return labels
    labels = labels.copy()
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        trade_off = cost[rows, 0] - cost[rows, 1]
        if len(rows) < _MIN_SIZE or not np.ptp(trade_off):
            continue
        way = (trade_off - trade_off.min()) / np.ptp(trade_off)
        widest_gap = clustering.Tree.of(positions[rows]).widest_gap
        for from_an_end in (way, 1 - way):
            if (is_second := _second_branch(positions[rows], from_an_end, widest_gap)) is not None:
                labels[rows[is_second]] = labels.max() + 1
                break
    return labels
