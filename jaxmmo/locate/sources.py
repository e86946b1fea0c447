"""Reads delimited text, a workbook, JSON or a transit feed (GTFS) into sheets of text cells."""

import codecs
import csv
import dataclasses
import io
import json
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxmmo.base import checks, spreadsheets
from jaxmmo.base.errors import InputError

MAX_BYTES = 50_000_000
"""The size of the largest file that is read."""
_MAX_UNPACKED_BYTES = 10 * MAX_BYTES
"""The limit for a .zip file, and for what is unpacked from it or from a workbook."""
_UNSUPPORTED_SUFFIXES = ".shp", ".dbf", ".gpkg", ".kml", ".kmz", ".gpx", ".osm", ".pbf", ".parquet"
HeaderTest = Callable[[Sequence[str]], bool]
"""A function that says whether a row of cells is the header."""


@dataclasses.dataclass
class Sheet:
    """A table of text cells, with what is needed to point to a row in an error message.

    Attributes:
        title: The file's name without its suffix, or the name of a workbook's sheet. It is the
            default kind when there are several sheets.
        source: The file, and the sheet in it, as messages name them.
        header: The heading of each column.
        rows: The cells of each row below the header.
        numbers: The position of each row in the file, counted from 1.
        unit: What `numbers` counts: "line", "row" or "feature".
        start: The position of the header.
        delimiter: The character between cells, in delimited text.
        system: The coordinate system, if the file states it.
    """

    title: str
    source: str
    header: list[str]
    rows: list[list[str]]
    numbers: list[int]
    unit: str = "line"
    start: int = 1
    delimiter: str = ","
    system: str = ""

    def column(self, index: int) -> list[str]:
        """The cells of one column."""
        return [row[index] for row in self.rows]

    def where(self, row: int | None = None) -> str:
        """The file and the position of a row, or by default of the header, for a message."""
        return f"{self.source}, {self.unit} {self.start if row is None else self.numbers[row]}"


def _cell_text(value: Any) -> str:
    if isinstance(value, dict | list):
        return json.dumps(value)
    is_integer = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return "" if value is None else str(int(value) if is_integer else value).strip()


def _no_header_error(where: str, found: str) -> InputError:
    return InputError(
        f"{where}: expected a header with latitude and longitude, x and y, or a geometry; found "
        f"{found[:120]!r}. Name the columns with --lat and --lon, --x and --y, or --geometry."
    )


def _split_line(line: str, delimiter: str) -> list[str]:
    start = line[:50_000].rstrip("\r\n")
    return next(csv.reader([start], delimiter=delimiter, skipinitialspace=True), [])


def _read_delimited(text: str, path: Path, is_header: HeaderTest) -> Sheet:
    """Looks for the header in the first 1,000 lines, and reads the rows below it.

    On each line, the delimiter that gives the most cells is tried first.
    """
    csv.field_size_limit(max(csv.field_size_limit(), MAX_BYTES))  # A polygon's cell can be long.
    lines = io.StringIO(text, newline="").readlines()
    for number, line in enumerate(lines[:1000], 1):
        splits = [(_split_line(line, delimiter), delimiter) for delimiter in ",;\t|"]
        for cells, delimiter in sorted(splits, key=lambda split: -len(split[0])):
            if is_header(header := [cell.strip(' \t"\u00a0\ufeff') for cell in cells]):
                body = list(spreadsheets.rows(lines, number, delimiter, header, path))
                rows, numbers = [row for _, row in body], [line for line, _ in body]
                return Sheet(path.stem, str(path), header, rows, numbers, "line", number, delimiter)
    number, first = next(((i, s.strip()) for i, s in enumerate(lines, 1) if s.strip()), (1, ""))
    raise _no_header_error(f"{path}, line {number}", first)


def _read_workbook(
    raw: bytes, path: Path, is_header: HeaderTest, wanted: Sequence[str]
) -> list[Sheet]:
    """Reads the `wanted` sheets that have a header. If none is named, exactly one must have one."""
    import python_calamine

    try:
        workbook = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = workbook.sheet_names
        chosen = [name for name in names if name in wanted] if wanted else names
        grids = {n: workbook.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in chosen}
    except python_calamine.CalamineError as error:
        raise InputError(f"{path} is damaged, or is not a workbook ({error})") from None
    checks.keywords(f"sheet of {path}", wanted, names)
    sheets, first_row = [], ""
    for name, grid in grids.items():
        filled = [(i, r) for i, row in enumerate(grid, 1) if any(r := list(map(_cell_text, row)))]
        first_row = first_row or ", ".join(filled[0][1] if filled else ())
        if (
            header_index := next((k for k, (_, r) in enumerate(filled[:1000]) if is_header(r)), -1)
        ) >= 0:
            (start, header), body = filled[header_index], filled[header_index + 1 :]
            body = [(number, row) for number, row in body if row != header]
            rows, numbers = [row for _, row in body], [number for number, _ in body]
            title, source = name if len(wanted) > 1 else path.stem, f"{path} ({name})"
            sheets.append((name, Sheet(title, source, header, rows, numbers, "row", start)))
    if not sheets:
        raise _no_header_error(f"{path}, row 1", first_row)
    if len(sheets) > 1 and not wanted:
        raise InputError(
            f"{path} has places on the sheets {', '.join(repr(name) for name, _ in sheets)}. "
            "Choose with --sheet; given several times, each sheet is one kind."
        )
    return [sheet for _, sheet in sheets]


