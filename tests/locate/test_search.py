"""The branch-and-bound search for neighbourhoods, and the dominance test and distances it uses."""

import moocore
import numpy as np
import pytest
from hypothesis import given as for_any
from hypothesis import strategies as st
from scipy.spatial import KDTree

from jaxmmo.locate import dominance, places, report, search
from jaxmmo.locate.projection import Projection
from tests.helpers import plain


def random_places(seed, kinds, each):
    points = np.random.default_rng(seed).random((kinds * each, 2))
    return places.Places(list("abcd"[:kinds]), np.arange(len(points)) % kinds, points, [], False)


@pytest.mark.parametrize(("seed", "kinds", "each"), [(0, 2, 8), (1, 3, 6), (2, 4, 5), (3, 3, 25)])
def test_the_search_agrees_with_brute_force(seed, kinds, each):
    given, side = random_places(seed, kinds, each), np.linspace(0, 1, 400)
    grid = np.vstack([np.stack(np.meshgrid(side, side), -1).reshape(-1, 2), given.points])
    f = np.column_stack(
        [plain.distances(grid, given.points[given.kind == k]).min(1) for k in range(kinds)]
    )
    best = moocore.is_nondominated(f)
    ground = Projection(given)
    found, step = search.neighbourhoods(ground), side[1]
    ours = np.concatenate([area.distances for area in found])
    # The grid dominates no reported site, and none of the grid's non-dominated sites is missed.
    assert max((row - f[best]).min(1).max() for row in ours[::20]) < 3 * found[0].half
    clear = np.array([(row - ours).min(1).max() <= 0 for row in f[best]])
    sites = KDTree(ground.from_frame(np.concatenate([area.sites for area in found])))
    assert sites.query(grid[best][clear])[0].max(initial=0) < 2 * step
    assert max((ours - row).max(1).min() for row in f[best]) < step + 2 * found[0].half


def test_distances_are_geodesic_even_across_the_180th_meridian():
    # One degree of the WGS 84 ellipsoid at 60° north: 55,800 m east and 111,412 m north.
    points = np.array([[179.5, 60], [-179.5, 60], [179.5, 59.5], [179.5, 60.5]])
    ground = Projection(places.Places(list("abcd"), np.arange(4), points, [], True))
    distances = ground.nearest(ground.points)[0]
    assert (distances[0, 1], distances[2, 3]) == pytest.approx((55_799.5, 111_412.3), abs=1.5)


def test_a_lone_facility_is_not_a_neighbourhood():
    """No site improves on its distance of 0, but a better placed facility of its kind
    dominates it."""
    given = random_places(0, 2, 5000)
    apart, partner = KDTree(given.points[1::2]).query(given.points[::2])
    ground = Projection(given)
    (found,) = search.neighbourhoods(ground)
    middle = (given.points[::2][apart.argmin()] + given.points[1::2][partner[apart.argmin()]]) / 2
    np.testing.assert_allclose(ground.from_frame(found.site), middle, atol=1e-5)


@for_any(st.integers(0, 999), st.integers(1, 300), st.integers(2, 6))
def test_bitset_dominance_agrees_with_comparing_all_pairs(seed, rows, columns):
    f, others = np.random.default_rng(seed).integers(0, 5, (2, rows, columns)).astype(float)

    def dominated(by):
        return ((by <= f[:, None]).all(-1) & (by < f[:, None]).any(-1)).any(1)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dominance, "_CANDIDATE_BLOCK", 70)
        patch.setattr(dominance, "_ROW_BLOCK", 90)
        assert (dominance.dominated(f, others) == dominated(others)).all()
        assert (dominance.non_dominated(f) == ~dominated(f)).all()


@pytest.mark.parametrize("within", [0, 50])
def test_no_best_row_is_dominated_even_where_squares_are_coarse(monkeypatch, within):
    monkeypatch.setattr(search, "_MAX_SQUARES", 3000)
    points = np.random.default_rng(0).normal((13.4, 52.5), 0.05, (5000, 2))
    city = places.Places(list("abcdefghij"), np.arange(5000) % 10, points, [], True)
    ground = Projection(city)
    table = report.table_rows(city, ground, search.neighbourhoods(ground, within))
    f = np.array([[row[f"to {kind} (m)"] for kind in city.kinds] for row in table])
    best = np.array([row["trade-off"] == "best" for row in table])
    assert best.sum() > 10 and moocore.is_nondominated(f, keep_weakly=True)[best].all()
