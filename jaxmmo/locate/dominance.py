"""Which of many sites are dominated, by bitsets: 64 rivals to a machine word."""

import numpy as np

_RIVALS, _ROWS = 2048, 2048
"""So many are compared at once. Their tables then stay in cache."""


def _prefix_sets(order: np.ndarray) -> np.ndarray:
    """Row i has a bit for each of the first i members of `order`."""
    table = np.zeros((len(order) + 1, -(-len(order) // 64)), np.uint64)
    table[np.arange(1, len(order) + 1), order // 64] = np.uint64(1) << (order % 64).astype(
        np.uint64
    )
    return np.bitwise_or.accumulate(table, 0)


def _by_some(f: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """A rival dominates if it is no greater in each column, and less in their sum."""
    tables, counts = [], []
    for k, (mine, theirs) in enumerate(
        zip((f.sum(1), *f.T), (rivals.sum(1), *rivals.T), strict=True)
    ):
        order = np.argsort(theirs)
        tables.append(_prefix_sets(order))
        counts.append(np.searchsorted(theirs[order], mine, "right" if k else "left"))
    found = np.zeros(len(f), bool)
    for start in range(0, len(f), _ROWS):
        rows = slice(start, start + _ROWS)
        left = tables[0][counts[0][rows]]
        for table, count in zip(tables[1:], counts[1:], strict=True):
            left &= table[count[rows]]
        found[rows] = left.any(1)
    return found


def dominated(f: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """Whether a rival dominates each row. The strongest go first, so most rows leave early."""
    rivals, open_rows = rivals[np.argsort(rivals.sum(1))], np.arange(len(f))
    for start in range(0, len(rivals), _RIVALS):
        open_rows = open_rows[~_by_some(f[open_rows], rivals[start : start + _RIVALS])]
    found = np.ones(len(f), bool)
    found[open_rows] = False
    return found


def non_dominated(f: np.ndarray) -> np.ndarray:
    """Whether no other row dominates each row."""
    waiting, found = np.argsort(f.sum(1), kind="stable"), np.zeros(len(f), bool)
    while len(waiting):
        first, waiting = waiting[:_RIVALS], waiting[_RIVALS:]
        first = first[~_by_some(f[first], f[first])]
        found[first], waiting = True, waiting[~_by_some(f[waiting], f[first])]
    return found
