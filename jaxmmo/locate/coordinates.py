"""Reads a sheet's coordinates as numbers, and decides whether they are degrees or on a plane."""

import json
import re
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float

from jaxmmo.base import spreadsheets
from jaxmmo.base.errors import InputError
from jaxmmo.locate import columns
from jaxmmo.locate.columns import Options
from jaxmmo.locate.sources import Sheet

MAX_SPAN_DEGREES = 30
"""How far apart the places may be, in degrees of longitude or of latitude."""
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_PAIR = re.compile(rf"(?:^|[(\[])\s*({_NUMBER})°?\s*[,; ]\s*({_NUMBER})°?\s*(?:[)\]]\s*$|$)")
"""Two numbers that are the whole cell, or are in brackets at its end."""
_UNSIGNED = r"\d+(?:\.\d*)?"
_ANGLE = re.compile(
    rf"([NSEWO]?)\s*([+-]?)({_UNSIGNED})\s*(?:[°º:d ]\s*"
    rf"(?:({_UNSIGNED})\s*(?:['′’:m ]\s*(?:({_UNSIGNED})\s*"
    r"(?:\"|″|”|''|s)?)?)?)?)?\s*([NSEWO]?)"
)
"""An angle such as 52°31′12″N. The groups are a leading compass letter, the sign, the degrees,
minutes and seconds, and a trailing compass letter. O is German for east."""
_PLANAR_HEADING = re.compile(
    r"[(\[ _](m|km|ft|feet|metres?|meters?)[)\]]?$|east|wert", re.IGNORECASE
)
"""A heading that shows a coordinate to be on a plane: a unit of length, or a name like easting."""
_MERCATOR_RADIUS = 6378137.0
"""The radius of Web Mercator's sphere, in metres."""


class Coordinates(NamedTuple):
    """The coordinates of each row of a sheet.

    Attributes:
        points: (longitude, latitude) if `geographic`, or else (x, y). NaN for a row that has none.
        geographic: Whether the points are in degrees.
        description: Which columns and units were read, in words for the user.
    """

    points: Float[np.ndarray, "row 2"]
    geographic: bool
    description: str


def _parse_angle(cell: str, role: str) -> float | None:
    """Parses decimal degrees, or degrees, minutes and seconds, with an optional compass letter.

    Returns None if the cell is not an angle, or its letter does not suit the role.
    """
    text = cell.removeprefix("'").replace("−", "-").replace(",", ".")
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if not (match := _ANGLE.fullmatch(text)):
        return None
    before, sign, degrees, minutes, seconds, after = match.groups("0")
    letter = before + after
    if len(letter) > 1 or letter not in ("NS" if role == "lat" else "EWO"):
        return None
    if max(float(minutes), float(seconds)) >= 60:
        return None
    magnitude = float(degrees) + float(minutes) / 60 + float(seconds) / 3600
    return -magnitude if sign == "-" or letter in ("S", "W") else magnitude


def _decimal_mark(sheet: Sheet, indices: list[int], options: Options) -> str:
    cells = [(n, row[i]) for n, row in zip(sheet.numbers, sheet.rows, strict=True) for i in indices]
    if options.decimal:
        return options.decimal
    if sheet.delimiter == ";" and not any("." in cell for _, cell in cells):
        return ","
    try:
        return spreadsheets.decimal_mark(iter(cells), sheet.delimiter, sheet.source)
    except InputError as error:
        raise InputError(
            f"{error} Or give the decimal mark, as --decimal , or --decimal ."
        ) from None


def _read_two_columns(
    sheet: Sheet, layout: tuple[str, ...], indices: list[int], options: Options
) -> np.ndarray:
    """The points in two columns. A blank gives NaN, and any other non-number is an error."""
    in_degrees = layout[0] == "lon" or options.units == "degrees"
    mark, points = "" if in_degrees else _decimal_mark(sheet, indices, options), []
    for row, cells in enumerate(sheet.rows):
        for role, i in zip(("lon", "lat"), indices, strict=True):
            if spreadsheets.is_blank(cells[i]):
                points.append(np.nan)
                continue
            value = (
                _parse_angle(cells[i], role)
                if in_degrees
                else spreadsheets.parse_cell(cells[i], mark)
            )
            if not isinstance(value, int | float) or not abs(value) <= 1e15:
                raise InputError(
                    f"{sheet.where(row)}: {sheet.header[i]} is {cells[i][:60]!r}, not a coordinate"
                )
            points.append(value)
    return np.array(points, float).reshape(-1, 2)


