import csv
import json

import moocore
import numpy as np
import pytest
import shapely
from hypothesis import given as for_any
from hypothesis import strategies as st
from scipy.spatial import KDTree

from jaxmmo.locate import dominance, places, report, search
from jaxmmo.locate.projection import Ground
from tests.helpers import plain

CLEAN = """kind,x,y,name
café,0.5,0,=one
school,2,0.25,two
café,10,10.5,three
school,11.5,10.75,four
café,0,9,five
"""


def town(seed, kinds, each):
    points = np.random.default_rng(seed).random((kinds * each, 2))
    return places.Places(list("abcd"[:kinds]), np.arange(len(points)) % kinds, points, [], False)


@pytest.mark.parametrize(("seed", "kinds", "each"), [(0, 2, 8), (1, 3, 6), (2, 4, 5), (3, 3, 25)])
def test_the_search_agrees_with_brute_force(seed, kinds, each):
    given, side = town(seed, kinds, each), np.linspace(0, 1, 400)
    grid = np.vstack([np.stack(np.meshgrid(side, side), -1).reshape(-1, 2), given.points])
    f = np.column_stack(
        [plain.distances(grid, given.points[given.kind == k]).min(1) for k in range(kinds)]
    )
    best = moocore.is_nondominated(f)
    ground = Ground(given)
    found, step = search.neighbourhoods(ground), side[1]
    ours = np.concatenate([area.distances for area in found])
    # Nothing reported is beaten by the grid, and nothing of the grid's best is missed.
    assert max((row - f[best]).min(1).max() for row in ours[::20]) < 3 * found[0].half
    clear = np.array([(row - ours).min(1).max() <= 0 for row in f[best]])
    sites = KDTree(ground.from_frame(np.concatenate([area.sites for area in found])))
    assert sites.query(grid[best][clear])[0].max(initial=0) < 2 * step
    assert max((ours - row).max(1).min() for row in f[best]) < step + 2 * found[0].half


def test_ground_distances_are_true_also_across_the_date_line():
    # One degree of the WGS 84 ellipsoid at 60° north: 55,800 m east and 111,412 m north.
    points = np.array([[179.5, 60], [-179.5, 60], [179.5, 59.5], [179.5, 60.5]])
    ground = Ground(places.Places(list("abcd"), np.arange(4), points, [], True))
    distances = ground.nearest(ground.points)[0]
    assert (distances[0, 1], distances[2, 3]) == pytest.approx((55_799.5, 111_412.3), abs=1.5)


def test_the_command_reports_equal_and_nearly_equal_neighbourhoods(tmp_path, command):
    (tmp_path / "p.csv").write_text(CLEAN + "school,0,7,=six\n", encoding="utf-8")
    found = json.loads(command("locate", "p.csv", "--within", 0.4, "--out", "o", "--json").stdout)[
        "neighbourhoods"
    ]
    assert [row["trade-off"] for row in found] == ["best", "best", "near"]
    np.testing.assert_allclose(
        [(row["x"], row["y"]) for row in found], [(1.25, 0.125), (10.75, 10.625), (0, 8)], atol=0.1
    )
    rows = list(
        csv.DictReader((tmp_path / "o/neighbourhoods.csv").read_text(encoding="utf-8").splitlines())
    )
    assert rows[0]["nearest café"] == "'=one"
    features = json.loads((tmp_path / "o/neighbourhoods.geojson").read_text())["features"]
    rings = [feature["geometry"]["coordinates"][0] for feature in features]
    assert len(rings) == 3 and all(ring[0] == ring[-1] for ring in rings)
    assert (tmp_path / "o/map.png").read_bytes().startswith(b"\x89PNG")


def test_a_lone_facility_is_not_a_neighbourhood():
    """Nothing beats its distance of 0 by a margin, but another of its kind ties there and wins."""
    given = town(0, 2, 5000)
    apart, partner = KDTree(given.points[1::2]).query(given.points[::2])
    ground = Ground(given)
    (found,) = search.neighbourhoods(ground)
    middle = (given.points[::2][apart.argmin()] + given.points[1::2][partner[apart.argmin()]]) / 2
    np.testing.assert_allclose(ground.from_frame(found.site), middle, atol=1e-5)


@for_any(st.integers(0, 999), st.integers(1, 300), st.integers(2, 6))
def test_bitsets_find_the_same_rivals_as_all_pairs(seed, rows, columns):
    f, others = np.random.default_rng(seed).integers(0, 5, (2, rows, columns)).astype(float)

    def beaten(by):
        return ((by <= f[:, None]).all(-1) & (by < f[:, None]).any(-1)).any(1)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dominance, "_RIVALS", 70)
        patch.setattr(dominance, "_ROWS", 90)
        assert (dominance.dominated(f, others) == beaten(others)).all()
        assert (dominance.non_dominated(f) == ~beaten(f)).all()


@pytest.mark.parametrize("within", [0, 50])
def test_no_best_row_is_beaten_by_another_even_where_squares_are_coarse(monkeypatch, within):
    monkeypatch.setattr(search, "_MOST", 3000)
    points = np.random.default_rng(0).normal((13.4, 52.5), 0.05, (5000, 2))
    city = places.Places(list("abcdefghij"), np.arange(5000) % 10, points, [], True)
    ground = Ground(city)
    table = report.rows(city, ground, search.neighbourhoods(ground, within))
    f = np.array([[row[f"to {kind} (m)"] for kind in city.kinds] for row in table])
    best = np.array([row["trade-off"] == "best" for row in table])
    assert best.sum() > 10 and moocore.is_nondominated(f, keep_weakly=True)[best].all()


def test_an_outline_is_cut_at_the_180th_meridian():
    points = np.array([[179.99, -16.8], [-179.99, -16.79], [179.995, -16.78]])
    island = places.Places(list("abc"), np.arange(3), points, [], True)
    ground = Ground(island)
    found = search.neighbourhoods(ground)
    (feature,) = report.geojson(ground, found, report.rows(island, ground, found))["features"]
    west, east = shapely.from_geojson(json.dumps(feature)).geoms
    assert (west.bounds[2], east.bounds[0]) == (180, -180)
    whole = shapely.Polygon(ground.from_frame(found[0].outline(), wrap=False))
    assert west.exterior.is_ccw and east.exterior.is_ccw
    assert west.area + east.area == pytest.approx(whole.area)


def test_the_command_takes_a_file_for_each_kind_and_says_what_it_read(tmp_path, command):
    (tmp_path / "schools.csv").write_text("X,Y\n10.70,59.91\n0,0\n")
    (tmp_path / "b.csv").write_text("X,Y,name\n10.73,59.91,East\n10.70,59.93,North\n")
    assert "--units degrees" in command("locate", "schools.csv", "shop=b.csv", code=2).stderr
    shown = command("locate", "schools.csv", "shop=b.csv", "--units", "degrees").stdout
    assert "'X' and 'Y' in degrees; all of the kind 'shop'" in shown and "rows skipped: 1" in shown
    assert "East" in shown and "North" not in shown and "Resolution: " in shown
