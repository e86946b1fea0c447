"""`jaxmmo locate`: finds the sites that are nearest to several kinds of facility."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxmmo.base import checks, outputs
from jaxmmo.base.errors import InputError
from jaxmmo.cli.options import Json
from jaxmmo.cli.printing import print_columns, print_json, write_and_print

_MAX_ROWS_SHOWN = 30
"""How many neighbourhoods are printed. The table in the output folder has them all."""


def _column_option(contents: str) -> Any:
    return Option(metavar="COLUMN", help=f"The column of {contents}.")


def locate(
    file: Annotated[
        list[str],
        Argument(
            help="CSV, GeoJSON, Overpass JSON, a workbook or a GTFS feed. If there are several "
            "files, each holds one kind of facility, which you can name as KIND=FILE."
        ),
    ],
    within: Annotated[
        float,
        Option(help="Also report sites this near to the best, in metres or x and y's unit."),
    ] = 0.0,
    out: Annotated[Path | None, Option(help="The folder: by default FILE-neighbourhoods.")] = None,
    kinds: Annotated[
        list[str] | None, Option(metavar="A,B", help="Use only these kinds of place.")
    ] = None,
    kind: Annotated[
        list[str] | None, _column_option("kinds. If repeated, a row uses the first that it has")
    ] = None,
    name: Annotated[str | None, _column_option("names")] = None,
    lat: Annotated[str | None, _column_option("latitudes")] = None,
    lon: Annotated[str | None, _column_option("longitudes")] = None,
    x: Annotated[str | None, _column_option("x")] = None,
    y: Annotated[str | None, _column_option("y")] = None,
    geometry: Annotated[str | None, _column_option("WKT, GeoJSON or pairs of coordinates")] = None,
    sheet: Annotated[
        list[str] | None, Option(help="A workbook's sheet. If repeated, each is one kind.")
    ] = None,
    units: Annotated[
        str | None, Option(help="The units of x and y: degrees, plane or mercator.")
    ] = None,
    order: Annotated[
        str | None, Option(help="The order of a pair of coordinates: lat,lon or lon,lat.")
    ] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark of x and y: . or ,")] = None,
    json: Json = False,
) -> None:
    """Find the neighbourhoods with the best trade-offs in distance to each kind of facility.

    It takes up to 100,000 places of up to 10 kinds, and writes a table, a map and GeoJSON.

    Example: jaxmmo locate schools.geojson stop=stops.txt --within 200
    """
    from jaxmmo.locate import columns, places, projection, report, search

    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , and not {decimal!r}")
    options = columns.Options(
        kind=kind or (),
        kinds=kinds or (),
        name=name,
        lat=lat,
        lon=lon,
        x=x,
        y=y,
        geometry=geometry,
        sheet=sheet or (),
        units=units and checks.choice("--units", units, ("degrees", "plane", "mercator")),
        order=order and checks.choice("--order", order, ("lat,lon", "lon,lat")),
        decimal=decimal,
    )
    within = checks.number("--within", within, 0)
    facilities = places.read(*file, options=options)
    frame = projection.Projection(facilities)
    paths = [places.split_kind_and_path(argument)[1] for argument in file]
    folder = out or paths[0].with_name(f"{paths[0].stem}-neighbourhoods")
    outputs.check({f"--out's {output}": folder / output for output in report.FILES}, paths)
    neighbourhoods = search.neighbourhoods(frame, within)
    table = report.table_rows(facilities, frame, neighbourhoods)
    # The side of the search's squares, to two significant digits.
    resolution = float(f"{2 * neighbourhoods[0].half:.2g}")

    def print_result() -> None:
        if json:
            summary = {
                "places": len(facilities.points),
                "kinds": facilities.kinds,
                "read": facilities.used,
                "skipped": facilities.skipped,
                "resolution": resolution,
                "neighbourhoods": table,
            }
            print_json(summary)
            return
        print(*facilities.used, sep="\n")
        counts = f"{len(facilities.points):,} places of {len(facilities.kinds)} kinds"
        if facilities.skipped:
            counts += f"; rows skipped: {sum(facilities.skipped.values()):,}"
        print(f"{counts}; found: {len(table):,}")
        unit = "m" if facilities.geographic else "in the file's unit"
        print(
            f"Resolution: {resolution:g} {unit}. "
            "Finer differences in distance or outline are not told apart."
        )
        print_columns([list(table[0]), *(list(row.values()) for row in table[:_MAX_ROWS_SHOWN])])
        if len(table) > _MAX_ROWS_SHOWN:
            print(f"... and {len(table) - _MAX_ROWS_SHOWN:,} more in {folder / report.FILES[0]}")

    write_and_print(report.writers(facilities, frame, neighbourhoods, table, folder), print_result)
