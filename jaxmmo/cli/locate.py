"""`jaxmmo locate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxmmo.base import checks, outputs
from jaxmmo.base.errors import InputError
from jaxmmo.cli.printing import Json, deliver, print_columns, print_json

_SHOWN = 30


def _column(holds: str) -> Any:
    return Option(metavar="COLUMN", help=f"The column of {holds}.")


def locate(
    file: Annotated[
        list[str],
        Argument(
            help="CSV, GeoJSON, Overpass JSON, a workbook or a GTFS feed. Of several, each is one "
            "kind, which KIND=FILE names."
        ),
    ],
    within: Annotated[
        float,
        Option(help="Also report sites this near to the best: metres, or x and y's unit."),
    ] = 0.0,
    out: Annotated[Path | None, Option(help="The folder: by default FILE-neighbourhoods.")] = None,
    kinds: Annotated[
        list[str] | None, Option(metavar="A,B", help="Use only these kinds of place.")
    ] = None,
    kind: Annotated[
        list[str] | None, _column("kinds. If repeated, a row uses the first that it has")
    ] = None,
    name: Annotated[str | None, _column("names")] = None,
    lat: Annotated[str | None, _column("latitudes")] = None,
    lon: Annotated[str | None, _column("longitudes")] = None,
    x: Annotated[str | None, _column("x")] = None,
    y: Annotated[str | None, _column("y")] = None,
    geometry: Annotated[str | None, _column("WKT, GeoJSON or pairs of coordinates")] = None,
    sheet: Annotated[
        list[str] | None, Option(help="A workbook's sheet. If repeated, each is one kind.")
    ] = None,
    units: Annotated[str | None, Option(help="Of x and y: degrees, plane or mercator.")] = None,
    order: Annotated[str | None, Option(help="Of a pair: lat,lon or lon,lat.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark of x and y: . or ,")] = None,
    json: Json = False,
) -> None:
    """Find every neighbourhood that best trades off nearness to each kind of facility.

    It takes up to 100,000 places of up to 10 kinds, and writes a table, a map and GeoJSON.

    Example: jaxmmo locate schools.geojson stop=stops.txt --within 200
    """
    from jaxmmo.locate import columns, places, projection, report, search

    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , and not {decimal!r}")
    options = columns.Options(
        *(kind or (), kinds or (), name, lat, lon, x, y, geometry, sheet or ()),
        units=units and checks.choice("--units", units, ("degrees", "plane", "mercator")),
        order=order and checks.choice("--order", order, ("lat,lon", "lon,lat")),
        decimal=decimal,
    )
    within, given = checks.number("--within", within, 0), places.read(*file, options=options)
    frame, paths = projection.Ground(given), [places.labelled(each)[1] for each in file]
    folder = out or paths[0].with_name(f"{paths[0].stem}-neighbourhoods")
    outputs.check({f"--out's {each}": folder / each for each in report.FILES}, paths)
    found = search.neighbourhoods(frame, within)
    table, side = report.rows(given, frame, found), float(f"{2 * found[0].half:.2g}")

    def show() -> None:
        if json:
            facts = {"places": len(given.points), "kinds": given.kinds, "read": given.used}
            facts |= {"skipped": given.skipped, "resolution": side}
            return print_json(facts | {"neighbourhoods": table})
        print(*given.used, sep="\n")
        skipped = f"; rows skipped: {sum(given.skipped.values()):,}" * bool(given.skipped)
        print(
            f"{len(given.points):,} places of {len(given.kinds)} kinds{skipped}; "
            f"found: {len(table):,}"
        )
        step = f"{side:g} m" if given.geographic else f"{side:g} in the file's unit"
        print(f"Resolution: {step}. Finer differences in distance or outline are not told apart.")
        print_columns([list(table[0]), *(list(row.values()) for row in table[:_SHOWN])])
        if len(table) > _SHOWN:
            print(f"... and {len(table) - _SHOWN:,} more in {folder / report.FILES[0]}")

    deliver(report.writers(given, frame, found, table, folder), show)
