"""Decides which column holds what, from common headings or from the names that the user gives.

A role is what a column can hold: "lat", "lon", "x", "y", "geometry" or "name".
"""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence

from jaxmmo.base.errors import InputError
from jaxmmo.locate.sources import Sheet


@dataclasses.dataclass(frozen=True)
class Options:
    """The command's options that say how to read the files. What is not given is inferred.

    Attributes:
        kind: The columns that give the kind. Each row uses the first of them that it has filled.
        kinds: The kinds to keep. An entry may list several, with commas.
        name, lat, lon, x, y, geometry: The heading of the column with that role.
        sheet: The sheets of a workbook to read.
        units: "degrees", "plane" or "mercator".
        order: "lat,lon" or "lon,lat", for pairs of numbers in one column.
        decimal: The decimal mark, "." or ",".
    """

    kind: Sequence[str] = ()
    kinds: Sequence[str] = ()
    name: str | None = None
    lat: str | None = None
    lon: str | None = None
    x: str | None = None
    y: str | None = None
    geometry: str | None = None
    sheet: Sequence[str] = ()
    units: str | None = None
    order: str | None = None
    decimal: str | None = None


_SUFFIXES = (
    r"(?: (?:wgs|84|4326|epsg|dd|deg|degrees|decimal|coords?|coordinates?|koordinate|m|ft))*"
)
"""Words that may follow a coordinate's heading without changing its role."""
_WGS84 = r"(?: (?:wgs(?: 84)?|(?:epsg )?4326))"
"""A mention of WGS 84, which makes x and y a longitude and a latitude."""
_PAIR = r"lat(?:itude)? ?(?:lon|lng|long|longitude)|(?:lon|lng|long|longitude) ?lat(?:itude)?"
"""The heading of a column that has both coordinates, such as "lat lon"."""
_PREFIX = r"(?:\w+ ){1,2}"
"""One or two words before the role, such as "stop" in "stop lat"."""
_PATTERNS = {
    "lat": (
        "latitude",
        "lat",
        rf"(?:latitude|lat|latitud|latitudine|breite|breitengrad|breedtegraad|intptlat){_SUFFIXES}",
        rf"y{_WGS84}|{_PREFIX}(?:latitude|lat|breite){_SUFFIXES}",
    ),
    "lon": (
        "longitude",
        "lon|lng|long",
        rf"(?:longitude|lon|lng|long|longitud|longitudine|l(?:a|ae)nge|l(?:a|ae)ngengrad"
        rf"|lengtegraad|intptlon|intptlong){_SUFFIXES}",
        rf"x{_WGS84}|{_PREFIX}(?:longitude|lon|lng|long|l(?:a|ae)nge){_SUFFIXES}",
    ),
    "x": (
        "x",
        rf"(?:x|xcoord|easting|east|rechtswert|ostwert){_SUFFIXES}",
        rf"{_PREFIX}(?:x|easting)|x \w+(?: \d+)?",
    ),
    "y": (
        "y",
        rf"(?:y|ycoord|northing|north|hochwert|nordwert){_SUFFIXES}",
        rf"{_PREFIX}(?:y|northing)|y \w+(?: \d+)?",
    ),
    "geometry": (
        "geometry|the geom|geom|wkt|wkt geom|geometrie|wkb geometry|geo point(?: 2 d)?",
        rf"shape|geo shape|point|geo|geojson|st as ?text|{_PAIR}",
        rf"(?:{_PREFIX})?(?:location|geolocation|georeference|position|coordinates|coords|gps"
        r"|coordonnees|koordinaten|geometry|geom|wkt|point|column)(?: \w+)?",
    ),
    "name": (
        "name",
        "label",
        "nom|nombre|nome|naam|bezeichnung|title|facname",
        r"(?:\w+ ){1,2}name",
    ),
}
"""For each role, patterns that match normalised headings. The most reliable come first."""
_KIND_PATTERNS = (
    "kind",
    "type|category",
    "fclass|class|typ|art|kategorie|categorie|categoria|tipo|soort|factype|layer",
    r"(?!location|geometry|osm|element|wheelchair)(?:\w+ ){1,2}(?:type|category|kind|class)"
    r"|(?:type|category|kind|tipo|art) (?:\w+ ?){1,3}",
)
"""Patterns for the heading of the kind. The most reliable come first."""
_OSM_TAGS = "amenity shop leisure tourism healthcare railway public_transport highway office craft"
"""The keys of OpenStreetMap whose values say what kind of place something is."""
_NOT_KINDS = {"node", "way", "relation", "n", "w", "r", "feature", "point", "multipolygon", ""}
"""A column with only these values gives the type of a map element, and not a kind of place."""


