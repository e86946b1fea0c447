"""Reads the facilities from one or more files, and leaves out the rows that are not places."""

import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from jaxmmo.base import checks, files
from jaxmmo.base.errors import InputError
from jaxmmo.locate import columns, coordinates, kinds, sources
from jaxmmo.locate.columns import Options
from jaxmmo.locate.coordinates import MAX_SPAN_DEGREES
from jaxmmo.locate.sources import Sheet

MAX_PLACES = 100_000


@dataclasses.dataclass(frozen=True)
class Places:
    """The facilities that were read.

    Attributes:
        kinds: The names of the kinds.
        kind: For each place, the index of its kind in `kinds`.
        points: (longitude, latitude) if `geographic`, or else (x, y).
        names: The name of each place, or "" if it has none.
        geographic: Whether the points are in degrees.
        used: For each sheet, a description of the columns and units that were read.
        skipped: The number of rows that were left out, by reason.
    """

    kinds: list[str]
    kind: Int[np.ndarray, " place"]
    points: Float[np.ndarray, "place 2"]
    names: list[str]
    geographic: bool
    used: Sequence[str] = ()
    skipped: dict[str, int] = dataclasses.field(default_factory=dict)


def split_kind_and_path(given: str | Path) -> tuple[str | None, Path]:
    """Splits an argument KIND=FILE into the kind and the path. A plain path has the kind None."""
    label, equals, rest = str(given).partition("=")
    if equals and not files.user_path(given).exists():
        return label.strip(), files.user_path(rest)
    return None, files.user_path(given)


def _names(sheet: Sheet, options: Options) -> tuple[list[str], str]:
    """Each row's name, and a remark that says which column it came from."""
    if not (groups := columns.candidates("name", sheet.header, options)):
        return [""] * len(sheet.rows), ""
    return sheet.column(groups[0][0]), f"; names from {sheet.header[groups[0][0]]!r}"


def _outliers(points: np.ndarray, geographic: bool) -> np.ndarray:
    """Which points to leave out: placeholders that are far from the other points.

    In degrees, points that are more than `MAX_SPAN_DEGREES` from the median are left out too, if
    they are less than a tenth of all points.
    """
    is_placeholder = coordinates.is_placeholder(points)
    if is_placeholder.all():
        return ~is_placeholder
    ordinary = points[~is_placeholder]
    offsets = points - np.quantile(ordinary, 0.5, axis=0, method="lower")
    if geographic:
        offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
    distance = np.abs(offsets).max(1)
    spread = np.quantile(distance[~is_placeholder], 0.9, method="lower")
    out_of_range = (
        geographic
        & (distance > MAX_SPAN_DEGREES)
        & (np.abs(points) <= (180, 90)).all(1)
        & ~is_placeholder
    )
    is_far = distance > max(5 * spread, 1 if geographic else 1000)
    return (is_placeholder & is_far) | (out_of_range & (out_of_range.mean() < 0.1))


def _check_on_globe(points: np.ndarray, origins: Sequence[tuple[Sheet, int]]) -> None:
    """Refuses an impossible longitude or latitude. `origins` has each point's sheet and row."""
    for row, axis in np.argwhere(np.abs(points) > (360, 90))[:1]:
        sheet, sheet_row = origins[row]
        swapped = (np.abs(points) <= (90, 180)).all()
        raise InputError(
            f"{sheet.where(sheet_row)}: {('longitude', 'latitude')[axis]} {points[row, axis]:g} is "
            f"outside ±{(180, 90)[axis]}. "
            + ("Are the two swapped?" if swapped else "Are these degrees?")
        )


def read(*given: str | Path, options: Options | None = None) -> Places:
    """Reads the places in these files, each given as a path or as KIND=FILE.

    If there are several files or sheets, each is one kind, unless `options.kind` names one of its
    columns. Rows without coordinates or a kind, and outliers, are skipped with a warning.
    """
    options, sheets = options or Options(), []
    for label, path in map(split_kind_and_path, given):
        file_sheets = sources.read(
            path, lambda row_kinds: columns.is_header(row_kinds, options), options.sheet
        )
        sheets += [(label, sheet) for sheet in file_sheets]
    headings = [heading for _, sheet in sheets for heading in sheet.header]
    roles = options.name, options.lat, options.lon, options.x, options.y, options.geometry
    for column in filter(None, (*options.kind, *roles)):
        if not columns.find_named(column, headings):
            raise checks.unknown_name_error("column", column, headings)
    row_kinds, names, sheet_coordinates, used = list[str](), list[str](), [], []
    for label, sheet in sheets:
        sheet_kind = label or (sheet.title if len(sheets) > 1 else None)
        kind, kind_remark = kinds.of_rows(sheet, sheet_kind, options)
        name, name_remark = _names(sheet, options)
        sheet_coordinates.append(coordinates.read(sheet, options))
        row_kinds, names = row_kinds + kind, names + name
        used.append(
            f"{sheet.source}: {sheet_coordinates[-1].description}; {kind_remark}{name_remark}"
        )
    if len({part.geographic for part in sheet_coordinates}) > 1:
        raise InputError(f"some files are in degrees and some on a plane. {'. '.join(used)}")
    origins = [(sheet, row) for _, sheet in sheets for row in range(len(sheet.rows))]
    points, geographic = (
        np.concatenate([part.points for part in sheet_coordinates]),
        sheet_coordinates[0].geographic,
    )
    kept, skipped = np.ones(len(points), bool), {}

    def skip(rows: np.ndarray, reason: str) -> None:
        if len(rows := rows[kept[rows]]):
            kept[rows], skipped[reason] = False, len(rows)
            sheet, sheet_row = origins[rows[0]]
            count = f"{len(rows):,} rows" if len(rows) > 1 else "1 row"
            warnings.warn(
                f"skipped {count} with {reason}, first at {sheet.where(sheet_row)}", stacklevel=3
            )

    skip(np.flatnonzero(~np.isfinite(points).all(1)), "no coordinates")
    skip(np.flatnonzero([not kind for kind in row_kinds]), "no kind")
    for row in np.flatnonzero(kept):
        if row_kinds[row].casefold().rstrip(":") in ("total", "sum"):
            sheet, sheet_row = origins[row]
            raise InputError(
                f"{sheet.where(sheet_row)}: {row_kinds[row]!r} is not a place: delete this row"
            )
    outliers = np.flatnonzero(kept)[_outliers(points[kept], geographic)]
    skip(outliers, "a placeholder or a point far from all the rest")
    if geographic:
        _check_on_globe(np.where(kept[:, None], points, 0), origins)
    source = " and ".join(map(str, given))
    chosen = kinds.choose([row_kinds[row] for row in np.flatnonzero(kept)], options, source)
    index_of_kind = {kind.casefold(): k for k, kind in enumerate(chosen)}
    kind_indices = np.array([index_of_kind.get(kind.casefold(), -1) for kind in row_kinds])
    rows = np.flatnonzero(kept & (kind_indices >= 0))
    if len(rows) > MAX_PLACES:
        sheet, sheet_row = origins[rows[MAX_PLACES]]
        raise InputError(f"{sheet.where(sheet_row)}: past the limit of {MAX_PLACES:,} places")
    names = [names[row] for row in rows]
    return Places(chosen, kind_indices[rows], points[rows], names, geographic, used, skipped)