def _records(document: Any) -> Iterator[dict[str, Any]]:
    """Flat records from GeoJSON, Overpass's or ArcGIS's JSON, or a list of objects."""
    if isinstance(document, dict):
        lists = [document.get(key) for key in ("features", "elements", "results", "records")]
        document = next((value for value in lists if isinstance(value, list)), [document])
    for entry in document if isinstance(document, list) else ():
        record = dict(entry) if isinstance(entry, dict) else {}
        if record.get("type") == "Feature":
            del record["type"]
        shape = record.get("geometry")
        if isinstance(shape, dict) and "x" in shape:
            record |= record.pop("geometry")
        if isinstance(box := record.pop("bounds", None), dict) and "center" not in record:
            record["center"] = {k: (box["min" + k] + box["max" + k]) / 2 for k in ("lat", "lon")}
        for _ in range(2):  # Some converters put the tags inside the properties.
            for key in ("center", "properties", "attributes", "fields", "tags"):
                if isinstance(record.get(key), dict):
                    inner = record.pop(key)
                    record = record | inner | {k: record[k] for k in ("geometry",) if k in record}
        yield record


def _read_json(text: str, path: Path, is_header: HeaderTest) -> Sheet:
    """Reads one JSON document, or a document on each line. Each key becomes a column."""
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data" and "\x1e" not in text[:1]:
                raise
            document = [json.loads(s.strip("\x1e")) for s in text.split("\n") if s.strip()]
        records = list(_records(document))
    except (ValueError, RecursionError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    header = list({key: None for record in records for key in record})
    if not is_header(header):
        raise _no_header_error(f"{path}, feature 1", ", ".join(header))
    if len(header) * len(records) > MAX_BYTES:  # OpenStreetMap has thousands of rare tags.
        header = header[: max(MAX_BYTES // len(records), 100)]
    rows = [[_cell_text(record.get(key)) for key in header] for record in records]
    top = document if isinstance(document, dict) else {}
    system = _cell_text(top.get("crs") or top.get("spatialReference"))
    has_geojson = any(
        isinstance(r.get("geometry"), dict) and "type" in r["geometry"] for r in records
    )
    numbers = list(range(1, len(rows) + 1))
    sheet = Sheet(path.stem, str(path), header, rows, numbers, "feature")
    return dataclasses.replace(sheet, system=system or "GeoJSON" * has_geojson)


def _extract_stops(raw: bytes, path: Path) -> bytes | None:
    """The stops.txt of a zipped transit feed, or None if the archive is a workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
            stops = next((name for name in sizes if Path(name).name == "stops.txt"), None)
            if (sizes[stops] if stops else sum(sizes.values())) > _MAX_UNPACKED_BYTES:
                raise InputError(f"{path} unpacks to more than {_MAX_UNPACKED_BYTES // 10**6} MB")
            if not (stops or "content.xml" in sizes or "[Content_Types].xml" in sizes):
                raise InputError(f"{path} is neither a workbook nor a transit feed: unpack it")
            return archive.read(stops) if stops else None
    except (zipfile.BadZipFile, NotImplementedError, RuntimeError, EOFError) as error:
        raise InputError(f"{path} is a damaged workbook or archive ({error})") from None


def read(path: Path, is_header: HeaderTest, sheets: Sequence[str] = ()) -> list[Sheet]:
    """Reads a file in whichever format its contents show. Only a workbook gives several sheets.

    `sheets` names the sheets to read from a workbook.
    """
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    if path.suffix.lower() in _UNSUPPORTED_SUFFIXES:
        raise InputError(f"{path} is a {path.suffix} file: export it as GeoJSON or CSV")
    if path.stat().st_size > (_MAX_UNPACKED_BYTES if path.suffix.lower() == ".zip" else MAX_BYTES):
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB")
    raw = path.read_bytes()
    if raw.startswith(b"PK\x03\x04"):
        raw = _extract_stops(raw, path) or raw
    # The signatures of a zip archive (.xlsx or .ods), and of an .xls file.
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _read_workbook(raw, path, is_header, sheets)
    text = spreadsheets.decode(raw, path).removeprefix(codecs.BOM_UTF8.decode())
    opening = "".join(text[:200].split())
    if opening.startswith(('{"', "[{", "\x1e{", "{}", "[]")):
        return [_read_json(text, path, is_header)]
    return [_read_delimited(text, path, is_header)]