def normalise(heading: str) -> str:
    """A heading as lower-case words without accents, punctuation or a unit in brackets.

    For example, 'Stop_Lat (°)' gives 'stop lat'.
    """
    bare = unicodedata.normalize("NFKD", re.sub(r"(?<=\S)\s*[(\[].*", "", heading))
    bare = "".join(c for c in bare if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced)).casefold()


def find_named(name: str, header: Sequence[str]) -> list[int]:
    """The columns with exactly this heading, or else those that match it once normalised."""
    exact = [i for i, heading in enumerate(header) if heading == name]
    return exact or [
        i for i, heading in enumerate(header) if normalise(heading) == normalise(name) != ""
    ]


def _matching_groups(patterns: Sequence[str], header: Sequence[str]) -> list[list[int]]:
    """For each pattern that matches, the columns that no earlier pattern has matched."""
    headings, seen, groups = [normalise(heading) for heading in header], set[int](), []
    for pattern in patterns:
        indices = [
            i
            for i, heading in enumerate(headings)
            if i not in seen and re.fullmatch(pattern, heading)
        ]
        seen |= set(indices)
        if indices:
            groups.append(indices)
    return groups


def candidates(role: str, header: Sequence[str], options: Options) -> list[list[int]]:
    """Groups of equally likely columns for this role, with the likeliest group first."""
    if (given := getattr(options, role)) and (indices := find_named(given, header)):
        return [indices]
    return _matching_groups(_PATTERNS[role], header)


def coordinate_layouts(header: Sequence[str], options: Options) -> list[tuple[str, ...]]:
    """The sets of roles that could give the coordinates, in the order in which to try them.

    If the user named a coordinate column of this header, only its layout is considered.
    """

    def is_named_by_user(role: str) -> bool:
        return bool(getattr(options, role) and find_named(getattr(options, role), header))

    def has_distinct_columns(layout: tuple[str, ...]) -> bool:
        best = {groups[0][0] for role in layout if (groups := candidates(role, header, options))}
        return len(best) == len(layout)

    layouts = [("lon", "lat"), ("geometry",), ("x", "y")]
    requested = [layout for layout in layouts if any(map(is_named_by_user, layout))]
    return [layout for layout in requested or layouts if has_distinct_columns(layout)]


def is_header(cells: Sequence[str], options: Options) -> bool:
    """Whether a row has headings for coordinates.

    A title may contain a word such as "location" too. So a row with one cell is a header only if
    the user named a geometry column, or the cell is one of the most reliable geometry headings.
    """
    layouts = coordinate_layouts(cells, options)
    if layouts == [("geometry",)] and sum(map(bool, cells)) < 2:
        return bool(options.geometry or re.fullmatch(_PATTERNS["geometry"][0], normalise(cells[0])))
    return bool(layouts)


def column_for(role: str, sheet: Sheet, options: Options) -> int:
    """The likeliest column for a role. It is an error if an equally likely one has other values."""
    first, *others = candidates(role, sheet.header, options)[0]
    if differing := [i for i in others if sheet.column(i) != sheet.column(first)]:
        raise InputError(
            f"{sheet.where()}: two columns give the {role}, {sheet.header[first]!r} and "
            f"{sheet.header[differing[0]]!r}. Choose one with --{role}."
        )
    return first


def kind_sources(sheet: Sheet, options: Options) -> list[list[list[int]]]:
    """Groups of equally likely sources of the kind, with the likeliest group first.

    A source is a list of columns. Each row takes its kind from the first of them that it has
    filled.
    """
    if options.kind:
        indices = [i for name in options.kind for i in find_named(name, sheet.header)[:1]]
        return [[indices]] * bool(indices)
    tag_columns = [i for tag in _OSM_TAGS.split() for i in find_named(tag, sheet.header)[:1]]
    tag_columns = [i for i in tag_columns if any(sheet.column(i))]

    def holds_kinds(column: int) -> bool:
        cells = [cell.casefold() for cell in sheet.column(column)]
        # OpenStreetMap's tags are preferred to a column that is mostly empty.
        sparse = tag_columns and 2 * sum(map(bool, cells)) < len(cells)
        return not (set(cells) <= _NOT_KINDS or sparse)

    def groups(patterns: Sequence[str]) -> list[list[list[int]]]:
        return [
            [[i] for i in indices if holds_kinds(i)]
            for indices in _matching_groups(patterns, sheet.header)
        ]

    ranked = [
        *groups(_KIND_PATTERNS[:2]),
        [tag_columns] * bool(tag_columns),
        *groups(_KIND_PATTERNS[2:]),
    ]
    return [group for group in ranked if group]
