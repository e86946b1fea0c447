"""Reads a table of facilities as people save it."""

import csv
import dataclasses
import io
import re
from pathlib import Path

import numpy as np

from jaxmmo.base import spreadsheets
from jaxmmo.base.errors import InputError

MOST_PLACES, MOST_KINDS, MOST_BYTES = 100_000, 10, 50_000_000
_HEADINGS = {
    "kind": ("kind", "type", "category"),
    "name": ("name", "label"),
    "x": ("x",),
    "y": ("y",),
    "longitude": ("longitude", "lon", "lng", "long"),
    "latitude": ("latitude", "lat"),
}
_LIMITS = {"longitude": 180, "latitude": 90, "x": 1e15, "y": 1e15}


@dataclasses.dataclass(frozen=True)
class Places:
    """`points` are (x, y), or (longitude, latitude) if `geographic`. `kind` indexes `kinds`."""

    kinds: list[str]
    kind: np.ndarray
    points: np.ndarray
    names: list[str]
    geographic: bool


def _columns(cells: list[str]) -> dict[str, list[int]]:
    plain = [re.sub(r"\s*[(\[].*", "", cell).strip(' "\ufeff').casefold() for cell in cells]
    found = {
        key: [i for i, c in enumerate(plain) if c in names] for key, names in _HEADINGS.items()
    }
    # "kind" itself comes before its synonyms, where a file has both.
    return {key: [i for i in at if plain[i] == key] or at for key, at in found.items() if at}


def _header(lines: list[str], path: Path) -> tuple[int, str, dict[str, int], tuple[str, str]]:
    """The header's line, its delimiter, each column's position, and the coordinates' names."""
    for number, line in enumerate(lines[:1000], 1):
        for delimiter in ",;\t|":
            columns = _columns(
                next(csv.reader([line[:10_000].rstrip("\r\n")], delimiter=delimiter), [])
            )
            for axes in (("longitude", "latitude"), ("x", "y")):
                if {"kind", *axes} <= columns.keys():
                    if twice := [key for key in ("kind", *axes) if len(columns[key]) > 1]:
                        raise InputError(f"{path}, line {number}: two columns give the {twice[0]}")
                    return number, delimiter, {key: at[0] for key, at in columns.items()}, axes
    number, first = next(((i, s.strip()) for i, s in enumerate(lines, 1) if s.strip()), (1, ""))
    raise InputError(
        f"{path}, line {number}: expected a header with the columns kind, x and y, or kind, "
        f"latitude and longitude; found {first[:80]!r}"
    )


def _coordinate(cell: str, axis: str, where: str) -> float:
    plain = cell.replace("−", "-").removesuffix("°")
    if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", plain):
        raise InputError(
            f"{where}: {axis} is {repr(cell) if cell else 'empty'}, not a plain number"
        )
    value = float(plain.replace(",", "."))
    if abs(value) > _LIMITS[axis]:
        raise InputError(f"{where}: {axis} {cell} is outside ±{_LIMITS[axis]:g}")
    return value


def _check_commas(cells: list[tuple[int, str]], delimiter: str, path: Path) -> None:
    """1,250 could be 1.25 or 1250. Refuse unless the file shows that its comma is decimal."""
    commas = [(line, cell) for line, cell in cells if "," in cell]
    if not commas:
        return
    grouped = all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
    if any("." in cell for _, cell in cells) or (grouped and delimiter != ";"):
        raise InputError(
            f"{path}, line {commas[0][0]}: the comma in {commas[0][1]!r} could mark thousands or "
            "decimals. Save the numbers with one decimal mark and no thousands separator."
        )


def read(path: Path) -> Places:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_BYTES // 10**6} MB")
    lines = io.StringIO(spreadsheets.decode(path.read_bytes(), path), newline="").readlines()
    start, delimiter, at, axes = _header(lines, path)
    heading, *_ = csv.reader(lines[start - 1 : start], delimiter=delimiter)
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True, strict=True)
    spelling: dict[str, str] = {}
    rows, numbers, line = [], [], start
    try:
        for cells in reader:
            where, line = f"{path}, line {line + 1}", start + reader.line_num
            cells = [cell.strip() for cell in cells] + [""] * len(heading)
            if (
                not any(cells)
                or _columns(cells).get("kind") == [at["kind"]]
                and axes[0] in _columns(cells)
            ):
                continue
            if any(cells[len(heading) :]):
                raise InputError(
                    f"{where}: more cells than the header has; is a {delimiter!r} not in quotes?"
                )
            if not (kind := " ".join(cells[at["kind"]].split())):
                raise InputError(f"{where}: the kind is empty")
            if kind.casefold().rstrip(":") in ("total", "sum"):
                raise InputError(f"{where}: {kind!r} is not a place: delete this row")
            spelling.setdefault(kind.casefold(), kind)
            point = [_coordinate(cells[at[axis]], axis, where) for axis in axes]
            numbers += [(line, cells[at[axis]]) for axis in axes]
            rows.append((kind.casefold(), point, cells[at["name"]] if "name" in at else ""))
            if len(rows) > MOST_PLACES or len(spelling) > MOST_KINDS:
                raise InputError(
                    f"{where}: past the limit of {MOST_PLACES:,} places of {MOST_KINDS} kinds"
                )
    except csv.Error as error:
        raise InputError(f"{path}, line {line + 1}: {error}; check its quotation marks") from None
    if axes[0] == "x":
        _check_commas(numbers, delimiter, path)
    if len(spelling) < 2:
        raise InputError(
            f"{path}, line {line}: the file ends with {len(spelling)} kinds of place; it needs two"
        )
    keys, (kinds, points, names) = sorted(spelling), zip(*rows, strict=True)
    index = np.array([keys.index(kind) for kind in kinds])
    return Places([spelling[k] for k in keys], index, np.array(points), list(names), axes[0] != "x")
