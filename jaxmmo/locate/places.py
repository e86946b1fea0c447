"""The facilities in one or more exports, less the rows that are not places."""

import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxmmo.base import checks, files
from jaxmmo.base.errors import InputError
from jaxmmo.locate import columns, coordinates, kinds, sources
from jaxmmo.locate.columns import Options
from jaxmmo.locate.coordinates import MOST_DEGREES
from jaxmmo.locate.sources import Sheet

MOST_PLACES = 100_000


@dataclasses.dataclass(frozen=True)
class Places:
    """`points` are (x, y), or (longitude, latitude) if `geographic`. `kind` indexes `kinds`.

    `used` says what was read from each file, and `skipped` counts the rows left out, by reason.
    """

    kinds: list[str]
    kind: np.ndarray
    points: np.ndarray
    names: list[str]
    geographic: bool
    used: Sequence[str] = ()
    skipped: dict[str, int] = dataclasses.field(default_factory=dict)


def labelled(given: str | Path) -> tuple[str | None, Path]:
    """KIND=FILE names the kind of a whole file."""
    label, equals, rest = str(given).partition("=")
    if equals and not files.user_path(given).exists():
        return label.strip(), files.user_path(rest)
    return None, files.user_path(given)


def _names(sheet: Sheet, options: Options) -> tuple[list[str], str]:
    if not (found := columns.candidates("name", sheet.header, options)):
        return [""] * len(sheet.rows), ""
    return sheet.column(found[0][0]), f"; names from {sheet.header[found[0][0]]!r}"


def _strays(points: np.ndarray, geographic: bool) -> np.ndarray:
    """Placeholders far from all the rest; and on the globe, a few points too far away to use."""
    odd = coordinates.is_placeholder(points)
    if odd.all():
        return ~odd
    rest = points[~odd]
    offsets = points - np.quantile(rest, 0.5, axis=0, method="lower")
    if geographic:
        offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
    away = np.abs(offsets).max(1)
    spread = np.quantile(away[~odd], 0.9, method="lower")
    beyond = geographic & (away > MOST_DEGREES) & (np.abs(points) <= (180, 90)).all(1) & ~odd
    far = away > max(5 * spread, 1 if geographic else 1000)
    return (odd & far) | (beyond & (beyond.mean() < 0.1))


def _check_on_globe(points: np.ndarray, origins: Sequence[tuple[Sheet, int]]) -> None:
    for row, axis in np.argwhere(np.abs(points) > (360, 90))[:1]:
        sheet, at = origins[row]
        swapped = (np.abs(points) <= (90, 180)).all()
        raise InputError(
            f"{sheet.where(at)}: {('longitude', 'latitude')[axis]} {points[row, axis]:g} is "
            f"outside ±{(180, 90)[axis]}. "
            + ("Are the two swapped?" if swapped else "Are these degrees?")
        )


def read(*given: str | Path, options: Options | None = None) -> Places:
    """Of several files or sheets, each is one kind, unless `options.kind` names a column in it."""
    options, sheets = options or Options(), []
    for label, path in map(labelled, given):
        found = sources.read(path, lambda cells: columns.is_header(cells, options), options.sheet)
        sheets += [(label, sheet) for sheet in found]
    headings = [heading for _, sheet in sheets for heading in sheet.header]
    roles = options.name, options.lat, options.lon, options.x, options.y, options.geometry
    for column in filter(None, (*options.kind, *roles)):
        if not columns.named(column, headings):
            raise checks.unknown("column", column, headings)
    cells, names, parts, used = list[str](), list[str](), [], []
    for label, sheet in sheets:
        whole = label or (sheet.title if len(sheets) > 1 else None)
        (kind, how), (name, whence) = kinds.of_rows(sheet, whole, options), _names(sheet, options)
        parts.append(coordinates.read(sheet, options))
        cells, names = cells + kind, names + name
        used.append(f"{sheet.source}: {parts[-1].used}; {how}{whence}")
    if len({part.geographic for part in parts}) > 1:
        raise InputError(f"some files are in degrees and some on a plane. {'. '.join(used)}")
    origins = [(sheet, row) for _, sheet in sheets for row in range(len(sheet.rows))]
    points, geographic = np.concatenate([part.points for part in parts]), parts[0].geographic
    kept, skipped = np.ones(len(points), bool), {}

    def skip(rows: np.ndarray, reason: str) -> None:
        if len(rows := rows[kept[rows]]):
            kept[rows], skipped[reason], (sheet, at) = False, len(rows), origins[rows[0]]
            count = f"{len(rows):,} rows" if len(rows) > 1 else "1 row"
            warnings.warn(
                f"skipped {count} with {reason}, first at {sheet.where(at)}", stacklevel=3
            )

    skip(np.flatnonzero(~np.isfinite(points).all(1)), "no coordinates")
    skip(np.flatnonzero([not kind for kind in cells]), "no kind")
    for row in np.flatnonzero(kept):
        if cells[row].casefold().rstrip(":") in ("total", "sum"):
            sheet, at = origins[row]
            raise InputError(f"{sheet.where(at)}: {cells[row]!r} is not a place: delete this row")
    strays = np.flatnonzero(kept)[_strays(points[kept], geographic)]
    skip(strays, "a placeholder or a point far from all the rest")
    if geographic:
        _check_on_globe(np.where(kept[:, None], points, 0), origins)
    source = " and ".join(map(str, given))
    chosen = kinds.chosen([cells[row] for row in np.flatnonzero(kept)], options, source)
    number = {kind.casefold(): k for k, kind in enumerate(chosen)}
    index = np.array([number.get(kind.casefold(), -1) for kind in cells])
    rows = np.flatnonzero(kept & (index >= 0))
    if len(rows) > MOST_PLACES:
        sheet, at = origins[rows[MOST_PLACES]]
        raise InputError(f"{sheet.where(at)}: past the limit of {MOST_PLACES:,} places")
    names = [names[row] for row in rows]
    return Places(chosen, index[rows], points[rows], names, geographic, used, skipped)