def _parse_geometry(cell: str) -> shapely.Geometry | None:
    """Parses well-known text (WKT), well-known binary (WKB) in hexadecimal, or GeoJSON."""
    if cell.startswith("{"):
        return shapely.from_geojson(cell, on_invalid="ignore")
    if re.fullmatch(r"(\\x)?0[01][0-9A-Fa-f]{40,}", cell):
        return shapely.from_wkb(cell.removeprefix("\\x"), on_invalid="ignore")
    return shapely.from_wkt(re.sub(r"^SRID=\d+;|\s+", " ", cell), on_invalid="fix")


def _labelled_pair(cell: str) -> list[float] | None:
    """The longitude and latitude in a JSON object whose keys begin with "lon" and "lat"."""
    try:
        record = json.loads(cell)
        return [
            float(next(record[k] for k in record if k.startswith(prefix)))
            for prefix in ("lon", "lat")
        ]
    except (ValueError, TypeError, StopIteration, AttributeError, RecursionError):
        return None


def _latitude_first(pairs: np.ndarray, sheet: Sheet, column: int, options: Options) -> bool:
    """Whether the pairs in a column are (latitude, longitude), and not the reverse.

    The user's option decides first, then a value too large for a latitude, and then the heading.
    Open data portals put the latitude first under headings such as "location". If nothing decides
    it, the user is asked.
    """
    heading, exceeds_90 = columns.normalise(sheet.header[column]), np.median(abs(pairs), 0) > 90
    if options.order:
        return options.order.startswith("lat")
    if exceeds_90.any():
        return not exceeds_90[0]
    if first_word := re.search(
        r"\b(lat|lon|lng)", sheet.header[column].casefold().replace("_", " ")
    ):
        return first_word[1] == "lat"
    if re.search(r"location|geo point|georef|geocoded|gps", heading):
        return True
    raise InputError(
        f"{sheet.where()}: the pairs under {sheet.header[column]!r} could be latitude, longitude "
        "or the reverse. Give --order lat,lon or --order lon,lat."
    )


def _read_geometry_column(
    sheet: Sheet, column: int, options: Options
) -> tuple[np.ndarray, str] | None:
    """The points in one column of geometries or pairs, and a remark on how they were read.

    A line or an area counts as its centroid. Returns None if the column has no geometry at all, as
    when it holds street addresses.
    """
    cells = sheet.column(column)
    points, is_pair = np.full((len(cells), 2), np.nan), np.zeros(len(cells), bool)
    shapes, malformed = np.full(len(cells), None), []
    for row, cell in enumerate(cells):
        if (
            len(cell) < 500
            and (pair := _PAIR.search(cell))
            and not re.match(r"[A-Z]{5}\w*\s*Z?M?\s*\(|SRID", cell.upper())
        ):
            points[row], is_pair[row] = pair.groups(), True
        elif not spreadsheets.is_blank(cell) and (shape := _parse_geometry(cell)) is not None:
            shapes[row] = shape
        elif cell.startswith("{") and (labelled := _labelled_pair(cell)):
            points[row] = labelled
        elif re.match(r'(MULTI)?(POINT|LINESTRING|POLYGON)\s*\(|\{.*"coordinates": \[.', cell):
            malformed.append(row)
    if malformed:
        row = malformed[0]
        raise InputError(f"{sheet.where(row)}: {cells[row][:60]!r} is not a geometry")
    has_shape = ~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)
    points[has_shape] = shapely.get_coordinates(shapely.centroid(shapes[has_shape]))
    if np.isnan(points).all():
        return None
    detail = ""
    if is_pair.any():
        is_lat_lon = _latitude_first(points[is_pair], sheet, column, options)
        points[is_pair] = points[is_pair, :: -1 if is_lat_lon else 1]
        detail = f" as {'latitude, longitude' if is_lat_lon else 'longitude, latitude'}"
    if n_centroids := np.sum(shapely.get_type_id(shapes[has_shape]) != 0):
        detail += f" (lines and areas at their centres: {n_centroids:,})"
    return points, detail


