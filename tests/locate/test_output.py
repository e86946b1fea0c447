"""What `jaxmmo locate` prints and writes: the table, the GeoJSON and the map."""

import csv
import json

import numpy as np
import pytest
import shapely

from jaxmmo.locate import places, report, search
from jaxmmo.locate.projection import Projection

CLEAN = """kind,x,y,name
café,0.5,0,=one
school,2,0.25,two
café,10,10.5,three
school,11.5,10.75,four
café,0,9,five
"""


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


def test_an_outline_is_cut_at_the_180th_meridian():
    points = np.array([[179.99, -16.8], [-179.99, -16.79], [179.995, -16.78]])
    island = places.Places(list("abc"), np.arange(3), points, [], True)
    ground = Projection(island)
    found = search.neighbourhoods(ground)
    (feature,) = report.geojson(ground, found, report.table_rows(island, ground, found))["features"]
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
