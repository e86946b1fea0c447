"""Reading places from files: formats, encodings, common exports, and errors in them."""

import json
import zipfile

import numpy as np
import openpyxl
import pytest
import shapely

from jaxmmo import InputError
from jaxmmo.locate import places
from jaxmmo.locate.columns import Options

CLEAN = """kind,x,y,name
café,0.5,0,=one
school,2,0.25,two
café,10,10.5,three
school,11.5,10.75,four
café,0,9,five
"""


def read(tmp_path, content, **options):
    (tmp_path / "p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return places.read(tmp_path / "p.csv", options=Options(**options))


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("kind,x,y", "Kind,X (m),Y").replace("café,10", "CAFÉ,10"),
        "Our town, 2026\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
def test_encodings_delimiters_and_titles_do_not_change_the_places(tmp_path, content):
    found, clean = read(tmp_path, content), read(tmp_path, CLEAN)
    assert (found.kinds, found.names, found.kind.tolist()) == (
        clean.kinds,
        clean.names,
        [0, 1, 0, 1, 0],
    )
    np.testing.assert_array_equal(found.points, clean.points)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: expected a header"),
        (CLEAN.replace("kind", "sort"), "line 1: expected a header"),
        (CLEAN.replace("11.5", "east"), "line 5: x is 'east'"),
        (CLEAN.replace("11.5", "11,5"), "line 5: more cells"),
        (CLEAN.replace("11.5", '"11,5"'), "line 5: '11,5' has another decimal mark"),
        ("kind;x;y\nschool;391.100;5.820\nshop;391.900;950\n", "line 2: .*--decimal"),
        ("X,Y,type\n10.70,59.91,a\n10.73,59.91,b\n", "--units degrees"),
        ('kind,coordinates\na,"52.5, 13.4"\nb,"52.6, 13.5"\n', "--order lat,lon"),
        ("type,category,lat,lon\na,c,1,2\nb,d,2,3\n", "two columns give the kind"),
        ("kind,wkt\na,POINT (1 2)\nb,POINT (1\n", "line 3: .*not a geometry"),
        ("kind,lat,lon\na,139.7,35.6\nb,139.8,35.7\n", "swapped"),
        ("kind,x,y\n" + "".join(f"{k},1,2\n" for k in "abcdefghijk"), "11 kinds.*--kinds"),
        ('{"type": "Feature"', "not valid JSON"),
        (CLEAN.replace("two", '"two'), "line 3: .*quotation"),
        (CLEAN.replace("school", "café"), "needs two"),
        ("kind,lat,lon\na,95,1\n", "line 2: latitude 95 is outside"),
        (CLEAN + "Total,24,30.5,\n", "line 7: 'Total' is not a place"),
        (CLEAN.encode().replace(b"two", b"tw\xf6"), "line 3: a stray byte"),
        (b"PK\x03\x04", "workbook"),
        pytest.param(
            "kind,x,y\n" + "a,1,2\nb,2,3\n" * 50_001, "line 100002: past the limit", id="too many"
        ),
    ],
)
def test_a_bad_file_names_the_line_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


POINTS = [(13.405, 52.52), (13.3694, 52.5251)]


def table(header, row):
    rows = [row.format(k=k, x=x, y=y) for k, (x, y) in zip(("school", "shop"), POINTS, strict=True)]
    return "\n".join([header, *rows, ""])


def feature(geometry, **properties):
    return {"type": "Feature", "properties": properties, "geometry": geometry.__geo_interface__}