def is_placeholder(points: np.ndarray) -> np.ndarray:
    """Whether each point looks like a stand-in for missing coordinates.

    That is so if both coordinates are equal, as in (-1, -1), or if one is 0 or a run of nines.
    """
    size = np.abs(points)
    nines = np.isin(size.round(), 10.0 ** np.arange(3, 12) - 1) | np.isin(size, (99, 99.99, 999.99))
    return (points[:, 0] == points[:, 1]) | ((size < 1e-6) | nines).any(1)


def _could_be_degrees(points: np.ndarray) -> bool:
    """Whether the bulk of the points is in the range of degrees, and spans few enough of them."""
    low, high = np.quantile(points, [0.1, 0.9], axis=0)
    return bool(
        (np.maximum(-low, high) <= (180, 90)).all() and (high - low).max() <= MAX_SPAN_DEGREES
    )


def _look_like_degrees(points: np.ndarray) -> bool:
    """Whether the points form a small cluster far from the origin, as a town does in degrees.

    Coordinates on a plane usually have their origin near the places, or are too large for degrees.
    """
    from_origin = np.abs(np.median(points, 0)).max()
    span = np.ptp(np.quantile(points, [0.1, 0.9], 0), 0).max()
    has_many_decimals, all_integers = (
        (points.round(2) != points).any(),
        (points.round() == points).all(),
    )
    return (
        _could_be_degrees(points)
        and not all_integers
        and from_origin > (2 if has_many_decimals else 20) * span
    )


def _in_degrees(points: np.ndarray, sheet: Sheet, indices: list[int], options: Options) -> bool:
    """Whether coordinates are degrees, when their headings do not say. In doubt, it is an error."""
    valid = points[np.isfinite(points).all(1)]
    valid = valid if is_placeholder(valid).all() else valid[~is_placeholder(valid)]
    if options.units or not len(valid):
        return options.units == "degrees"
    if len(indices) == 1 or re.search(r"4326|CRS84", sheet.system):
        return bool((np.median(np.abs(valid), 0) <= 180).all())
    if not _PLANAR_HEADING.search(sheet.header[indices[0]]) and _look_like_degrees(valid):
        x, y = (sheet.header[i] for i in indices)
        raise InputError(
            f"{sheet.where()}: {x} and {y}, such as {valid[0, 0]:g} and {valid[0, 1]:g}, could be "
            "degrees of longitude and latitude, or distances on a plane. Give --units degrees or "
            "--units plane."
        )
    return False


def _from_mercator(points: np.ndarray) -> np.ndarray:
    """Converts Web Mercator's metres to longitude and latitude."""
    angles = points / _MERCATOR_RADIUS
    return np.degrees(np.column_stack([angles[:, 0], np.arctan(np.sinh(angles[:, 1]))]))


def read(sheet: Sheet, options: Options) -> Coordinates:
    """Reads the coordinates from the first layout of columns in which some row has them."""
    layouts = columns.coordinate_layouts(sheet.header, options)
    if sheet.system == "GeoJSON":
        layouts.sort(key=lambda layout: layout != ("geometry",))
    for layout in layouts:
        detail, points = "", None
        if len(layout) == 2:
            indices = [columns.column_for(role, sheet, options) for role in layout]
            points = _read_two_columns(sheet, layout, indices, options)
        else:
            for i in sum(columns.candidates("geometry", sheet.header, options), []):
                if parsed := _read_geometry_column(sheet, i, options):
                    indices, (points, detail) = [i], parsed
                    break
        if points is None or np.isnan(points).any(1).all():
            continue
        description = " and ".join(repr(sheet.header[i]) for i in indices) + detail
        # These numbers are the codes of Web Mercator.
        mercator = options.units == "mercator" or re.search(r"3857|900913|102100", sheet.system)
        if mercator and layout[0] != "lon":
            return Coordinates(_from_mercator(points), True, f"{description} in Web Mercator")
        if (
            layout[0] == "lon"
            and options.units != "plane"
            or _in_degrees(points, sheet, indices, options)
        ):
            return Coordinates(points, True, f"{description} in degrees")
        return Coordinates(points, False, f"{description} on a plane")
    raise InputError(
        f"{sheet.where()}: no row has coordinates. Its columns are {', '.join(sheet.header[:20])}; "
        "name them with --lat and --lon, --x and --y, or --geometry."
    )
