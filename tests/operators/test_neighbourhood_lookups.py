"""The fast ways to look up a subproblem's neighbours, against the full table of neighbours."""

import numpy as np
import pytest

from jaxmmo.kernels.compiler import tuned_jit
from jaxmmo.operators import neighbourhoods
from jaxmmo.operators.neighbourhoods import Neighbourhoods
from tests.helpers.kernel_inputs import grid_values


@pytest.mark.parametrize(("n", "size"), [(30, 5), (31, 6), (30, 20), (12, 12), (40, 2)])
def test_neighbourhoods_on_a_line_need_no_table(n, size, monkeypatch):
    """With two objectives, neighbours that are computed from indices equal the table's."""
    monkeypatch.setattr(neighbourhoods, "LARGEST_TABLE", 0)
    line, index = neighbourhoods.Neighbourhoods(n, 2, size), np.arange(n)
    table = np.argsort(abs(index[:, None] - index), stable=True)[:, :size]
    np.testing.assert_array_equal(line.neighbour(index[:, None], np.arange(size)), table)
    assert list(map(set, line.candidates().tolist())) == [
        set(np.nonzero(table == j)[0]) for j in index
    ]


@pytest.mark.parametrize(("n", "n_obj", "size"), [(286, 4, 20), (30, 2, 5), (12, 2, 12)])
def test_offers_in_short_rows_have_the_same_values(n, n_obj, size):
    """`map_candidates` gives the values that `offers` would, apart from the padding."""
    near = neighbourhoods.Neighbourhoods(n, n_obj, size)
    found = near.map_candidates(lambda offers, subproblems: 1000 * subproblems[:, None] + offers)
    wanted = 1000 * np.arange(n)[:, None] + np.asarray(near.candidates())
    for ours, plain_row in zip(found.tolist(), wanted.tolist(), strict=True):
        count = len(set(plain_row))
        assert ours[:count] == plain_row[:count] and set(ours) == set(plain_row)


def test_a_tree_finds_the_same_neighbourhoods(monkeypatch):
    """The table that a tree search builds equals the one from comparing all pairs."""
    near = neighbourhoods.Neighbourhoods(300, 3, 9)
    wanted = neighbourhoods._neighbour_table.__wrapped__(near)
    monkeypatch.setattr(neighbourhoods, "_ALL_PAIRS", 0)
    np.testing.assert_array_equal(neighbourhoods._neighbour_table.__wrapped__(near), wanted)


def test_every_window_matches_the_table():
    """Each subproblem's window runs from the first to the last of its offers."""
    for n in range(2, 24):
        for size in range(2, n + 1):
            near = Neighbourhoods(n, 2, size)
            offers = np.asarray(near.candidates())
            np.testing.assert_array_equal(near._candidate_ranges, [offers.min(1), offers.max(1)])


@pytest.mark.parametrize(
    ("n", "size"),
    [(50, 5), (50, 6), (300, 30), (40, 9), (20, 2), (9, 7), (8, 8), (900, 170), (300, 300)],
)
@pytest.mark.parametrize("count", [9, 1000])
def test_the_best_offer_of_each_window(n, size, count):
    """The search finds the first offer with the lowest cost, in short and in long windows."""
    near, (f, w) = Neighbourhoods(n, 2, size), abs(grid_values(0, count, 2, n, 1))
    best = tuned_jit(lambda f, w: near.best_candidates(lambda f, w, _: abs(f - w[..., 0]), f, w, 0))
    offers = [np.flatnonzero((np.asarray(near.table) == p).any(1)) for p in range(n)]
    expected = [rows[abs(f[rows, 0] - w[p]).argmin()] for p, rows in enumerate(offers)]
    np.testing.assert_array_equal(best(f[:, 0], w), expected)
