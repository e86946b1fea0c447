"""Pareto dominance among many points, computed with bitsets that hold 64 points to a word.

All objectives are minimised. Each objective gives a bitset of the candidates that are no worse than
a point, and the intersection of those sets holds the point's dominators.
"""

import numpy as np
from jaxtyping import Bool, Float

_CANDIDATE_BLOCK = 2048
"""How many possible dominators are handled at once. Their bitsets then fit in the CPU's cache."""
_ROW_BLOCK = 2048
"""How many points are tested against one block of candidates at once."""


def _prefix_sets(order: np.ndarray) -> np.ndarray:
    """A table of bitsets, in which row i is the set of the first i entries of `order`."""
    table = np.zeros((len(order) + 1, -(-len(order) // 64)), np.uint64)
    bits = np.uint64(1) << (order % 64).astype(np.uint64)
    table[np.arange(1, len(order) + 1), order // 64] = bits
    return np.bitwise_or.accumulate(table, 0)


def _dominated_by_block(f: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Whether any of a block of candidates dominates each row.

    A candidate dominates a row if it is no greater in every objective, and its sum is smaller.
    """
    tables, counts = [], []
    for k, (values, candidate_values) in enumerate(
        zip((f.sum(1), *f.T), (candidates.sum(1), *candidates.T), strict=True)
    ):
        order = np.argsort(candidate_values)
        tables.append(_prefix_sets(order))
        # The comparison is strict for the sum (k = 0), and allows ties for an objective.
        counts.append(np.searchsorted(candidate_values[order], values, "right" if k else "left"))
    is_dominated = np.zeros(len(f), bool)
    for start in range(0, len(f), _ROW_BLOCK):
        rows = slice(start, start + _ROW_BLOCK)
        dominators = tables[0][counts[0][rows]]
        for table, count in zip(tables[1:], counts[1:], strict=True):
            dominators &= table[count[rows]]
        is_dominated[rows] = dominators.any(1)
    return is_dominated


def dominated(
    f: Float[np.ndarray, "row obj"], candidates: Float[np.ndarray, "candidate obj"]
) -> Bool[np.ndarray, " row"]:
    """Whether any candidate dominates each row of `f`.

    Candidates with the smallest sums are tried first, so that most rows are decided early.
    """
    candidates, undecided = candidates[np.argsort(candidates.sum(1))], np.arange(len(f))
    for start in range(0, len(candidates), _CANDIDATE_BLOCK):
        undecided = undecided[
            ~_dominated_by_block(f[undecided], candidates[start : start + _CANDIDATE_BLOCK])
        ]
    is_dominated = np.ones(len(f), bool)
    is_dominated[undecided] = False
    return is_dominated


def non_dominated(f: Float[np.ndarray, "row obj"]) -> Bool[np.ndarray, " row"]:
    """Whether each row of `f` is dominated by no other row.

    Rows are taken in blocks by increasing sum, since a row cannot be dominated by a later one.
    """
    remaining, is_non_dominated = np.argsort(f.sum(1), kind="stable"), np.zeros(len(f), bool)
    while len(remaining):
        block, remaining = remaining[:_CANDIDATE_BLOCK], remaining[_CANDIDATE_BLOCK:]
        block = block[~_dominated_by_block(f[block], f[block])]
        is_non_dominated[block], remaining = (
            True,
            remaining[~_dominated_by_block(f[remaining], f[block])],
        )
    return is_non_dominated