SCHOOL, SHOP = shapely.points(POINTS)
FEATURES = [feature(SCHOOL, amenity="school"), feature(SHOP.buffer(1e-3), shop="yes", type="site")]
ELEMENTS = [
    {"type": "node", "lat": 52.52, "lon": 13.405, "tags": {"amenity": "school"}},
    {"type": "way", "center": {"lat": 52.5251, "lon": 13.3694}, "tags": {"amenity": "shop"}},
]
MERCATOR = [(1492237.774, 6894699.801), (1488274.800, 6895632.877)]
EXPORTS = {
    "Overpass": table("@id\t@lat\t@lon\tamenity\tname", "1\t{y}\t{x}\t{k}\tA"),
    "OSM element types": table("type,id,lat,lon,amenity", "node,1,{y},{x},{k}"),
    "Geofabrik": table("WKT,osm_id,code,fclass", '"MULTIPOINT (({x} {y}))",1,2082,{k}'),
    "Socrata point": table("Name,Type,the_geom", "A,{k},POINT ({x} {y})"),
    "Socrata location": table("FACILITY TYPE,Location 1", '{k},"1 Main St\nTown\n({y}, {x})"'),
    "both systems": table("Type,X Coordinate,Y Coordinate,LATITUDE,LONGITUDE", "{k},9,8,{y},{x}"),
    "addresses too": table("Type,Location,Geometry", "{k},1 Main St,POINT Z ({x} {y} 30)"),
    "Opendatasoft": table("Catégorie;geo_point_2d", "{k};{y}, {x}"),
    "German": table("Art;Breitengrad;Längengrad", "{k};{y};{x}").replace(".", ","),
    "PostGIS text": table("kind,geom", "{k},SRID=4326;POINT({x} {y})"),
    "PostGIS binary": f"kind,geom\nschool,{SCHOOL.wkb_hex}\nshop,{SHOP.wkb_hex}\n",
    "prefixes": table("poi_type,decimalLatitude,decimalLongitude", "{k},{y},{x}"),
    "minutes": "kind,lat,lon\nschool,52°31′12″N,13°24′18″E\nshop,N 52° 31.506',13.3694 E\n",
    "GeoJSON": json.dumps({"type": "FeatureCollection", "features": FEATURES}),
    "GeoJSON lines": "\n".join(map(json.dumps, FEATURES)),
    "Overpass JSON": json.dumps({"elements": ELEMENTS}, indent=1),
    "ArcGIS JSON": json.dumps(
        {
            "spatialReference": {"wkid": 102100},
            "features": [
                {"attributes": {"TYPE": kind}, "geometry": {"x": x, "y": y}}
                for kind, (x, y) in zip(("school", "shop"), MERCATOR, strict=True)
            ],
        }
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_is_read(tmp_path, export):
    found = read(tmp_path, EXPORTS[export])
    assert found.geographic and [found.kinds[k] for k in found.kind] == ["school", "shop"]
    np.testing.assert_allclose(found.points, POINTS, atol=1e-6)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (table("X,Y,type", "{x},{y},{k}"), {"units": "degrees"}),
        (table("a,b,c,type", "{x},{y},{k},{x}"), {"lon": "a", "lat": "B", "kind": ["c"]}),
        (table("kind,at", '{k},"[{x}, {y}]"'), {"geometry": "at", "order": "lon,lat"}),
        (table("kind,lat,lon\nbank,52.5,13.4", "{k},{y},{x}"), {"kinds": ["shop,School"]}),
    ],
)
def test_options_resolve_an_ambiguous_file(tmp_path, content, options):
    found = read(tmp_path, content, **options)
    assert found.geographic and found.kinds == ["school", "shop"]
    np.testing.assert_allclose(found.points, POINTS)


def test_thousands_separators_are_read_once_the_decimal_mark_is_given(tmp_path):
    found = read(tmp_path, "kind;x;y\nschool;391.100;5.820\nshop;391.900;950\n", decimal=",")
    assert found.points.tolist() == [[391100, 5820], [391900, 950]]


def test_rows_that_are_not_places_are_skipped_and_counted(tmp_path):
    more = "shop,,\nshop,NULL,n/a\n,52.5,13.4\nshop,0,0\nshop,-999,-999\nschool.,52.5,13.4\n"
    with pytest.warns() as caught:
        found = read(tmp_path, table("kind,lat,lon", "{k},{y},{x}") + more)
    assert list(found.skipped.values()) == [2, 1, 2] and len(found.points) == 3
    assert "2 rows with no coordinates" in str(caught[0].message)
    assert "'school' (1) and 'school.' (1)" in str(caught[-1].message)


@pytest.mark.parametrize("header", ["kind,x,y", "kind,lon,lat"])
def test_the_origin_is_not_a_placeholder_if_other_places_are_near_it(tmp_path, header):
    assert not read(tmp_path, header + "\na,0,0\nb,0.01,0.02\na,0.03,0.01\n").skipped


def test_a_workbook_and_a_transit_feed_are_read_together(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    for title, (x, y) in zip(("school", "shop"), POINTS, strict=True):
        sheet = book.create_sheet(title)
        for row in (["Our town"], [], ["Name", "Latitude", "Longitude"], [7, y, x]):
            sheet.append(row)
    book.save(tmp_path / "town.xlsx")
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as feed:
        feed.writestr("stops.txt", "stop_name,stop_lat,stop_lon,location_type\nMain,52.5,13.4,1\n")
    with pytest.raises(InputError, match="sheets 'school', 'shop'. Choose with --sheet"):
        places.read(tmp_path / "town.xlsx")
    both = Options(sheet=["school", "shop"])
    found = places.read(tmp_path / "town.xlsx", f"stop={tmp_path / 'feed.zip'}", options=both)
    assert (found.kinds, found.names) == (["school", "shop", "stop"], ["7", "7", "Main"])
    np.testing.assert_allclose(found.points, [*POINTS, (13.4, 52.5)])
